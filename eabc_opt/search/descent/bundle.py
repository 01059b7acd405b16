"""Objectives with kinks, such as a maximum: noticing them, and modelling them by cutting planes."""

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.numerics import qp
from eabc_opt.search.descent.local_model import BOTH, LocalModel
from eabc_opt.support.arrays import Bounds, Floats

KINKS_TO_BELIEVE = 4


def kink_evidence(slope_before: float, slope_after: float, rise: float) -> float:
    """Return the evidence for a kink within a step, from the slopes at both of its ends.

    A parabola leaves its two tangents by the same amount; a kink, by amounts that depend on where
    it lies.
    """
    early, late = rise - slope_before, slope_after - rise
    if not early + late > 0.2 * max(abs(slope_before), abs(slope_after)):
        return 0.0
    return 1.0 if abs(early - late) > 0.6 * (early + late) else -0.25


class BundleModel(LocalModel, kind="adaptive.bundle_model"):
    """Models the objective as the highest of its recent tangent planes. BFGS serves the limits."""

    def __init__(self, rules: Rules, dim: int) -> None:
        super().__init__(rules, dim, BOTH)
        self.planes, self.intercepts = np.empty((0, dim)), np.empty(0)
        self.use = np.empty(0)  # decays while a plane does not bind
        self.gaps = np.empty(0)  # how far each plane lies below the objective at the centre

    def add_plane(self, point: Floats, f: float, gradient: Floats) -> None:
        """Add a plane, in place of any like it or, in a full bundle, of the least used one."""
        keep = np.abs(self.planes - gradient).max(axis=1) > 1e-3 * np.abs(gradient).max()
        if keep.sum() >= 2 * len(point) + 5:
            keep[np.where(keep, self.use, np.inf).argmin()] = False
        self.planes = np.concatenate([self.planes[keep], gradient[None]])
        self.intercepts = np.append(self.intercepts[keep], f - gradient @ point)
        self.use = np.append(self.use[keep], 1.0)

    def centre_on(self, point: Floats, f: float) -> None:
        # A plane above the objective, where that is not convex, is lowered to as far below.
        self.gaps = np.abs(f - self.intercepts - self.planes @ point)

    def rise(self, step: Floats) -> float:
        return float((self.planes @ step - self.gaps).max())

    def _gradient_change(self, slopes: Floats) -> Floats:
        return self.multipliers[1:] @ (slopes[1:] - self.slopes[1:])

    def _programme(
        self, rows: Floats, limits: Bounds, box: Bounds, penalty_weights: Floats | None
    ) -> qp.Solution | None:
        """Solve the programme with one more variable, which stands for the highest plane."""
        (count, dim), n_rows = self.planes.shape, len(rows)
        radius = max(-box[0].min(), box[1].max(), 1e-100)
        unit = np.abs(self.planes).sum(axis=1).max() + self.gaps.min() / radius + 1e-100
        hessian, gradient = np.zeros((dim + 1, dim + 1)), np.zeros(dim + 1)
        hessian[:dim, :dim], hessian[dim, dim], gradient[dim] = (
            self.hessian,
            1e-3 * unit / radius,
            unit,
        )
        table = np.zeros((n_rows + count, dim + 1))
        table[:n_rows, :dim], table[n_rows:, :dim], table[n_rows:, dim] = rows, self.planes, -unit
        solution = self.known.solve(
            hessian,
            gradient,
            table,
            (np.append(limits[0], np.full(count, -np.inf)), np.append(limits[1], self.gaps)),
            (np.append(box[0], -1.1 * radius), np.append(box[1], 1.1 * radius)),
            None if penalty_weights is None else np.append(penalty_weights, np.zeros(count)),
        )
        if solution is None:
            return None
        self.use = np.where(solution[1][n_rows:] > 0, 1.0, 0.9 * self.use)
        return solution[0][:dim], solution[1][:n_rows]
