"""Fitting the level models to the evaluations around a centre, and what they promise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules, ranking
from eabc_opt.models import readings, warps
from eabc_opt.models.features import Features
from eabc_opt.numerics.merit import Merit
from eabc_opt.search.discrete.columns import PLAIN, Basis
from eabc_opt.search.discrete.effects import Effects, Weights
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

MOST_OUTPUTS = 64  # the constraints that are furthest from their limits go without a model
WORK = 3e7  # the outputs times the cube of the points
MOST_POINTS, POINTS_PER_VARIABLE = 180, 25
LATEST_SHARE = 0.25  # of the points, so that a wrong forecast is not made twice
SAME_REALS = 0.02  # of points this near on the same levels, only the best is fitted
EXACT = 1e-10  # an output that leaves a plane by less than this share of its size is linear
SWITCHING_COST = 2.0  # in deviance, for an output to change its warp
EAGER_FITS, LESSON_INTERVAL = 40, 3  # the weights learn at every fit, and later at every third
LOGISTIC = 1.7  # scales a logistic distribution to a normal one; its tails forgive more


@dataclass
class Forecast:
    """Of the warped outputs that matter, f first. `floors` and `ceilings` limit the others."""

    effects: Effects
    origin: Floats  # the values at the centre
    floors: Floats
    ceilings: Floats
    bar: float  # the f to beat, or infinity while nothing is feasible

    @property
    def work(self) -> int:
        """Roughly, the multiplications that a fit takes."""
        return self.effects.single.size * self.effects.table.shape[1]

    def values(self, points: Floats) -> Floats:
        return self.origin + self.effects.changes(points)

    def promise(self, points: Floats) -> Floats:
        """The logarithm of the expected improvement, with the chance to meet every limit."""
        changes, errors = self.effects.changes_and_errors(points)
        values, errors = self.origin + changes, errors / LOGISTIC + 1e-150
        room = np.minimum(self.ceilings - values[:, 1:], values[:, 1:] - self.floors)
        promise = log_expit(room / errors[:, 1:]).sum(axis=1)
        if self.bar == np.inf:
            return promise
        lead = (self.bar - values[:, 0]) / errors[:, 0]
        expected = np.log(np.logaddexp(0, np.maximum(lead, -30))) + np.minimum(lead + 30, 0)
        return promise + expected + np.log(errors[:, 0])


class Forecaster(Stored, kind="discrete.forecaster"):
    """Keeps each output's weights and warp between fits. The last output is failure, as a limit."""

    def __init__(self, rules: Rules, dim: int) -> None:
        self.rules, self.fits = rules, 0
        self.weights = Weights.blank(rules.n_constraints + 2, dim)
        self.warp_kinds = np.zeros(rules.n_constraints + 2, dtype=np.int64)

    def fit(
        self,
        known: Evaluated,
        centre: Evaluated,
        best: Evaluated,
        features: list[Features],
        cube: Cube,
    ) -> Forecast:
        """`best` is the point to beat."""
        near = _nearest(known, centre, features[1], cube)
        values, has_value = self._readings(np.concatenate([centre.values, near.values]))
        points = np.concatenate([centre.points, near.points])
        limits = Merit(*self.rules.bands)
        floors, ceilings = np.r_[-np.inf, limits.floors, -np.inf], np.r_[0, limits.ceilings, 0]
        outputs = _urgent(values, floors, ceilings)
        values, has_value = values[:, outputs], has_value[:, outputs]
        columns = Basis(features, cube, points, centre.points[0])
        candidates = warps.candidates(values, is_limit=outputs > 0)
        is_linear = _is_linear(columns.table[:, columns.kinds == PLAIN], values, has_value)
        self.weights.make_linear(outputs[is_linear])
        effects = Effects(columns, has_value.T, self.weights.take(outputs))
        kinds = _likeliest(effects, candidates, values, self.warp_kinds[outputs]) * ~is_linear
        self.warp_kinds[outputs], warp = kinds, candidates.take(kinds)
        warped = warp.of(values)
        effects.fit((warped - warped[0]).T)
        if self.fits < EAGER_FITS or self.fits % LESSON_INTERVAL == 0:
            self.weights.put(outputs, effects.learnt())
        self.fits += 1
        ceilings[0] = best.f[0] if best.violation[0] == 0 else np.inf
        floors, ceilings = warp.of(floors[outputs]), warp.of(ceilings[outputs])
        return Forecast(effects, warped[0], floors[1:], ceilings[1:], ceilings[0])

    def _readings(self, values: Floats) -> tuple[Floats, Mask]:
        """With a column for failure, and the first row's value where there is none."""
        is_missing = readings.stand_ins(values)
        has_failed = (is_missing & ~is_missing[0]).any(axis=1)
        values = np.where(is_missing | is_missing[0], np.clip(values[0], -1e20, 1e20), values)
        # Where a limit reads 0 whenever it is met, a forecast of 0 must not be a toss-up.
        limits = values[:, 1 : 1 + self.rules.n_ineq]
        is_flat = readings.flags(limits) & (limits.min(axis=0) == 0)
        least = np.where(limits > 0, limits, np.inf).min(axis=0)
        limits -= np.where(is_flat & (limits == 0), np.where(least < np.inf, least, 1.0), 0.0)
        has_value = np.column_stack([~is_missing | is_missing[0], np.ones(len(values), dtype=bool)])
        return np.column_stack([values, has_failed - 0.5]), has_value


def _nearest(known: Evaluated, centre: Evaluated, features: Features, cube: Cube) -> Evaluated:
    """The points to fit, without the centre."""
    dim, outputs = len(cube.levels), min(known.values.shape[1], MOST_OUTPUTS)
    count = min(int((WORK / outputs) ** (1 / 3)), MOST_POINTS, POINTS_PER_VARIABLE * (dim + 1))
    count = max(count, 2 * dim + 20)
    gaps = features.of(known.points) - features.of(centre.points)
    distances = np.square(gaps).sum(axis=1) + 1e-3 * (gaps != 0).sum(axis=1)
    distances[-int(LATEST_SHARE * count) :] = 0
    rows = np.arange(len(known))
    if not cube.levels.all():
        order = ranking(known.f, known.violation)
        boxes = np.where(cube.levels > 0, known.points, (known.points / SAME_REALS).round())
        rows = order[np.unique(boxes[order], axis=0, return_index=True)[1]]
    rows = rows[(known.points[rows] != centre.points).any(axis=1)]
    return known.take(rows[distances[rows].argsort(kind="stable")[:count]])


def _urgent(values: Floats, floors: Floats, ceilings: Floats) -> Ints:
    """The objective, then the constraints that vary, nearest their limit first."""
    spread = np.ptp(values, axis=0)
    room = np.minimum(ceilings - values[0], values[0] - floors) / (spread + 1e-100)
    room[spread == 0] = np.inf
    room[0] = -np.inf
    return room.argsort(kind="stable")[: min(np.count_nonzero(room < np.inf), MOST_OUTPUTS)]


def _is_linear(plain: Floats, values: Floats, has_value: Mask) -> Mask:
    rows = has_value.all(axis=1)
    plain, changes = plain[rows], (values - values[0])[rows]
    slopes, _, rank, _ = np.linalg.lstsq(plain, changes)
    misfit = np.abs(plain @ slopes - changes).max(axis=0)
    return (misfit <= EXACT * np.abs(changes).max(axis=0)) & (len(plain) > rank + 2)


def _likeliest(effects: Effects, candidates: warps.Warps, values: Floats, old: Ints) -> Ints:
    """Each output's kind of warp."""
    warped = candidates.of(values[:, None])
    energies = effects.energies((warped - warped[0]).transpose(2, 0, 1))
    stretches = np.log(candidates.slope(values[1:, None])) * effects.has_value.T[1:, None]
    deviance = effects.counts * np.log(energies + 1e-300) - 2 * stretches.sum(axis=0).T
    deviance += warps.COSTS - SWITCHING_COST * (np.arange(warps.KINDS) == old[:, None])
    return np.asarray(np.nan_to_num(deviance, nan=np.inf).argmin(axis=1))
