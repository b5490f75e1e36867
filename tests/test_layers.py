"""Imports run one way, in the order that docs/architecture.md gives."""

import ast
import re
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "workbench"
LAYERS = (ROOT / "docs" / "architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
ORDER = [name for cell in re.findall(r"^\| (`.*?) \|", LAYERS, re.M) for name in re.findall(r"`(\w+)/?`", cell)]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_modules(path):
    """Those of the package, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            members = [f"{node.module}.{alias.name}" for alias in node.names]
            names = [member if member in MODULES else node.module for member in members]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.split(".")[0] == "workbench")


def imported_layers(path):
    return {name.split(".")[1] for name in imported_modules(path) if name != "workbench"}


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_every_module_has_its_place():
    assert {layer_of(path) for path in PACKAGE.rglob("*.py")} - {"__init__"} == set(ORDER)


def test_no_module_imports_from_a_later_layer():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {layer}"
        for path in PACKAGE.rglob("*.py")
        if layer_of(path) in ORDER
        for layer in imported_layers(path)
        if ORDER.index(layer) > ORDER.index(layer_of(path))
    ]
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    imports = {name: set(imported_modules(path)) for name, path in MODULES.items()}
    TopologicalSorter(imports).prepare()  # raises a CycleError that lists the circle
