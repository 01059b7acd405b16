"""Leaving a basin that has given all that matters, and trying each option of a choice."""

import re

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Choice, Problem, minimize


def bowl(x):
    return 1 + (x[0] - 0.3) ** 4 + 3 * (x[1] + 0.2) ** 2 + (x[0] - 0.3) ** 2


def islands(x):
    """Gomez and Levy's third problem, whose least value is -0.9711."""
    f = (
        (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2
        + x[0] * x[1]
        + 4 * (x[1] ** 4 - x[1] ** 2)
    )
    return f, [2 * np.sin(2 * np.pi * x[1]) ** 2 - np.sin(4 * np.pi * x[0])]


def drives(seen):
    """Each kind has two variables of its own. The best, a screw, looks worst until they are set."""
    kinds = {"belt": (2.0, 2), "chain": (1.6, 2), "screw": (1.0, 14)}

    def cost(p):
        seen.append(p)
        floor, weight = kinds[kind := p["kind"]]
        own = (p[f"{kind}_a"] - 0.05) ** 2 + (p[f"{kind}_b"] - 0.95) ** 2
        return {"cost": floor + weight * own + (p["speed"] - 0.3) ** 2}

    variables = {f"{kind}_{letter}": (0, 1) for kind in kinds for letter in "ab"}
    return Problem(
        cost, {"kind": Choice(list(kinds)), "speed": (0, 1), **variables}, objective="cost"
    )


def test_restarts_find_the_best_of_many_islands():
    options = {"max_evals": 60, "tol": 1e-3, "target": -0.96}
    runs = [minimize(islands, [(-1, 1)] * 2, random_state=seed, **options) for seed in range(5)]
    assert sum(run.fun <= -0.96 and run.maxcv == 0 for run in runs) >= 4


@pytest.mark.parametrize(("surrogate", "budget"), [(True, 40), (False, 60)])
def test_tol_spends_less_on_digits(surrogate, budget):
    def polishing(tol):
        values = []
        optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=0, surrogate=surrogate)
        problem = Problem(lambda x: values.append(bowl(x)) or values[-1], [(-2, 2)] * 2)
        return optimizer.minimize(problem, tol=tol).fun - 1, sum(v < 1.001 for v in values)

    (fine_gap, fine), (coarse_gap, coarse) = polishing(None), polishing(0.03)
    assert fine_gap < 1e-6
    assert coarse_gap < 0.03
    assert coarse < fine


def test_tol_is_not_fooled_by_an_offset():
    result = minimize(
        lambda x: 1e6 + bowl(x), [(-2, 2)] * 2, max_evals=30, tol=1e-4, random_state=0
    )
    assert result.fun - 1e6 < 1.01


@pytest.mark.parametrize("least", [0, 1])
def test_a_bowl_ends_early_and_says_that_more_would_not_pay(least):
    options = {"max_evals": 200, "tol": 1e-3, "patience": 15, "random_state": 1}
    result = minimize(lambda x: least + (x - 0.3) ** 2 @ [1, 5], [(-2, 2)] * 2, **options)
    assert result.nfev <= 40
    assert result.fun < least + 1e-3
    assert "unlikely to pay" in result.message
    assert "no search" not in result.message


def test_patience_does_not_end_a_run_in_its_opening():
    problem = Problem(bowl, [(-2, 2)] * 8, x0=[0.35] * 8)
    result = minimize(problem, max_evals=90, patience=4, random_state=0)
    assert result.status == "converged" and result.nfev > 2 * 8
    assert "reached only once" in result.message and "unlikely to pay" not in result.message


def test_descents_count_where_they_end():
    optimizer = AdaptiveEABCOptimizer(max_evals=1500, random_state=0, surrogate=False)
    message = optimizer.minimize(Problem(bowl, [(-2, 2)] * 2)).message
    arrived, ended = re.search(r"(\d+) of (\d+) searches", message).groups()
    assert 2 <= int(arrived) <= int(ended)


@pytest.mark.parametrize(("seed", "batch_size"), [(0, 1), (1, 1), (2, 1), (3, 4)])
def test_each_option_is_tried_with_its_own_variables(seed, batch_size, path):
    seen = []
    optimizer = AdaptiveEABCOptimizer(
        max_evals=80 if batch_size == 1 else 160, random_state=seed, batch_size=batch_size
    )
    result = optimizer.minimize(drives(seen), tol=1e-3, target=1.01, checkpoint=path)
    assert result.fun <= 1.01
    # Spare workers try random starts. In the screw's own search, a belt's variable takes only its
    # first value and that of one step.
    searched = [
        p for p, role in zip(seen, optimizer.evaluations().role, strict=True) if role != "scout"
    ]
    assert len({p["belt_a"] for p in searched if p["kind"] == "screw"}) <= 2


@pytest.mark.parametrize(
    ("scale", "surrogate"), [(1e160, True), (1e-160, True), (1e250, True), (1e160, False)]
)
def test_outputs_of_any_size(scale, surrogate):
    def solved(scale):
        problem = Problem(lambda x: (scale * bowl(x), [scale * (1 - x.sum())]), [(-2, 2)] * 2)
        budget = 30 if surrogate else 150
        optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=0, surrogate=surrogate)
        result = optimizer.minimize(problem)
        assert result.maxcv == 0
        return result.fun / scale

    assert solved(scale) == pytest.approx(solved(1.0), rel=1e-5)
