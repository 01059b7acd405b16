"""A descent's picture of the problem near its point, and the best step according to it."""

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.numerics import bfgs, qp, rounding
from eabc_opt.numerics.merit import Merit
from eabc_opt.search.descent.known import KnownRows
from eabc_opt.search.descent.region import Region
from eabc_opt.support.arrays import Bounds, Floats
from eabc_opt.support.stored import Stored

# The stages of a descent, by what each of them minimises.
OBJECTIVE, FEASIBILITY, BOTH = "objective", "feasibility", "both"
EPSILON = 2.2e-16
# Steps keep this share of an equality's tolerance inside it, since the optimum lies at its edge.
BAND_MARGIN = 1e-4
STRICT = 1000.0  # how much more a miss counts when integers are rounded
ELASTIC = 3.0  # how much harder a constraint that cannot be met pulls than the objective


class LocalModel(Stored, kind="adaptive.local_model"):
    """Holds every output's slopes, the Lagrangian's curvature, and an l1 merit function."""

    def __init__(self, rules: Rules, dim: int, stage: str) -> None:
        width = 1 + rules.n_constraints
        self.slopes = np.zeros((width, dim))
        self.offsets = np.zeros(dim)  # the signed length of each one-sided difference
        self.sizes = np.zeros(width)  # the length of each output's gradient
        self.noise = np.zeros(width)
        self.hessian: Floats | None = None
        self.is_fresh = True  # the Hessian is a guess, from no step
        self.multipliers = np.zeros(width)  # of the outputs in the Lagrangian, f's first
        self.l1, self.known = Merit(*rules.bands), KnownRows(dim)
        self.stage = stage
        self.begin_stage(stage)

    def begin_stage(self, stage: str) -> None:
        """Turn to another stage, and keep what is known of the curvature where it still serves."""
        if self.stage == FEASIBILITY and self.hessian is not None:
            factor = self.sizes[0] / np.linalg.norm(self.multipliers @ self.slopes)
            self.hessian = self.hessian * factor if 0 < factor < np.inf else None
        elif stage == FEASIBILITY:
            self.hessian = None
        self.stage = stage
        self.multipliers[:], self.l1.penalty_weights[:] = 0.0, 0.0
        self.multipliers[0] = 0.0 if stage == FEASIBILITY else 1.0
        if stage != OBJECTIVE:
            self.set_margins(1.0)

    def learn(self, slopes: Floats, offsets: Floats, step: Floats | None) -> None:
        """Take new slopes. `step` led here from where the old ones were taken."""
        if step is not None and self.hessian is not None:
            change = self._gradient_change(slopes) + self.known.gradient_change()
            if self.is_fresh:
                self.hessian = bfgs.first_guess(self.hessian, step, change)
            self.hessian, self.is_fresh = bfgs.updated(self.hessian, step, change), False
        self.slopes, self.offsets = slopes, offsets
        self.sizes = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        if self.stage != OBJECTIVE:
            self.set_margins(1.0)

    def set_margins(self, caution: float, depth: float = 0.0) -> None:
        """Keep inside each constraint by more than its noise and the QP's error, plus `depth`."""
        margins = 2 * caution * (self.noise[1:] + qp.PRECISION * self.sizes[1:])
        self.l1.set_margins(margins + depth * self.sizes[1:] + BAND_MARGIN * self.l1.ceilings)

    def penalty(self, constraints: Floats) -> float:
        return 0.0 if self.stage == OBJECTIVE else self.l1.penalty(constraints)

    def merit(self, values: Floats) -> float:
        if self.stage == OBJECTIVE:
            return values.item(0)
        return self.l1.of(values, self.multipliers.item(0))

    def merit_noise(self, values: Floats) -> float:
        errors = self.noise + EPSILON * (np.abs(values) + 0.5 * self.sizes)
        return float(np.abs(self.multipliers) @ errors)

    def best_step(self, values: Floats, point: Floats, region: Region) -> Floats | None:
        """Return the step to try, and set the multipliers and penalty weights to go with it."""
        constraints, box = values[1:], region.box(point, region.radius)
        if self.hessian is None:
            self._guess_curvature(constraints, region.radius)
        solution = self._solve(constraints, box, reweigh=True)
        if solution is not None and region.has_loose:
            solution = rounding.dive(
                solution,
                box,
                region.cells,
                lambda narrowed: self._solve(constraints, narrowed, reweigh=False),
                lambda step: (
                    sum(self.forecast(constraints, step))
                    + STRICT * self.penalty_after(constraints, step)
                ),
            )
            if solution is not None and self.stage == BOTH:
                self._pay_for(solution[0], constraints)
        if solution is None:
            return None
        if self.stage != OBJECTIVE:
            self.multipliers[1:] = solution[1]
        return solution[0]

    def _pay_for(self, step: Floats, constraints: Floats) -> None:
        """Raise the penalties where a whole level costs more than the multipliers say."""
        before = self.penalty(constraints)
        relief = before - self.penalty_after(constraints, step)
        cost = sum(self.forecast(constraints, step)) + relief
        is_outside = ((constraints > self.l1.ceilings) | (constraints < self.l1.floors)).any()
        if is_outside and 0.5 * before < relief < 1.5 * cost:
            self.l1.penalty_weights = self.l1.penalty_weights * min(1.5 * cost / relief, STRICT)

    def corrected_step(self, step: Floats, reached: Floats, box: Bounds) -> Floats | None:
        """Return the step with a second-order correction for how the constraints bent."""
        solution = self._solve(reached[1:] - self.slopes[1:] @ step, box, reweigh=False)
        return None if solution is None else solution[0]

    def step_inside(self, values: Floats, box: Bounds) -> Floats | None:
        """Return the shortest step that meets the linearised constraints."""
        dim, limits = len(box[0]), self.l1.limits(values[1:])
        solution = self.known.solve(np.eye(dim), np.zeros(dim), self.slopes[1:], limits, box)
        return None if solution is None else solution[0]

    def penalty_after(self, constraints: Floats, step: Floats) -> float:
        return (
            0.0 if self.stage == OBJECTIVE else self.penalty(constraints + self.slopes[1:] @ step)
        )

    def forecast(self, constraints: Floats, step: Floats) -> tuple[float, float]:
        """Return the merit's change over `step`: to first order, and the curvature's part."""
        assert self.hessian is not None
        linear = self.rise(step) + self.penalty_after(constraints, step) - self.penalty(constraints)
        return linear, float(step @ self.hessian @ step) / 2

    def rise(self, step: Floats) -> float:
        """Return how the objective changes over `step`, to first order."""
        return float(self._gradient() @ step)

    def _gradient(self) -> Floats:
        """Return f's gradient, less the error that curvature puts in a one-sided difference."""
        gradient = self.multipliers.item(0) * self.slopes[0]
        if self.hessian is not None and not self.is_fresh:
            gradient -= 0.5 * self.hessian.diagonal() * self.offsets
        return gradient

    def _gradient_change(self, slopes: Floats) -> Floats:
        return self.multipliers @ (slopes - self.slopes)

    def _guess_curvature(self, constraints: Floats, radius: float) -> None:
        """Set a Hessian with which the first step is about as long as the radius."""
        force = self.sizes[0]
        if self.stage == FEASIBILITY:
            if not self.l1.penalty_weights.any():
                self.l1.penalty_weights = 1 / np.where(self.sizes[1:] > 0, self.sizes[1:], np.inf)
            force = (self.l1.penalty_weights * self.sizes[1:]) @ (self.l1.misses(constraints) > 0)
        self.hessian, self.is_fresh = np.eye(len(self.offsets)) * ((force + 1e-100) / radius), True

    def _solve(self, constraints: Floats, box: Bounds, reweigh: bool) -> qp.Solution | None:
        if self.stage == OBJECTIVE:
            return self._programme(self.slopes[:0], (constraints[:0], constraints[:0]), box, None)
        rows, limits = self.slopes[1:], self.l1.limits(constraints)
        if self.stage == FEASIBILITY:
            return self._programme(rows, limits, box, self.l1.penalty_weights)
        solution = self._programme(rows, limits, box, None)
        if solution is None:  # the constraints cannot all be met within the box, so come closer
            if reweigh:
                self.l1.penalty_weights = np.maximum(
                    self.l1.penalty_weights / 2, self._elastic_weights(constraints, box)
                )
            solution = self._programme(rows, limits, box, self.l1.penalty_weights)
            if solution is not None and reweigh:
                self.l1.penalty_weights = np.maximum(self.l1.penalty_weights, np.abs(solution[1]))
        elif reweigh:
            self.l1.follow(solution[1])
        return solution

    def _elastic_weights(self, constraints: Floats, box: Bounds) -> Floats:
        assert self.hessian is not None
        misses, width = self.l1.misses(constraints), (box[1] - box[0]).max()
        # At the objective's own minimum its slope is 0, and its curvature is what holds back.
        force = self.sizes[0] + 0.1 * width * self.hessian.trace() / len(self.hessian)
        # A constraint that is flat here is weighted as if it could be met within the cube.
        return ELASTIC * force * (misses > 0) / np.maximum(self.sizes[1:], misses + 1e-100)

    def _programme(
        self, rows: Floats, limits: Bounds, box: Bounds, penalty_weights: Floats | None
    ) -> qp.Solution | None:
        assert self.hessian is not None
        return self.known.solve(self.hessian, self._gradient(), rows, limits, box, penalty_weights)
