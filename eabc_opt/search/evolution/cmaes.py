"""CMA-ES on an augmented Lagrangian, for where slopes mislead."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.search.blocks import SAME_F, BlockSearch
from eabc_opt.search.evolution.gaussian import Gaussian
from eabc_opt.search.evolution.lagrangian import Lagrangian
from eabc_opt.search.protocol import Context, Role
from eabc_opt.support.arrays import Floats

# The sample spreads over this share of a level, so that an integer keeps trying its neighbours.
LEAST_LEVEL_SPREAD = 0.25
LOCAL = 3e-3  # A sample this narrow lies in one basin, and needs fewer points.
COLLAPSED = 1e-10
# A local sample is given up if it is behind the best point by so many spreads of f.
HOPELESS = 10.0
NARROWING = 0.7  # the sample must shrink to this share of its width...
PATIENCE = 25  # ...within so many generations, plus one per variable
LEADER_SPAN = 3  # While it improves the best point, it may spend so many times its span.
POLISH = 10  # evaluations per variable that are left to a last descent


def least_size(dim: int) -> int:
    """Return the smallest sample, which has twice the points that a plane needs."""
    return 2 * (dim + 2)


class CMAES(BlockSearch, kind="adaptive.covariance_search"):
    """Makes one run of CMA-ES, in at most `span` evaluations. Choices keep the mean's labels."""

    def __init__(self, context: Context, gaussian: Gaussian, span: int) -> None:
        super().__init__(context, Role.EMPLOYED, gaussian.mean[None][:0])
        self.gaussian, self.span, self.lagrangian = gaussian, span, Lagrangian(self.rules)
        self.is_free = 1.0 - self.cube.is_choice
        self.best: Evaluated | None = None  # of the latest sample that had a value
        self.last_reached: list[float] | None = None
        self.narrowest, self.narrowed_at, self.gained_at = np.inf, 0, 0
        # The sample that is out: as drawn, before it was brought into the cube, and its spread.
        self.normals = self.wanted = self.block
        self.deviations = gaussian.deviations
        self.draw()

    def outcome(self) -> Evaluated:
        assert self.best is not None
        return self.best

    def draw(self) -> None:
        gaussian = self.gaussian
        self.normals = self.rng.standard_normal((gaussian.size, self.task.dim))
        self.deviations, steps = gaussian.deviations, gaussian.steps(self.normals)
        if self.cube.cells.any():
            widened = np.maximum(self.deviations, LEAST_LEVEL_SPREAD * self.cube.cells)
            steps *= self.is_free * widened / self.deviations
        self.wanted = gaussian.mean + steps
        self.block = np.minimum(np.maximum(self.wanted, 0.0), 1.0)

    def accept(self, answers: Evaluated) -> None:
        gaussian, worked = self.gaussian, (answers.violation < np.inf).nonzero()[0]
        if len(worked) or self.best is None:
            self.best = answers.take([answers.best()])
        if len(worked) < 2:
            return
        values = answers.values.take(worked, axis=0)
        scores = np.full(len(answers), np.inf)
        scores[worked] = self.lagrangian.scores(self.normals.take(worked, axis=0), values)
        # Bounds and known limits move a point, and the distance counts like a constraint's miss.
        moved = (self.wanted - answers.points) / np.maximum(self.deviations, self.cube.cells)
        scores += self.lagrangian.curvature / 2 * np.einsum("ij,ij->i", moved, moved)
        gaussian.update(self.normals, scores.argsort(kind="stable"))
        gaussian.mean = np.where(self.is_free, gaussian.mean, answers.points[0])
        self.cycles += 1
        width = float(np.maximum(self.deviations - self.cube.cells / 4, 0.0) @ self.is_free)
        is_local = width < LOCAL * self.task.dim
        if self._is_spent(width) or (is_local and self._is_done(values[:, 0], width)):
            return
        if is_local and gaussian.size > least_size(self.task.dim):
            gaussian.resize(least_size(self.task.dim))
        self.draw()

    def _is_spent(self, width: float) -> bool:
        """Say whether to stop. It goes on while it narrows, and longer while it finds new bests."""
        dim = self.task.dim
        if self.reached != self.last_reached:
            self.last_reached, self.gained_at = self.reached, self.cycles
        if width < NARROWING * self.narrowest:
            self.narrowest, self.narrowed_at = width, self.cycles
        patience = PATIENCE + dim
        is_gaining = self.reached is not None and self.cycles < self.gained_at + patience
        is_narrowing = self.cycles < self.narrowed_at + patience
        if not (is_gaining or is_narrowing):
            return True
        span = LEADER_SPAN * self.span if is_gaining else self.span
        return self.spent >= span or self.context.left < POLISH * dim

    def _is_done(self, f: Floats, width: float) -> bool:
        lowest, spread = float(f.min()), float(np.ptp(f))
        if width < COLLAPSED or self.context.best_f < lowest - HOPELESS * spread:
            return True
        return self.context.best_f < np.inf and spread <= SAME_F * abs(lowest)
