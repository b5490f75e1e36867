"""The widgets in real JupyterLab, and the report, driven by headless Chromium."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

import workbench as wb
from workbench.studies.record import Record

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
pytestmark = pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs chromium on the PATH")


WIDTH = 1440
PATIENCE = 120_000  # ms, for a slow and busy machine


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        expect.set_options(timeout=PATIENCE)
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Its address, with the token, and its folder."""
    folder = tmp_path_factory.mktemp("lab")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    private = {
        f"JUPYTER{name}_DIR": str(folder / f".{name}")
        for name in ("_CONFIG", "_RUNTIME", "LAB_SETTINGS", "LAB_WORKSPACES")
    }
    options = [f"--port={port}", "--ip=127.0.0.1", "--no-browser", "--allow-root", "--expose-app-in-browser"]
    offline = [
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    command = [sys.executable, "-m", "workbench", "lab", *options, *offline]
    with subprocess.Popen(command, cwd=folder, env=os.environ | private | {"JUPYTER_TOKEN": token}) as server:
        try:
            for _ in range(PATIENCE // 100):
                with socket.socket() as probe:
                    if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/{{}}?token={token}&reset", folder
        finally:
            server.terminate()


@pytest.fixture
def page(browser, tmp_path):
    page = browser.new_page(viewport={"width": WIDTH, "height": 2600})
    page.set_default_timeout(PATIENCE)
    yield page
    page.screenshot(path=tmp_path / "last.png")
    page.close()


def command(page, name):
    page.evaluate("name => { window.jupyterapp.commands.execute(name) }", name)


def run_in_lab(page, lab, name, *sources):
    """Returns the first output."""
    address, folder = lab
    cells = [nbformat.v4.new_code_cell(source) for source in ("import workbench as wb", *sources)]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / f"{name}.ipynb")
    page.goto(address.format(f"lab/workspaces/{name}/tree/{name}.ipynb"))
    expect(page.get_by_text(re.compile(r"Python 3.* \| Idle"))).to_be_visible()
    command(page, "notebook:run-all-cells")
    return page.locator(".jp-OutputArea-output").first


def choose(widget, name, value, shown):
    control = widget.get_by_label(name, exact=True)
    if name == "case":
        control.fill(value)
    else:
        control.select_option(value)
    expect(widget.locator("code")).to_contain_text(shown)


def assert_fits(widget):
    edge = widget.bounding_box()
    for figure in widget.locator(".svg-container:visible").all():
        box = figure.bounding_box()
        assert edge["width"] / 2 < box["width"] <= min(edge["x"] + edge["width"] + 1, WIDTH) - box["x"]


def assert_legend_toggles(figure):
    lines = figure.locator(".cartesianlayer .js-line")
    expect(lines).not_to_have_count(0)
    before = lines.count()
    figure.locator(".legendtoggle").first.click()
    expect(lines).to_have_count(before - 6)  # one in each panel


def test_the_explorer_twice_and_cancelled(page, lab):
    explorer = run_in_lab(page, lab, "explorer", "wb.widgets.Explorer('case118')")
    run, status, titles = (
        explorer.get_by_role("button", name=re.compile(r"Run$")),
        explorer.locator(".wb-status"),
        explorer.locator(".gtitle:visible"),
    )
    run.click()
    expect(explorer.locator("table")).to_contain_text("129,660.69")
    expect(explorer.get_by_label("contingencies", exact=True)).to_have_value("none")
    explorer.get_by_text("Last solution").click()
    expect(titles).to_have_text(["case118: optimal"] * 2)

    choose(explorer, "case", "case30", "'case30'")
    run.click()
    expect(titles).to_have_text(["case30: optimal"] * 2)
    assert_fits(explorer)
    explorer.get_by_label("outage", exact=True).fill("10")
    page.keyboard.press("Enter")
    expect(titles.last).to_have_text(re.compile("case30 after outage 10.*1 overload"))
    explorer.screenshot(path="solution.png")

    explorer.get_by_text("Replay").click()
    expect(titles).to_have_text([re.compile(r"case30, iteration (\d+) of \1")])
    explorer.locator(".noUi-handle").press("Home")
    expect(titles).to_have_text([re.compile("case30, iteration 0 of")])
    explorer.screenshot(path="replay.png")

    explorer.get_by_text("Trajectories").click()
    expect(explorer.locator(".legendtext:visible")).to_have_text(["1. case118", "2. case30"])
    explorer.get_by_role("button", name=re.compile("Remove")).click()
    expect(explorer.locator(".legendtext:visible")).to_have_text(["1. case118"])
    choose(explorer, "case", "case118", "'case118'")
    choose(explorer, "method", "full", "method='full'")
    choose(explorer, "hessian", "lbfgs", "hessian='lbfgs'")
    run.click()
    expect(explorer.locator("tbody tr")).to_have_count(2)
    expect(status).to_contain_text("Ended as")
    expect(explorer.locator(".legendtext:visible")).to_have_text(["1. case118", "3. case118, full, lbfgs"])
    explorer.screenshot(path="explorer.png")
    assert_legend_toggles(explorer)

    choose(explorer, "contingencies", "n-1", "contingencies='n-1'")  # it would take minutes
    run.click()
    expect(status).to_contain_text(re.compile(r"Running: iteration [1-9]"))
    expect(explorer.locator(".legendtext:visible").nth(2)).to_contain_text("running")  # it waits for a receipt
    explorer.get_by_role("button", name="Cancel").click()
    assert "Running" not in explorer.inner_text()
    expect(status).to_contain_text("Ended as interrupted")
    expect(explorer.locator(".legendtext:visible").nth(2)).to_contain_text("interrupted")


def test_the_sweeper_twice_and_reopened_without_a_kernel(page, lab):
    figure = "wb.plots.trajectories([wb.solve('case9'), wb.solve('case9', 'full')], title='saved')"
    sweeper = run_in_lab(page, lab, "sweeper", "wb.widgets.Sweeper('case118')", figure)
    titles = sweeper.locator(".gtitle")
    sweeper.get_by_role("button", name="Sweep").click()
    expect(titles).to_have_text(["case118: objective by load_scale", "case118: trajectories of every run"])

    choose(sweeper, "case", "case9", "'case9'")
    choose(sweeper, "vary", "bfgs_history", "[6, 15, 30, 50]}, method='reduced', hessian='lbfgs'")
    sweeper.get_by_role("button", name="Sweep").click()
    expect(titles).to_have_text(["case9: iterations by bfgs_history", "case9: trajectories of every run"])
    expect(sweeper.locator(".wb-status")).to_have_text(re.compile(r"Sweep ended: [^.]*\.$"))
    assert_fits(sweeper)
    sweeper.screenshot(path="sweeper.png")

    address, folder = lab
    page.evaluate("() => window.jupyterapp.shell.currentWidget.context.save()")
    page.evaluate("() => window.jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    shutil.copy(folder / "sweeper.ipynb", folder / "saved.ipynb")
    page.goto(address.format("lab/workspaces/saved/tree/saved.ipynb"))
    expect(titles.first).to_have_text("case9: iterations by bfgs_history")
    saved = page.locator(".jp-Cell").nth(2).locator(".jp-OutputArea-output")
    saved.hover()  # JupyterLab shows a picture of a saved figure until then
    expect(saved.locator(".gtitle")).to_have_text("saved")
    assert_legend_toggles(saved)
    assert "model not found" not in page.inner_text("body")


def test_the_lab_opens_the_tour(page, lab):
    assert (
        page.request.get(lab[0].format(""), max_redirects=0)
        .headers["location"]
        .startswith("/lab/tree/notebooks/tour.ipynb")
    )


def test_the_report_is_interactive_without_a_network(page):
    record = Record("mine", SimpleNamespace(output="out"), "My <b>study</b>")
    runs = {"</script>$a$": wb.solve("case9"), "full": wb.solve("case9", "full")}
    record.figure("runs", wb.plots.trajectories(runs), "Two runs.")
    record.conclude(["It works."])
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for path in (wb.report("out"), Path("out/mine/runs.html")):
        page.goto(path.resolve().as_uri())
        expect(page.locator(".legendtext")).to_have_text(list(runs))
        expect(page.locator("#static")).to_be_hidden()
        assert_legend_toggles(page)
    page.get_by_text("seconds").click()
    expect(page.locator(".xtitle")).to_have_text("seconds")
    assert all(url.startswith(("file:", "data:")) for url in requests)
