"""Grids of other tools get their name and a way to convert them. None of this needs those tools."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import workbench as wb
from workbench.cli import main

XIIDM = '<?xml version="1.0"?>\n<iidm:network xmlns:iidm="http://www.powsybl.org/schema/iidm/1_12" id="a"/>'
CGMES = '<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"/>'
NET = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"bus": {"_module": "", "_class": ""}}}


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


FILES = {
    "grid.xiidm": (XIIDM.encode(), "XIIDM.*pypowsybl.network.load.*MATPOWER"),
    "grid.xml": (XIIDM.encode("utf-16"), "XIIDM"),
    "grid.xiidm.gz": (gzip.compress(XIIDM.encode()), "XIIDM"),
    "grid.json": (b'{"version": "1.12", "caseDate": "2020", "forecastDistance": 0}', "IIDM"),
    "grid_EQ.xml": (CGMES.encode("utf-8-sig"), "CGMES.*zip.*pypowsybl"),
    "model.zip": (zipped("profiles/grid_EQ.xml", CGMES), "CGMES"),
    "models.zip": (zipped("grid_EQ.zip", zipped("grid_EQ.xml", CGMES)), "CGMES"),
    "grid.nc": (b"\x89HDF\r\n\x1a\n", "netCDF.*pypsa.Network"),
    "grid.dat": (b"CDF\x01", "netCDF"),
    "net.p": (b"", "pickle.*from_pickle"),
    "net.xlsx": (zipped("sheet.xml", ""), "from_excel"),
    "other.json": (b'{"bus": {"1": {}}}', "nor a net as pandapower.to_json writes it"),
    "cut.json": (json.dumps(NET).encode()[:-9], "cut short"),
    "deep.json": (b"[" * 100_000, "nested too deeply"),
    "damaged.zip": (zipped("grid_EQ.xml", CGMES).replace(b"\xb3", b"\xff"), "damaged.zip"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_named(name):
    content, words = FILES[name]
    Path(name).write_bytes(content)
    with pytest.raises(wb.CaseError, match=words):
        wb.load_case(name)


@pytest.mark.parametrize(("member", "words"), [("buses.csv", "PyPSA"), ("grid_TP.xml", "CGMES")])
def test_a_folder_is_named_unless_a_case_has_its_name(member, words):
    for folder in ("export", "case9"):
        Path(folder).mkdir()
        Path(folder, member).write_text(CGMES)
    with pytest.raises(wb.CaseError, match=words):
        wb.load_case("export")
    assert len(wb.load_case("case9").bus) == 9


@pytest.mark.parametrize(
    ("module", "words"), [("pypsa.networks", "PyPSA.*dict"), ("pypowsybl.network", "pypowsybl.*save")]
)
def test_a_network_is_named(module, words):
    with pytest.raises(wb.CaseError, match=words):
        wb.solve(type("Network", (), {"__module__": module})())


def test_the_command_line_names_the_format(capsys):
    Path("grid.xiidm").write_text(XIIDM)
    assert main(["solve", "grid.xiidm", "--save", "result.npz"]) == 2
    assert "XIIDM" in capsys.readouterr().err


def test_a_net_without_pandapower_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    Path("net.json").write_text(json.dumps(NET))
    with pytest.raises(wb.CaseError, match=r"extra \[pandapower\]"):
        wb.load_case("net.json")


def test_other_cases_have_no_elements():
    with pytest.raises(wb.CaseError, match="element of a pandapower net"):
        wb.select_contingencies("case9", [("line", 5)])
    with pytest.raises(wb.CaseError, match="not read from a pandapower net"):
        wb.power_flow("case9").to_pandapower("net.json")


def test_nothing_imports_pandapower_at_load_time():
    code = "import sys, workbench.cli, workbench as wb; wb.solve, wb.sweep; sys.exit('pandapower' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
