"""Seeded guards on the search among levels and labels."""

from itertools import permutations

import numpy as np
import pytest

from eabc_opt import Choice, Discrete, Integer, Problem, minimize
from eabc_opt.problems import pressure_vessel
from eabc_opt.problems.combinatorial import assignment, few_of_many, two_knapsacks
from eabc_opt.problems.labelled import labelled
from eabc_opt.problems.trusses import ten_bar_truss
from tests.search.test_surrogate import reaches


@pytest.mark.parametrize(
    ("make", "budget"), [(ten_bar_truss, 200), (pressure_vessel, 100), (labelled, 300)]
)
def test_stock_sizes_and_choices_on_models(make, budget):
    problem = make()
    assert reaches(problem, 1.0001 * problem.best_known, budget)


@pytest.mark.parametrize("make", [assignment, two_knapsacks, few_of_many])
def test_limits_that_count_or_jump_without_models(make):
    problem = make()
    assert reaches(problem, problem.best_known + 1e-9, 4000, surrogate=False)


def test_listed_values_are_modelled_by_value_and_not_by_place():
    sizes = Discrete([1, 2, 3, 50, 51, 52, 53, 400, 401, 900, 2000, 2001])
    problem = Problem(lambda x: (x @ [1, 2, 3, 4], [1000 - x.sum(), x[0] - 500]), [sizes] * 4)
    grid = np.stack(np.meshgrid(*[sizes.values] * 4), axis=-1).reshape(-1, 4)
    f, g, _ = problem.evaluate(grid)
    assert reaches(problem, f[(g <= 0).all(axis=1)].min(), 60)


@pytest.mark.parametrize("order", list(permutations("abcde"))[::40])
def test_the_order_of_labels_does_not_matter(order):
    prices, centres = (
        dict(zip("abcde", own, strict=True)) for own in ([3, 1, 4, 0, 2], [0, 2, -1, 1, -2])
    )
    result = minimize(
        lambda p: {"cost": prices[p["make"]] + (p["x"] - centres[p["make"]]) ** 2},
        {"make": Choice(order), "x": (-3, 3)},
        objective="cost",
        max_evals=60,
        random_state=0,
    )
    assert result.params == {"make": "d", "x": pytest.approx(1, abs=0.02)}


def test_a_catalogues_numbers_lead_to_rows_that_were_never_tried():
    rng = np.random.default_rng(0)
    rows = {f"part {k}": dict(zip("bh", rng.uniform(10, 100, 2), strict=True)) for k in range(200)}

    def beam(p):
        b, h = rows[p["part"]].values()
        return {"area": b * h, "stiffness": b * h**3}

    least = min(r["b"] * r["h"] for r in rows.values() if r["b"] * r["h"] ** 3 >= 1e7)
    bounds = {"part": Choice(rows)}
    assert reaches(
        Problem(beam, bounds, objective="area", subject_to="stiffness >= 1e7"), least, 25
    )


@pytest.mark.parametrize(("limit", "optimum"), [("a <= b <= c", 450), ("a < b < c", 481)])
def test_an_optimum_on_a_known_order(limit, optimum):
    def distance(p):
        assert p["a"] <= p["b"] <= p["c"]
        return {"f": (p["a"] - 90) ** 2 + (p["b"] - 60) ** 2 + (p["c"] - 200) ** 2}

    bounds = dict.fromkeys("abc", Integer(20, 250))
    assert reaches(Problem(distance, bounds, objective="f", subject_to=limit), optimum, 60)


def test_a_mixture_is_solved_with_no_illegal_call():
    wanted = np.array([0.5, 0.3, 0.2, 0.1, 0.1, 0.0])

    def cost(p):
        x = np.array(list(p.values()))
        assert x.sum() == pytest.approx(1, abs=1e-9) and x[0] + x[1] <= 0.4
        return {"cost": ((x - wanted) ** 2).sum()}

    limits = ["a + b + c + d + e + f == 1", "a + b <= 0.4"]
    problem = Problem(cost, dict.fromkeys("abcdef", (0, 1)), objective="cost", subject_to=limits)
    assert reaches(problem, (2 * 0.2**2 + 4 * 0.05**2) * 1.0001, 60)
