"""Each equation on a case worked by arithmetic, and the schedules through what gets evaluated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt import ABCOptimizer, ConstrainedABCOptimizer, EABCOptimizer, Problem
from eabc_opt.goal.feasibility import Rules, beats, best_index, ranking
from eabc_opt.numerics.variation import changed_coordinates, others, reflect
from eabc_opt.problems import cec2010
from eabc_opt.search.published import operators as op
from tests.conftest import sphere

X, PARTNER, BEST = np.array([[0.2, 0.6]]), np.array([[0.4, 0.2]]), np.array([0.1, 0.5])
CUBE = [(0, 1)] * 3


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_eq_4_and_5():
    moved = op.classic_move(X, PARTNER, np.array([[0.5, -1.0]]))
    close(moved, [[0.2 + 0.5 * -0.2, 0.6 - 0.4]])
    close(op.modify(X, moved, np.array([[False, True]])), [[0.2, 0.2]])


def test_eq_6():
    close(op.employed_move(X, PARTNER, np.array([0.75]), 2), [[0.5, 0.0]])


def test_eq_7_points_away_from_the_best():
    close(op.onlooker_move(X, BEST, np.array([[0.5, 1.0]]), 2), [[0.3, 0.8]])


def test_eq_8():
    close(op.scout_move(X, PARTNER, BEST, np.array([0.25])), [[0.175, 0.425]])


def test_eq_9_and_10():
    found = [
        op.shrunk_tolerance(1.0, np.array([1e-4]), spent, 1000)[0]
        for spent in (0, 250, 500, 1000, 5000)
    ]
    close(found, [1, 0.1, 0.01, 1e-4, 1e-4])


def test_eq_11():
    close(op.cloud(BEST, np.array([-0.5]), np.array([[1.0, 0.4]]), 0.1, 0.5, 2), [[0.05, 0.48]])


def test_limit_fitness_and_bounds():
    assert [op.paper_limit(budget, 75) for budget in (200_000, 600_000, 1000)] == [18, 54, 10]
    close(op.onlooker_odds(np.array([1.0, -0.5]), np.zeros(2)), [0.25, 0.75])
    odds = op.onlooker_odds(np.array([1e9, -1e9]), np.array([0.0, 1e-9]))
    assert odds[0] > odds[1]
    close(reflect(np.array([[-0.2, 1.3, 0.5, 2.5, -1.5]])), [[0.2, 0.7, 0.5, 0.0, 1.0]])


def test_feasibility_rules():
    rules = Rules(1, np.array([0.1]))
    table = np.array([[5, -1, 0.1], [1, 0.5, -0.3], [3, 0, 0], [0, np.nan, 0], [3, -np.inf, 0]])
    values, violation = rules.score(table)
    close(violation, [0, 0.7, 0, np.inf, 0])
    assert ranking(values[:, 0], violation).tolist() == [2, 4, 0, 1, 3]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=1, max_size=9))
def test_nothing_beats_the_best_and_ties_go_to_the_first(pairs):
    f, violation = np.array(pairs, dtype=float).T
    best = best_index(f, violation)
    assert best == ranking(f, violation)[0] == pairs.index(pairs[best])
    assert not beats(f, violation, f[best], violation[best]).any()


@given(size=st.integers(2, 30), dim=st.integers(1, 6), seed=st.integers(0, 999))
def test_a_partner_is_another_source_and_some_coordinate_moves(size, dim, seed):
    rng, own = np.random.default_rng(seed), np.arange(size)
    assert (others(own, size, rng.random(size)) != own).all()
    assert (
        changed_coordinates(rng.random((size, dim)), 0.0, rng.random(size)).sum(axis=1) == 1
    ).all()


def evaluated(optimizer, problem, tmp_path):
    optimizer.minimize(problem, checkpoint=tmp_path / "run.eabc")
    return optimizer.evaluations()


def stretches(roles, role):
    """(start, length) of each unbroken stretch of one role."""
    edges = np.flatnonzero(np.diff(np.r_[0, roles == role, 0])).reshape(-1, 2)
    return [(start, stop - start) for start, stop in edges]


def test_local_search_1_runs_at_its_marks_in_a_shrinking_box(tmp_path):
    run = evaluated(
        EABCOptimizer(max_evals=200_000, random_state=0),
        Problem(sphere, CUBE, vectorized=True),
        tmp_path,
    )
    calls = stretches(run.role, "local search 1")
    marks = [30, 40, 50, 60, 70, 80, 90, 95, 97]
    assert [length for _, length in calls] == [1000] * 9
    for call, ((start, _), mark) in enumerate(zip(calls, marks, strict=True), 1):
        assert 0 <= start - 2000 * mark < 225
        reach = np.abs(run.x[start : start + 1000] - run.x[run.f[:start].argmin()]).max()
        assert 0.9 * 0.2 / call < reach <= 0.2 / call
    walks = [start // 2000 for start, _ in stretches(run.role, "local search 2")]
    assert walks == [45, 50, 55, 80, 82, 84, 86, 88, *range(90, 100)]
    assert run.role[calls[2][0] + 1000] == "local search 2"  # where marks coincide, 1 is first


def test_local_search_2_tries_up_then_down_and_stops_after_100_steps(tmp_path):
    problem = Problem(lambda x: x[:, 1] - x[:, 0], [(0, 10)] * 3, vectorized=True)
    optimizer = EABCOptimizer(
        max_evals=1000, n_sources=5, search1_marks=[], search2_marks=[0.01], random_state=0
    )
    run = evaluated(optimizer, problem, tmp_path)
    ((start, length),) = stretches(run.role, "local search 2")
    steps = np.rint((run.x[start : start + length] - run.x[run.f[:start].argmin()]) / 1e-4).tolist()
    assert steps == [
        *([k, 0, 0] for k in range(1, 101)),
        [100, 1, 0],
        *([100, -k, 0] for k in range(1, 101)),
        [100, -100, 1],
        [100, -100, -1],
    ]


def test_scouts_leave_after_limit_cycles_and_spare_the_best(tmp_path):
    optimizer = EABCOptimizer(
        max_evals=200, n_sources=10, limit=3, local_search=False, random_state=0
    )
    run = evaluated(optimizer, Problem(lambda x: 1.0, CUBE), tmp_path)
    assert stretches(run.role, "scout") == [(70, 9), (139, 9)]
    assert np.array_equal(optimizer.population_[0], run.x[0])
    assert np.array_equal(optimizer.population_[1:], run.x[139:148])


@pytest.mark.parametrize(("shrinks", "expected"), [(True, [0.1, 0.01, 1e-4]), (False, [1e-4] * 3)])
def test_the_search_follows_the_shrinking_tolerance(shrinks, expected):
    """Minimising -x with h = x, the best source rides on the edge of the current tolerance."""
    optimizer = EABCOptimizer(max_evals=200_000, shrink_tolerance=shrinks, random_state=0).start(
        [(-2, 2)]
    )
    spent, edges = 0, []
    for mark, tolerance in zip((22_500, 45_000, 120_000), expected, strict=True):
        while spent < mark:
            batch = optimizer.ask()
            optimizer.tell(batch, -batch.x[:, 0], h=batch.x)
            spent += len(batch)
        edges.append(np.median(optimizer.population_) / tolerance)
    assert edges == pytest.approx([1, 1, 1], rel=0.1)
    assert optimizer.result().x[0] <= 1e-4


def test_onlookers_compete_with_the_best_source_only():
    optimizer = EABCOptimizer(n_sources=4, random_state=0).start(CUBE)
    first = optimizer.ask()
    optimizer.tell(first, [5, 1, 5, 5])
    step = optimizer.ask()
    optimizer.tell(step, [9, 9, 4, 9, 2, 2, 2, 0])
    close(optimizer.population_, [first.x[0], step.x[7], step.x[2], first.x[3]])


@pytest.mark.parametrize(("direction", "sign"), [("away", 1), ("toward", -1)])
def test_the_two_readings_of_eq_7(direction, sign):
    x0 = np.random.default_rng(0).uniform(0.45, 0.55, (20, 3))
    optimizer = EABCOptimizer(n_sources=20, onlooker_direction=direction, random_state=0).start(
        CUBE, x0=x0
    )
    optimizer.tell(optimizer.ask(), np.arange(20))
    phi = (optimizer.ask().x[21:] - x0[1:]) / (x0[1:] - x0[0]) * sign / 2
    assert 0 <= phi.min() < 0.1 and 0.9 < phi.max() <= 1


@pytest.mark.parametrize(
    ("optimizer", "share"),
    [
        (EABCOptimizer(), 0.5),
        (EABCOptimizer(modification_rate=1), 1),
        (ConstrainedABCOptimizer(), 0.8),
        (ABCOptimizer(), 1),
    ],
)
def test_the_share_of_coordinates_that_move(optimizer, share):
    first = optimizer.set_params(random_state=0).start([(0, 1)] * 50).ask()
    optimizer.tell(first, sphere(first.x))
    assert (optimizer.ask(len(first)).x != first.x).mean() == pytest.approx(share, abs=0.04)


def test_the_classic_cycle_abandons_stale_sources(tmp_path):
    run = evaluated(
        ABCOptimizer(max_evals=30, n_sources=5, limit=2, random_state=0),
        Problem(lambda x: 1.0, CUBE),
        tmp_path,
    )
    assert run.role[::5].tolist() == [
        "initial",
        "employed",
        "onlooker",
        "employed",
        "onlooker",
        "scout",
    ]


@pytest.mark.parametrize(
    "switch",
    ["elitist_employed", "elitist_onlookers", "elitist_scouts", "shrink_tolerance", "local_search"],
)
def test_each_of_the_five_changes_can_be_switched_off(switch):
    problem = cec2010("C02")
    paper, changed = (
        EABCOptimizer(max_evals=9000, random_state=0, **k).fit(problem)
        for k in ({}, {switch: False})
    )
    assert not np.array_equal(paper.population_, changed.population_)


def test_eabc_lands_within_the_papers_range_on_c01():
    result = EABCOptimizer(random_state=0).minimize(cec2010("C01"))
    assert result.feasible and result.nfev == 200_000 and -0.74732 < result.fun <= -0.665033
