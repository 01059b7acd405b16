"""L-SHADE and the covariance search, and their parts each on its own."""

import numpy as np
import pytest

from eabc_opt.goal.feasibility import Rules
from eabc_opt.search.evolution import moves, repair
from eabc_opt.search.evolution.cmaes import CMAES
from eabc_opt.search.evolution.gaussian import Gaussian
from eabc_opt.search.evolution.lagrangian import Lagrangian
from eabc_opt.search.evolution.success import SuccessHistory
from tests.search.driving import ONE_INEQUALITY, close, context_of, finish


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
    close([moves.slack(64, progress) for progress in (0, 0.3, 0.6, 0.9)], [64, 1, 0, 0])


def test_the_success_history_weighs_long_steps():
    history = SuccessHistory()
    history.note(np.array([0.2, 0.8]), np.array([0.0, 1.0]), np.array([1.0, 3.0]))
    close([history.factors[1], history.rates[1]], [(0.04 + 3 * 0.64) / (0.2 + 2.4), 0.75])


def test_a_repair_is_the_same_with_more_constraints_than_variables():
    points, steps = np.array([[0.9, 0.9]]), np.full(2, 1e-6)

    def values(x):
        return np.column_stack([x[:, 0], x - [0.5, 0.7], -x, x[:, 0] - 0.5])

    near, rules = values(repair.neighbours(points, steps)), Rules(5, np.empty(0))
    close(repair.newton_step(points, values(points), near, steps, rules), [[0.5, 0.7]])


def test_a_gaussian_learns_the_shape_of_a_rotated_valley():
    rng, gaussian = np.random.default_rng(0), Gaussian(np.ones(4), 0.3, 12)
    shape = np.linalg.qr(rng.normal(size=(4, 4)))[0] * [1, 10, 100, 1000]
    for _ in range(150):
        normals = rng.standard_normal((12, 4))
        f = (((gaussian.mean + gaussian.steps(normals)) @ shape) ** 2).sum(axis=1)
        gaussian.update(normals, f.argsort())
    close(gaussian.mean, np.zeros(4))
    assert np.linalg.cond(gaussian.root @ shape) < 5


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_lagrangian_finds_the_multiplier_of_the_constraint_that_binds(unit):
    lagrangian, z = Lagrangian(Rules(2, np.empty(0))), np.random.default_rng(0).normal(size=(40, 3))
    for _ in range(30):
        lagrangian.scores(z, np.column_stack([-2 * z[:, 0], unit * z[:, 0], z[:, 1] - 9]))
    close(lagrangian.multipliers * [unit, 1], [2, 0], 0.02)


def test_cmaes_ends_inside_a_corner_of_a_bound_and_a_limit():
    def outputs(x):
        return 1 + x[:, 0] - x[:, 1] + (x[:, 2] - 0.3) ** 2, x[:, 1] ** 2 - 0.49

    search = CMAES(context_of(3, ONE_INEQUALITY), Gaussian(np.full(3, 0.5), 0.2, 10), 5000)
    values = finish(search, outputs)
    close(values[values[:, 1] <= 0, 0].min(), 0.3)
    assert search.spent < 2500
