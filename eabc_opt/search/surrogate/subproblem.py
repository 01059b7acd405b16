"""Finds the step: the best point of the models within a box, by SQP on the models themselves.

    minimise f(x)    subject to    lower <= c(x) <= upper,    low <= x <= high

Each iteration solves a quadratic programme for a move s, and then searches along it for a lower
merit f + weight |misses| (Nocedal and Wright, chapter 18).

Notation
--------
x : a point of the cube, with d coordinates. Moves are in units of the trust region's `radii`.
f, c : the models of the objective and of the m constraint *rows*, each divided by its `units`.
values, slopes : f and c at an iterate, as 1 + m, and their gradients, as (1 + m) x d.
floors, ceilings : the rows' true limits. `lower` and `upper` are those less the margins, in units.
multipliers : the m Lagrange multipliers, positive at an upper limit.
pieces : the smooth terms of a score that is a maximum, such as the cases of a worst case.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.kernel import MANY_FEATURES
from eabc_opt.models.models import Models
from eabc_opt.models.warps import Warps
from eabc_opt.numerics import qp
from eabc_opt.numerics.merit import Merit
from eabc_opt.space.cube import DIFFERENCE, Cube
from eabc_opt.support.arrays import Bounds, Floats, Ints, Mask

ITERATIONS = 10
SETTLED = 0.02  # An iteration that moves less than this share of the whole step is the last.
SPENT = 0.003  # So is one that adds less than this share to the step's gain.
RESTORING = 100.0  # how much harder constraints that are out of reach pull than the objective
LEAST_MARGIN = 1e-9  # Against rounding, every margin is at least this share of an output's change.
# Where an output has no slope, this share of its spread is taken for its curvature.
CURVED_SHARE = 0.1
# The curvature is at least this share of f's slope, so that a linear model has one best step.
LEAST_CURVATURE = 1e-6
ON_EDGE = 1e-13  # A step that ends within this share of the radii from a bound is put on the bound.
ADJUSTABLE_MISS = 0.02  # of a row's units
# A move by one level costs at least this share of what it changes in the objective.
LATTICE_RIDGE = 0.02
ACCEPTED_ODDS = -0.5  # the log odds of a classifier up to which a step may go


@dataclass
class Iterate:
    """Holds one iterate of the SQP.

    `point` is in the cube. The values, slopes and multipliers are in the subproblem's units, and f
    comes first.
    """

    point: Floats
    values: Floats
    slopes: Floats
    multipliers: Floats
    is_restoring: bool = False  # the constraints cannot all be met within the box


class Subproblem:
    """Poses the models around `centre`, scaled so that the box and each change are about 1.

    Its rows are the constraints, then the classifiers, then the known limits. Where a score is the
    largest of smooth pieces, these follow, and take its place in the quadratic programmes.
    """

    def __init__(
        self, models: Models, rules: Rules, cube: Cube, centre: Floats, radii: Floats
    ) -> None:
        self.models, self.cube, self.centre, self.radii = models, cube, centre, radii
        self.width = 1 + rules.n_constraints
        self._known: tuple[Floats, Floats] | None = None
        everything, owners = self._tangents(centre), models.owners
        self._first_piece = len(everything[0]) - len(owners)
        values, slopes = (table[: self._first_piece] for table in everything)
        self.limits = warped_limits(models, rules)
        odds = values[self.width : self.width + len(models.classifiers)]
        is_equality = cube.known_is_equality
        floors = [
            self.limits.floors,
            np.full(len(odds), -np.inf),
            np.where(is_equality, 0, -np.inf),
        ]
        ceilings = [self.limits.ceilings, np.maximum(odds + 0.3, ACCEPTED_ODDS), 0.0 * is_equality]
        self.floors, self.ceilings = np.concatenate(floors), np.concatenate(ceilings)
        self.is_hard = np.zeros(len(self.floors) + len(owners), dtype=bool)
        self.is_hard[len(self.floors) - len(is_equality) : len(self.floors)] = True
        # Where a slope vanishes, as at an optimum, what is left is the change that curvature makes.
        extent = np.abs((models.points - centre) / radii).max(initial=1.0)
        sizes = np.linalg.norm(slopes * radii, axis=1)
        sizes[: self.width] += CURVED_SHARE * models.spread / extent**2
        misses = np.maximum(values[1:] - self.ceilings, self.floors - values[1:])
        self.units = sizes + 1e-14 * np.abs(values) + 1e-300
        self.units[1:] = np.maximum(self.units[1:], misses / (3 * len(centre) ** 0.5))
        if (misses > 0).any():  # far from the limits, the objective must not outweigh them
            self.units[0] /= max((sizes / self.units)[1:][misses > 0].max(), 1e-6)
        self.origin = np.concatenate([values[:1], np.zeros(len(values) - 1)])
        self._scores = np.concatenate([np.arange(len(values)), owners])  # whose units a row has
        self._is_of_f = self._scores[1:] == 0
        self.start = self._step(centre, *everything)
        self.set_margins(np.zeros(rules.n_constraints))

    def set_margins(self, margins: Floats) -> None:
        """Set how far inside each constraint to stay, in the warped outputs' units."""
        wanted = LEAST_MARGIN * self.units[1:]
        wanted[: len(margins)] += margins + 4e-16 * np.abs(self.ceilings[: len(margins)])
        wanted = np.minimum(wanted, (self.ceilings - self.floors) / 2)
        scores, units = self._scores[1:], self.units[1:]
        self.lower = np.concatenate([[-np.inf], (self.floors + wanted) / units])[scores]
        self.upper = np.concatenate([[np.inf], (self.ceilings - wanted) / units])[scores]
        replaced = self.models.owners[self.models.owners > 0] - 1
        self.lower[replaced], self.upper[replaced] = -np.inf, np.inf

    def lift_limits(self) -> None:
        """Ignore the constraints on the outputs, until `set_margins` is next called."""
        is_own = self._scores[1:] < self.width
        self.lower[is_own], self.upper[is_own] = -np.inf, np.inf

    def at(self, point: Floats) -> Iterate:
        """Return the iterate at a point of the cube."""
        return self._step(point, *self._tangents(point))

    def table(self, points: Floats) -> Floats:
        """Return f and every row at many points, on the scale of `floors` and `ceilings`."""
        odds = [classifier.log_odds(points) for classifier in self.models.classifiers]
        return np.column_stack([self.models.values(points), *odds, self.cube.known_values(points)])

    def ranked(self, points: Floats) -> Ints:
        """Return the order of many points: the feasible by f, and then the nearest misses."""
        table = self.table(points)
        misses = (
            np.maximum(table[:, 1:] - self.ceilings, self.floors - table[:, 1:]) / self.units[1:]
        )
        # Real variables can still make up for a small miss.
        misses -= ADJUSTABLE_MISS if (self.cube.levels == 0).any() else 1e-9
        return np.lexsort(
            (table[:, 0], np.nan_to_num(np.maximum(misses, 0.0), nan=1e9).sum(axis=1))
        )

    def rounding_metric(self, step: Iterate, box: Bounds, slack: float) -> tuple[Floats, Floats]:
        """Return the Hessian and the gradient of what a move away from the best `step` costs.

        Leaving a binding limit costs its multiplier on one side, and is barred on the other. A
        parabola stands for that, whose least lies `slack` times one level's change inside.
        """
        multipliers, cells = self._by_piece(step), self.cube.cells / self.radii
        moves = (box[0] - step.point) / self.radii, (box[1] - step.point) / self.radii
        hessian = self._quadratic(step, multipliers, moves, 1.0)[0]
        rows, prices = step.slopes[1:][multipliers != 0], multipliers[multipliers != 0]
        widths = slack * np.linalg.norm(rows * cells, axis=1) + 1e-4
        hessian = hessian + (rows.T * (np.abs(prices) / widths)) @ rows
        # A bound holds its variable likewise, and the models are trusted less far away.
        at_bound = np.abs(
            step.slopes[0] + (multipliers * ~self._is_of_f) @ step.slopes[1:]
        ) / np.maximum(cells, 0.05)
        at_bound *= np.minimum(-moves[0], moves[1]) < 1e-9
        ridge = (
            LATTICE_RIDGE
            * (np.linalg.norm(step.slopes[0] * cells) + 1e-9)
            / np.maximum(cells, 0.05) ** 2
        )
        return hessian + np.diag(at_bound + ridge), 0.5 * prices @ rows

    def solve(
        self, start: Iterate, region: Bounds, f_weight: float = 1.0, iterations: int = ITERATIONS
    ) -> Iterate:
        """Return the best point within `region` that SQP reaches from `start`.

        With an `f_weight` of 0 the objective is set aside, for the nearest point within the limits.
        """
        low, high = region
        here, multipliers, weight = start, self._by_piece(start), 0.0
        if ((start.point < low) | (start.point > high)).any():
            here = self.at(np.clip(start.point, low, high))
        is_restoring, gained = False, 0.0
        for _ in range(iterations):
            box = (low - here.point) / self.radii, (high - here.point) / self.radii
            hessian, gradient = self._quadratic(here, multipliers, box, f_weight)
            solution = self._move(hessian, gradient, here.values[1:], here.slopes, box, f_weight)
            if solution is None:
                break
            was_active = multipliers != 0
            move, multipliers, is_restoring = solution
            needed = 2 * _length(multipliers[~self._is_of_f])
            weight = RESTORING if is_restoring else max(needed, (weight + needed) / 2)
            whole = np.abs((here.point - self.centre) / self.radii + move).max()
            # Short, or along so flat a valley that little is left to gain.
            gain = weight * _length(self.misses(here.values[1:])) - float(gradient @ move)
            is_last = np.abs(move).max() <= SETTLED * whole
            is_spent, gained = gain < SPENT * gained, gained + max(gain, 0.0)
            there = self._line_search(
                here, move, (hessian, gradient, box), f_weight, weight, is_last
            )
            if there is None:
                break
            here = there
            is_settled = is_restoring or not (was_active & (multipliers == 0)).any()
            if is_settled and (
                is_last or (is_spent and self.misses(here.values[1:]).max(initial=0) < 1e-3 * whole)
            ):
                break
        slack = ON_EDGE * self.radii
        point = np.where(here.point < low + slack, low, here.point)
        point = np.where(point > high - slack, high, point)
        multipliers = multipliers.copy()
        if len(self.models.owners):
            sums = np.bincount(self.models.owners, multipliers[self._first_piece - 1 :], self.width)
            multipliers[: self.width - 1] += sums[1:]
        return Iterate(point, here.values, here.slopes, multipliers, is_restoring)

    def _by_piece(self, start: Iterate) -> Floats:
        """Return the multipliers of `start`, with that of a maximum moved to its pieces.

        It goes to the largest piece, unless the pieces have multipliers already.
        """
        multipliers, first = start.multipliers.copy(), self._first_piece
        for score in sorted({*self.models.owners.tolist()}):
            rows = first - 1 + np.flatnonzero(self.models.owners == score)
            if not multipliers[rows].any():
                multipliers[rows[start.values[1 + rows].argmax()]] = (
                    multipliers[score - 1] if score else 1.0
                )
            if score:
                multipliers[score - 1] = 0.0
        return multipliers

    def misses(self, constraints: Floats) -> Floats:
        """Return by how much each row lies outside its margins."""
        return np.maximum(np.maximum(constraints - self.upper, self.lower - constraints), 0.0)

    def _step(self, point: Floats, values: Floats, slopes: Floats) -> Iterate:
        units, origin = self.units[self._scores], self.origin[self._scores]
        scaled = slopes * self.radii / units[:, None]
        return Iterate(point, (values - origin) / units, scaled, np.zeros(len(values) - 1))

    def _tangents(self, point: Floats) -> tuple[Floats, Floats]:
        values, slopes = self.models.tangents(point, with_pieces=True)
        more = [classifier.tangent(point) for classifier in self.models.classifiers]
        if len(self.cube.known_is_equality):
            more += zip(*self._known_tangents(point), strict=True)
        if not more:
            return values, slopes
        more_values, more_slopes = zip(*more, strict=True)
        at = [self.width] * len(more)
        return np.insert(values, at, more_values), np.insert(slopes, at, more_slopes, axis=0)

    def _known_tangents(self, point: Floats) -> tuple[Floats, Floats]:
        if self._known is not None:
            return self._known[0] + self._known[1] @ (point - self.centre), self._known[1]
        is_linear = self.cube.known_is_linear
        tangents = self.cube.known_tangents(point, 0.2 if is_linear else DIFFERENCE)
        self._known = tangents if is_linear else None
        return tangents

    def _quadratic(
        self, here: Iterate, multipliers: Floats, box: Bounds, f_weight: float
    ) -> tuple[Floats, Floats]:
        """Return the Hessian and the gradient of the next quadratic programme.

        The Hessian is the Lagrangian's, made convex in the way that changes the step least.
        """
        dim, width = len(here.point), self.width
        if not f_weight:
            return np.eye(dim), np.zeros(dim)
        weights = np.concatenate([[f_weight], multipliers[: width - 1]]) / self.units[:width]
        if len(owners := self.models.owners):
            weights = np.r_[weights, multipliers[self._first_piece - 1 :] / self.units[owners]]
            if multipliers[self._is_of_f].any():  # the pieces of f stand in for it
                weights[0] = 0.0
            multipliers = multipliers * ~self._is_of_f
        slopes = here.slopes[:width] * self.units[:width, None] / self.radii
        hessian = (
            self.models.curvature(here.point, weights, slopes) * self.radii * self.radii[:, None]
        )
        gradient, size = f_weight * here.slopes[0], np.abs(hessian).max()
        floor = LEAST_CURVATURE * np.abs(gradient).max() + 1e-12 * size + 1e-30
        hessian.flat[:: dim + 1] += floor
        if not lapack.dpotrf(hessian)[1]:
            return hessian, gradient
        if dim > MANY_FEATURES:
            return np.diag(
                np.maximum(hessian.diagonal(), floor - 0.1 * hessian.diagonal())
            ), gradient
        # Curvature across the limits that bind leaves the step along them as it is.
        active = multipliers.nonzero()[0]
        rows = here.slopes[1 + active]
        limits = np.where(multipliers[active] > 0, self.upper[active], self.lower[active])
        stiffness = 5 * size / ((rows * rows).sum(axis=1) + 1e-12)
        gaps = np.clip(here.values[1 + active] - limits, -1, 1)
        pull = gradient + multipliers @ here.slopes[1:]
        is_held: Mask = ((box[0] > -1e-9) & (pull >= 0)) | ((box[1] < 1e-9) & (pull <= 0))
        hessian += (rows.T * stiffness) @ rows + np.diag(5 * dim * size * is_held)
        eigenvalues, axes = np.linalg.eigh(hessian)
        eigenvalues = np.maximum(eigenvalues, floor - 0.1 * eigenvalues)
        return (axes * eigenvalues) @ axes.T, gradient + (stiffness * gaps) @ rows

    def _move(
        self,
        hessian: Floats,
        gradient: Floats,
        constraints: Floats,
        slopes: Floats,
        box: Bounds,
        f_weight: float,
    ) -> tuple[Floats, Floats, bool] | None:
        """Return the quadratic programme's step and multipliers, and whether it breaks limits."""
        dim, multipliers = len(gradient), np.zeros(len(constraints))
        of_f, slopes = slopes[0], slopes[1:]
        reach = np.abs(slopes) @ np.maximum(-box[0], box[1])
        lower, upper = self.lower - constraints, self.upper - constraints
        depth = np.maximum(lower, -upper)
        rows = (depth + reach > 0).nonzero()[0]
        solution = None
        if (depth <= reach).all() and f_weight and self._is_of_f.any():
            # One more variable lies above every piece of f, and is minimised in f's place.
            below = constraints[self._is_of_f].max() - constraints
            most = reach[self._is_of_f].max() + 1e-100
            rows = np.r_[rows, np.flatnonzero(self._is_of_f & (below < reach + most))]
            solution = qp.solve(
                np.pad(hessian, (0, 1)),
                np.r_[gradient - f_weight * of_f, f_weight * most],
                np.column_stack([slopes[rows], -most * self._is_of_f[rows]]),
                (lower[rows], np.where(self._is_of_f, below, upper)[rows]),
                (np.r_[box[0], -1.0], np.r_[box[1], 1.0]),
            )
            solution = solution and (solution[0][:dim], solution[1])
            rows = rows if solution else rows[~self._is_of_f[rows]]
        elif (depth <= reach).all():
            solution = qp.solve(hessian, gradient, slopes[rows], (lower[rows], upper[rows]), box)
        if solution is not None:
            multipliers[rows] = solution[1]
            return solution[0], multipliers, False
        # The least sum of squared misses, with a variable for each of the worst rows' misses.
        urgency = np.where(self.is_hard[rows], np.inf, depth[rows])
        rows = rows[np.argsort(-urgency, kind="stable")[: 3 * dim + 20 + self.is_hard.sum()]]
        slack = np.eye(len(rows))[:, ~self.is_hard[rows]]
        count, most = slack.shape[1], float((np.maximum(depth, 0) + reach)[rows].max(initial=1.0))
        stiffness = RESTORING / max(float(np.linalg.norm(np.maximum(depth, 0))), 1e-3)
        whole = np.diag(np.r_[np.zeros(dim), np.full(count, stiffness)])
        whole[:dim, :dim] = hessian + 1e-6 * stiffness * np.eye(dim)
        solution = qp.solve(
            whole,
            np.r_[gradient, np.zeros(count)],
            np.concatenate([slopes[rows], -slack], axis=1),
            (lower[rows], upper[rows]),
            (np.r_[box[0], np.full(count, -most)], np.r_[box[1], np.full(count, most)]),
        )
        if solution is None:
            return None
        multipliers[rows] = solution[1]
        return solution[0][:dim], multipliers, True

    def _line_search(
        self,
        here: Iterate,
        move: Floats,
        programme: tuple[Floats, Floats, Bounds],
        f_weight: float,
        weight: float,
        is_last: bool,
    ) -> Iterate | None:
        """Return the first of these that lowers the merit, or None if none does.

        They are the full move, one that is corrected for the constraints' curvature, and shorter
        ones.
        """

        def merit(step: Iterate) -> float:
            return f_weight * step.values[0] + weight * _length(self.misses(step.values[1:]))

        bar, there = merit(here), self.at(here.point + self.radii * move)
        if is_last or merit(there) < bar:
            return there
        if self.misses(there.values[1:]).any() or self._is_of_f.any():
            hessian, gradient, box = programme
            bent = there.values[1:] - here.slopes[1:] @ move
            if (
                corrected := self._move(hessian, gradient, bent, here.slopes, box, f_weight)
            ) is not None:
                there = self.at(here.point + self.radii * corrected[0])
                if merit(there) < bar:
                    return there
        for share in (0.35, 0.1, 0.02):
            there = self.at(here.point + self.radii * share * move)
            if merit(there) < bar:
                return there
        return None


def _length(vector: Floats) -> float:
    """Return the Euclidean norm, in a third of the time that NumPy takes for a short vector."""
    return math.sqrt(vector @ vector)


def warped_limits(models: Models, rules: Rules) -> Merit:
    """Return the constraints' limits on the models' scales. A flag has a classifier instead."""
    limits = Merit(*rules.bands)
    warps = Warps(models.warps.origin[1:], models.warps.scale[1:])
    ends = warps.of(np.array([limits.floors, limits.ceilings]))
    limits.floors, limits.ceilings = ends[0], np.where(models.is_flag[1:], 1.0, ends[1])
    limits.set_margins(np.zeros(rules.n_constraints))
    return limits
