"""The widgets in real JupyterLab, driven by headless Chromium."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
pytestmark = pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs chromium on the PATH")


@pytest.fixture
def page(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    private = {
        f"JUPYTER{name}_DIR": str(tmp_path / f".{name}")
        for name in ("_CONFIG", "_RUNTIME", "LAB_SETTINGS", "LAB_WORKSPACES")
    }
    options = [f"--port={port}", "--ip=127.0.0.1", "--no-browser", "--allow-root", "--expose-app-in-browser"]
    offline = [
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    command = [sys.executable, "-m", "workbench", "lab", *options, *offline]
    with (
        subprocess.Popen(command, env=os.environ | private | {"JUPYTER_TOKEN": token}) as server,
        sync_playwright() as playwright,
    ):
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(
                viewport={"width": 1500, "height": 2600}
            )
            page.goto(f"http://127.0.0.1:{port}/lab/tree/notebooks/explorer.ipynb?token={token}")
            yield page
            page.screenshot(path=tmp_path / "lab.png")
        finally:
            server.terminate()


def test_run_cancel_and_sweep(page):
    expect.set_options(timeout=120_000)
    expect(page.get_by_text(re.compile(r"Python 3.* \| Idle"))).to_be_visible()
    page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")
    explorer, sweeper = (page.locator(".jp-OutputArea-output").nth(index) for index in (0, 1))
    expect(sweeper.get_by_role("button", name="Sweep")).to_be_visible()

    def choose(name, value, shown):
        explorer.get_by_label(name, exact=True).select_option(value)
        expect(explorer.locator("code")).to_contain_text(shown)

    explorer.get_by_role("button", name=re.compile(r"Run$")).click()
    expect(explorer).to_contain_text("Ended as optimal")
    expect(explorer.locator("table")).to_contain_text("129,660.69")

    choose("method", "full", "method='full'")
    choose("hessian", "lbfgs", "hessian='lbfgs'")
    choose(
        "contingencies", "n-1", "wb.solve('case118', method='full', hessian='lbfgs', contingencies='n-1')"
    )  # minutes
    canvas = explorer.locator("canvas").first
    before = canvas.screenshot()
    explorer.get_by_role("button", name=re.compile(r"Run$")).click()
    expect(explorer).to_contain_text(re.compile(r"Running: iteration [2-9]"))
    assert canvas.screenshot() != before
    explorer.get_by_role("button", name="Cancel").click()
    expect(explorer).to_contain_text("Ended as interrupted")
    expect(explorer.locator("tbody tr")).to_have_count(2)

    sweeper.get_by_role("button", name="Sweep").click()
    expect(sweeper).to_contain_text("Sweep ended: 4 optimal.")
    expect(sweeper.locator("canvas").first).to_be_visible()
    assert len(list(Path("notebooks/results/sweeps").iterdir())) == 4
