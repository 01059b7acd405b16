"""A table's extent is found first, and its column is then read right or not at all."""

import json
import random
import re
from pathlib import Path

import pytest
from pydantic import ValidationError

from eabc_opt.simulator.reading import lines
from eabc_opt.simulator.reading.keys import ColumnTable
from tests.simulator.test_reading import printed

SOLVERS = Path(__file__).parents[1] / "samples" / "solvers"  # what the real programs wrote
SOLID, TRAN = "calculix-solid.dat", "ngspice-tran.txt"
MAX, MIN = ({"last": "all", "take": take} for take in ("max", "min"))
LAST = {"tables": "last"}
SUM, CURVE = {"take": "sum"}, {"take": "curve"}


def found(text, **keys):
    return printed(text, ["v"], columns={"v": keys})


def value(text, **keys):
    """A number, a curve's entries, or None."""
    values = found(text, **keys).values
    return values.get("v", [v for name, v in values.items() if name.startswith("v[")] or None)


def doubt(text, **keys):
    return found(text, **keys).readings["v"].doubt


@pytest.mark.parametrize(
    ("file", "keys", "expected"),
    [
        (SOLID, {"after": "displacements", "column": 4}, 4.333333e-03),
        (SOLID, {"after": "displacement", "column": 1, **CURVE}, [5, 6, 7, 8] * 2),
        (SOLID, {"after": "displacements", "column": 3, "where": {"1": 7}}, 9.285714e-4),
        (SOLID, {"after": "displacements", "column": 5}, None),
        (SOLID, {"after": "TOP and time  0.1000000E+01", "column": 4, **MAX}, 1.733333e-3),
        (SOLID, {"after": "forces", "column": 4, **SUM}, None),
        (SOLID, {"after": "forces", "column": 4, **SUM, **LAST}, -1000),
        (SOLID, {"after": "total force", "column": 3}, -1000),
        (SOLID, {"after": "stresses", "column": 5, **MAX}, 1129.904),
        (SOLID, {"after": "total volume", "column": 1}, 1),
        ("calculix-shell.dat", {"after": "stresses", "column": 3, **MIN}, -3.488144),
        ("calculix-shell.dat", {"after": "stresses", "column": 1, **SUM}, 8),
        ("calculix-shell.dat", {"after": "B U C K", "column": 2, "where": {"1": 1}}, 2837.731),
        ("calculix-shell.dat", {"column": "BUCKLING", "where": {"mode no": 1}}, 2837.731),
        ("calculix-modes.dat", {"after": "E I G E N", "column": 4, "where": {"1": 1}}, 53.65273),
        ("calculix-modes.dat", {"column": "EIGENVALUE"}, 4492800),
        ("calculix-modes.dat", {"column": "Y-ROTATION", **SUM, **LAST}, 24.8322955),
        ("calculix-modes.dat", {"column": "FREQUENCY"}, None),
        ("calculix-modes.dat", {"column": "MODE NO.", **CURVE, **LAST}, [1, 2, 3]),
        ("ngspice-dc.txt", {"column": "v(out)", **CURVE}, [0, 0.375, 0.75]),
        ("ngspice-dc.txt", {"column": "i(v1)", "after": "DC transfer", **MIN}, -2.5e-4),
        ("ngspice-dc.txt", {"column": "v(in,out)", "along": "v-sweep", "at": 0.75}, 0.1875),
        ("ngspice-dc.txt", {"column": "v(out)", "after": "AC Analysis"}, None),
        ("ngspice-dc.txt", {"column": "frequency", **CURVE}, [100, 200, 300]),
        ("ngspice-dc.txt", {"column": 4, "after": "AC Analysis"}, -0.353595),
        (TRAN, {"column": "Index", **CURVE}, [*range(72)]),
        (TRAN, {"column": 1, "after": "Transient Analysis", **CURVE}, [*range(72)]),
        (TRAN, {"column": "v(out)", "along": "time", "at": [0, 3e-3]}, [0, 0.9502316]),
        (TRAN, {"column": "Voltage", "where": {"Node": "out"}}, 0),
        ("nec2.txt", {"after": "ANTENNA INPUT", "column": 7}, 82.1),
        ("nec2.txt", {"column": "TOTAL", **MAX}, 2.11),
        ("nec2.txt", {"column": "TOTAL", "where": {"THETA": 60}}, 0.32),
        ("nec2.txt", {"after": "RADIATION PATTERNS", "column": 5, **MAX}, 2.11),
        ("nec2.txt", {"after": "RADIATION PATTERNS", "column": 9, **MAX}, None),
        ("nec2.txt", {"column": "MAGN", **MAX, **LAST}, 1.0617e-2),
        ("nec2.txt", {"column": "MAGN", **MAX, "tables": "all"}, 1.3101e-2),
        ("nec2.txt", {"column": "MAGNITUDE"}, None),
        ("lammps.txt", {"column": "Step", **CURVE, **LAST}, [20, 30, 40, 50]),
        ("lammps.txt", {"column": "Press"}, 4.8474526),
        ("glpk.txt", {"column": 4, "after": "Column name", "where": {"2": "y"}}, 1),
        ("glpk.txt", {"column": "Lower bound", "after": "Row name"}, None),
        ("glpk.txt", {"column": "Marginal"}, None),
        ("gnucap.txt", {"column": "v(out)", **MAX}, 1.5),
        ("gnucap.txt", {"column": "i(v1)"}, None),
    ],
)  # fmt: skip
def test_what_real_solvers_wrote(file, keys, expected):
    assert value((SOLVERS / file).read_text(), **keys) == pytest.approx(expected)


AERO = "iter Cd Cl\n1 0.031 0.40\n2 0.024 0.43\n3 0.026 0.42\n"
LTSPICE = (
    "Measurement: {}\n  step\tv(out)\tat\n     1\t0.1\t0.001\n     2\t0.2\t0.001\n\n"
    "Measurement: {}\n  step\tv(out)\tat\n     1\t0.8\t0.009\n     2\t0.9\t0.009\n\n"
)
METERS = (
    "Date/Time,Electricity:Facility [J](Hourly),Gas:Facility [J](Monthly) \n"
    " 01/31  22:00:00,5.0\n 01/31  23:00:00,9.0\n 01/31  24:00:00,7.0,300.0\n"
)
FORCES = (
    "# Time\tforces(pressure viscous)\tmoments(pressure viscous)\n"
    "9\t((5.0 0.2 0) (1.1 0.01 0)) ((0 0 1) (0 0 2))\n"
    "10\t((6.0 0.25 0) (1.2 0.02 0)) ((0 0 3) (0 0 4))\n"
)
PAGE = "1 WING  PAGE {}\n0  SUBCASE 1\n D I S P L A C E\n\n  POINT ID.   TYPE    T1      T2\n"
PAGED = (
    f"{PAGE.format(9)}        1      G     9.0     0.1\n        2      G     1.0     0.2\n"
    f"{PAGE.format(10)}       70      G     2.0     0.3\n"
)
MODES = "mode  freq  mass\n1  12.5  0.6\n2  80.0  0.3\nTOTAL  92.5  0.9\n"


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (f"{AERO}\nNodal results\nnode p T\n101 101325.0 293.15\n", {"column": "Cd"}, 0.026),
        (f"{AERO}\nNodal results\nnode p T\n4 101325.0 293.15\n", {"column": "Cd"}, 0.026),
        (f"{AERO}node p T\n101 101325.0 293.15\n", {"column": "Cd"}, 0.026),
        (f"{AERO}node p T\n4 101325.0 293.15\n", {"column": "Cd"}, None),
        (f"{AERO}\n101 101325.0 293.15\n", {"column": "Cd"}, None),
        (f"{AERO}Writing restart file\n4 0.02 0.4\n", {"column": "Cd"}, 0.02),
        (f"{AERO}Warning: bad cells\n 17 18\n4 0.02 0.4\n", {"column": "Cd"}, None),
        (f"{AERO}\nt cd\n1 5\n", {"column": "Cd"}, 0.026),
        (f"{AERO}Cd converged\nt Cm\n1 5\n", {"column": "Cd"}, 0.026),
        (f"{AERO}Final Cd\nIteration 5\n", {"column": "Cd"}, 0.026),
        (f"{AERO}3 warnings were issued\n", {"column": "Cd"}, 0.026),
        (f"{AERO}\nTail\niter Cd Cl\n4 0.5 0.1\n", {"column": "Cd"}, 0.5),
        (f"{AERO}\nTail\niter Cd Cl\n4 0.5 0.1\n", {"column": "Cd", **MIN}, None),
        (f"Wing\n{AERO}\nTail\niter Cd Cl\n1 0.5 0.1\n", {"column": "Cd", "after": "Wing"}, 0.026),
        (f"Wing\niter Cd Cl\n\nTail\n{AERO}", {"column": "Cd", "after": "Wing"}, None),
        (f"Wing\ni Cm\n1 2\n\nTail\n{AERO}", {"column": "Cd", "after": "Wing"}, None),
        ("Wing\n\nTail\n\n1 2\n", {"column": 2, "after": "Wing"}, None),
        *[
            (LTSPICE.format(*titles), {"column": column, "after": after}, expected)
            for column in ("v(out)", 2)
            for titles, after, expected in [
                (("v_early", "v_late"), "v_early", 0.2),
                (("v_early", "v_late"), "Measurement: v_late", 0.9),
                (("t1", "t10"), "t1", 0.2),
                (("t10", "t11"), "t1", None),
                (("out", "low"), "out", 0.2),
                (("vmax", "vmin"), "vm", None),
            ]
        ],
        ('Measurement "t" failed\n' + LTSPICE.format("a", "b"), {"column": 2, "after": "t"}, None),
        ("Time  Lift force  Cd\n1  2  3\n", {"column": "Cd"}, 3),
        ("Time  Lift force  Cd\n1  2  3\n", {"column": "Lift force"}, 2),
        ("Time Lift force Cd\n1 2 3\n", {"column": "Lift force"}, 2),
        ("Time Lift force Cd\n1 2 3\n", {"column": "Cd"}, None),
        ("Time  Lift force  Cd\n1.00000 2.00000 3.00000 4.00000\n", {"column": "Cd"}, None),
        ("Time  Lift force  Cd\n1.00000  2.00000  3.00000  4.00000\n", {"column": "Cd"}, None),
        ("Time  Lift force  Cd  Cm\n1 2 3\n", {"column": "Cd"}, None),
        ("i | Cd | Cl\n1 | 0.9 | 1\n2 | 0.5 | \n", {"column": "Cl"}, None),
        ("i | Cd\n1 | 0.9\n2 | \n", {"column": "Cd"}, None),
        ("i | Cd\n1 | 0.9\n2 | \n", {"column": 2}, None),
        ("n | Cd\na | 0.9\nb | \n", {"column": "Cd"}, None),
        ("| i | Cd | Cl |\n| 1 | 0.9 | 1 |\n| 2 |  | 2 |\n", {"column": "Cd"}, None),
        ("| i | Cd | Cl |\n| 1 | 0.9 | 1 |\n|   | 0.5 | 2 |\n", {"column": 2}, 0.5),
        ("i\tCd\tCl\n1\t0.9\t1\n2\t\t2\n", {"column": "Cd"}, None),
        ("i,Cd,Cl\n1,0.91,1\n2,0.5", {"column": "Cd"}, None),
        ("i,Cd\n1,0.9\n2,0,5\n", {"column": "Cd"}, None),
        ("time,Cd\ns,-\n1,0.9\n", {"column": "Cd"}, 0.9),
        ("i,Cd\nnode,p\n1,0.9\n", {"column": "Cd"}, None),
        (METERS, {"column": "Electricity:Facility [J](Hourly)", **MAX}, 9),
        ("t,Cd\n1,0.1\n#N/A,0.2\n3,0.3\n", {"column": "Cd", **SUM}, 0.6),
        ("step\tlift force\tdrag\n1\t2\t3\t4\n", {"column": "drag"}, None),
        (f"{AERO}50 n.c. n.c.\n", {"column": "Cd"}, None),
        (f"{AERO}\nLARGEST VALUES\nNODE  1  2\nVALUE  0.031  0.43\n", {"column": "Cd"}, 0.026),
        ("i  m\n1  2.0\n2  3.0\n------\n   5.0\n", {"column": "m", **SUM}, 5),
        ("Forces\nSTEP=  1  PART=  1\n  1  0.5\n", {"column": 2, "after": "Forces", **SUM}, 0.5),
        (METERS, {"column": 2, **SUM}, 21),
        (METERS, {"column": "Gas:Facility [J](Monthly)"}, 300),
        (FORCES, {"column": 2}, 6),
        (FORCES.replace("\t", " "), {"column": 13, **CURVE}, [2, 4]),
        ("# Time\tfx_p fy_p\tfx_v fy_v\n1\t2 3\t4 5\n", {"column": "fx_v"}, 4),
        ("elem type sxx\n1 QUAD4 2.5\n2 TRIA3 3.5\n", {"column": "sxx", **SUM}, 6),
        ("elem type sxx\n1 QUAD4 2.5\n2 TRIA3 3.5\n", {"column": 3, **SUM}, 6),
        ("elem sxx syy\n1 2.5 1\n2 TOP 3.5 1\n", {"column": "sxx", **SUM}, 6),
        ("node     ux     uy\n   1    1.0    2.0\n   2           3.0 L\n", {"column": "ux"}, None),
        (PAGED, {"column": "T1", "after": "D I S P", **MAX}, 9),
        (PAGED, {"column": 3, "after": "D I S P", **SUM}, 12),
        (PAGED, {"column": "T1", **SUM}, 12),
        (MODES, {"column": "freq", "where": {"mode": 1}}, 12.5),
        (MODES, {"column": "mass", **SUM}, 0.9),
        (MODES, {"column": "freq", "where": {"mode": "total"}}, 92.5),
        (MODES, {"column": "freq", "where": {"mode": 3}}, None),
        ("e s\n1 5\n1 7\n2 9\n", {"column": "s", "where": {"e": 1}}, None),
        ("e s\n1 5\n1 7\n2 9\n", {"column": "s", "where": {"e": 1}, **MAX}, 7),
    ],
)  # fmt: skip
def test_a_column_is_right_or_missing(text, keys, expected):
    assert value(text, **keys) == pytest.approx(expected)


def test_the_last_of_two_analyses_is_read_only_when_asked_for():
    two = (SOLVERS / "ngspice-dc.txt").read_text().partition("AC Analysis")[0]
    assert value(two, column="v(out)", **CURVE) is None
    assert value(two, column="v(out)", **CURVE, **LAST) == [1.5, 0.75, 0]
    assert value(two, column="v(out)", along="v-sweep", at=[2, 0.5], **LAST) == [1.5, 0.375]


def test_a_curve_is_interpolated_and_never_extrapolated():
    table = "t y\n0 0\n0.1 1\n0.1 1\n0.333333 3\n"
    assert value(table, column="y", along="t", at=[0.05, 0.1, 1 / 3]) == [0.5, 1, 3]
    assert "from 0 to 0.333333, which does not reach 0.334" in doubt(
        table, column=2, along=1, at=[0.1, 0.334]
    )
    assert "does not reach" in doubt("f y\n1 0\n1e9 1\n", column="y", along="f", at=0.5)
    assert "rises and falls" in doubt(f"{table}0.2 5\n", column="y", along="t", at=0.05)
    assert "different values" in doubt("t y\n0 0\n1 0\n1 5\n2 5\n", column="y", along="t", at=1)
    assert "no label 'time'" in doubt(table, column="y", along="time", at=0.1)


def test_a_long_curve_is_whole_or_a_failure():
    table = "t y\n" + "".join(f"{k} {k / 2}\n" for k in range(100_001))
    assert "at most 100,000" in doubt(table, column="y", **CURVE)
    values = found(table, column="y", last=100_000, **CURVE).values
    assert (len(values), values["v[0]"], values["v[99999]"]) == (100_000, 0.5, 50_000)


def test_lists_in_json_are_curves():
    long = [k / 7 for k in range(100_000)]
    text = json.dumps({"r": long, "gap": [1, None], "a": 2, "over": [0] * 100_001})
    read = printed(text, ["R"], chunk=2**16)
    assert list(read.values.values()) == [2, *long] and read.values["R[7]"] == 1
    assert "entry 1" in read.readings["gap"].doubt and "100,000" in read.readings["over"].doubt


def test_of_too_many_names_the_wanted_are_all_kept_and_no_others(monkeypatch):
    monkeypatch.setattr(lines, "MAX_NAMES", 10)
    text = "".join(f"s_{k} = {k}\nt_{k} = {k}\n" for k in range(30))
    wanted = [f"s_{k}" for k in range(30)]
    assert list(printed(text, wanted).values) == wanted


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_encoding_is_not_guessed_from_a_part(encoding):
    start = "." * (2**20 - 2) + "\n"
    assert printed(f"{start}µ = 1\n".encode(encoding), ["µ"], chunk=2**20).values == {"µ": 1}


@pytest.mark.parametrize(
    ("keys", "advice"),
    [({"along": "t"}, "go together"), ({"at": 1}, "go together"), ({"along": 0, "at": 1}, "from 1"),
     ({"along": "t", "at": []}, "list of 1"), ({"along": "t", "at": ["1"]}, "a number"),
     ({"along": "t", "at": 1, "take": "max"}, "leave take out"), ({"where": 1}, "{ mode = 1 }"),
     ({"where": {"0": 1}}, "label or place")],
)  # fmt: skip
def test_keys_that_cannot_work_are_refused(keys, advice):
    with pytest.raises(ValidationError, match=re.escape(advice)):
        ColumnTable(**keys)


PROSE = [
    "", "", "It is converged.", "Elapsed time 12.5 s", "Time = 0.25", "Writing results to disk",
    "3 processes were used", "------------", "Cd will be averaged", "# saved", "Mesh has 120 cells",
]  # fmt: skip
WARNINGS = ["WARNING negative volume", "*WARNING in e_c3d: element 12", "Warning: 3 of 4"]


def drawn_table(rng, title, labels, style):
    """Its lines, and its columns. Every number but those of the first column is unique."""
    separator, is_padded, is_flagged = style
    start, step = rng.choice([0, 1, 1, 4, 101]), rng.choice([1, 1, 10])
    rows = [
        [start + k * step, *(round(rng.uniform(-99, 99), 5) for _ in labels[1:])]
        for k in range(rng.randint(1, 6))
    ]

    def line(cells):
        return separator.join(f"{cell:>12}" if is_padded else str(cell) for cell in cells)

    text = [title, *[""] * rng.randint(0, 1), line(labels), *["-" * 30] * rng.randint(0, 1)]
    for k, row in enumerate(rows):
        if k and rng.random() < 0.15:
            text += rng.choice([[rng.choice(WARNINGS)], ["\f", line(labels)]])
        text.append(line(row) + " L" * (is_flagged and rng.random() < 0.5))
    return text, list(zip(*rows, strict=True))


def buried(seed):
    """A log, and for some ways to ask for a column, the right answer."""
    rng, log, cases = random.Random(seed), [], []
    styles = [(" ", True, True), (" ", False, True), (" ", True, False), ("\t", False, False)]
    styles += [(mark, rng.random() < 0.5, False) for mark in (",", ";", " | ")]
    titles = rng.choice([["Set t1", "Set t10", "Set t2"], ["Wing", "Nodal results", "Tail loads"]])
    own, is_twinned, style = rng.randrange(3), rng.random() < 0.4, rng.choice(styles)
    labels = ["iter", *rng.sample(["Cd", "Cl", "Cm"], 3)]
    for k, title in enumerate(titles):
        others = ["node", "p", "T", "rho", "mu"][: rng.randint(2, 5)]
        log += rng.choices(PROSE + WARNINGS, k=rng.randint(0, 3))
        text, columns = drawn_table(
            rng, title, labels if k == own or is_twinned else others,
            style if k == own or rng.random() < 0.7 else rng.choice(styles),
        )  # fmt: skip
        log += text
        if k == own:
            place = labels.index("Cd")
            ways = [{"after": title, "column": column} for column in ("Cd", place + 1)]
            for way in ways + [{"column": "Cd"} | (LAST if is_twinned else {})] * (
                not is_twinned or k == 2
            ):
                cases += [(way, columns[place][-1]), (way | CURVE, list(columns[place]))]
    return "\n".join(log + rng.choices(PROSE, k=2)) + "\n", cases


def test_a_buried_table_gives_its_own_value_or_none():
    outcomes = []
    for seed in range(300):
        log, cases = buried(seed)
        for keys, expected in cases:
            outcomes.append(value(log, **keys))
            assert outcomes[-1] in (expected, None), (seed, keys)
    assert outcomes.count(None) < 0.08 * len(outcomes)


def test_check_shows_a_curve_in_one_line_and_an_unclear_table_by_place(eabc, tmp_path):
    (tmp_path / "log").write_text("Results\nTime Lift force Cd\n1 2.5 0.3\n2 3.5 0.4\n")
    (tmp_path / "job.toml").write_text("""
        minimize = "drag"
        subject_to = ["lift[*] >= 1"]
        variables.a = { low = 0, high = 1 }
        search.max_evals = 5
        [simulator]
        command = ["cat", "log"]
        files = ["log"]
        columns = { drag = "Cd", lift = { column = 2, take = "curve" } }
    """)
    done = eabc("check", tmp_path / "job.toml")
    assert done.stdout.count("lift") == 1 and "2 entries: 2.5 ... 3.5" in done.stdout
    assert "1  2    3\n-  ---  ---\n1  2.5  0.3\n" in done.stdout and "column = 2" in done.stdout
