from collections import Counter

import numpy as np
import pytest

from eabc_opt import Problem, load, minimize, sweep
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


def test_further_turns_go_to_the_value_that_still_gains():
    def valley(p):
        x = np.array(list(p.values()))
        bent = 100 * ((x[1:] - x[:-1] ** 2) ** 2).sum() + ((1 - x) ** 2).sum()
        return {"cost": 1 + x.sum() / 1000, "bent": bent}

    def count(result):
        spent.update(limit.text for limit in result.limits)

    spent, bounds = Counter(), {f"x{k}": (-2, 2) for k in range(5)}
    problem = Problem(valley, bounds, objective="cost", subject_to="bent <= 1e9")
    sweep(problem, "bent", [1e9, 1e8, 0.01], max_evals=150, random_state=0, callback=count)
    assert spent["bent <= 0.01"] > 2 * spent["bent <= 100000000"] > 0


def test_a_value_that_cannot_be_met_leaves_the_others_their_answers():
    calls = []
    results = sweep(fence(calls), "4 <= area", [4, 16, 95], max_evals=90, random_state=0)
    assert len(calls) == 90 and not results[95].feasible
    assert [results[4].fun, results[16].fun] == pytest.approx([4, 8], rel=0.01)
