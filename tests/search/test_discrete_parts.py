"""The parts of the search among levels, each by itself."""

import itertools

import numpy as np
import pytest

from eabc_opt import Choice, Integer, Problem
from eabc_opt.search.discrete import beam, neighbours, walk
from eabc_opt.space.cube import Cube
from tests.search.driving import ONE_INEQUALITY, close, context_of, finish


def cube_of(*variables):
    return Cube(Problem(sum, list(variables)).spec.space)


def test_single_moves_reach_every_label_and_stride_through_a_long_range():
    cube = cube_of(Choice(["a", "b", "c"]), Integer(0, 9999))
    moves = neighbours.single_moves(neighbours.on_levels(np.full(2, 0.5), cube), cube, 0.1)
    close(moves.places[moves.axes == 0], [1 / 6, 5 / 6])
    strides = neighbours.level_of(moves.places[moves.axes == 1], 10_000) - 5000
    assert {-1, 1, -5000, 4999} <= {*strides} and 0 not in strides and len(strides) < 50


def test_only_like_variables_change_places():
    cube, base = cube_of(Integer(0, 3), Integer(0, 3), Integer(0, 4)), np.array([1, 5, 4]) / 8
    swapped = neighbours.swapped(base, cube, 20, np.random.default_rng(0))
    assert len(swapped) and (swapped == base[[1, 0, 2]]).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_beam_packs_a_knapsack_as_well_as_enumeration(seed):
    rng = np.random.default_rng(seed)
    worth, weight = rng.uniform(1, 9, (2, 8))

    def table(points):
        return np.column_stack([-points @ worth, points @ weight - weight.sum() / 2])

    def best(points):
        return table(points)[table(points)[:, 1] <= 0, 0].min()

    moves = beam.Moves(np.zeros(8), np.arange(8), np.ones(8))
    limits = np.array([-np.inf]), np.zeros(1)
    found = beam.combined(moves, table(np.vstack([moves.base, moves.points()])), limits, rng)
    assert best(found) == pytest.approx(best(np.array([*itertools.product([0, 1], repeat=8)])))


def test_a_walk_slides_along_a_limit_that_no_single_step_can_follow():
    context = context_of(2, ONE_INEQUALITY)
    context.cube = cube_of(Integer(0, 9), Integer(0, 9))

    def fun(points):
        a, b = np.floor(10 * points.T)
        return 3 * a + 2 * b, 9 - a - b

    search = walk.Walk(context, np.array([0.95, 0.05]), walk.STEP)
    finish(search, fun)
    assert search.outcome().key(0) == (0, 18)
