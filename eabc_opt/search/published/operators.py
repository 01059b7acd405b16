"""The moves of the published colonies, as pure functions over the whole population.

Equation numbers are those of Mezura-Montes and Velez-Koeppel (CEC 2010). Callers draw the random
numbers. Points are n x d arrays in the unit cube; results may lie outside it until `reflect`.
"""

import math

import numpy as np

from eabc_opt.support.arrays import Floats, Mask


def classic_move(sources: Floats, partners: Floats, phi: Floats) -> Floats:
    """Eq. 4: v = x + phi (x - x_k), with phi in [-1, 1] per coordinate."""
    return sources + phi * (sources - partners)


def modify(sources: Floats, moved: Floats, changes: Mask) -> Floats:
    """Eq. 5: take a move only in the coordinates marked in `changes`."""
    return sources + changes * (moved - sources)


def employed_move(sources: Floats, partners: Floats, phi: Floats, reach: float) -> Floats:
    """Eq. 6: v = x + 2 phi (x_k - x), with one phi in [0, 1] per source. `reach` is the 2."""
    return sources + (reach * phi)[:, None] * (partners - sources)


def onlooker_move(sources: Floats, best: Floats, phi: Floats, reach: float) -> Floats:
    """Eq. 7: v = x + 2 phi (x - x_B), with phi in [0, 1] per coordinate.

    `reach` is the 2; a negative one points toward x_B.
    """
    return sources + reach * phi * (sources - best)


def scout_move(sources: Floats, partners: Floats, best: Floats, phi: Floats) -> Floats:
    """Eq. 8: v = x + phi (x_k - x) + (1 - phi)(x_B - x), with one phi in [0, 1] per source."""
    weight = phi[:, None]
    return sources + weight * (partners - sources) + (1 - weight) * (best - sources)


def shrunk_tolerance(first: float, last: Floats, spent: int, span: float) -> Floats:
    """Eq. 9 and 10: fall geometrically from `first` to `last` over `span` evaluations."""
    if spent >= span:
        return last
    start = np.maximum(first, last)
    return start * (last / start) ** (spent / span)


def cloud(best: Floats, phi: Floats, r: Floats, radius: float, shrink: float, call: int) -> Floats:
    """Eq. 11: v = x_B + phi r 0.1 / (0.5 T), phi in [-1, 1] per point, r in [0, 1] per coordinate.

    `radius` is the 0.1, `shrink` the 0.5 and `call` is T.
    """
    return best + phi[:, None] * r * (radius / (shrink * call))


def paper_limit(budget: int, n_sources: int) -> int:
    """Cycles without improvement before a scout leaves: (FEs - SN) / (2 SN^2), at least 10."""
    return max(10, math.ceil((budget - n_sources) / (2 * n_sources**2)))


def onlooker_odds(f: Floats, violation: Floats) -> Floats:
    """Return the chance of each source to draw an onlooker.

    Fitness is 1 / (1 + f) for f >= 0 and 1 + |f| below. Feasible sources weigh 1 plus their share
    of it, and infeasible ones less than 1, by their violation, so any feasible one is preferred.
    """
    feasible = violation == 0
    fitness = np.where(f >= 0, 1 / (1 + np.abs(f)), 1 + np.abs(f)) * feasible
    if feasible.any():
        fitness /= fitness.max()  # so that the sum cannot overflow
        fitness /= fitness.sum()
    if feasible.all():
        return fitness
    weight = np.where(feasible, 1 + fitness, 1 / (2 + violation))
    return weight / weight.sum() if weight.any() else np.full(len(f), 1 / len(f))
