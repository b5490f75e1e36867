"""An invented grid as a RAW file of any revision, with its transformers under any codes."""

from pathlib import Path

import numpy as np

BASE = 100.0
KV = {1: 230.0, 2: 230.0, 3: 230.0, 4: 115.0, 5: 13.8, 6: 115.0}
# Buses, each winding's kV at its tap and on its plate, the impedances between windings on their own MVA, and the shift.
TWO = (2, 4), (235.75, 113.85), (220.0, 110.0), [(0.004 + 0.11j, 150.0)], 3.0
THREE = (
    (3, 6, 5),
    (227.7, 117.3, 13.8),
    (240.0, 115.0, 13.2),
    [(0.003 + 0.1j, 200.0), (0.002 + 0.06j, 60.0), (0.004 + 0.09j, 80.0)],
    0.0,
)
MAGNETISING = 0.0012 - 0.006j  # p.u. on the system's base


def row(*fields):
    return ", ".join(str(field) for field in fields if field is not None)


def transformer(data, revision, cw, cz, cm, shunt, status, nominal):
    """`nominal` puts the plates at their buses' kV, and a second winding of two at that tap."""
    buses, tapped, plate, impedances, shift = data
    if nominal:
        plate = [KV[bus] for bus in buses]
        tapped = tapped if len(buses) == 3 else (tapped[0], plate[1])
    own = shunt * (plate[0] / KV[buses[0]]) ** 2
    mag = (shunt.real, shunt.imag) if cm == 1 else (own.real * BASE * 1e6, abs(own) * BASE / impedances[0][1])
    lines = [row(*(*buses, 0)[:3], "'T'", cw, cz, cm, *mag, 2, "'A, NAME'", status)]
    by_code = [
        {1: (z.real * BASE / mva, z.imag * BASE / mva), 2: (z.real, z.imag), 3: (z.real * mva * 1e6, abs(z))}
        for z, mva in impedances
    ]
    lines.append(
        row(
            *(row(*each[cz], mva) for each, (_, mva) in zip(by_code, impedances, strict=True)),
            *(1.0, 0.0) * (len(buses) == 3),
        )
    )
    for k, bus in enumerate(buses):
        ratio = {1: tapped[k] / KV[bus], 2: tapped[k], 3: tapped[k] / plate[k]}[cw]
        ratings = (140, 150, 160, *[0] * 9 * (revision >= 34))
        lines.append(row(ratio, plate[k], *(() if k and len(buses) == 2 else (shift * (k == 0), *ratings, 0))))
    return lines


def raw_text(
    revision=33, cw=1, cz=1, cm=1, shunt=MAGNETISING, zip_load=(6, 2, 4, -3), status=1, dc_line=False, nominal=False
):
    def since(first, *fields):
        return row(*fields) if revision >= first else None

    def bus_record(bus, kind):
        place = row(0.5 * (bus == 2), 8 * (bus == 2), 1, 1, 1.0, 0.0, 1) if revision <= 30 else "1, 1, 1, 1.0, 0.0"
        return row(bus, f"'ST JOHN'S {bus}'", KV[bus], kind, place, since(33, 1.06, 0.94, 1.08, 0.92))

    def unit(bus, name, mw, vs, on=1):
        return row(bus, name, mw, 0, 90, -60, vs, 0, since(35, 0), 100, 0, 1, 0, 0, 1, on, 100, 200, 10)

    def line(i, j, circuit, r, x, ends=(0, 0, 0, 0), on=1):
        return row(i, j, circuit, r, x, 0.03, since(34, "'LINE'"), 130, 140, 150, since(34, *[0] * 9), *ends, on)

    kinds = {1: 3, 2: 1, 3: 2, 4: 1, 5: 2, 6: 1}
    shunt_blocks = (since(35, 1), 1, -10.0, since(35, 1), 3, 5.0)
    control = (1, since(32, 0, 1), 1.05, 0.95, 0, since(35, 0), since(30, 100), "' '")
    switched = row(4, since(35, "'1'"), *control, 5.0, since(36, "'BANK'"), *shunt_blocks)
    sections = [
        ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1", "FIRST"'] if revision >= 34 else None,
        [bus_record(bus, kind) for bus, kind in kinds.items()],
        [
            row(2, "'1'", 1, 1, 1, 60, 20, 0, 0, 0, 0),
            row(2, "'2'", 0, 1, 1, 500, 0, 0, 0, 0, 0),
            row(4, "'1'", 1, 1, 1, 70, 25, *zip_load),
            row(6, "'1'", 1, 1, 1, 50, 15, 0, 0, 0, 0),
        ],
        [row(2, "'1'", 1, 0.5, 8), row(2, "'2'", 0, 0, 99)] if revision >= 31 else None,
        [] if revision >= 36 else None,
        [
            unit(1, "'1'", 90, 1.03),
            unit(3, "'A'", 40, 1.02),
            unit(3, "'B'", 30, 1.02),
            unit(3, "'C'", 99, 1.02, 0),
            unit(5, "'1'", 25, 1.01),
        ],
        ["'BREAKER', 'A SET', 70, 80, 90"] if revision >= 36 else None,
        [
            line(1, 2, "'1'", 0.02, 0.09, (0.001, -0.02, 0.0, -0.03)),
            line(1, 2, "'2'", 0.021, 0.095),
            line(1, -3, "'1'", 0.03, 0.12),
            line(2, 3, "'1'", 0.02, 0.1),
            line(4, 6, "'1'", 0.05, 0.2),
            line(4, 6, "'2'", 0.05, 0.2, (0, 5, 0, 5), on=0),
        ],
        [] if revision >= 34 else None,
        transformer(TWO, revision, cw, cz, cm, shunt, 1, nominal)
        + transformer(THREE, revision, cw, cz, cm, shunt, status, nominal),
        [],
        ["'LINK', 1, 7.85, 100, 500", "1, 2, 90, 5", "3, 2, 90, 5"] * dc_line,
        [],
        [switched] if revision <= 30 else None,
        *[[]] * 7,
        [switched] if revision >= 31 else None,
    ]
    body = [text for section in sections if section is not None for text in (*section, "0 / END")]
    return "\n".join([row(0, BASE, revision, 0, 0, 50), "An invented grid", "", *body, "Q", ""])


def raw_file(text=None, name="grid.raw", **settings):
    path = Path(name)
    path.write_text(raw_text(**settings) if text is None else text)
    return path


def mutations(text, count, seed):
    """Texts with a line lost, doubled or cut, or with a field replaced by something awkward."""
    random, awkward = (
        np.random.default_rng(seed),
        ["", "0", "-1", "1e400", "nan", "'", "Q", "x", "1e25", "4", "2.5", "\0", "/"],
    )
    for _ in range(count):
        lines = text.split("\n")
        for kind in random.integers(6, size=random.integers(1, 3)):
            k = random.integers(len(lines))
            fields = lines[k].split(",") if "," in lines[k] else lines[k].split(" ")
            fields[random.integers(len(fields))] = random.choice(awkward)
            edits = [[], [lines[k]] * 2, [lines[k][: random.integers(len(lines[k]) + 1)]]]
            lines[k : k + 1] = edits[kind] if kind < len(edits) else [",".join(fields)]
        yield "\n".join(lines)
