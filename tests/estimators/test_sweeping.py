import csv
import io
import itertools

import numpy as np
import pytest

from eabc_opt import Problem, load, minimize, sweep
from eabc_opt.report.plots import new_figure, plot_sweep
from eabc_opt.report.sweeps import sweep_csv, sweep_page, sweep_table
from eabc_opt.run import outage
from eabc_opt.support.errors import InputError

LIMITS = ["4 <= area <= 90", "tilt_* <= 9", "a <= 9", "a <= 3*b"]


def fence(calls, stop_at=None):
    def simulate(p):
        calls.append(p)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return {"length": p["a"] + p["b"], "area": p["a"] * p["b"], "tilt_1": p["b"] - p["a"]}

    return Problem(
        simulate, {"a": (0.1, 10), "b": (0.1, 10)}, objective="length", subject_to=LIMITS
    )


def test_the_values_share_one_budget_and_the_study_keeps_its_goal(tmp_path):
    calls, path = [], tmp_path / "s.eabc"
    results = sweep(
        fence(calls), "area >= 4", [16, 1, 9], max_evals=70, random_state=0, checkpoint=path
    )
    assert list(results) == [16, 1, 9] and len(calls) == 70
    for area, result in results.items():
        assert result.feasible and result.fun == pytest.approx(2 * area**0.5, rel=0.01)
        assert result.limits[0].text == f"{area:g} <= area"
    assert results[9].limits[0].price == pytest.approx(1 / 3, rel=0.1)
    own = load(path).result()
    assert own.limits[0].text == "4 <= area" and own.nfev == 70
    assert minimize(fence(calls), max_evals=70, checkpoint=path).fun == own.fun and len(calls) == 71


@pytest.mark.parametrize(("name", "values"), [("a <= 9", [0.5, 1]), ("tilt_*", [-1, 0])])
def test_a_known_limit_or_a_wildcard(name, values):
    results = sweep(fence([]), name, values, method="eabc", max_evals=200, random_state=0)
    for value, result in results.items():
        assert (
            result.feasible
            and {**result.params, "tilt_*": result.outputs["tilt_1"]}[name.split()[0]] <= value
        )


def test_an_interrupt_ends_the_whole_sweep_with_what_is_known():
    calls = []
    results = sweep(fence(calls, 10), "4 <= area", [4, 5], method="eabc", max_evals=200)
    assert len(calls) == 10 and [r.status for r in results.values()] == ["interrupted"] * 2


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("area", [1], "several limits: '4 <= area', 'area <= 90'"),
        ("aera", [1], "Did you mean 'area'"),
        ("b", [1], "plain number"),
        ("a", [], "one or more"),
        ("a", ["1"], "finite number"),
        ("a", [5, 0], "none exists"),
    ],
)
def test_a_mistake_costs_nothing(name, values, words):
    calls = []
    with pytest.raises(InputError, match=words):
        sweep(fence(calls), name, values, max_evals=9)
    assert not calls


def test_a_value_that_was_still_gaining_is_marked_everywhere():
    def valley(p):
        x = np.array(list(p.values()))
        bent = 100 * ((x[1:] - x[:-1] ** 2) ** 2).sum() + ((1 - x) ** 2).sum()
        return {"cost": 1 + x.sum() / 1000, "bent": bent}

    bounds = {f"x{k}": (-2, 2) for k in range(5)}
    problem = Problem(valley, bounds, objective="cost", subject_to="bent <= 1e9")
    results = sweep(problem, "bent", [1e9, 0.01], max_evals=70, random_state=0)
    assert [result.settled for result in results.values()] == [True, False]
    assert "not settled" in results[0.01].message
    assert [row[-1] for row in sweep_table(results, "bent").rows] == ["", "not settled"]
    sweep_csv(results, "bent", text := io.StringIO())
    assert [row["settled"] for row in csv.DictReader(text.getvalue().splitlines())] == ["yes", "no"]
    short = sweep(fence([]), "4 <= area", [4, 9, 16], max_evals=12, random_state=0)
    assert all(result.feasible and not result.settled for result in short.values())
    assert "Not settled: 4, 9, 16" in (page := sweep_page(short, "area", "Sweep"))
    assert '"good"' not in page.split("</style>")[-1]
    ax = plot_sweep(short, ax=new_figure(4, 3).add_subplot())
    assert ax.lines[-1].get_label() == "not settled" and len(ax.lines[-1].get_xdata()) == 3


@pytest.mark.parametrize("method", ["adaptive", "eabc"])
def test_an_interrupted_or_killed_sweep_goes_on_with_the_same_points(tmp_path, method):
    def run(calls, name, stop_at=None, **more):
        options = {"method": method, "max_evals": 30, "random_state": 0, "recheck": False}
        path = tmp_path / name
        return sweep(fence(calls, stop_at), "4 <= area", [4, 9], checkpoint=path, **options, **more)

    def copy(result):
        if result.nfev >= 20 and not (killed := tmp_path / "killed").exists():
            killed.write_bytes((tmp_path / "whole").read_bytes())

    whole, parts, rest = [], [], []
    results = run(whole, "whole", callback=copy)
    for stop_at in (7, 18, 26):
        run(parts, "parts", stop_at)
        parts.pop()
    again = run(parts, "parts")
    run(rest, "killed")
    assert parts == whole and rest == whole[len(whole) - len(rest) :]
    for other in (again, run(whole, "whole")):
        assert [(r.fun, r.settled) for r in other.values()] == [
            (r.fun, r.settled) for r in results.values()
        ]


def noisy_fence(is_down=lambda: False):
    rng = np.random.default_rng(0)

    def simulate(p):
        if is_down():
            raise OSError("no licence")
        return {"length": 4 * p["a"] + rng.normal(0, 0.01), "area": p["a"] ** 2}

    return Problem(simulate, {"a": (1, 5)}, objective="length", subject_to="area >= 4", noisy=True)


def test_a_noisy_studys_confirmed_answer_is_untouched(tmp_path):
    options = {"random_state": 0, "checkpoint": tmp_path / "s.eabc", "recheck": False}
    before = minimize(noisy_fence(), max_evals=30, **options)
    for budget in (30, 90, 90):
        results = sweep(noisy_fence(), "area", [9, 16], max_evals=budget, **options)
        after = load(tmp_path / "s.eabc").result()
        assert (after.fun, after.n_repeats) == (before.fun, before.n_repeats) and after.n_repeats
        assert all(r.settled == bool(r.n_repeats) == (budget > 30) for r in results.values())
    assert results[16].fun == pytest.approx(16, rel=0.05)


def test_outages_cost_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(outage, "PATIENCE_SECONDS", (0.0, 0.0))
    calls, down = itertools.count(), range(10**6)

    def run():
        options = {"max_evals": 60, "random_state": 0, "on_error": "skip", "recheck": False}
        problem = noisy_fence(lambda: next(calls) in down)
        return sweep(problem, "area", [9, 16], checkpoint=tmp_path / "s.eabc", **options).values()

    assert {result.status for result in run()} == {"all_failed"}
    calls, down = itertools.count(), range(50, 10**6)
    assert {result.status for result in run()} == {"outage"}
    down = range(0)
    assert {(r.status, r.nfev, r.n_failed) for r in run()} == {("max_evals", 60, 0)}


def test_an_equality_and_a_wildcard_without_a_word_of_noise():
    problem = fence([])
    equal = Problem(
        problem.evaluator, problem.spec.space.box, objective="length", subject_to="area == 4"
    )
    results = sweep(equal, "area", [4, 9], max_evals=50, random_state=0)
    assert [result.fun for result in results.values()] == pytest.approx([4, 6], rel=0.01)
    for result in sweep(problem, "tilt_*", [-1, -0.5, 0], max_evals=70, random_state=0).values():
        assert result.feasible and "nois" not in result.message


def test_a_value_that_cannot_be_met_leaves_the_others_their_answers():
    calls = []
    results = sweep(fence(calls), "4 <= area", [4, 16, 95], max_evals=90, random_state=0)
    assert len(calls) == 90 and not results[95].feasible
    assert [results[4].fun, results[16].fun] == pytest.approx([4, 8], rel=0.01)


def test_patience_counts_within_each_values_own_search():
    results = sweep(fence([]), "4 <= area", [4, 16], max_evals=300, patience=5, random_state=0)
    assert all(r.status == "converged" and r.settled and r.nfev < 100 for r in results.values())
    assert [r.fun for r in results.values()] == pytest.approx([4, 8], rel=0.01)


def test_with_cases():
    problem = Problem(
        lambda p: {"length": 4 * p["a"], "area": p["a"] ** 2 * p["k"]},
        {"a": (1, 9)},
        objective="length",
        subject_to="area >= 9",
        cases={"k": [1.0, 2.0]},
    )
    results = sweep(problem, "area", [4, 16], max_evals=41, random_state=0)
    assert [r.fun for r in results.values()] == pytest.approx([8, 16], rel=0.01)
