"""Sets of points in the space of several objectives, all of which are minimised."""

import numpy as np

from eabc_opt.numerics.geometry import distances_between
from eabc_opt.support.arrays import Floats, Ints, Mask

REFERENCE = 1.1  # for hypervolumes, with the best at 0 and the worst at 1
ROUNDING = 1e-14  # Sums of the same terms in another order differ by less than this share.
MOST_IN_TABLE = 700  # Up to so many rows, all distances are kept in a table.


def nondominated(objectives: Floats) -> Ints:
    """Return the rows that no other beats, ordered by the first objective and without repeats."""
    import moocore

    if len(objectives) < 2:
        return np.arange(len(objectives))
    rows = np.flatnonzero(moocore.is_nondominated(objectives, keep_weakly=True))
    rows = rows[np.lexsort(objectives[rows].T[::-1])]
    return rows[np.r_[True, np.diff(objectives[rows], axis=0).any(axis=1)]]


def levelled(objectives: Floats) -> Floats:
    """Return `objectives` with the values that differ only by rounding made equal."""
    order = objectives.argsort(axis=0)
    rising = np.take_along_axis(objectives, order, axis=0)
    is_new = np.diff(rising, axis=0, prepend=-np.inf) > ROUNDING * np.abs(rising)
    result = np.empty_like(objectives)
    np.put_along_axis(result, order, np.maximum.accumulate(np.where(is_new, rising, -np.inf)), 0)
    return result


def covers(rivals: Floats, objectives: Floats) -> Mask:
    """Return, as rivals x rows, where the rival is at least as good in every objective."""
    is_covered = rivals[:, None, 0] <= objectives[:, 0]
    for j in range(1, objectives.shape[1]):
        is_covered &= rivals[:, None, j] <= objectives[:, j]
    return is_covered


def normalised(objectives: Floats, front: Floats) -> Floats:
    """Rescale `objectives` so that `front` runs from 0 to 1."""
    best, span = front.min(axis=0), np.ptp(front, axis=0)
    return (objectives - best) / np.where(span > 0, span, np.abs(best) + 1e-300)


def hypervolume(objectives: Floats, front: Floats) -> float:
    """Return the hypervolume of `objectives`, on the scale of `front`."""
    import moocore

    scaled = normalised(objectives, front)
    scaled = scaled[(scaled < REFERENCE).all(axis=1)]
    reference = np.full(front.shape[1], REFERENCE)
    return float(moocore.hypervolume(scaled, ref=reference)) if len(scaled) else 0.0


def thinned(objectives: Floats, count: int) -> Ints:
    """Return up to `count` rows in order: the ends, and then always the furthest from those."""
    if len(objectives) <= count:
        return np.arange(len(objectives))
    scaled = normalised(objectives, objectives)
    chosen = [*dict.fromkeys(scaled.argmin(axis=0).tolist())]
    table = distances_between(scaled, scaled) if len(scaled) <= MOST_IN_TABLE else None
    nearest = distances_between(scaled[chosen], scaled).min(axis=0)
    while len(chosen) < count and nearest[row := int(nearest.argmax())]:
        chosen.append(row)
        distances = distances_between(scaled[[row]], scaled)[0] if table is None else table[row]
        np.minimum(nearest, distances, out=nearest)
    return np.sort(chosen[:count])


def balanced(front: Floats) -> int:
    """Return the row whose worst objective is best, each counted from its best to its worst."""
    scaled = normalised(front, front)
    return int((scaled.max(axis=1) + 1e-6 * scaled.sum(axis=1)).argmin())


def ranks(objectives: Floats) -> Ints:
    """Return each row's rank. None beats the lowest rank, only that beats the next, and so on."""
    import moocore

    return np.asarray(moocore.pareto_rank(objectives), dtype=np.int64)


def covering(objectives: Floats, count: int) -> Ints:
    """Return `count` rows: the ends, and then always the one that those chosen miss by most.

    Unlike `thinned`, it passes over a row that is far from the others only by being worse.
    """
    if len(objectives) <= count:
        return np.arange(len(objectives))
    scaled = normalised(objectives, objectives).T
    misses = np.square(np.maximum(scaled[:, :, None] - scaled[:, None], 0.0)).sum(axis=0)
    np.fill_diagonal(misses, -1.0)
    chosen = [*dict.fromkeys((scaled + 1e-6 * scaled.sum(axis=0)).argmin(axis=1).tolist())]
    least = misses[chosen].min(axis=0)
    while len(chosen) < count:
        chosen.append(row := int(least.argmax()))
        np.minimum(least, misses[row], out=least)
    return np.array(chosen[:count])


class Volume:
    """Measures the hypervolume below the corner (1, ..., 1), along rays from there.

    A ray's length to the power of the number of objectives is the volume of its cone (Deng and
    Zhang), so the gains of many points take one pass, for any number of objectives.
    """

    RAYS = 512

    def __init__(self, n_objectives: int, rng: np.random.Generator) -> None:
        if n_objectives == 2:
            angles = (np.arange(self.RAYS) + rng.random()) * (np.pi / 2 / self.RAYS) + 1e-12
            rays = np.abs([np.cos(angles), np.sin(angles)])
        else:
            rays = np.abs(rng.standard_normal((n_objectives, self.RAYS)))
        self.rates = np.minimum(np.linalg.norm(rays, axis=0) / rays, 1e4).astype(np.float32)
        self.cones = np.zeros(self.RAYS, dtype=np.float32)

    def add(self, points: Floats) -> None:
        self.cones = np.maximum(self.cones, self._cones(points).max(axis=0, initial=0.0))

    def gains(self, points: Floats) -> Floats:
        """Return what each point would add alone. The objectives run along the last axis."""
        cones = self._cones(points)
        cones -= self.cones
        return np.maximum(cones, 0.0, out=cones).mean(axis=-1).astype(float)

    def _cones(self, points: Floats) -> Floats:
        room = np.clip(1 - points, 0.0, 1e3).astype(np.float32) ** len(self.rates)
        rates = self.rates ** len(self.rates)
        cones = room[..., :1] * rates[0]
        for j in range(1, len(rates)):
            np.minimum(cones, room[..., j, None] * rates[j], out=cones)
        return cones
