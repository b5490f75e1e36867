"""Real dask clusters on loopback."""

import os
import pickle
import signal
import warnings
from contextlib import contextmanager
from pathlib import Path
from threading import Timer

import joblib
import numpy as np
import pytest
from distributed import Client, Future, KilledWorker, LocalCluster, WorkerPlugin
from support import SCOPF

import workbench as wb


@pytest.fixture
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        yield client


def kill_a_worker_mid_run(client):
    """The first worker to start its second task dies on the spot. Returns the file that shows that one did."""
    marker = Path("killed").resolve()

    class Killer(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(Killer(), name="killer")
    return marker


def test_screening_survives_a_killed_worker(client):
    with joblib.parallel_config(backend="threading"):
        expected = wb.screen("case1354pegase")
    killed = kill_a_worker_mid_run(client)
    report = wb.screen("case1354pegase", n_jobs=-1)
    assert killed.exists()
    assert report.table.equals(expected.table)
    assert report.violations.equals(expected.violations)


def test_a_sweep_survives_a_killed_worker(client):
    parameters = {"load_scale": [0.8, 0.85, 0.9, 0.95, 1.0, 1.02]}
    with joblib.parallel_config(backend="sequential"):
        expected = wb.sweep("case30", parameters, store=None).table
    killed = kill_a_worker_mid_run(client)
    table = wb.sweep("case30", parameters, n_jobs=-1).table
    assert killed.exists()
    assert table.drop(columns="seconds").equals(expected.drop(columns="seconds"))
    assert len(list(Path("results/sweeps").iterdir())) == 6


def test_the_grid_travels_once_and_not_with_each_task(client, monkeypatch):
    shipped, register = [], client.register_plugin
    monkeypatch.setattr(client, "register_plugin", lambda plugin, name: shipped.append(name) or register(plugin, name))
    sizes, submit = [], client.submit
    monkeypatch.setattr(
        client, "submit", lambda call, key: sizes.append(len(pickle.dumps(call))) or submit(call, key=key)
    )
    wb.screen("case300")
    assert len(shipped) == 1 < len(sizes)
    assert max(sizes) < 1000


@contextmanager
def small_cluster(workers, threads):
    """Its workers are threads of this process, which start at once and share the loaded kernels."""
    cluster = LocalCluster(
        n_workers=workers, threads_per_worker=threads, processes=False, host="tcp://127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        yield client


@pytest.mark.parametrize(("workers", "threads"), [(1, 1), (1, 3), (0, 1)])
def test_one_worker_is_enough(workers, threads):
    parameters = {"load_scale": [0.9, 1.0], "method": ["full", "reduced"]}
    screened, swept = wb.screen("case118").table, wb.sweep("case9", parameters, store=None).table
    with small_cluster(workers, threads) as client:
        if not workers:
            Timer(0.3, client.cluster.scale, [1]).start()
        assert wb.screen("case118").table.equals(screened)
        assert wb.sweep("case9", parameters).table.drop(columns="seconds").equals(swept.drop(columns="seconds"))


def test_ctrl_c_keeps_the_finished_runs_and_cancels_the_others():
    def press_ctrl_c(done, _):
        if done == 2:
            signal.raise_signal(signal.SIGINT)

    with small_cluster(1, 1) as client:
        table = wb.sweep("case9", {"load_scale": np.linspace(0.5, 1, 60)}, callback=press_ctrl_c).table
        assert not any(client.processing().values())
    assert table["status"].value_counts().to_dict() == {"optimal": 2, "not_run": 58}
    assert len(list(Path("results/sweeps").iterdir())) == 2


def test_warnings_of_overlapping_runs_reach_the_caller_once(monkeypatch):
    def solve(case, **options):
        warnings.warn(f"tol {options['tol']}", wb.CaseWarning, stacklevel=1)
        return wb.solve(case, **options)

    monkeypatch.setattr("workbench.studies.runs.solve", solve)
    with small_cluster(1, 3), pytest.warns(wb.CaseWarning) as caught:
        wb.sweep("case9", {"load_scale": [0.8, 0.9, 1.0], "tol": [0.01, 0.001]})
    assert sorted(str(each.message) for each in caught if each.category is wb.CaseWarning) == ["tol 0.001", "tol 0.01"]


def test_a_run_that_kills_every_worker_becomes_a_row(monkeypatch):
    class Fatal(Future):
        def result(self):
            raise KilledWorker(self.key, None, 3)

    with small_cluster(1, 1) as client:
        submit = client.submit

        def second_is_fatal(call, key):
            future = submit(call, key=key)
            future.__class__ = Fatal if key.endswith("-1") else Future
            return future

        monkeypatch.setattr(client, "submit", second_is_fatal)
        table = wb.sweep("case9", {"load_scale": [0.8, 0.9, 1.0]}).table
    assert table["status"].tolist() == ["optimal", "error", "optimal"]
    assert "died" in table["message"][1]


@pytest.mark.parametrize("response", ["held", pytest.param("automatic", marks=pytest.mark.slow)])
def test_the_screens_inside_a_solve_go_to_the_cluster(client, monkeypatch, response):
    options = {"contingencies": SCOPF[3]["branch_rows"], "engine": "native", "response": response}
    with joblib.parallel_config(backend="threading"):
        expected = wb.solve(SCOPF[3]["case"], **options)
    shipped, register = [], client.register_plugin
    monkeypatch.setattr(client, "register_plugin", lambda plugin, name: shipped.append(name) or register(plugin, name))
    result = wb.solve(SCOPF[3]["case"], **options)
    assert len(shipped) > 2
    assert result.gen.equals(expected.gen)
    assert result.outages.equals(expected.outages)
