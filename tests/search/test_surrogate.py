"""Quick, seeded guards on the search on models, through the front door."""

import copy

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.distance import pdist

from eabc_opt import AdaptiveEABCOptimizer, Integer, Problem, load, minimize
from eabc_opt.estimators.base import run_of
from eabc_opt.problems import cec2010, speed_reducer, tension_spring, welded_beam
from eabc_opt.problems.generated import generated
from eabc_opt.problems.labelled import labelled
from eabc_opt.problems.rough import rough_plant
from eabc_opt.problems.stochastic import stochastic
from eabc_opt.problems.trusses import ten_bar_truss
from tests.conftest import Spy, assert_same_result, drive, ring, ring_problem, sphere


def reaches(problem, target, budget, **options):
    """Whether two seeds of three do."""
    outcomes = []
    while outcomes.count(True) < 2 and outcomes.count(False) < 2:
        options |= {"max_evals": budget, "target": target, "random_state": len(outcomes)}
        outcomes.append(minimize(problem, **options).status == "target")
    return outcomes[-1]


@pytest.mark.parametrize("make", [welded_beam, tension_spring, speed_reducer])
def test_designs_within_20_evaluations_per_variable(make):
    design = make()
    assert reaches(design, 1.001 * design.best_known, 20 * (len(design.names) + 1))


@pytest.mark.parametrize(
    "kind", ["smooth", "equalities", "degenerate", "units", "offset", "digits7", "failing", "mixed"]
)
def test_troubles_of_real_models(kind):
    problem = generated(kind, 6, seed=5)
    assert reaches(problem, problem.best_known + 1e-2, 140)


def test_batches_of_eight_need_few_rounds():
    design = welded_beam()
    assert reaches(design, 1.01 * design.best_known, 8 * 15, batch_size=8)


def test_a_rough_plant_keeps_improving():
    results = [minimize(rough_plant(k), max_evals=120, random_state=k) for k in range(3)]
    assert np.median([r.fun if r.feasible else np.inf for r in results]) < -2.6


def test_a_long_run_that_is_cut_short_has_met_its_equality():
    options = {"max_evals": 3000, "random_state": 0, "callback": lambda r: r.nfev >= 45}
    result = minimize(ring_problem(), surrogate=True, **options)
    assert result.feasible and result.fun == pytest.approx((1 - 0.27**0.5) ** 2, rel=1e-2)


def test_a_bowl_behind_linear_limits_in_50_variables():
    rng, weights, bounds = np.random.default_rng(0), np.geomspace(1, 100, 50), [(-5, 5)] * 50
    centre, rows = rng.uniform(-4, 4, 50), rng.normal(size=(20, 50))
    least = optimize.minimize(
        lambda x: (weights @ (x - centre) ** 2, 2 * weights * (x - centre)),
        np.zeros(50),
        jac=True,
        bounds=bounds,
        constraints=optimize.LinearConstraint(rows, ub=1),
        method="SLSQP",
    ).fun
    problem = Problem(lambda x: (weights @ (x - centre) ** 2, rows @ x - 1), bounds)
    assert minimize(problem, max_evals=500, target=1.01 * least, random_state=0).status == "target"


def test_thousands_of_constraints():
    rows = np.random.default_rng(0).normal(size=(2000, 10))
    least = optimize.linprog(np.ones(10), rows, np.ones(2000), bounds=(-5, 5)).fun
    result = minimize(
        lambda x: (x.sum(), rows @ x - 1), [(-5, 5)] * 10, max_evals=25, random_state=0
    )
    assert result.feasible and result.fun == pytest.approx(least)


def test_a_start_gives_the_scale_within_very_wide_bounds():
    def banana(x):
        return (x[0] - 3) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2

    assert reaches(Problem(banana, [(-1e5, 1e5)] * 2, x0=[1, 1]), 1e-4, 150)


def test_observed_points_are_a_better_start_than_the_best_of_them():
    problem, rng = generated("smooth", 8), np.random.default_rng(0)
    x = rng.uniform(*problem.bounds.T, (800, 8))
    optimizer = AdaptiveEABCOptimizer(max_evals=12, random_state=0).start(problem)
    optimizer.observe(x, *problem.evaluate(x))
    alone = AdaptiveEABCOptimizer(max_evals=12, random_state=0).start(problem, x0=optimizer.best_x_)
    for each in (optimizer, alone):
        drive(each, problem.evaluate)
    gaps = [
        o.best_f_ - problem.best_known if o.result().feasible else np.inf
        for o in (optimizer, alone)
    ]
    assert gaps[0] < 0.2 * gaps[1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("surrogate", [True, False])
def test_no_point_is_paid_for_twice(seed, surrogate):
    spy = Spy(ring)
    minimize(ring_problem(spy), max_evals=30, surrogate=surrogate, random_state=seed)
    assert len(np.unique(spy.points, axis=0)) == 30


@pytest.mark.parametrize("seed", range(6))
def test_nor_does_a_probe_repeat_one_that_is_out(seed):
    problem, rng, out, points = welded_beam(), np.random.default_rng(seed), [], []
    optimizer = AdaptiveEABCOptimizer(max_evals=100, batch_size=8, random_state=seed)
    optimizer.start(problem, asynchronous=True)
    while not optimizer.done:
        batch = optimizer.ask(8 - len(out))
        out += zip(batch.ids, batch.x, strict=True)
        point_id, x = out.pop(rng.integers(len(out)))
        optimizer.tell([point_id], *problem.evaluate([x]))
        points.append(x)
    assert pdist(points).min() > 1e-12


@pytest.mark.parametrize("batch_size", [1, 8])
@pytest.mark.parametrize("surrogate", [True, False])
def test_nor_where_a_known_limit_moves_points_to_the_same_place(batch_size, surrogate):
    spy, bounds = Spy(ring), {"a": (-2, 2), "b": (-2, 2), "n": Integer(-1, 1)}
    options = {"batch_size": batch_size, "surrogate": surrogate, "random_state": 0}
    minimize(spy, bounds, subject_to="a - b == 0.5", max_evals=100, **options)
    assert len(np.unique(spy.points, axis=0)) == 100


def test_it_learns_to_keep_off_a_bound_that_fails():
    result = minimize(
        lambda x: x[0] + sphere(x[1:]) if x[0] > 0 else np.nan,
        [(0, 1)] * 3,
        max_evals=40,
        random_state=0,
    )
    assert result.n_failed <= 3 and result.fun < 1e-2


@pytest.mark.parametrize(
    ("parameters", "has_models"),
    [
        ({"max_evals": 200}, True),
        ({"max_evals": 10**6}, False),
        ({"max_evals": 200, "local_search": False}, False),
        ({"max_evals": 200, "surrogate": False}, False),
        ({"max_evals": 10**6, "surrogate": True}, True),
    ],
)
def test_auto_decides_by_the_budget(parameters, has_models):
    optimizer = AdaptiveEABCOptimizer(random_state=0, **parameters)
    result = optimizer.minimize(Problem(sphere, [(-2, 2)] * 3), target=1e-3)
    assert ("surrogate" in result.history.role) == has_models


def test_prices_are_the_multipliers_in_the_users_units():
    result = minimize(
        lambda p: {
            "cost": 1e-3 * (p["a"] + 4 * p["b"]),
            "area": p["a"] * p["b"],
            "a2": p["a"] ** 2,
        },
        {"a": (1, 100), "b": (1, 100)},
        objective="cost",
        subject_to=["area >= 400", "a2 <= 9000"],
        max_evals=40,
        random_state=0,
    )
    area, slack = result.limits  # the least cost is 4e-3 * sqrt(area)
    assert area.binding and area.price == pytest.approx(1e-4, rel=0.02) and not slack.binding


@pytest.mark.parametrize(
    ("make", "budget"),
    [
        (ring_problem, 30),
        (lambda: rough_plant(0), 60),
        (lambda: generated("failing", 3), 30),
        (ten_bar_truss, 25),
        (labelled, 30),
        (lambda: stochastic("crews"), 60),
    ],
)
@pytest.mark.parametrize("batch_size", [1, 4])
def test_the_state_is_plain_data_at_every_step(make, budget, batch_size):
    optimizer = AdaptiveEABCOptimizer(max_evals=budget, batch_size=batch_size, random_state=1)
    expected, problem = copy.deepcopy(optimizer).minimize(make()), make()
    run = run_of(optimizer.start(problem))
    while not optimizer.done:
        batch = optimizer.ask()
        run.rewind(run.mark())  # by way of the stored form
        optimizer.tell(batch, *problem.evaluate(batch.x))
    assert_same_result(optimizer.result(), expected)


@pytest.mark.parametrize(("budget", "role"), [(2000, "scout"), (500, "surrogate")])
def test_the_models_give_way_early_only_if_the_budget_affords_restarts(budget, role, tmp_path):
    path = tmp_path / "s.eabc"
    options = {"checkpoint": path, "callback": lambda result: result.nfev >= 260}
    minimize(cec2010("C07", 10), max_evals=budget, random_state=0, **options)
    roles = load(path).evaluations().role
    assert "surrogate" in roles[200:220] and role in roles[225:]
    assert ("surrogate" in roles[225:]) == (role == "surrogate")


def test_a_start_sets_the_length_of_the_first_steps_where_bounds_are_far_wider():
    seen = []
    minimize(lambda x: seen.append(x) or x @ x, [(-1e6, 1e6)] * 3, x0=[1, 2, 3], max_evals=4)
    assert np.abs(seen).max() < 10
