"""A descent's picture of the problem near its point, and the best step according to it."""

import numpy as np

from eabc_opt.colonies.adaptive import qp
from eabc_opt.colonies.adaptive.sqp import curvature, integers
from eabc_opt.colonies.adaptive.sqp.region import Box, Region
from eabc_opt.definition.feasibility import Rules
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

OBJECTIVE, FEASIBILITY, BOTH = "objective", "feasibility", "both"  # what a descent aims at
EPSILON = 2.2e-16
STRICT = 1000.0  # how much more a miss counts when integers are rounded
ELASTIC = 3.0  # how much harder a constraint out of reach pulls than the objective


class LocalModel(Stored, kind="adaptive.local_model"):
    """Slopes of every output, the curvature of the Lagrangian, and an l1 merit function.

    Each equality is a band, which also serves those whose slope vanishes where they are met.
    """

    def __init__(self, rules: Rules, dim: int, aim: str) -> None:
        width = 1 + rules.n_constraints
        self.slopes = np.zeros((width, dim))
        self.lean = np.zeros(dim)  # the signed length of each one-sided difference
        self.sizes = np.zeros(width)  # the length of each output's gradient
        self.noise = np.zeros(width)
        self.hessian: Floats | None = None
        self.is_fresh = True  # the Hessian is a guess, from no step
        self.floors = np.concatenate([np.full(rules.n_ineq, -np.inf), -rules.eq_tol])
        self.ceilings = np.concatenate([np.zeros(rules.n_ineq), rules.eq_tol])
        self.lower, self.upper = self.floors.copy(), self.ceilings.copy()  # less the margins
        self.weights = np.zeros(width)  # of the outputs in the Lagrangian
        self.prices = np.zeros(width - 1)  # of the misses in the merit
        self.aim = aim
        self.change_aim(aim)

    def change_aim(self, aim: str) -> None:
        """The curvature learnt so far still serves, that of the misses once put in units of f."""
        if self.aim == FEASIBILITY and self.hessian is not None:
            factor = self.sizes[0] / np.linalg.norm(self.weights @ self.slopes)
            self.hessian = self.hessian * factor if 0 < factor < np.inf else None
        elif aim == FEASIBILITY:
            self.hessian = None
        self.aim = aim
        self.weights, self.prices = np.zeros_like(self.weights), np.zeros_like(self.prices)
        self.weights[0] = aim != FEASIBILITY

    def learn(self, slopes: Floats, lean: Floats, step: Floats | None) -> None:
        """Take new slopes. `step` led here from where the old ones were taken."""
        if step is not None and self.hessian is not None:
            change = self._gradient_change(slopes)
            if self.is_fresh:
                self.hessian = curvature.first_guess(self.hessian, step, change)
            self.hessian, self.is_fresh = curvature.updated(self.hessian, step, change), False
        self.slopes, self.lean = slopes, lean
        self.sizes = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        if self.aim != OBJECTIVE:
            self.set_margins(1.0)

    def set_margins(self, caution: float) -> None:
        """Aim inside each constraint, or the descent ends just outside and never counts."""
        margins = 2 * caution * (self.noise[1:] + qp.PRECISION * self.sizes[1:])
        margins += 1e-4 * self.ceilings
        np.minimum(margins, (self.ceilings - self.floors) / 2.5, out=margins)
        self.lower, self.upper = self.floors + margins, self.ceilings - margins

    def misses(self, constraints: Floats) -> Floats:
        return np.maximum(np.maximum(constraints - self.upper, self.lower - constraints), 0.0)

    def penalty(self, constraints: Floats) -> float:
        return 0.0 if self.aim == OBJECTIVE else float(self.prices @ self.misses(constraints))

    def merit(self, values: Floats) -> float:
        f = values.item(0)
        return f if f == np.inf else self.weights.item(0) * f + self.penalty(values[1:])

    def merit_noise(self, values: Floats) -> float:
        errors = self.noise + EPSILON * (np.abs(values) + 0.5 * self.sizes)
        return float(np.abs(self.weights) @ errors)

    def best_step(self, values: Floats, point: Floats, region: Region) -> Floats | None:
        """The step to try. Sets the multipliers, and the merit's prices, to go with it."""
        constraints, box = values[1:], region.box(point, region.radius)
        if self.hessian is None:
            self._guess_curvature(constraints, region.radius)
        found = self._solve(constraints, box, reprice=True)
        if found is not None and region.has_loose:
            found = integers.dive(
                found,
                box,
                region.cells,
                lambda narrowed: self._solve(constraints, narrowed, reprice=False),
                lambda step: (
                    sum(self.forecast(constraints, step))
                    + STRICT * self.penalty_after(constraints, step)
                ),
            )
            if found is not None and self.aim == BOTH:
                self._pay_for(found[0], constraints)
        if found is None:
            return None
        if self.aim != OBJECTIVE:
            self.weights[1:] = found[1]
        return found[0]

    def _pay_for(self, step: Floats, constraints: Floats) -> None:
        """A whole level can cost more than the multipliers say. Raise the prices to match."""
        before = self.penalty(constraints)
        relief = before - self.penalty_after(constraints, step)
        cost = sum(self.forecast(constraints, step)) + relief
        is_outside = ((constraints > self.ceilings) | (constraints < self.floors)).any()
        if is_outside and 0.5 * before < relief < 1.5 * cost:
            self.prices = self.prices * min(1.5 * cost / relief, STRICT)

    def corrected_step(self, step: Floats, reached: Floats, box: Box) -> Floats | None:
        """Second-order correction: the step again, knowing how the constraints bent along it."""
        found = self._solve(reached[1:] - self.slopes[1:] @ step, box, reprice=False)
        return None if found is None else found[0]

    def step_inside(self, values: Floats, box: Box) -> Floats | None:
        """The shortest step that meets the linearised constraints."""
        dim, limits = len(box[0]), (self.lower - values[1:], self.upper - values[1:])
        found = qp.solve(np.eye(dim), np.zeros(dim), self.slopes[1:], limits, box)
        return None if found is None else found[0]

    def penalty_after(self, constraints: Floats, step: Floats) -> float:
        return 0.0 if self.aim == OBJECTIVE else self.penalty(constraints + self.slopes[1:] @ step)

    def forecast(self, constraints: Floats, step: Floats) -> tuple[float, float]:
        """How the merit changes over `step`: to first order, and the curvature's part."""
        assert self.hessian is not None
        linear = self.rise(step) + self.penalty_after(constraints, step) - self.penalty(constraints)
        return linear, float(step @ self.hessian @ step) / 2

    def rise(self, step: Floats) -> float:
        """How the objective changes over `step`, to first order."""
        return float(self._gradient() @ step)

    def _gradient(self) -> Floats:
        """The objective's, less the error that curvature puts in a one-sided difference."""
        gradient = self.weights.item(0) * self.slopes[0]
        if self.hessian is not None and not self.is_fresh:
            gradient -= 0.5 * self.hessian.diagonal() * self.lean
        return gradient

    def _gradient_change(self, slopes: Floats) -> Floats:
        return self.weights @ (slopes - self.slopes)

    def _guess_curvature(self, constraints: Floats, radius: float) -> None:
        """Such that the first step is about as long as the radius."""
        force = self.sizes[0]
        if self.aim == FEASIBILITY:
            if not self.prices.any():
                self.prices = 1 / np.where(self.sizes[1:] > 0, self.sizes[1:], np.inf)
            force = (self.prices * self.sizes[1:]) @ (self.misses(constraints) > 0)
        self.hessian, self.is_fresh = np.eye(len(self.lean)) * ((force + 1e-100) / radius), True

    def _solve(self, constraints: Floats, box: Box, reprice: bool) -> qp.Solution | None:
        if self.aim == OBJECTIVE:
            return self._programme(self.slopes[:0], (constraints[:0], constraints[:0]), box, None)
        rows, limits = self.slopes[1:], (self.lower - constraints, self.upper - constraints)
        if self.aim == FEASIBILITY:
            return self._programme(rows, limits, box, self.prices)
        found = self._programme(rows, limits, box, None)
        if found is None:  # the constraints cannot all be met within the box, so come closer
            if reprice:
                self.prices = np.maximum(self.prices / 2, self._elastic_prices(constraints, box))
            found = self._programme(rows, limits, box, self.prices)
            if found is not None and reprice:
                self.prices = np.maximum(self.prices, np.abs(found[1]))
        elif reprice:
            needed = 1.5 * np.abs(found[1])
            self.prices = np.maximum(needed, (self.prices + needed) / 2)
        return found

    def _elastic_prices(self, constraints: Floats, box: Box) -> Floats:
        assert self.hessian is not None
        misses, reach = self.misses(constraints), (box[1] - box[0]).max()
        # At the objective's own minimum its slope is 0, and its curvature is what holds back.
        force = self.sizes[0] + 0.1 * reach * self.hessian.trace() / len(self.hessian)
        # A constraint that is flat here is priced as if it could be met within the cube.
        return ELASTIC * force * (misses > 0) / np.maximum(self.sizes[1:], misses + 1e-100)

    def _programme(
        self, rows: Floats, limits: Box, box: Box, prices: Floats | None
    ) -> qp.Solution | None:
        assert self.hessian is not None
        return qp.solve(self.hessian, self._gradient(), rows, limits, box, prices)
