"""The parts of the adaptive colony, each on its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt.colonies.adaptive import hops, qp
from eabc_opt.colonies.adaptive.forager import Context
from eabc_opt.colonies.adaptive.schedule import Schedule
from eabc_opt.colonies.adaptive.shares import Shares
from eabc_opt.colonies.adaptive.sqp import curvature, integers
from eabc_opt.colonies.adaptive.sqp.bundle import kink_evidence
from eabc_opt.colonies.adaptive.sqp.descent import Descent
from eabc_opt.colonies.adaptive.sqp.kinks import KinkDescent
from eabc_opt.colonies.adaptive.sqp.local_model import BOTH, FEASIBILITY, OBJECTIVE
from eabc_opt.colonies.adaptive.sqp.noise import Probe
from eabc_opt.colonies.adaptive.sqp.region import Region
from eabc_opt.colonies.adaptive.sqp.slopes import Stencil
from eabc_opt.colonies.adaptive.swarm import moves, repair
from eabc_opt.colonies.adaptive.swarm.success import SuccessHistory
from eabc_opt.colonies.base import Role, Sources
from eabc_opt.definition.feasibility import Rules
from eabc_opt.problems.generated import rounded

BOX = (np.full(2, -5.0), np.full(2, 5.0))
NO_FLOOR = np.array([-np.inf])
ONE_INEQUALITY = Rules(1, np.empty(0))


def close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize(("f_unit", "g_unit"), [(1, 1), (1e9, 1e-9), (1e-12, 1e6)])
def test_qp_by_hand_in_any_units(f_unit, g_unit):
    """The point nearest (2, 2) with x + y <= 2 is (1, 1), with multiplier 1."""
    step, multipliers = qp.solve(
        np.eye(2) * f_unit,
        np.full(2, -2.0) * f_unit,
        np.ones((1, 2)) * g_unit,
        (NO_FLOOR, np.array([2.0]) * g_unit),
        BOX,
    )
    close(step, [1, 1])
    close(multipliers * g_unit / f_unit, [1])


def test_a_qp_with_no_solution_comes_as_close_as_its_penalties_pay_for():
    problem = (np.eye(2), np.zeros(2), np.array([[1.0, 0.0]]), (NO_FLOOR, np.array([-7.0])), BOX)
    assert qp.solve(*problem) is None
    close(qp.solve(*problem, np.array([2.0]))[0], [-2, 0], 0.01)
    close(qp.solve(*problem, np.array([99.0]))[0], [-5, 0])


@given(dim=st.integers(1, 8), decades=st.integers(0, 9), seed=st.integers(0, 999))
def test_a_qp_step_meets_its_rows_however_ill_conditioned(dim, decades, seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    hessian = axes * np.logspace(0, decades, dim) @ axes.T
    rows, inside = rng.normal(size=(2 * dim, dim)), rng.uniform(-0.5, 0.5, dim)
    ceilings = rows @ inside + 0.01
    step, _ = qp.solve(
        hessian,
        rng.normal(size=dim),
        rows,
        (ceilings - np.inf, ceilings),
        (-np.ones(dim), np.ones(dim)),
    )
    assert (rows @ step <= ceilings + 1e-6).all()


@given(seed=st.integers(0, 999))
def test_bfgs_stays_positive_definite_and_fits_convex_steps(seed):
    step, change = np.random.default_rng(seed).normal(size=(2, 4))
    assert np.linalg.eigvalsh(curvature.updated(np.eye(4), step, change)).min() > 0
    close(curvature.updated(np.eye(4), step, [1, 2, 3, 4] * step) @ step, [1, 2, 3, 4] * step)


def test_a_dive_takes_the_better_side_not_the_nearer():
    def solve(box):
        return qp.solve(
            np.eye(2), np.zeros(2), np.array([[-1.0, 0.0]]), (NO_FLOOR, np.array([-1.2])), box
        )

    found = integers.dive(solve(BOX), BOX, np.array([1.0, 0.0]), solve, lambda step: step @ step)
    close(found[0], [2, 0])


@pytest.mark.parametrize(
    ("digits", "expected"), [(17, 0), (7, 1e-6 / 12**0.5), (4, 1e-3 / 12**0.5)]
)
def test_the_probe_finds_the_precision_of_the_outputs(digits, expected):
    def values(x):
        return rounded(np.column_stack([2 + np.sin(x).sum(axis=1), np.ones(len(x))]), digits)

    point = np.array([0.3, 0.8])
    probe = Probe(point, values(point[None])[0], np.array([0.9, 0.4]))
    while not probe.accept(values(probe.points())):
        pass
    assert expected / 3 <= probe.noise[0] <= expected * 3 and probe.noise[1] == 0


def test_slopes_stay_in_the_cube_and_step_round_failures():
    def values(x):
        f = np.where((x[:, 1] > 0.5) | (x[:, 2] != 0.5), np.inf, x @ [2.0, -3.0, 4.0])
        assert ((x >= 0) & (x <= 1)).all()
        return f[:, None]

    point = np.array([1.0, 0.5, 0.5])
    stencil, found = Stencil(point, np.arange(3), np.full(3, 1e-4), is_central=False), None
    while found is None:
        found = stencil.accept(stencil.points(), values(stencil.points()), values(point[None])[0])
    close(found[0], [[2, -3, 0]])


def test_a_kink_is_told_from_a_parabola():
    assert kink_evidence(-2, 4, 1) < 0  # x^2 from -1 to 2, over a step of 1
    assert kink_evidence(-1, 1, -0.8) > 0  # |x| from -0.9 to 0.1
    assert kink_evidence(-1, -1, -1) == 0


def descend(descent, fun, rules):
    context, rng = Context(left=10**6), np.random.default_rng(0)
    while not descent.is_finished:
        points = descent.request
        descent.serve(Sources(points, *rules.score(np.column_stack(fun(points)))), context, rng)
    return descent


@pytest.mark.parametrize("aims", [[BOTH], [OBJECTIVE, BOTH], [FEASIBILITY, BOTH]])
def test_a_descent_ends_just_inside_a_curved_constraint(aims):
    descent = Descent(
        Role.SCOUT, np.array([[0.9, 0.1]]), aims, Region(0.1, np.zeros(2)), 900, ONE_INEQUALITY
    )
    descend(descent, lambda x: (x.sum(axis=1), ((x - 0.5) ** 2).sum(axis=1) - 0.08), ONE_INEQUALITY)
    close(descent.point, [0.3, 0.3])
    assert descent.violation == 0 and descent.spent < 200


def test_a_descent_moves_integers_by_whole_levels():
    region = Region(0.1, np.array([0.1, 0.0]))
    descent = Descent(Role.SCOUT, np.array([[0.95, 0.9]]), [BOTH], region, 900, ONE_INEQUALITY)
    descend(descent, lambda x: (x[:, 0] + (x[:, 1] - 0.2) ** 2, 0.27 - x[:, 0]), ONE_INEQUALITY)
    close(descent.point, [0.35, 0.2])


def test_a_rejected_level_holds_only_its_own_axis_and_only_for_a_while():
    region = Region(0.05, np.array([0.25, 0.01, 0.0]))
    region.reject(np.array([0.25, 0.03, 0.05]), 0.5)
    close(region.box(np.full(3, 0.375), 0.055)[1], [0, 0.05, 0.055])
    region.loosen()
    close(region.box(np.full(3, 0.375), 0.055)[1], [0.25, 0.05, 0.055])
    region.reject(np.array([0.0, 0.03, 0.05]), 0.5)
    assert region.radius == 0.025 and region.is_loose.tolist() == [True, True, False]


def test_cutting_planes_find_the_tip_of_a_maximum():
    descent = KinkDescent(
        Role.SCOUT, np.linspace(0.1, 0.9, 6), Region(0.01, np.zeros(6)), 900, ONE_INEQUALITY
    )
    descend(descent, lambda x: (x.max(axis=1), 1.5 - (x**2).sum(axis=1)), ONE_INEQUALITY)
    close(descent.point, np.full(6, 0.5), 1e-7)


def test_one_newton_step_repairs_linear_constraints():
    rules, points, steps = (
        Rules(1, np.array([1e-4])),
        np.array([[0.9, 0.9], [0.1, 0.3]]),
        np.full(2, 1e-6),
    )

    def values(x):
        return np.column_stack([x[:, 0], x[:, 0] - 0.45, x.sum(axis=1) - 1])

    near = values(repair.neighbours(points, steps))
    close(
        repair.newton_step(points, values(points), near, steps, rules), [[0.45, 0.55], [0.4, 0.6]]
    )


def test_moves_by_hand():
    x = np.array([[0.2, 0.6]])
    close(moves.guided_step(x, x + 0.1, x, x - [0.3, 0.1], np.array([0.5])), [[0.2, 0.1]])
    close(moves.halfway_to_bounds(x, np.array([[-3.0, 1.1]])), [[0.1, 0.8]])
    axes = moves.principal_axes(np.array([[0.0, 0.0], [1.0, 1.0], [2.0, 2.0]]))
    close(moves.masked(np.array([[1.0, 0.0]]), np.array([[False, True]]), axes), [[0.5, 0.5]])
    close(moves.on_levels(np.array([[1.0, 0.37]]), np.array([0.25, 0.0])), [[0.875, 0.37]])
    close([moves.slack(64, progress) for progress in (0, 0.3, 0.6, 0.9)], [64, 1, 0, 0])


def test_hops_leave_the_best_point_as_they_say():
    best, rng = np.full(6, 0.5), np.random.default_rng(0)
    assert 1 <= (hops.redrawn(best, rng) != best).sum() <= 2
    scanned = hops.scanned(best, rng)
    assert (scanned != best).any(axis=0).sum() == 1 and np.abs(scanned - best).max(
        axis=1
    ).min() >= 0.05
    assert (hops.repelled(best, np.full((1, 6), 0.2), rng) > 0.55).all()
    close(hops.blended(np.array([best - 0.2, best + 0.2]), rng)[0], best, 0.01)


def test_the_success_history_weighs_long_steps():
    history = SuccessHistory()
    history.note(np.array([0.2, 0.8]), np.array([0.0, 1.0]), np.array([1.0, 3.0]), tried=10)
    close([history.factors[1], history.rates[1]], [(0.04 + 3 * 0.64) / (0.2 + 2.4), 0.75])


def test_shares_are_of_evaluations_not_of_launches():
    def share_of_a(shares):
        return np.mean([shares.pick(["a", "b"], draw) == "a" for draw in np.arange(0.005, 1, 0.01)])

    shares = Shares({"a": 1, "b": 1})
    shares.note("a", 300)
    shares.note("b", 100)
    assert share_of_a(shares) == 0.25


def test_small_budgets_go_to_descents_and_large_ones_to_swarms():
    assert not Schedule(1000, 10, local_search=True).swarm_is_due(900)
    large = Schedule(200_000, 10, local_search=True)
    assert large.is_scouting(5000) and large.swarm_is_due(15_000)
    large.note_swarm(90_000, 105_000)
    assert not large.swarm_is_due(106_000) and large.swarm_is_due(110_000)
