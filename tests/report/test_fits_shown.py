"""Measurements and curves, in the status, on the page and in the export."""

import csv
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eabc_opt import Problem, load
from eabc_opt.analysis.calibration.comparisons import comparisons
from eabc_opt.report import curve_plots, export, status
from eabc_opt.report.study_page import study_page
from tests.report.test_hand_over import rows_of, solved

AT = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
GAPS = np.array([0.1, -0.1, np.nan, -0.1, 0.1])  # no line fits these better than 0


def line(p, count=20):
    t = np.linspace(0, 1, count)
    return {"t": t, "v": (p["a"] + p.get("twin", 0)) * t * p.get("gain", 1) + p["b"], "w": -t}


def fit_problem(**variables):
    measured = {"v": {"values": 2 * AT + 1 + GAPS, "along": "t", "at": AT}}
    bounds = {"a": (0, 4), "b": (0, 4), **variables}
    return Problem(line, bounds, measured=measured, sigma={"v": 0.1})


def test_standard_errors_correlations_and_residuals_are_those_of_the_textbook(tmp_path):
    run = solved(fit_problem(), tmp_path / "s.eabc", 12)
    design = np.column_stack([AT, AT**0])[np.isfinite(GAPS)] / 0.1
    covariance = np.linalg.inv(design.T @ design)
    errors = np.sqrt(covariance.diagonal())
    text, page = status.as_text(run), study_page(run, "")
    for name, error, row in zip("ab", errors, rows_of(page, "Best design")[1:], strict=True):
        assert row[3] == f"{error:.2g}" and re.search(rf"\n{name} +\S+ +{error:.2g} ", text)
    correlation = f"{covariance[0, 1] / errors.prod():+.3f}"
    assert rows_of(page, "Correlations") == [["", "a"], ["b", correlation]] and correlation in text
    assert rows_of(page, "Residuals")[1][:3] == ["v", "4", "0.1"]
    # The fit, the profiles and the other curve. t is what the curves are drawn along.
    assert re.findall("<figcaption>(.)<", page) == ["v", "a", "b", "w"]
    assert re.search(r"\nt +20 values, 0 to 1\n", text) and "[" not in text


def test_variables_that_the_data_cannot_tell_apart(tmp_path):
    run = solved(fit_problem(twin=(-1, 1)), tmp_path / "s.eabc", 15)
    assert "cannot tell a and twin apart" in study_page(run, "")
    assert re.search(r"(?s)cannot tell a and twin apart.*\ntwin +\S+ +unknown", status.as_text(run))


def test_each_case_is_drawn_against_its_own_measurements(tmp_path):
    measured = {"v": {"low": np.full(20, 1.0), "high": np.full(20, 5.0)}}
    cases = {"low": {"gain": 0}, "unmeasured": {"gain": 1}, "high": {"gain": 2}}
    problem = Problem(line, {"a": (0, 4), "b": (0, 4)}, measured=measured, cases=cases)
    run = solved(problem, tmp_path / "s.eabc", 9, method="eabc")
    result = run.result()
    found = comparisons(run.spec, result.x, result.cases)
    assert list(found) == [("v", "low"), ("v", "high")]
    assert sum(own.misfit for own in found.values()) == pytest.approx(result.fun)
    start = comparisons(run.spec, result.x, {"high": {f"v[{k}]": 3.0 for k in range(20)}})
    ax, below = curve_plots.fit(found["v", "high"], start["v", "high"], "", "").axes
    best = line(result.params | cases["high"])["v"]
    np.testing.assert_allclose([own.get_ydata() for own in ax.lines], [[5] * 20, best, [3] * 20])
    np.testing.assert_allclose(below.lines[0].get_ydata(), best - 5)
    assert re.findall("<figcaption>(v.*?)<", study_page(run, "")) == ["v in low", "v in high"]


@settings(max_examples=15, deadline=None)
@given(st.integers(1, 100_000), st.integers(0, 2**32))
def test_thinning_keeps_the_ends_and_every_peak(count, seed):
    y = np.random.default_rng(seed).normal(size=count)
    places, kept = curve_plots.thinned(np.arange(count), y)
    assert len(kept) <= 802 and np.array_equal(kept, y[places]) and np.all(np.diff(places) > 0)
    assert {0, count - 1, y.argmin(), y.argmax()} <= set(places)


def test_a_page_with_100000_entries_is_small(tmp_path):
    noise = np.random.default_rng(0).normal(size=100_000)
    problem = Problem(lambda p: {"f": p["a"], "v": noise}, {"a": (0, 1)}, objective="f")
    page = study_page(solved(problem, tmp_path / "s.eabc", 1, method="eabc"), "")
    assert "<figcaption>v<" in page and len(page) < 200_000


def test_long_curves_get_a_table_that_is_cut_where_a_spreadsheet_ends(eabc, tmp_path, monkeypatch):
    def simulate(p):
        return {"f": p["a"], "=v": p["a"] * np.arange(1001.0), "entry": np.ones(8 + p["n"])}

    problem = Problem(simulate, {"a": (1, 2)}, objective="f", cases={"n": [1, 2]})
    solved(problem, tmp_path / "s.eabc", 6, method="eabc")
    done = eabc("export", "s.eabc")
    assert "=v" not in done.stdout and "curves =v. Add --curves" in done.stderr
    monkeypatch.setattr(export, "SHEET_ROWS", 4005)
    assert "all-curves.csv, all-curves-2.csv" in eabc("export", "s.eabc", "--out", "all.csv").stderr
    first, second, simulations = (
        list(csv.DictReader((tmp_path / f"all{ending}.csv").read_text().splitlines()))
        for ending in ("-curves", "-curves-2", "")
    )
    assert (len(first), len(second)) == (4004, 2002)
    last = {"id": "5", "case": "n=2", "entry_": "1000", "entry": ""}
    assert second[-1] == last | {"'=v": str(1000 * float(simulations[5]["a"]))}
    frame = load("s.eabc").evaluations(as_frame=True)
    np.testing.assert_array_equal(frame["=v"][5], frame["a"][5] * np.arange(1001.0))
    for precious in ("s.eabc", "all.csv"):
        assert eabc("export", "s.eabc", "--out", "all.csv", "--curves", precious).returncode == 1
