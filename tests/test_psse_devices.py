"""DC lines, FACTS devices, controls and coordinates of PSS/E files, and the swing response."""

import json
import warnings

import numpy as np
import pytest
from psse_files import raw_file, raw_text
from scipy.integrate import quad
from support import edited
from test_psse_meaning import FILES, changed, vm
from test_rawx import network

import workbench as wb
from workbench.cli import main

NO_VSC = ("'link', 1,", "'link', 0,")


def added(section, *lines):
    return f"0 / END OF {section}", "\n".join([*lines, f"0 / END OF {section}"])


def with_lcc(line="1, 10, 50, 200", rectifier="0.5, 1.0", inverter="0.5, 1.0"):
    """From bus 10 to bus 40, with two bridges at each end. Each converter is given by its TR and TAP."""
    ends = f"10, 2, 40, 5, 0, 12, 164, {rectifier}", f"40, 2, 40, 15, 0, 12, 164, {inverter}"
    return NO_VSC, added("TWO-TERMINAL", f"'LCC', {line}", *ends)


def ends_of(*edits):
    return wb.load_case(changed("raw_dc.raw", *edits)).gen.iloc[2:]


def fundamental(no_load, voltage, current, reactance=12.0, bridges=2):
    """The MW + j·MVAr that bridges draw, from the Fourier integral of a valve's current."""
    overlap = 2 * 3 / np.pi * bridges * reactance * current / no_load
    start = np.arccos(voltage / no_load + overlap / 2)
    end = np.arccos(np.cos(start) - overlap)
    phasor = quad(lambda t: np.sin(t) / overlap * np.exp(1j * t), start, end, complex_func=True)[0]
    return no_load * current * phasor


@pytest.mark.parametrize(
    ("name", "response", "table", "row", "column", "value"),
    [
        ("raw_dc.raw", "held", "bus", 3, "va", 0.14191),
        ("z_correction.raw", "held", "bus", 3, "va", 1.92976),
        ("swing_q.raw", "swing", "bus", 3, "vm", 0.99835),
        ("swing_q.raw", "swing", "gen", 0, "qg", 73.68176),
    ],
)
@pytest.mark.filterwarnings("error::workbench.support.errors.CaseWarning")
def test_an_independent_power_flow_is_matched(name, response, table, row, column, value):
    flow = wb.power_flow(FILES / name, response=response)
    assert getattr(flow, table)[column][row] == pytest.approx(value, abs=1e-5)


def test_a_unit_with_remote_control_holds_the_stored_voltage():
    with pytest.warns(wb.CaseWarning, match="remote voltage control.*buses 7"):
        assert vm(wb.power_flow(FILES / "remote_control.raw"), 20, 7) == pytest.approx([1.02, 1.00827], abs=1e-5)


@pytest.mark.parametrize(
    ("line", "current", "received"),
    [
        ("1, 10, 50, 200", (np.sqrt(42000) - 200) / 20, 200),
        ("1, 10, -50, 200", 0.25, 200),
        ("2, 10, 300, 200", 0.3, 200),
        ("1, 10, 50, 200, 0, 10", 0.25, 197.5),
        ("1, 10, 50, 200, 250", 0.25, 200),
    ],
    ids=["power sent", "power received", "current", "compounding", "switched to current"],
)
def test_a_line_commutated_link(line, current, received):
    rectifier, inverter = ends_of(*with_lcc(line)).itertuples()
    no_load = 2 * 3 * np.sqrt(2) / np.pi * 82 * np.array([1.04, 1.003229])
    assert -complex(rectifier.pg, rectifier.qg) == pytest.approx(
        fundamental(no_load[0], received + 10 * current, current)
    )
    assert complex(inverter.pg, -inverter.qg) == pytest.approx(fundamental(no_load[1], received, current))


def test_a_rectifier_at_its_least_angle_gives_up_the_margin():
    ends = ends_of(*with_lcc("2, 10, 300, 200, 0, 0, 0.1", rectifier="0.5, 1.2"))
    voltage = 6 * np.sqrt(2) / np.pi * 82 * 1.04 / 1.2 * np.cos(np.radians(5)) - 72 / np.pi * 0.27
    assert ends["pg"].tolist() == pytest.approx([-voltage * 0.27, (voltage - 2.7) * 0.27])


def test_the_taps_of_a_link_that_was_never_solved_are_set():
    flat = ("1.27438", "0"), ("-1.60870", "0"), ("0.14191", "0")
    ends = ends_of(*with_lcc("2, 10, 300, 200, 0, 0, 0.1", "0.5, 1.2", "0.5, 1.3"), *flat)
    assert ends["pg"].tolist() == pytest.approx([-203 * 0.3, 200 * 0.3])


def test_a_vsc_link_has_losses_a_power_factor_and_a_voltage():
    line = ("'link', 1, 0.0", "'link', 1, 8.0")
    sender = ("10, 1, 2, 300.0, 1.0, 0, 0, 0", "30, 1, 1, 300.0, 1.01, 100, 2, 0")
    receiver = ("50.0, 1.0, 0, 0, 0", "50.0, -0.8, 0, 0, 400")
    with pytest.warns(wb.CaseWarning, match="far from"):
        flow = wb.power_flow(changed("raw_dc.raw", line, sender, receiver), response="swing")
    current = min(np.roots([8, -300, 50.4]))
    assert flow.gen["pg"][2:].tolist() == pytest.approx([-300 * current - 0.1 - 2 * current, 50])
    assert (flow.gen["qg"][3], *vm(flow, 30)) == pytest.approx((-37.5, 1.01))


def test_the_lines_apply_unless_they_are_declined():
    counts = [len(wb.load_case(FILES / "raw_dc.raw", dc_lines=wanted).gen) for wanted in (None, True, False)]
    assert counts == [4, 4, 2]


def test_a_link_that_cannot_carry_its_schedule_is_named():
    with pytest.warns(wb.CaseWarning, match="cannot carry their schedule.*link"):
        assert ends_of(("'link', 1, 0.0", "'link', 1, 900")).empty


@pytest.mark.parametrize("response", ["held", "automatic"])
def test_a_link_keeps_its_schedule_in_a_secure_optimum_and_in_a_saved_case(response):
    case = wb.load_case(changed("raw_dc.raw", *with_lcc()))
    result = wb.solve(case, objective="losses", contingencies=[2, 4], response=response)
    assert result.converged, result.message
    scheduled = case.gen[["pg", "qg"]][2:].to_numpy()
    for solved in (result, result.post_outage(4)):
        assert solved.gen[["pg", "qg"]][2:].to_numpy() == pytest.approx(scheduled, abs=1e-3)
    assert vm(result.post_outage(4), 40) != pytest.approx([result.bus["vm"][3]], abs=1e-4)  # it holds no voltage
    with pytest.warns(wb.CaseWarning, match="MATPOWER does not read"):
        case.save("saved.m")
    assert wb.load_case("saved.m").fingerprint() == case.fingerprint()


@pytest.mark.filterwarnings("ignore:.*far from")
def test_a_statcom_holds_its_voltage_up_to_its_current():
    strong, weak = (
        wb.power_flow(changed("raw_dc.raw", added("FACTS", f"'S', 30, 0, 1, 0, 0, 1.03, {most}")), response="swing")
        for most in (200, 10)
    )
    assert vm(strong, 30) == pytest.approx([1.03])
    assert weak.gen.loc[2, ["bus", "pg", "qg"]].tolist() == pytest.approx([30, 0, 10 * 1.004051])


@pytest.mark.filterwarnings("ignore:.*far from")
def test_a_series_device_delivers_its_flow_or_is_named():
    flow = wb.power_flow(changed("raw_dc.raw", NO_VSC, added("FACTS", "'U', 30, 40, 1, 20, 5, 1.0, 0")))
    assert flow.gen[["pg", "qg"]][2:].to_numpy().ravel() == pytest.approx([-20, -4.39, 20, 5], abs=0.01)
    with pytest.warns(wb.CaseWarning, match="series FACTS devices are not modelled.*U"):
        wb.load_case(changed("raw_dc.raw", added("FACTS", "'U', 30, 40, 3, 20, 5, 1.0, 0")))


def in_section(text, number, *lines):
    sections = text.removesuffix("Q\n").split("0 / END\n")
    sections += [""] * (number + 2 - len(sections))
    sections[number] += "".join(f"{line}\n" for line in lines)
    return "0 / END\n".join(sections) + "Q\n"


def with_control(winding, cod=0, limits=(1.1, 0.9), table=0, **settings):
    """The invented grid of revision 35, where the winding with this WINDV has a control and a correction table."""
    lines = raw_text(35, **settings).split("\n")
    k = next(k for k, line in enumerate(lines) if line.startswith(winding) and "140, 150, 160" in line)
    lines[k] = f"{lines[k].removesuffix(' 0')} {cod}, 0, 0, {limits[0]}, {limits[1]}, 1.1, 0.9, 33, {table}"
    return "\n".join(lines)


@pytest.mark.parametrize("points", [2, 6, 7, 12])
@pytest.mark.parametrize("closed", [False, True])
def test_a_complex_correction_goes_on_over_lines(points, closed):
    values = [f"{ratio}, {ratio}, {ratio - 1}" for ratio in np.linspace(0.9, 1.1, points)] + ["0, 0, 0"] * closed
    lines = [", ".join(values[k : k + 6]) for k in range(0, len(values), 6)]
    text = in_section(with_control("1.025", table=3), 11, f"3, {lines[0]}", *lines[1:], "4, 0.9, 2, 0, 1.1, 2, 0")
    plain, corrected = (wb.load_case(raw_file(each)).branch.loc[6] for each in (raw_text(35), text))
    assert complex(corrected.r, corrected.x) == pytest.approx(complex(plain.r, plain.x) * (1.025 + 0.025j))


def test_a_correction_applies_to_a_leg_of_the_star_or_to_a_pair_of_windings():
    text = in_section(with_control("0.99", table=1), 11, "1, 0.9, 2, 0, 1.1, 2, 0")
    paired = text.replace("'A, NAME', 1\n", "'A, NAME', 1" + ", 0" * 8 + ", '', 1\n")
    plain, legs, pairs = (
        wb.load_case(raw_file(each)).branch["x"][7:].to_numpy() for each in (raw_text(35), text, paired)
    )
    assert legs == pytest.approx(plain * [2, 1, 1])
    assert pairs + np.roll(pairs, -1) == pytest.approx((plain + np.roll(plain, -1)) * [2, 1, 1])
    with pytest.warns(wb.CaseWarning, match="lacks these impedance correction tables.*1"):
        wb.load_case(raw_file(with_control("0.99", table=1)))


@pytest.mark.filterwarnings("ignore:.*automatic control")
@pytest.mark.parametrize(("cw", "windv", "unit"), [(1, "1.025", 1), (2, "235.75", 230), (3, "1.071", 230 / 220)])
def test_a_controlled_winding_brings_its_range(cw, windv, unit):
    def branch(cod, limits):
        return wb.load_case(raw_file(with_control(windv, cod, limits, cw=cw))).branch

    taps = branch(1, (1.1 * unit, 0.95 * unit))
    assert taps.loc[6, ["tap_min", "tap_max"]].tolist() == pytest.approx([0.95 / 0.99, 1.1 / 0.99])
    assert (taps["tap_min"] < taps["tap_max"]).sum() == 1 and "shift_min" not in taps
    assert branch(3, (20, -10)).loc[6, ["shift_min", "shift_max"]].tolist() == [-10, 20]
    assert "tap_min" not in branch(-1, (1.1 * unit, 0.95 * unit))


STATIONS = (
    *("7, 'NORTH', 52.5, -1.25, 0.1", "1, 'A', 1, 1", "2, 'B', 2, 1", "0 / NODES", "1, 2, '1'", " 0", "1, 1, 'M'", "0"),
    *("8, 'NOWHERE', 0, 0, 0.1", "1, 'A', 3, 1", "0", "0", "0"),
    *("9, 'SOUTH', 50, 3, 0.1", "@! NI", "1, 'A', 4, 1", "0", "0", "0"),
)


def test_substations_place_their_buses():
    with pytest.warns(wb.CaseWarning, match="gives only coordinates"):
        bus = wb.load_case(raw_file(in_section(raw_text(35), 21, *STATIONS))).bus
    assert bus[["x", "y"]].dropna().to_numpy().tolist() == [[-1.25, 52.5], [-1.25, 52.5], [3, 50]]
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert "x" not in wb.load_case(raw_file(in_section(raw_text(35), 21, *STATIONS).replace("52.5", "N"))).bus
    assert "LATI is 'N'" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore:.*only coordinates")
def test_a_rawx_file_has_the_same_devices():
    bridges, converter = "ip# nb# anmx# anmn# rc# xc# ebas# tr#", "ibus# type# mode# dcset# acset# aloss#"
    records = {
        9: ("twotermdc", "name mdc rdc setvl vschd", bridges.replace("#", "r"), bridges.replace("#", "i")),
        10: ("vscdc", "name mdc rdc", converter.replace("#", "1"), converter.replace("#", "2")),
        17: ("facts", "name ibus jbus mode pdes qdes vset shmx"),
    }
    data = {
        9: [["L", 1, 10, 20, 200], [1, 2, 40, 5, 0.1, 12, 230, 0.4], [2, 2, 40, 15, 0.1, 12, 230, 0.4]],
        10: [["V", 1, 2], [3, 1, 1, 100, 1.02, 50], [4, 2, 2, 10, 0.9, 60]],
        17: [["S", 6, 0, 1, 0, 0, 1.01, 30]],
    }
    text, tables = in_section(raw_text(35), 21, *STATIONS[:8]), network()
    for number, (name, *fields) in records.items():
        text = in_section(text, number, *(", ".join(map(str, line)) for line in data[number]))
        tables[name] = {"fields": " ".join(fields).split(), "data": [[cell for line in data[number] for cell in line]]}
    tables["sub"] = {"fields": ["isub", "lati", "long"], "data": [[7, 52.5, -1.25]]}
    tables["subnode"] = {"fields": ["isub", "inode", "ibus"], "data": [[7, 1, 1], [7, 2, 2]]}
    raw, rawx = wb.load_case(raw_file(text)), wb.load_case(raw_file(json.dumps({"network": tables}), "grid.rawx"))
    assert len(raw.gen) == 10 and raw.gen.equals(rawx.gen) and raw.bus.equals(rawx.bus)


def tight_nine():
    """The reference unit and one other would both exceed their reactive limits."""
    return edited(wb.load_case("case9"), "gen", [0, 1], qmax=[20, 3])


def test_under_swing_only_the_reference_bus_has_no_limits():
    case = edited(tight_nine(), "gen", 0, pmax=50)
    flow = wb.power_flow(case, response="swing")
    expected = wb.power_flow(edited(edited(case, "bus", 1, type=1), "gen", 1, qg=3))
    assert flow.gen[["pg", "qg"]].to_numpy() == pytest.approx(expected.gen[["pg", "qg"]].to_numpy(), abs=1e-5)
    assert flow.gen["qg"][0] > 20 and flow.gen["pg"][0] > 50


def test_an_outage_under_swing_is_that_power_flow_and_the_reference_limits_are_reported():
    case = tight_nine()
    report = wb.screen(case, [3], response="swing")
    expected = wb.power_flow(wb.power_flow(case, response="swing").to_case().without_branch(3), response="swing")
    assert report.post_outage(3).bus["vm"].to_numpy() == pytest.approx(expected.bus["vm"].to_numpy(), abs=1e-7)
    after = report.violations.query("contingency == '3' and limit == 'qmax'")
    assert (after["element"].tolist(), after["amount"].tolist()) == ([1], pytest.approx([expected.gen["qg"][0] - 20]))


def test_swing_is_solved_for_saved_and_taken_by_the_command_line(capsys):
    options = {"contingencies": [3, 9, "G1", "G3"], "response": "swing", "violation_price": 20}
    result = wb.solve(tight_nine(), **options)
    full = wb.solve(tight_nine(), method="full", warm_start=result, **options)
    assert result.objective + result.penalty == pytest.approx(full.objective + full.penalty, rel=1e-4)
    result.save("swing.npz")
    after = wb.load_result("swing.npz").post_outage("G3")
    assert (after.bus["vm"][0], after.gen["pg"][1]) == pytest.approx((result.bus["vm"][0], result.gen["pg"][1]))
    assert main(["pf", str(FILES / "swing_q.raw"), "--response", "swing", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["min_vm"] == pytest.approx(0.99835, abs=1e-5)
