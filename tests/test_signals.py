"""What Ctrl-C and a kill leave behind of a sweep and of `workbench reproduce`."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat
import psutil
import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# Like IPOPT, this holds the GIL and ignores signals that Python handles.
BLOCK = "open('blocked', 'w').close(); import ctypes\nwhile True: ctypes.PyDLL(None).sleep(600)"
SWEEP = f"""
import workbench as wb
from workbench.studies import sweep
attempt = sweep._attempt
sweep._attempt = lambda inputs, index, run: exec({BLOCK!r}) if index else attempt(inputs, index, run)
mark = lambda done, _: open(f"done{{done}}", "w").close()
runs = wb.sweep("case9", {{"load_scale": [0.8, 0.9, 1.0]}}, n_jobs=2, callback=mark)
print(*runs.table["status"])
"""
REPRODUCE = """
import pathlib
from workbench import cli
from workbench.studies import reproduce
reproduce.shipped_folder = lambda _: pathlib.Path()
raise SystemExit(cli.main(["reproduce", "tour", "barrier", "--output", "~/out"]))
"""


def wait_until(condition):
    for _ in range(6000):  # minutes, for a first run that compiles
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("It did not happen.")


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def blocked(script, *markers):
    """The script's process, once it has made these files. Afterwards, all that it started must end."""
    cell = nbformat.v4.new_code_cell
    cells = [cell("output = ''", metadata={"tags": ["parameters"]}), cell(BLOCK)]
    metadata = {"kernelspec": {"name": "python3", "language": "python", "display_name": "Python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), "tour.ipynb")
    with Path("out").open("w") as out, Path("err").open("w") as err:
        process = subprocess.Popen([sys.executable, "-c", script], stdout=out, stderr=err, start_new_session=True)
    family = [psutil.Process(process.pid)]
    try:
        wait_until(lambda: process.poll() is not None or all(Path(marker).exists() for marker in markers))
        family += family[0].children(recursive=True)
        assert len(family) > 1, Path("err").read_text()
        yield process
        wait_until(lambda: all(map(is_gone, family)))
    finally:
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))


@pytest.mark.parametrize("script", [SWEEP, pytest.param(REPRODUCE, marks=pytest.mark.slow)], ids=["sweep", "reproduce"])
@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGTERM", marks=pytest.mark.slow)])
def test_a_kill_leaves_nothing_running(script, name):
    with blocked(script, "blocked") as process:
        process.send_signal(signal.Signals[name])
    assert process.returncode == -signal.Signals[name]


def test_ctrl_c_returns_the_finished_runs_of_a_parallel_sweep():
    with blocked(SWEEP, "blocked", "done1") as process:
        os.killpg(process.pid, signal.SIGINT)
    assert Path("out").read_text() == "optimal not_run not_run\n"
    # joblib's resource tracker, a process of its own, may warn of a semaphore that an ended worker has just freed.
    tracker_warning = r".*UserWarning: resource_tracker: .*\n +warnings\.warn\(.*\n"
    assert re.sub(tracker_warning, "", Path("err").read_text()) == ""
    assert len(list(Path("results/sweeps").iterdir())) == 1


def test_ctrl_c_ends_reproduce_with_one_line():
    with blocked(REPRODUCE, "blocked") as process:
        os.killpg(process.pid, signal.SIGINT)
    assert Path("err").read_text() == "tour ... interrupted\n"
    assert process.returncode != 0
    assert sorted(path.name for path in Path("home/out").iterdir()) == ["index.html", "tour"]
