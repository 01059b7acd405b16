"""What the page, the status and the export say of a study whose truth is known."""

import csv
import html
import io
import json
import re
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt import Choice, EABCOptimizer, Integer, Problem, minimize
from eabc_opt.report import status
from eabc_opt.report.export import export_csv
from eabc_opt.report.plots import plot_sweep
from eabc_opt.report.study_page import study_page
from eabc_opt.report.survey import Survey
from eabc_opt.report.sweeps import sweep_csv, sweep_page, sweep_table
from eabc_opt.report.table_formats import Estimate
from eabc_opt.run.run import Run


def plate(p):
    return {"profit": -3 * p["a"] - 40 * p["b"], "load": 50 * (p["a"] + 2 * p["b"]), "spare": 7}


def plate_problem(least=250):
    """Least at a = 3, b = 1, where load has a price of 0.06."""
    return Problem(
        plate,
        {"a": (0, 10), "b": (1, 3)},
        objective="profit",
        maximize=True,
        subject_to=[f"load >= {least}", "load <= 900"],
        units={"a": "mm", "load": "kN", "profit": "EUR"},
        x0={"a": 9, "b": 2},
    )


def solved(problem, path, max_evals=30, **options):
    minimize(problem, max_evals=max_evals, random_state=0, checkpoint=path, **options)
    return Run.open(path)


def rows_of(page, title):
    """The cells of every table with this title, header rows included."""
    tables = "".join(re.findall(rf'<table aria-label="{title}">(.*?)</table>', page, re.S))
    return [
        [html.unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<t[dh].*?</t[dh]>", row)]
        for row in re.findall("<tr>(.*?)</tr>", tables, re.S)
    ]


def exported(run):
    export_csv(run, text := io.StringIO())
    return list(csv.DictReader(text.getvalue().splitlines()))


def test_the_page_has_the_true_start_prices_and_slopes_in_the_users_units(tmp_path):
    page = study_page(solved(plate_problem(), tmp_path / "s.eabc"), "Plate")
    assert "profit = -49 EUR" in page
    assert rows_of(page, "Best design")[1][:4] == ["a", "9", "3", "mm"]
    assert rows_of(page, "Outputs")[1:] == [
        ["profit", "-107", "-49", "EUR"],
        ["load", "650", "250", "kN"],
        ["spare", "7", "7", ""],
    ]
    binding, slack = rows_of(page, "Limits")[1:]
    assert [binding[0], binding[3], binding[-2]] == ["load >= 250", "binding", "0.06"]
    assert slack == ["load <= 900", "650", "kN", "met", "", "", "250"]
    assert rows_of(page, "Slopes") == [
        ["variable", "step", "profit (EUR)", "margin of load >= 250"],
        ["b", "+0.02", "-0.8", "+2"],
        ["a", "+0.1 mm", "-0.3", "+5"],
        ["a", "-0.1 mm", "+0.3", "-5"],
    ]
    assert re.findall("<figcaption>(load &.*?)<", page) == ["load &gt;= 250"]


def test_status_as_text_and_json(tmp_path):
    run = solved(plate_problem(), tmp_path / "s.eabc")
    assert re.search(r"load >= 250 +250 +\S+ +kN +binding +0.06\n", status.as_text(run))
    found = json.loads(json.dumps(status.as_json(run), allow_nan=False))
    assert found["limits"][0]["price"] == pytest.approx(0.06, rel=1e-3)
    assert (found["outputs"]["spare"], found["objective"]) == (7, "profit")
    assert not any(key.startswith("_") for key in found)


def test_everything_is_judged_by_the_last_goal(tmp_path):
    solved(plate_problem(), tmp_path / "s.eabc", 20)
    run = solved(plate_problem(400), tmp_path / "s.eabc", 40)
    ((after, change),) = rows_of(study_page(run, "Plate"), "Changes of goal")[1:]
    assert after == "20" and "400" in change and change in status.as_text(run)
    rows = exported(run)
    assert list(rows[0])[:6] == ["id", "a", "b", "profit", "load", "spare"]
    assert [row["feasible"] == "yes" for row in rows] == [
        400 <= float(row["load"]) <= 900 for row in rows
    ]


def workshop(p):
    if p["wood"] == "<b>elm":
        return np.nan
    return {"cost": (p["x"] - 0.3) ** 2 + 0.01 * p["n"] + (p["wood"] == "=oak")}


def test_labels_runners_up_and_where_it_fails(tmp_path):
    variables = {"wood": Choice(["ash", "<b>elm", "=oak"]), "n": Integer(1, 3), "x": (0, 1)}
    problem = Problem(workshop, variables, objective="cost")
    run = solved(problem, tmp_path / "s.eabc", 150, method="eabc")
    rows, page, best = exported(run), study_page(run, "Workshop"), run.result()
    assert {row["wood"] for row in rows} == {"ash", "<b>elm", "'=oak"}
    assert {row["n"] for row in rows} == {"1", "2", "3"}
    assert re.search(r"wood +ash\b", status.as_text(run))
    assert f"With wood = &lt;b&gt;elm, {run.n_failed} of {run.n_failed} failed." in page
    assert page.count("With ") == 1

    def is_distinct(row):
        same = row["wood"] == "ash" and int(row["n"]) == best.params["n"]
        return not same or abs(float(row["x"]) - best.params["x"]) >= 0.1

    second = min((r for r in rows if r["cost"] and is_distinct(r)), key=lambda r: float(r["cost"]))
    assert rows_of(page, "Runners-up")[2][2] == second["id"]


@pytest.mark.parametrize("is_local", [True, False])
def test_a_range_is_blamed_for_failures_only_if_they_gather_there(is_local, tmp_path):
    x = np.random.default_rng(0).random((400, 20))
    fails = x[:, 7] >= 0.7 if is_local else np.arange(400) % 2 == 0
    optimizer = EABCOptimizer().start([(0, 1)] * 20, checkpoint=tmp_path / "s.eabc")
    optimizer.observe(x, np.where(fails, np.nan, x[:, 0]))
    blamed = re.findall(r"With .*? failed\.", study_page(Run.open(tmp_path / "s.eabc"), ""))
    assert blamed == [f"With x7 at or above 0.7, {fails.sum()} of {fails.sum()} failed."] * is_local


def test_memory_does_not_grow_with_the_study(tmp_path):
    problem = Problem(lambda x: (x.sum(axis=1), [0.5 - x[:, 0]]), [(0, 1)] * 5, vectorized=True)
    peaks = []
    for size in (12_000, 48_000):
        run = solved(problem, tmp_path / f"{size}.eabc", size, method="eabc")
        tracemalloc.start()
        Survey(run, run.best.x)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (12.3456, 0.0234, "12.346 ± 0.023"),
        (123456.7, 789.0, "123460 ± 790"),
        (0.004, 0.5, "0.004 ± 0.5"),
        (1.5, 0.0, "1.5"),
        (1.5, np.nan, "1.5"),
    ],
)
def test_a_mean_is_shown_to_its_errors_second_digit(mean, error, text):
    assert Estimate(mean, error).text(8) == text


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e6))
def test_rounding_a_mean_loses_far_less_than_its_error(mean, error):
    assert abs(float(Estimate(mean, error).text(15).split()[0]) - mean) <= 0.051 * error


def test_a_sweep_as_a_plot_a_table_and_a_page():
    results = {
        value: minimize(plate_problem(value), max_evals=25, random_state=0)
        for value in (400, 250, 850)  # no plate carries 850
    }
    ax = plot_sweep(results, limit="load")
    curve, unmet = ax.lines
    np.testing.assert_allclose(curve.get_xydata(), [[250, -49], [400, -58], [850, np.nan]], 1e-4)
    assert unmet.get_xdata().tolist() == [850]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("load (kN)", "profit (EUR)")
    plt.close("all")
    assert [row[2] for row in sweep_table(results, "load").rows] == ["yes", "yes", "no"]
    sweep_csv(results, "load", text := io.StringIO())
    first = next(csv.DictReader(text.getvalue().splitlines()))
    assert (first["load limit"], round(float(first["a"]), 3), first["spare"]) == ("400", 6, "7.0")
    assert "2 of the 3 values" in sweep_page(results, "load", "Sweep")
    with pytest.raises(TypeError, match="what sweep returns"):
        plot_sweep(list(results.values()))


def test_100_variables_and_60_limits_fit_a_telephone(tmp_path, visit):
    def simulate(p):
        x = list(p.values())
        return {"mass": sum(x), **{f"stress_in_member_{k}": 1 / x[k] for k in range(60)}}

    variables = {f"thickness_of_member_{k}": (0.5, 9) for k in range(100)}
    problem = Problem(simulate, variables, objective="mass", subject_to=["stress_* <= 0.3"])
    run = solved(problem, tmp_path / "s.eabc", 40, method="eabc")
    (tmp_path / "s.html").write_text(study_page(run, "Large"), encoding="utf-8")
    page = visit(tmp_path / "s.html", width=360)
    assert page.locator("[aria-label='Best design'] tbody tr:visible").count() == 12
    assert page.locator("tbody tr:visible").count() == 12 + 1 + 2  # the limit, and the outputs
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert page.locator("[aria-label='Best design'] tbody tr:visible").count() == 100
    assert page.locator("[aria-label='Matches'] tbody tr:visible").count() == 60
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_many_binding_limits_get_a_row_each_the_dearest_first(tmp_path):
    def simulate(p):
        x = np.array(list(p.values()))
        return {"mass": x @ np.arange(1, 7), **{f"hold{k}": 2 * x[k] for k in range(6)}}

    variables = {f"t{k}": (0, 10) for k in range(6)}
    problem = Problem(simulate, variables, objective="mass", subject_to=["hold* >= 4"])
    page = study_page(solved(problem, tmp_path / "s.eabc", 40), "")
    assert rows_of(page, "Levers")[1:] == [
        [f"margin of hold{k} >= 4", f"t{k} +0.1 (+0.2)"] for k in range(5, -1, -1)
    ]
    assert "held back by hold5 &gt;= 4, hold4 &gt;= 4, hold3 &gt;= 4" in page


def test_a_noisy_answer_has_error_bars_in_the_users_units(tmp_path):
    rng = np.random.default_rng(0)
    problem = Problem(
        lambda p: {"cost": p["a"] + rng.normal(0, 0.1), "load": 500 * p["a"] + rng.normal(0, 20)},
        {"a": (0, 4)},
        objective="cost",
        subject_to=["load >= 1000"],
        noisy=True,
    )
    run = solved(problem, tmp_path / "s.eabc", 60)
    result, page = run.result(), study_page(run, "")
    load = Estimate(result.outputs["load"], result.stderr.outputs["load"]).text(5)
    assert "±" in load and load in rows_of(page, "Limits")[1] and load in status.as_text(run)
    assert Estimate(result.fun, result.stderr.fun).text(8) in page
    assert status.as_json(run)["stderr"]["fun"] == result.stderr.fun
