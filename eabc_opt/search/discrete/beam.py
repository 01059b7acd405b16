"""The best combinations of single moves whose effects add up: a beam search."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.support.arrays import Floats, Ints

WIDTH = 10
KEPT = 2  # Each round gives so many combinations by merit, and as many feasible ones.
PENALTY_RATE = 1.6  # a limit's weight swings, so that the beam crosses the limit and comes back
MOST_PENALTY = 1e4
SLACK = 1e-9  # Rounding may take this share of a limit's change by one move.


@dataclass
class Moves:
    """Holds moves from one `base` point, each of which puts one axis at another place."""

    base: Floats
    axes: Ints
    places: Floats

    def points(self) -> Floats:
        points = np.tile(self.base, (len(self.axes), 1))
        points[np.arange(len(points)), self.axes] = self.places
        return points


def combined(
    moves: Moves, table: Floats, limits: tuple[Floats, Floats], rng: np.random.Generator
) -> Floats:
    """Return good points that make ever more of the `moves`, at most one on each axis.

    `table` holds f and the constraints, at the base and then after each move.
    """
    dim = len(moves.base)
    axes, places = np.r_[np.arange(dim), moves.axes], np.r_[moves.base, moves.places]
    changes = np.concatenate([np.zeros((dim, table.shape[1])), table[1:] - table[0]])
    units = np.sqrt(np.square(changes[dim:]).mean(axis=0)) + 1e-100
    changes /= units
    floors, ceilings = ((limit - table[0, 1:]) / units[1:] for limit in limits)
    reach = np.zeros((dim, len(floors)))
    np.maximum.at(reach, axes, np.abs(changes[:, 1:]))
    rows = np.flatnonzero((np.minimum(ceilings, -floors) < reach.sum(axis=0)) & reach.any(axis=0))
    floors, ceilings = floors[rows, None, None] - SLACK, ceilings[rows, None, None] + SLACK
    has_floors = np.isfinite(floors).any()
    changes = np.ascontiguousarray(changes[:, np.r_[0, 1 + rows]].T)
    keys = rng.integers(2**50, size=len(axes))  # their sums tell combinations apart
    beam, penalties = np.arange(dim)[None], np.full(len(rows), rng.uniform(0.5, 2))
    visited, combinations = {int(keys[:dim].sum())}, []
    for _ in range(min(dim, 16) + 3):
        replaced = beam[:, axes]
        children = changes[:, beam].sum(axis=2)[:, :, None] + changes[:, None]
        children -= changes[:, replaced]
        misses = children[1:] - ceilings
        if has_floors:
            misses = np.maximum(misses, floors - children[1:])
        misses, f = np.maximum(misses, 0).reshape(len(rows), replaced.size), children[0].ravel()
        names = (keys[beam].sum(axis=1)[:, None] + keys - keys[replaced]).ravel()
        cost = penalties @ misses
        safe = _unvisited(np.where(cost > 0, np.inf, f), names, visited.copy(), KEPT)
        chosen = _unvisited(f + cost, names, visited, WIDTH)
        if not chosen:
            break
        parents, made = np.divmod(chosen + safe, len(axes))
        beam = beam[parents]
        beam[np.arange(len(beam)), axes[made]] = made
        combinations += [beam[:KEPT], beam[len(chosen) :]]
        beam = beam[: len(chosen)]
        is_broken = (misses[:, chosen] > 0).mean(axis=1) > 0.5
        penalties *= np.where(is_broken, PENALTY_RATE, PENALTY_RATE**-0.25)
        penalties = np.minimum(penalties, MOST_PENALTY)
    return places[np.concatenate([np.empty((0, dim), dtype=np.int64), *combinations])]


def _unvisited(scores: Floats, names: Ints, visited: set[int], count: int) -> list[int]:
    """Return the `count` lowest finite `scores` whose names are new, and mark those `visited`."""
    most = min(len(scores), 8 * WIDTH)
    lowest = np.argpartition(scores, most - 1)[:most]
    lowest = lowest[scores[lowest].argsort(kind="stable")]
    lowest, chosen = lowest[scores[lowest] < np.inf], []
    for place, name in zip(lowest.tolist(), names[lowest].tolist(), strict=True):
        if name not in visited:
            visited.add(name)
            chosen.append(place)
            if len(chosen) == count:
                break
    return chosen
