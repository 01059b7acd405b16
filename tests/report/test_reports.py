import csv
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

from eabc_opt import EABCOptimizer, Result, minimize, plot_convergence
from eabc_opt.report.table_formats import Table
from tests.conftest import ring_problem

VARIABLE = '=1+1 <img src=x onerror="document.title=1"> $\\oops$'
OUTPUT = "@cost <b>&"


@pytest.fixture
def hostile_study(eabc, tmp_path):
    (tmp_path / "job.toml").write_text(
        f"minimize = '{OUTPUT}'\nsubject_to = ['<i>g</i> >= 1']\n"
        f"[variables]\n'{VARIABLE}' = {{ low = -2, high = -1 }}\n"
        "[search]\nmax_evals = 9\nseed = 0\n"
    )
    header, *rows = csv.reader(eabc("ask", "job.toml", "-n", 3).stdout.splitlines())
    assert header == ["id", f"'{VARIABLE}"]
    answers = [[5, 0], ["failed", ""], [-3, 2]]
    with (tmp_path / "in.csv").open("w") as file:
        csv.writer(file).writerows(
            [[*header, OUTPUT, "<i>g</i>"], *(r + a for r, a in zip(rows, answers, strict=True))]
        )
    assert eabc("tell", "job.toml", "in.csv").returncode == 0
    return tmp_path / "job.eabc"


def test_names_stay_text_in_exported_csv_and_on_the_terminal(eabc, hostile_study):
    header, *rows = csv.reader(eabc("export", hostile_study).stdout.splitlines())
    assert header[:4] == ["id", f"'{VARIABLE}", f"'{OUTPUT}", "<i>g</i>"]
    assert [row[2:6] for row in rows] == [
        ["5.0", "0.0", "no", "ok"],
        ["", "", "no", "failed"],
        ["-3.0", "2.0", "yes", "ok"],
    ]
    assert VARIABLE in eabc("status", hostile_study).stdout


def test_the_pages_in_a_browser(eabc, hostile_study, tmp_path, visit):
    eabc("report", hostile_study)
    eabc(
        "bench",
        "--problems",
        "C09",
        "--dim",
        10,
        "--runs",
        1,
        "--max-evals",
        300,
        "--out",
        "results",
    )
    for path, words in (
        (tmp_path / "results/report.html", ["Medians, 10D"]),
        (tmp_path / "job.html", [VARIABLE, OUTPUT, "told as failed"]),
    ):
        page = visit(path, width=400)
        assert all(word in page.inner_text("body") for word in words)
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
        assert set(drawn) == {True}
        assert page.locator("b, i, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_every_command_reads_a_study_with_no_evaluation(eabc):
    EABCOptimizer().start([(0, 1)], checkpoint="new.eabc")
    status = json.loads(eabc("status", "new.eabc", "--json").stdout)
    public = {name for name in Result.__dataclass_fields__ if not name.startswith("_")}
    assert public <= set(status) and status["fun"] is None
    assert [eabc(command, "new.eabc").returncode for command in ("status", "export", "report")] == [
        0
    ] * 3


def test_a_study_from_python_exports_exactly_and_is_never_written_over(eabc):
    result = minimize(ring_problem(), max_evals=200, random_state=0, checkpoint="run.eabc")
    assert eabc("export", "run.eabc", "--out", "run.eabc").returncode == 1
    rows = list(csv.DictReader(eabc("export", "run.eabc").stdout.splitlines()))
    assert (
        len(rows) == 200
        and min(float(row["f"]) for row in rows if row["feasible"] == "yes") == result.fun
    )


@pytest.mark.parametrize(
    "words", [["status", "nothing.eabc"], ["run", "nothing.toml"], ["report", "."], ["status", "."]]
)
def test_a_mistake_is_one_line_and_exit_code_1(eabc, words):
    done = eabc(*words)
    assert done.returncode == 1 and done.stderr.startswith("Error: ") and "\n" not in done.stderr


def test_plot_convergence_dots_the_infeasible_stretch():
    result = minimize(ring_problem(), max_evals=300, random_state=0)
    dotted, solid = plot_convergence(result).lines
    first = result.history.nfev[result.history.maxcv == 0][0]
    assert (dotted.get_linestyle(), solid.get_linestyle()) == (":", "-")
    assert dotted.get_xdata()[-1] == solid.get_xdata()[0] == first
    assert (solid.get_xdata()[-1], solid.get_ydata()[-1]) == (300, result.fun)
    failed = minimize(lambda x: np.nan, [(0, 1)], max_evals=3)
    ax = plot_convergence({"_a $b^$": result, "failed": failed})
    ax.figure.canvas.draw()
    assert [text.get_text().strip() for text in ax.get_legend().texts][:2] == ["_a $b^$", "failed"]
    plt.close("all")


def test_text_stays_text_in_markdown_and_latex():
    table = Table("t", ["a|b", "n"], [["<b>_x_ 5% \\input{a}", 1234.56789]])
    assert table.markdown().splitlines()[::2] == [
        "| a\\|b | n |",
        "| \\<b\\>\\_x\\_ 5% \\\\input{a} | 1234.57 |",
    ]
    assert r"\_x\_ 5\% \textbackslash{}input\{a\} & 1234.57 \\" in table.latex()
