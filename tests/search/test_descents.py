"""Descents, and their parts each on its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt.goal.feasibility import Rules
from eabc_opt.numerics import bfgs, qp, rounding
from eabc_opt.numerics.differences import Stencil
from eabc_opt.numerics.noise_level import Probe
from eabc_opt.problems.generated import rounded
from eabc_opt.search.descent.bundle import kink_evidence
from eabc_opt.search.descent.descent import Descent
from eabc_opt.search.descent.kinks import KinkDescent
from eabc_opt.search.descent.local_model import BOTH, FEASIBILITY, OBJECTIVE
from eabc_opt.search.descent.region import Region
from eabc_opt.search.protocol import Role
from tests.search.driving import BOX, NO_FLOOR, ONE_INEQUALITY, close, context_of, finish


@given(seed=st.integers(0, 999))
def test_bfgs_stays_positive_definite_and_fits_convex_steps(seed):
    step, change = np.random.default_rng(seed).normal(size=(2, 4))
    assert np.linalg.eigvalsh(bfgs.updated(np.eye(4), step, change)).min() > 0
    close(bfgs.updated(np.eye(4), step, [1, 2, 3, 4] * step) @ step, [1, 2, 3, 4] * step)


def test_a_dive_takes_the_better_side_not_the_nearer():
    def solve(box):
        return qp.solve(
            np.eye(2), np.zeros(2), np.array([[-1.0, 0.0]]), (NO_FLOOR, np.array([-1.2])), box
        )

    found = rounding.dive(solve(BOX), BOX, np.array([1.0, 0.0]), solve, lambda step: step @ step)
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
    stencil, found = (
        Stencil(point, np.arange(3), np.full(3, 1e-4), False, Region(0.1, np.zeros(3)).bounds),
        None,
    )
    while found is None:
        found = stencil.accept(stencil.points(), values(stencil.points()), values(point[None])[0])
    close(found[0], [[2, -3, 0]])


def test_a_kink_is_told_from_a_parabola():
    assert kink_evidence(-2, 4, 1) < 0  # x^2 from -1 to 2, over a step of 1
    assert kink_evidence(-1, 1, -0.8) > 0  # |x| from -0.9 to 0.1
    assert kink_evidence(-1, -1, -1) == 0


@pytest.mark.parametrize("stages", [[BOTH], [OBJECTIVE, BOTH], [FEASIBILITY, BOTH]])
def test_a_descent_ends_just_inside_a_curved_constraint(stages):
    descent = Descent(
        context_of(2, ONE_INEQUALITY),
        Role.SCOUT,
        np.array([[0.9, 0.1]]),
        stages,
        Region(0.1, np.zeros(2)),
        900,
    )
    finish(descent, lambda x: (x.sum(axis=1), ((x - 0.5) ** 2).sum(axis=1) - 0.08))
    close(descent.point, [0.3, 0.3])
    assert descent.violation == 0 and descent.spent < 200


def test_a_descent_moves_integers_by_whole_levels():
    region = Region(0.1, np.array([0.1, 0.0]))
    descent = Descent(
        context_of(2, ONE_INEQUALITY), Role.SCOUT, np.array([[0.95, 0.9]]), [BOTH], region, 900
    )
    finish(descent, lambda x: (x[:, 0] + (x[:, 1] - 0.2) ** 2, 0.27 - x[:, 0]))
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
        context_of(6, ONE_INEQUALITY),
        Role.SCOUT,
        np.linspace(0.1, 0.9, 6),
        Region(0.01, np.zeros(6)),
        900,
    )
    finish(descent, lambda x: (x.max(axis=1), 1.5 - (x**2).sum(axis=1)))
    close(descent.point, np.full(6, 0.5), 1e-7)


@pytest.mark.parametrize("jump", [1.0, np.nan])
def test_a_descent_slides_along_a_jump_or_a_failure(jump):
    def tariff(x):
        return [((x - 0.8) ** 2).sum(axis=1) + np.where(x[:, 1] > 0.37, jump, 0.0)]

    rules, region = Rules(0, np.empty(0)), Region(0.1, np.zeros(3))
    descent = Descent(
        context_of(3, rules), Role.SCOUT, np.array([[0.1, 0.3, 0.2]]), [BOTH], region, 900
    )
    finish(descent, tariff)
    close(descent.point, [0.8, 0.37, 0.8])


def test_a_descent_lands_on_an_equality_all_along_its_way():
    def valley(x):
        z = 4 * x - 2
        f = (30 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2).sum(axis=1)
        return f, (z**2).sum(axis=1) - 10

    rules, region = Rules(0, np.array([1e-6])), Region(0.1, np.zeros(12))
    descent = Descent(
        context_of(12, rules), Role.SCOUT, np.linspace(0.2, 0.6, 12)[None], [BOTH], region, 5000
    )
    values = finish(descent, valley)
    best = np.minimum.accumulate(np.where(np.abs(values[:, 1]) <= 1e-6, values[:, 0], np.inf))
    assert best[150] < np.inf and len(np.unique(best[: len(best) // 2].round(1))) > 4
