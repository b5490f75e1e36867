"""The package as users install it, and the examples of its manual."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from support import ROOT

from workbench.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def install(source, folder):
    """Into a new environment that borrows this one's libraries, but not its editable workbench."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    (packages,) = folder.glob("lib/*/site-packages")
    run(sys.executable, "-m", "pip", "--python", folder / "bin" / "python", "install", "--quiet", "--no-deps", source)
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return packages / "workbench"


def shipped(package):
    return sorted(path.relative_to(package) for path in package.rglob("*.*") if "__pycache__" not in path.parts)


def test_an_installed_wheel_works_in_an_empty_folder(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    package = install(next(tmp_path.glob("*.whl")), tmp_path / "env")
    for kernel in (ROOT / "workbench").rglob("__pycache__/*.nb?"):  # compiling them again would take most of a minute
        copy = package / kernel.relative_to(ROOT / "workbench")
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(kernel, copy)
    empty = tmp_path / "empty"
    empty.mkdir()

    def workbench(*arguments):
        jupyter = {"JUPYTER_PATH": str(Path(sys.prefix) / "share" / "jupyter")}
        return run(tmp_path / "env" / "bin" / "workbench", *arguments, cwd=empty, env=os.environ | jupyter)

    assert str(package) in run(tmp_path / "env" / "bin" / "python", "-c", "import workbench; print(workbench.__file__)")
    assert "129,660.69" in workbench("solve", "case118")
    assert "plain" in workbench("cases")
    workbench("reproduce", "timings", "--case", "plain")
    assert "timings/timings.png" in (empty / "results" / "index.html").read_text()
    workbench("lab", "--version")
    assert (empty / "notebooks" / "explorer.ipynb").exists()
    assert (package / "studies" / "paper_trajectories.csv").exists()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_a_git_url_installs_notebooks_and_cases(tmp_path):
    files = shipped(install(f"git+{ROOT.as_uri()}", tmp_path / "env"))
    assert {Path("notebooks/tour.ipynb"), Path("cases/plain.m"), Path("cli/commands.py")} <= set(files)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page):
    text = page.read_text()
    examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    if "import pandapower" in text:
        pytest.importorskip("pandapower")
    Path("examples.py").write_text("".join(examples))
    if "dask" in "".join(examples):  # its workers import the main module
        run(sys.executable, "examples.py")
    else:
        runpy.run_path("examples.py")
    shutil.copytree(ROOT / "cases", "cases")
    for line in re.findall(r"^workbench ((?:solve|pf|screen|cases|go \w+ cases)\b.*)", text, re.MULTILINE):
        assert main(shlex.split(line, comments=True)) == 0
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("darwin", "x86_64", False),
        ("win32", "ARM64", False),
        ("linux", "ppc64le", False),
        ("linux", "armv7l", False),
        ("freebsd14", "amd64", False),
    ],
)
def test_ipopt_is_required_only_where_it_has_a_wheel(system, machine, has_wheel):
    (ipopt,) = (requirement for requirement in REQUIRED if requirement.name == "cyipopt-wheels")

    def required(python):
        environment = {"sys_platform": system, "platform_machine": machine, "python_version": python}
        return ipopt.marker.evaluate(environment)

    assert [required(python) for python in ("3.11", "3.13", "3.14")] == [has_wheel, has_wheel, False]


def test_conda_gets_the_same_bounds_as_pip():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {requirement.name: requirement.specifier for requirement in map(Requirement, conda + pip["pip"])}
    everywhere = {requirement.name: requirement.specifier for requirement in REQUIRED if not requirement.marker}
    assert everywhere.items() <= listed.items()
    assert "2.0.0" not in listed["numpy"]  # its `unique` returns an inverse of another shape
