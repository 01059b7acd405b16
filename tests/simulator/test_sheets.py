"""`eabc ask` and `eabc tell`, and CSV as people save it."""

import csv
import random
import shutil
from pathlib import Path

import pytest

from eabc_opt import load
from eabc_opt.support.grids import MAX_TABLE_BYTES
from tests.conftest import ROOT

VALUES = [("1234.5", "0.25"), ("0.001", "0.5"), ("-7", "0.75")]


@pytest.fixture
def rows(eabc, tmp_path):
    """Three asked rows with outputs added, under their header."""
    shutil.copy(ROOT / "examples/spreadsheet/job.toml", tmp_path)
    header, *asked = csv.reader(eabc("ask", "job.toml", "-n", 3).stdout.splitlines())
    return [
        [*header, "strength", "warp"],
        *([*row, *added] for row, added in zip(asked, VALUES, strict=True)),
    ]


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def tell(eabc, content):
    Path("filled.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return eabc("tell", "job.toml", "filled.csv")


SAVED_AS = {
    "clean": joined,
    "semicolons and decimal commas": lambda rows: joined(rows, ";").replace(".", ","),
    "quoted decimal commas": lambda rows: joined(
        [[f'"{c.replace(".", ",")}"' for c in row] for row in rows]
    ),
    "tabs in UTF-16": lambda rows: joined(rows, "\t").encode("utf-16"),
    "BOM, capitals and CRLF": lambda rows: (
        "\ufeff" + joined(rows, ", ").upper().replace("\n", "\r\n")
    ),
    "title and blank rows": lambda rows: (
        "sep=;\nResin trials, week 3\n\n" + joined(rows, ";").replace("\n", "\n;;\n")
    ),
    "reordered": lambda rows: joined([row[::-1] for row in rows[:1] + rows[:0:-1]]),
    "extra columns": lambda rows: joined([["é", *row, ""] for row in rows]).encode("cp1252"),
    "rounded": lambda rows: joined(
        [rows[0], *([f"{r[0]}.0", f"{float(r[1]):.0f}", *r[2:]] for r in rows[1:])]
    ),
    "no variables": lambda rows: joined([[row[0], *row[3:]] for row in rows]),
    "thousands": lambda rows: joined(rows, ";").replace(".", ",").replace("1234,5", "1.234,5"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_resaved_file_reads_like_a_clean_one(eabc, rows, form):
    assert "Recorded 3 new" in tell(eabc, SAVED_AS[form](rows)).stdout
    stored = load("job.eabc").evaluations()
    assert [(o["strength"], o["warp"]) for o in stored.outputs] == [
        (float(a), float(b)) for a, b in VALUES
    ]
    assert stored.x[:, 0].tolist() == [float(row[1]) for row in rows[1:]]
    assert "Recorded 0 new" in tell(eabc, joined(rows)).stdout


@pytest.mark.parametrize(
    ("row", "column", "cell", "words"),
    [
        (3, 3, '"1,234"', "ambiguous"),
        (3, 3, "12 MPa", "line 4: strength = '12 MPa' is not a number"),
        (3, 3, "1,5", "has 6 cells"),
        (3, 0, "99", "never handed out"),
        (3, 1, "7.5", "that this id was given"),
        (0, 4, "wrap", "no column 'warp'.*Did you mean 'wrap'"),
        (0, 2, "Warp", "2 columns named 'warp'"),
    ],
)
def test_a_doubtful_file_records_nothing(eabc, rows, row, column, cell, words):
    rows[row][column] = cell
    done = tell(eabc, joined(rows))
    assert done.returncode == 1 and load("job.eabc").result().nfev == 0
    with pytest.raises(ValueError, match=words):
        raise ValueError(done.stderr)


def test_empty_rows_stay_pending_and_failures_count(eabc, rows):
    rows[1][3:], rows[2][3:], rows[3][3:] = ["", ""], ["FAILED", ""], ["3", ""]
    assert "stay pending: line 4" in tell(eabc, joined(rows)).stdout
    assert "Recorded 0 new" in tell(eabc, joined(rows)).stdout
    assert load("job.eabc").result().n_failed == 1
    again = eabc("ask", "job.toml", "--pending").stdout
    assert again == joined([rows[k][:3] for k in (0, 1, 3)])


def test_a_conflicting_value_is_refused(eabc, rows):
    tell(eabc, joined(rows[:2]))
    rows[1][3] = "5"
    assert "id 0 was already answered" in tell(eabc, joined(rows)).stderr
    assert load("job.eabc").result().nfev == 1


def test_ask_gives_exactly_n_new_rows_and_the_first_call_sets_the_batch_size(eabc, rows):
    ids = [line.split(",")[0] for line in eabc("ask", "job.toml", "-n", 9).stdout.splitlines()[1:]]
    assert ids == [str(k) for k in range(3, 12)] and load("job.eabc").batch_size == 3


def test_ask_does_not_write_over_results_or_hand_out_rows_that_it_cannot_write(eabc, rows):
    Path("batch.csv").write_text(joined(rows))
    assert "have not been told" in eabc("ask", "job.toml", "-n", 3, "--out", "batch.csv").stderr
    for out in ("missing/batch.csv", "job.eabc", "job.toml"):
        assert eabc("ask", "job.toml", "-n", 3, "--out", out).returncode == 1
    assert Path("batch.csv").read_text() == joined(rows) and len(load("job.eabc").pending) == 3


def test_a_workbook_and_a_huge_file_are_refused(eabc, rows):
    assert "Save the sheet as CSV" in tell(eabc, b"PK\x03\x04").stderr
    with Path("filled.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    assert "limit for a results file is 50 MB" in eabc("tell", "job.toml", "filled.csv").stderr


@pytest.mark.parametrize(
    ("cell", "is_taken"),
    [*[(c, True) for c in ("143.7", "144", "143", "1.4E+02", "", "01. Mai")],
     *[(c, False) for c in ("100", "140", "150.0", "0", "1.5e2")]],
)  # fmt: skip
def test_a_variable_may_come_back_rounded_but_not_edited(eabc, rows, cell, is_taken):
    Path("job.eabc").unlink()
    job = Path("job.toml")
    job.write_text(job.read_text().replace("high = 180", "high = 180, start = 143.7"))
    assert "0,143.7," in eabc("ask", "job.toml", "-n", 1).stdout
    done = tell(eabc, f"note,id,temperature,strength,warp\n#1 sample,0,{cell},40,0.2\n")
    assert ("Recorded 1 new" in done.stdout, "not the 143.7" in done.stderr) == (
        is_taken,
        not is_taken,
    )


def test_an_id_that_a_spreadsheet_lost_is_named(eabc, rows):
    rows[2][0] = "#N/A"
    assert "line 3: id = '#N/A'" in tell(eabc, joined(rows)).stderr


def test_ask_states_its_limit(eabc, rows):
    job = Path("job.toml")
    assert "The budget allows no more" in eabc("ask", job, "-n", 10**10).stderr
    job.write_text(job.read_text().replace("= 48", "= 10000000000"))
    assert "100,000 rows" in eabc("ask", job, "-n", 10**10).stderr


def test_wildcards_units_and_further_columns(eabc, rows):
    job = Path("job.toml")
    text = job.read_text().replace(
        '"warp <= 0.5"]', '"warp_* <= 0.5"]\nunits = { strength = "MPa" }'
    )
    job.write_text(text)
    Path("job.eabc").unlink()
    assert "strength, warp_*" in eabc("ask", job, "-n", 3).stderr
    assert "no column that warp_* stands for" in tell(eabc, "id,strength\n0,1\n").stderr
    tell(eabc, "id,Strength [MPa],warp_a,warp_b,gloss,by\n0,50,0.1,0.9,3,Al\n1,40,0.1,0.2,7,Bo\n")
    assert load("job.eabc").result().outputs == {
        "strength": 40,
        "warp_a": 0.1,
        "warp_b": 0.2,
        "gloss": 7,
    }
    assert "no column 'warp_b'" in tell(eabc, "id,strength,warp_a\n2,60,0.1\n").stderr
    job.write_text(text.replace('0.5"]', '1", "gloss <= 5"]'))
    assert "scored again" in eabc("ask", job, "-n", 1).stderr
    assert load("job.eabc").result().fun == 50


def test_a_noisy_job_is_driven_by_sheets_to_a_confirmed_mean(eabc, rows):
    job, rng = Path("job.toml"), random.Random(0)
    job.write_text(job.read_text() + "[simulator]\nnoisy = true\n")
    Path("job.eabc").unlink()
    while asked := eabc("ask", job, "-n", 8).stdout.splitlines()[1:]:
        filled = (f"{row},{50 + rng.gauss(0, 1)},0.1\n" for row in asked)
        assert tell(eabc, joined(rows[:1]) + "".join(filled)).returncode == 0
    result = load("job.eabc").result()
    assert (
        result.nfev == 48 and result.n_repeats > 2 and abs(result.fun - 50) < 4 * result.stderr.fun
    )


EARLIER = """Trials of May
WARP;Minutes;temperature;strength
0,4;30;120,5;44
failed;80;170;
0,1;5;60;90
"""


def test_import_takes_earlier_results_once_and_at_no_cost(eabc, rows):
    Path("old.csv").write_text(EARLIER)
    first, second = (eabc("import", "job.toml", "old.csv", "--study", "new.eabc") for _ in range(2))
    assert "Added 3" in first.stdout and "Added 0" in second.stdout and second.returncode == 0
    assert "Added 3" in eabc("import", "job.toml", "new.eabc").stdout
    result = load("job.eabc").result()
    assert (result.nfev, result.fun, result.x.tolist()) == (0, 44, [120.5, 30])


@pytest.mark.parametrize("content", ["strength\n1\n", EARLIER.partition("0,4")[0], None])
def test_an_import_that_takes_nothing_fails_and_leaves_no_study(eabc, rows, content):
    if content:
        Path("old.csv").write_text(content)
    assert eabc("import", "job.toml", "old.csv", "--study", "new.eabc").returncode == 1
    assert not Path("new.eabc").exists()
