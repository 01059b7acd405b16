"""Numbers in a program's output are read right, or not at all."""

import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt.simulator.program_keys import SimulatorTable
from eabc_opt.simulator.reading import outputs
from eabc_opt.simulator.reading.columns import column_labels

NGSPICE = """power = 4.712859e-04
Doing analysis at TEMP = 27.000000 and TNOM = 27.000000
No. of Data Rows : 181
gain                =  8.986744e+01
trise               =  2.197212e-06 targ=  2.303078e-06 trig=  1.058659e-07
myverylongmeasurementname_a=  8.986744e+01
 meas ac ugf when vdb(out)=0 fall=1 failed!
derived             =   failed
ugf2 =
5
v(out)[0] = 3.114376808215447e+04,-5.73859164410293e+01
"""
OPENFOAM = """# Force coefficients
# dragDir         : (1.000000e+00 0.000000e+00 0.000000e+00)
#
# Time          \tCd              \tCd(f)           \tCl
1               \t9.000000e-01\t1.0e-01\t3.0e-01
2               \t5.000000e-01\t1.0e-01\t3.0e-01
3               \t4.000000e-01\t1.0e-01\t3.0e-01
"""
TABLES = {
    "OpenFOAM": OPENFOAM,
    "OpenFOAM's vectors": "# Time\t(Cd y z)\n1\t(0.9 1 2)\n2\t(0.5 1 2)\n3\t(0.4 1 2)\n",
    "SU2": '"Inner_Iter",   "rms[Rho]"  ,   "CD"  \n 0, -1.5, 0.9\n 1, -2.5, 0.5\n 2, -3.5, 0.4\n',
    "SU2's screen": "+-----+\n| Iter|   CD|\n+-----+\n|    0|  0.9|\n|    1|  0.5|\n+-----+\n"
    "| Iter|   CD|\n+-----+\n|    2|  0.4|\nExit Success (SU2_CFD)\n",
    "XFOIL": " Mach =   0.000     Re =     1.000 e 6\n\n  alpha   CL   CD   CDp\n ----- -- -- --\n"
    " 0.000  0.2  0.90000 0.1\n 1.000  0.3  0.50000 0.1\n 2.000  0.4  0.40000 0.1\n",
    "decimal commas": "t;Cd\n1;0,9\n2;0,5\n3;0,4\n",
    "units": "Time (s)  Cd\n[s]  [-]\n1 0.9\n2 0.5\n3 0.4\n",
    "phrases": "lift force\tCd\n1\t0.9\n2\t0.5\n3\t0.4\n",
    "words in rows": "case,Cd\na,0.9\nb,0.5\nc,0.4\n",
    "a warning between": "i Cl Cd\n1 1 0.9\nWARNING negative volume\n2 1 0.5\n3 1 0.4\nTook 5 s\n",
    "another table after": "i Cd\n1 0.9\n2 0.5\n3 0.4\n\ni Cm\n1 7\n2 8\n3 9\n4 6\n",
    "an empty column": "i,Cd,note\n1,0.9,\n2,0.5,,\n3,0.4,\n",
    "a sum after": "i Cd\n1 0.9\n2 0.5\n3 0.4\nTotal 1.8\n",
    "prose after": "i Cd\n1 0.9\n2 0.5\n3 0.4\nCd converged\nbye\n",
}


def printed(content, names, chunk=10**7, folder=Path(), **settings):
    content = content.encode() if isinstance(content, str) else content
    reader = outputs.OutputReader(SimulatorTable(**settings), names, names.__contains__)
    for start in range(0, len(content), chunk):
        reader.feed(content[start : start + chunk])
    return reader.finish(folder, b"")


def read(content, name, **settings):
    return printed(content, [name], **settings).values.get(name)


def test_what_ngspice_prints():
    assert printed(NGSPICE, ["GAIN", "targ", "ugf", "derived", "ugf2", "v(out)[0]"]).values == {
        "power": 4.712859e-04,
        "GAIN": 89.86744,
        "trise": 2.197212e-06,
        "myverylongmeasurementname_a": 89.86744,
    }


@given(chunk=st.integers(1, 90), encoding=st.sampled_from(["utf-8", "utf-16"]))
def test_a_long_stream_reads_alike_however_it_is_chunked(chunk, encoding):
    text = "log\n" * 40 + "Drag\n 1.0\nDrag\n 2.25\nµ = \x1b[1m3\x1b[0m\n" + OPENFOAM
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "MAX_HELD", 100)
        values = printed(
            text.replace("\n", "\r\n").encode(encoding), ["µ"], chunk,
            patterns={"drag": r"Drag\n (\S+)"}, columns={"Cd": {}},
        ).values  # fmt: skip
    assert values == {"drag": 2.25, "µ": 3, "Cd": 0.4}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("a=1.5D+03", 1500), ("A : 1.5-103 V", 1.5e-103), ("a = 1\r\na = -.5\r\n", -0.5)],
        *[("\ufeffa = 2", 2), ('{"A": 2.5, "b": [1]}', 2.5), ('{\n  "a": 3\n}', 3)],
        *[
            ("a = 1.5, converged", 1.5),
            ("a = 1.5 +- 0.1", 1.5),
            ("a = 2 eV", 2),
            ("a = 2 kg", 2),
            ("a = 2 - 12 iterations", 2),
            ("a = \u22122", -2),
        ],
        *[("a = 300\nA = 2", 300), ("A = 2\na = 300", 300), ("a = 5 12:30:01", 5)],
        *[("a = 9\n\x1b[1;32ma\x1b[0m = \x1b[31m1.5\x1b[0m", 1.5), ("a = 9\r\x1b[Ka = 1.5", 1.5)],
        *[(" 1.5e+00 a\n 2 b\n", 1.5), ("a = 1.5\n12 a\n", 1.5), ("1.5 a\nnan a\n", None)],
        *[("ab = 1", None), ("b a = 1", None), ('{"a": null}', None), ('{"a": true}', None)],
        *[('{"a": NaN}', None), ("1 234.5 a", None)],
        *[
            (f"a = 1\na = {bad}\n2", None)
            for bad in (
                *("failed", "nan", "****", "", "1_0", "1,5", "1, 5", "2uA", "1e999", "1 234.5"),
                *("1\xa0234", "1\u202f234,5", "1.5 E+03", "1.5 e3", "1.5 D-03", "1.5 x 10^3"),
                *("0.123 456", "1 / 3", "1 1/2", "1.5 + 2j", "1 .5", "- 1.5"),
                *("1.000 e 6", "1.5 E 03", "2 * 3 = 6", "1 - 2", "1.5 k", "1.5 Meg", "2 million"),
            )
        ],
    ],
)
def test_numbers_and_missing_values(text, value):
    assert read(text, "a") == value


def test_a_doubt_names_both_readings():
    assert printed("a = 1 234.5", ["a"]).readings["a"].doubt == "it may be 1 or 1 234.5"
    assert "'AB = 1' or 'ab = 2'" in printed("AB = 1\nab = 2", ["Ab"]).readings["Ab"].doubt


def test_names_that_differ_only_in_case_are_kept_apart():
    assert printed("T = 300\nt = 2", ["T", "t"]).values == {"T": 300, "t": 2}
    assert printed("T = 300", ["T", "t"]).values == {"T": 300}


@pytest.mark.parametrize("name", ["max stress at the root of the wing", "a:b", "2nd", "L/D"])
def test_any_name_that_the_job_uses_is_found(name):
    assert read(f"{name} = 1\n {name} : 2.5 kg or so\n", name) == 2.5


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        *[
            (r"Cd\s+([-+.\deE]+)", f"Cd 0.5\nCd 0.4\n{last}\n", None)
            for last in ("Cd nan", "Cd -NaN", "Cd Infinity", "Cd*******", "Cd 1.#QNAN0", "Cd 1,5")
        ],
        (r"Cd\s+([-+.\deE]+)", "Cd nan\nCd 0.4\nCd is converged\nCl nan\n", 0.4),
        (r"^\d+ [\d.]+ (\d\.\d+)$", "1 0.1 0.5\n2 nan nan\n", None),
        (r"Cd\s+([\d.]+)", "Cd 1.5e-3\n", None),
        (r"Cd\s+(\S+)", "Cd 1.5 E-03\n", None),
        (r"Cd\D+([\d.]+)", "Cd -1.5\n", None),
        (r"Cd.*([\d.]+)", "Cd 1.25\n", None),
        (r"Cd -(\S+)", "Cd -1.5\n", 1.5),
        (r"Cd\.+(\S+)", "Cd.....1.5\n", 1.5),
        (r"^a,([^,]+)", "a,12,3\n", 12),
        (r"^.{4}(.{4})", "-1.5-2.5-3.5\n", -2.5),
    ],
)
def test_a_pattern_takes_a_whole_number_from_the_last_row(pattern, text, value):
    assert read(text, "cd", patterns={"cd": pattern}) == value


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize(
    ("rows", "value"),
    [({}, 0.4), ({"last": 2}, 0.45), ({"last": 2, "take": "max"}, 0.5), ({"last": 4}, None),
     ({"last": "all", "take": "max"}, 0.9), ({"last": 3, "take": "min"}, 0.4)],
)  # fmt: skip
def test_a_column_is_read_by_its_name(form, rows, value):
    assert read(TABLES[form], "drag", columns={"drag": {"column": "Cd", **rows}}) == value


@pytest.mark.parametrize(
    "ending",
    ["4 nan 1 1", "4 ***** 1 1", "4 0.3", "4 0.3-0.1 0.2", "4", "nan nan nan nan", "4 n.c. 1 1",
     "# Time Cd Cd(f) Cl", "restarting\n1 0.7 1 1"],
)  # fmt: skip
def test_an_earlier_row_never_stands_in_for_the_last(ending):
    assert read(f"{OPENFOAM}{ending}\n", "Cd", columns={"Cd": {}}) is None


def test_columns_that_differ_in_case_or_not_at_all():
    assert read("CL Cl\n1 2\n", "Cl", columns={"Cl": {}}) == 2
    assert "2 columns" in printed("CL Cl\n1 2\n", ["cl"], columns={"cl": {}}).readings["cl"].doubt


def test_a_column_is_read_by_its_place_after_a_heading():
    step = (
        " displacements (vx,vy,vz) at 1.0\n\n 7 0 {}\n 8 0 -1.0E-03\n\n forces (fx,fy)\n\n 1 0 -9\n"
    )
    column = {"after": "displacements", "column": 3, "last": "all", "take": "min"}
    text = step.format("-5.0E-03") + step.format("-2.0E-03")
    assert read(text, "sag", columns={"sag": column | {"tables": "last"}}) == -2e-3
    assert read(text, "sag", columns={"sag": column | {"tables": "all"}}) == -5e-3
    assert read(text, "sag", columns={"sag": column}) is None
    assert read("1 2\n3 4\n", "v", columns={"v": 2}) == 4


def test_the_labels_of_tables_are_listed():
    assert column_labels(NGSPICE + OPENFOAM) == ["Time", "Cd", "Cd(f)", "Cl"]


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (b"", "cp1252"), (b"", "utf-16"), (b"", "utf-32"),
     (codecs.BOM_UTF16_BE, "utf-16-be")],
)  # fmt: skip
@pytest.mark.parametrize("name", ["µ", "é", "Œ", "Länge"])
def test_the_usual_encodings_are_read_in_the_shortest_output(mark, encoding, name):
    assert read(mark + f"{name}=1".encode(encoding), name) == 1


def test_several_files_must_agree_and_each_may_have_its_encoding(tmp_path):
    (tmp_path / "a.log").write_bytes("cost = 1\nboth = 1\nsame = 4".encode("utf-16-le"))
    (tmp_path / "b.txt").write_text("load = 2\nboth = 2\nsame = 4")
    found = printed(
        "time = 3", ["cost", "load", "both"], folder=tmp_path,
        output=["a.log", "b.txt", "-"], encoding={"a.log": "UTF16"},
    )  # fmt: skip
    assert found.values == {"cost": 1, "load": 2, "time": 3, "same": 4}
    assert "'both = 1' in a.log or 'both = 2' in b.txt" in found.readings["both"].doubt
