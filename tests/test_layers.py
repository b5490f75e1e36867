"""Imports run one way, in the order that docs/architecture.md gives."""

import ast
import re

from support import ROOT

PACKAGE = ROOT / "workbench"
LAYERS = (ROOT / "docs" / "architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
ORDER = [name for cell in re.findall(r"^\| (`.*?) \|", LAYERS, re.M) for name in re.findall(r"`(\w+)/?`", cell)]


def imported_layers(path):
    """Also those inside functions, and those for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("workbench."))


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
