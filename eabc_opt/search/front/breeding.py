"""One generation of a population with several objectives: its children, and who survives."""

from collections.abc import Callable

import numpy as np

from eabc_opt.numerics import pareto
from eabc_opt.numerics.geometry import distances_between
from eabc_opt.numerics.variation import changed_coordinates
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints

NEIGHBOURS, NEAR_SHARE = 8, 0.6  # differences between neighbours run along the front
FACTORS = (0.2, 1.0)
# This share of the children change every coordinate, and the others change a few.
WHOLE_SHARE = 0.5
MUTATED_SHARE, MUTATION_DECADES = 0.3, (-2.5, -0.3)
CROSSED_SHARE = 0.25  # This share of the latter take their changed coordinates from another member.


def children(members: Floats, count: int, cube: Cube, rng: np.random.Generator) -> Floats:
    """Breed `count` points by differential evolution, with mutations at every scale.

    They are clipped to the cube, because fronts often lie on bounds.
    """
    size, dim = members.shape
    rows = rng.permutation(max(size, count))[:count] % size
    parents, draws = members[rows], rng.random((7, count, 1))
    near = distances_between(parents, members).argsort(axis=1, kind="stable")[:, :NEIGHBOURS]
    mates = near[np.arange(count), rng.integers(near.shape[1], size=(2, count))]
    mates = np.where(draws[0].T < NEAR_SHARE, mates, rng.integers(size, size=(2, count)))
    mates[1] = np.where(mates[0] == mates[1], (mates[1] + 1) % size, mates[1])
    a, b = members[mates]
    steps = (FACTORS[0] + np.ptp(FACTORS) * draws[1]) * (a - b)
    is_whole = draws[2] < WHOLE_SHARE
    steps = np.where((~is_whole & (draws[3] < CROSSED_SHARE)) | cube.is_choice, a - parents, steps)
    rates = np.where(is_whole, 1.0, 0.5 * draws[4] ** 2)
    steps *= changed_coordinates(rng.random((count, dim)), rates, rng.random(count))
    is_mutated = changed_coordinates(rng.random((count, dim)), 0.5 / dim, rng.random(count))
    is_mutated &= (draws[5] < MUTATED_SHARE) | ~steps.any(axis=1, keepdims=True)
    lengths = np.maximum(
        10 ** (MUTATION_DECADES[0] + np.ptp(MUTATION_DECADES) * draws[6]), cube.cells
    )
    points = parents + steps + is_mutated * lengths * rng.standard_normal((count, dim))
    if cube.is_choice.any():
        points = np.where(is_mutated & cube.is_choice, rng.random((count, dim)), points)
    return np.clip(points, 0.0, 1.0)


def evolved(
    points: Floats,
    judge: Callable[[Floats], tuple[Floats, Floats]],
    place: Callable[[Floats], Floats],
    size: int,
    generations: int,
    cube: Cube,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Evolve a population on the models, and return its points, objectives and violations.

    `judge` forecasts objectives and violations, and `place` moves points to where they may be.
    """
    points = place(points)
    objectives, violation = judge(points)
    for _ in range(generations):
        new = place(children(points, size, cube, rng))
        pairs = zip((points, objectives, violation), (new, *judge(new)), strict=True)
        points, objectives, violation = map(np.concatenate, pairs)
        rows = survivors(objectives, violation, size)
        points, objectives, violation = points[rows], objectives[rows], violation[rows]
    return points, objectives, violation


def survivors(objectives: Floats, violation: Floats, count: int) -> Ints:
    """Return the `count` rows that survive: the feasible first, and those rank by rank.

    From the last rank that is needed, the choice is spread evenly.
    """
    feasible = np.flatnonzero(violation == 0)
    if len(feasible) <= count:
        return violation.argsort(kind="stable")[:count]
    ranks = pareto.ranks(objectives[feasible])
    last = np.sort(ranks)[count - 1]
    sure, rivals = feasible[ranks < last], feasible[ranks == last]
    return np.concatenate([sure, rivals[pareto.covering(objectives[rivals], count - len(sure))]])
