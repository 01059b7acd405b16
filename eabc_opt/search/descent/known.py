"""The known limits as rows of a descent's quadratic programmes. Their slopes cost no evaluation."""

import numpy as np

from eabc_opt.numerics import qp
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Bounds, Floats
from eabc_opt.support.stored import Stored

DIFFERENCE = {True: 0.25, False: 1e-7}  # by whether they are linear, where a long one is exact


class KnownRows(Stored, kind="adaptive.known_rows"):
    """Holds the known limits, linearised as ``floors <= slopes @ step <= ceilings``."""

    def __init__(self, dim: int) -> None:
        self.slopes = self.earlier_slopes = np.zeros((0, dim))
        self.floors = self.ceilings = self.multipliers = np.zeros(0)

    def linearise(self, point: Floats, cube: Cube, widths: Floats | float) -> None:
        """Linearise the limits at a legal `point` of the cube, for steps in units of `widths`."""
        real_steps = DIFFERENCE[cube.known_is_linear] * widths
        values, slopes = cube.known_tangents(
            point, np.where(cube.cells > 0, cube.cells, real_steps)
        )
        self.earlier_slopes, self.slopes = self.slopes, slopes * widths
        self.floors = np.where(cube.known_is_equality, 0.0, -np.inf)
        self.ceilings = np.where(cube.known_is_equality, 0.0, np.fmax(-values, 0.0))

    def gradient_change(self) -> Floats | float:
        """Return their part in the change of the Lagrangian's gradient since the last point."""
        if not len(self.multipliers):
            return 0.0
        return self.multipliers @ (self.slopes - self.earlier_slopes)

    def turned_inward(self, steps: Floats) -> Floats:
        """Return the steps along the axes, each reversed where that breaks the limits less."""
        weights = (self.floors < 0) / (np.abs(self.slopes).max(axis=1) + 1e-300)
        rises, room = self.slopes * steps, self.ceilings[:, None]
        ahead, behind = (weights @ np.maximum(rise - room, 0.0) for rise in (rises, -rises))
        return np.where(behind < ahead, -steps, steps)

    def solve(
        self,
        hessian: Floats,
        gradient: Floats,
        rows: Floats,
        limits: Bounds,
        box: Bounds,
        penalty_weights: Floats | None = None,
    ) -> qp.Solution | None:
        """Solve as `qp.solve` does, within the known limits, which never give way."""
        count, dim = self.slopes.shape
        if not count:
            return qp.solve(hessian, gradient, rows, limits, box, penalty_weights)
        solution = qp.solve(
            hessian,
            gradient,
            np.concatenate([rows, np.pad(self.slopes, [(0, 0), (0, len(gradient) - dim)])]),
            (np.append(limits[0], self.floors), np.append(limits[1], self.ceilings)),
            box,
            None if penalty_weights is None else np.append(penalty_weights, np.zeros(count)),
        )
        if solution is None:
            return None
        self.multipliers = solution[1][-count:]
        return solution[0], solution[1][:-count]
