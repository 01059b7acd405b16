"""Of several like tables, a whole column is never silently that of one."""

import shutil
import subprocess

import pytest

from tests.conftest import ROOT
from tests.simulator.test_columns import doubt, value

CALCULIX = (ROOT / "tests/samples/solvers/calculix-solid.dat").read_text()
CURVE = {"column": "gain", "take": "curve"}
DIPOLE = """CM a dipole
CE
GW 1 9 0 0 -0.5 0 0 0.5 0.001
GE 0
EX 0 1 5 0 1 0
FR 0 3 0 0 100 50
RP 0 1 2 1000 90 0 0 180
EN
"""
DIVIDER = """a divider
v1 in 0 1
r1 in out 1k
r2 out 0 1k
.control
foreach load 1k 3k
  alter r2 $load
  dc v1 1 2 1
  print v(out)
end
quit
.endc
.end
"""


def tables(heading, firsts=(1, 1)):
    return "".join(
        f"{heading.format(k)}\n\n node  gain\n {first}  {k}.5\n {first + 1}  {k}.75\n\n"
        for k, first in enumerate(firsts)
    )


def test_tables_that_their_headings_tell_apart_are_stacked():
    text = tables("Frequency : 14{} MHz")
    assert value(text, **CURVE) == value(text, **CURVE, after="Frequency") == [0.5, 0.75, 1.5, 1.75]
    assert value(text, **CURVE, where={"node": 2}) == [0.75, 1.75]
    assert value(text, column="gain", last="all", take="min") == 0.5
    assert value(text, column="gain") == 1.75


@pytest.mark.parametrize(
    ("heading", "keys", "of_all", "of_last"),
    [
        ("Results", CURVE, [0.5, 0.75, 1.5, 1.75], [1.5, 1.75]),
        ("Results at time {}", {"column": "gain", "take": "sum"}, 4.5, 3.25),
    ],
)
def test_of_tables_that_may_be_separate_runs_the_user_says_which(heading, keys, of_all, of_last):
    text = tables(heading)
    assert value(text, **keys) is None and 'tables = "last"' in doubt(text, **keys)
    assert value(text, **keys, tables="all") == of_all
    assert value(text, **keys, tables="last") == of_last


def test_tables_of_different_rows_are_summed():
    text = tables("Part {}", (1, 101))
    assert value(text, column="gain", take="sum", after="Part") == 4.5
    assert value(text, column="gain", take="sum", tables="all") == 4.5


def test_calculix_columns_are_read_by_their_labels():
    assert value(CALCULIX, column="vz") == value(CALCULIX, after="displacements", column=4)
    keys = {"last": "all", "take": "max"}
    assert value(CALCULIX, column="szz", **keys) == 1129.904


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_nec2c_gives_a_gain_for_each_frequency(tmp_path):
    (tmp_path / "dipole.nec").write_text(DIPOLE)
    subprocess.run(["nec2c", "-idipole.nec", "-odipole.out"], cwd=tmp_path, check=True)
    text = (tmp_path / "dipole.out").read_text()
    gains = value(text, after="RADIATION PATTERNS", column=5, where={"2": 0}, take="curve")
    assert gains == pytest.approx([1.9, 2.2, 2.6], abs=0.15)
    assert value(text, column="TOTAL", where={"PHI": 0}, take="curve") == gains


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_two_sweeps_of_ngspice_are_not_taken_for_one(tmp_path):
    (tmp_path / "divider.cir").write_text(DIVIDER)
    words = ["ngspice", "-b", "divider.cir"]
    text = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout
    keys = {"column": "v(out)", "take": "curve"}
    assert value(text, **keys) in (None, [0.5, 1, 0.75, 1.5])
    assert value(text, **keys, tables="all") == [0.5, 1, 0.75, 1.5]
    assert value(text, **keys, tables="last") == [0.75, 1.5]
