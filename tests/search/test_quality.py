"""Quick, seeded guards on descents and swarms, without models. Most take the median of 5 seeds."""

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Discrete, Integer, Problem, Real, minimize
from eabc_opt.numerics import qp
from eabc_opt.problems import cec2010
from eabc_opt.problems.engineering import DESIGNS
from eabc_opt.problems.generated import KINDS, generated, rounded
from eabc_opt.problems.suites import bbob_constrained, cec2006
from tests.conftest import Spy, sphere


def reaches(problem, target, budget, **parameters):
    results = (
        AdaptiveEABCOptimizer(
            max_evals=budget, random_state=seed, surrogate=False, **parameters
        ).minimize(problem, target=target)
        for seed in range(5)
    )
    return sum(result.status == "target" for result in results) >= 3


@pytest.mark.parametrize("make", DESIGNS.values())
def test_engineering_designs(make):
    exact = make()

    def printed(x):
        f, g, _ = exact.evaluate(x)
        return rounded(f, 6), rounded(g, 6)

    assert reaches(exact, exact.best_known * 1.0001, 600)
    assert reaches(exact, exact.best_known * 1.0001, 2000, batch_size=16)
    assert reaches(
        Problem(printed, exact.spec.space, vectorized=True), exact.best_known * 1.001, 1000
    )


@pytest.mark.parametrize("kind", KINDS)
def test_troubles_of_real_models(kind):
    problem = generated(kind, 3 if kind.startswith(("rugged", "plateaus")) else 8, seed=5)
    assert reaches(
        problem, problem.best_known + (0.02 if kind in ("noisy", "digits4") else 1e-3), 4000
    )


@pytest.mark.parametrize("name", ["C03", "C05", "C11", "C14"])
def test_cec_problems_on_a_small_budget(name):
    problem = cec2010(name)
    assert reaches(problem, problem.best_known + 1e-4 * max(1, abs(problem.best_known)), 10_000)


def test_more_active_constraints_than_variables_end_feasible():
    assert reaches(generated("degenerate", 30), 10.001, 1500)


def test_a_hundred_variables():
    assert reaches(generated("smooth", 100), 10.001, 8000)


def test_the_scale_of_the_objective_changes_little():
    problem = generated("smooth", 6)
    for factor in (1e-12, 1e12):
        scaled = Problem(
            lambda x, k: (k * problem.evaluate(x)[0], problem.evaluate(x)[1]),
            problem.bounds,
            args=factor,
            vectorized=True,
        )
        assert reaches(scaled, 10.0001 * factor, 400)


@pytest.mark.parametrize("local_search", [True, False])
def test_steps_fill_whole_batches(local_search):
    optimizer = AdaptiveEABCOptimizer(
        max_evals=4800, batch_size=16, local_search=local_search, surrogate=False, random_state=0
    )
    problem, sizes = DESIGNS["welded_beam"](), []
    optimizer.start(problem)
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.tell(batch, *problem.evaluate(batch.x))
        sizes.append(len(batch))
    assert not np.any(np.array(sizes) % 16) and optimizer.result().fun < 1.8


def test_the_history_names_the_roles():
    with_descents, without = (
        AdaptiveEABCOptimizer(max_evals=8000, local_search=flag, surrogate=False, random_state=0)
        .minimize(cec2010("C01"))
        .history.role
        for flag in (True, False)
    )
    assert {"initial", "scout", "employed"} <= set(with_descents)
    assert set(without) <= {"initial", "employed", "repair"}


def test_the_first_descent_begins_at_x0():
    spy = Spy(sphere)
    minimize(spy, [(-100, 100)] * 4, x0=[50] * 4, max_evals=100, surrogate=False, random_state=0)
    distances = np.abs(np.array(spy.points[:20]) - 50).max(axis=1)
    assert (distances == 0).sum() == 1 and (distances < 1e-3).sum() > 4


def test_a_wide_integer_follows_a_curved_limit_beside_a_coarse_one():
    def coil(x):
        length, turns, wire = x
        return turns / wire**2, [1 - 4.1e-6 * turns**2 / length, turns * wire / length - 1]

    bounds = [Real(1e-3, 1, log=True), Integer(2, 500), Discrete([2e-4, 3e-4, 5e-4, 8e-4])]
    results = [
        minimize(coil, bounds, max_evals=200, surrogate=False, random_state=seed)
        for seed in range(10)
    ]
    # Both limits together ask for turns >= wire / 4.1e-6, which is 195.1 for the thickest wire.
    assert sum(r.feasible and r.x[1:].tolist() == [196, 8e-4] for r in results) >= 6


def search(fun, bounds, budget, **keywords):
    return minimize(fun, bounds, max_evals=budget, surrogate=False, random_state=0, **keywords)


def test_a_bowl_behind_linear_limits_is_feasible_early_and_solved():
    rng = np.random.default_rng(0)
    weights, centre, rows = (
        np.geomspace(1, 100, 50),
        rng.uniform(-4, 4, 50),
        rng.normal(size=(20, 50)),
    )
    optimum = qp.solve(
        np.diag(weights),
        -weights * centre,
        rows,
        (np.full(20, -np.inf), np.ones(20)),
        (np.full(50, -5.0), np.full(50, 5.0)),
    )[0]
    result = search(lambda x: ((x - centre) ** 2 @ weights, rows @ x - 1), [(-5, 5)] * 50, 3000)
    assert result.history.nfev[result.history.maxcv == 0][0] < 300
    assert result.fun == pytest.approx((optimum - centre) ** 2 @ weights, rel=1e-6)


def test_thousands_of_constraints():
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    rows = np.column_stack([np.cos(angles), np.sin(angles)])
    result = search(lambda x: (-x[0], rows @ (x - 3) - 1), [(-50, 50)] * 2, 150)
    assert result.feasible and result.fun == pytest.approx(-4)


@pytest.mark.parametrize(("bound", "tip"), [(1e5, 3), (1e8, 3), (1e6, 12)])
def test_a_start_gives_the_scale_within_very_wide_bounds(bound, tip):
    def banana(x):
        return (x[0] - tip) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2

    assert search(banana, [(-bound, bound)] * 2, 2000, x0=[1, 1]).fun < 1e-6


@pytest.mark.parametrize("kind", ["rugged", "rugged_equalities"])
def test_rotated_local_optima(kind):
    assert reaches(generated(kind, 10), 10.001, 20_000)


def test_a_narrow_feasible_cone_whose_walls_ripple():
    pytest.importorskip("cocoex")
    problem = bbob_constrained(29)
    assert reaches(problem, problem.best_known + 1e-3 * abs(problem.best_known), 4000)


def test_an_optimum_at_a_jump_in_the_tariff():
    pytest.importorskip("pygmo")
    problem = cec2006("G17")
    assert reaches(problem, problem.best_known * 1.0001, 1500)


def distance_to(*centre):
    return lambda p: {"f": ((np.array(list(p.values())) - centre) ** 2).sum()}


@pytest.mark.parametrize(
    ("variable", "centre", "limit", "optimum"),
    [
        (Real(0, 1), (0.8, 0.6, -0.3), "a + b + c == 1", 0.17),
        (Real(-5, 5), (3, 1, -1), "a <= b <= c", 8),
        (Integer(20, 250), (90, 60, 200), "a <= b <= c", 450),
        (Integer(20, 250), (90, 60, 200), "a < b < c", 481),
    ],
)
def test_descents_find_an_optimum_on_known_limits(variable, centre, limit, optimum):
    bounds = dict.fromkeys("abc", variable)
    result = search(distance_to(*centre), bounds, 80, objective="f", subject_to=[limit])
    assert result.fun == pytest.approx(optimum, abs=1e-4)


def test_a_descent_follows_a_curved_known_limit_and_never_crosses_it():
    spy = Spy(np.sum)
    result = search(spy, [(-2, 2)] * 8, 100, known=lambda x: x @ x - 1)
    assert result.fun == pytest.approx(-(8**0.5))
    assert max(x @ x for x in spy.points) <= 1
