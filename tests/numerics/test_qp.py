"""The quadratic programme and the merit function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt.goal.feasibility import Rules
from eabc_opt.numerics import qp
from eabc_opt.numerics.merit import Merit
from tests.search.driving import BOX, NO_FLOOR, close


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


@pytest.mark.parametrize("seed", range(5))
def test_an_elastic_step_lowers_the_penalty_of_hundreds_of_broken_rows(seed):
    rng = np.random.default_rng(seed)
    rows, ceilings = rng.normal(size=(600, 4)), rng.uniform(-1, 1, 600)
    rows[:, 0] = np.abs(rows[:, 0]) + 0.2
    box = (np.full(4, -0.5), np.full(4, 0.5))
    problem = (np.eye(4), np.zeros(4), rows, (ceilings - np.inf, ceilings), box)
    assert qp.solve(*problem) is None
    misses = np.maximum(rows @ qp.solve(*problem, np.ones(600))[0] - ceilings, 0)
    assert misses.sum() < 0.6 * np.maximum(-ceilings, 0).sum()
    assert (misses[ceilings > 0] < 1e-9).all()


def test_the_merit_by_hand():
    merit = Merit(*Rules(1, np.array([0.1])).bands)
    merit.follow(np.array([2.0, -4.0]))
    close(merit.of(np.array([1.0, 0.5, -0.3])), 1 + 3 * 0.5 + 6 * 0.2)
    merit.set_margins(np.array([0.5, 0.5]))
    close(merit.misses(np.array([-0.2, 0.0])), [0.3, 0])
    merit.follow(np.zeros(2))
    close(merit.penalty_weights, [1.5, 3])
    assert merit.of(np.full(3, np.inf)) == np.inf
