"""Finding a value of one variable at which the outputs jump or fail, as a tariff or a mode does."""

import numpy as np

from eabc_opt.search.descent.local_model import LocalModel
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

PRECISION = 1e-8  # of the cube
EAGER_POINTS = 7  # Where workers would idle, each step tries so many points in place of one.


class WallSearch(Stored, kind="adaptive.wall_search"):
    """Tries a `step` that met a `jump` in the merit axis by axis, then bisects the one at fault.

    Attributes
    ----------
    axis : the only one along which the jump occurs, if there is such an axis.
    safe, beyond : how far along it the outputs are known to be smooth, and known to have jumped.
    """

    def __init__(self, point: Floats, values: Floats, step: Floats, jump: float) -> None:
        self.point, self.values, self.step, self.jump = point, values, step, jump
        self.axis: int | None = None
        self.safe = self.beyond = 0.0

    def first_points(self) -> Floats:
        return self.point + np.diag(self.step)[self.step != 0]

    def accept(
        self, points: Floats, values: Floats, model: LocalModel, is_eager: bool
    ) -> Floats | None:
        """Take the values, and return further points to try, or None when it is finished."""
        moves = points - self.point
        errors = np.abs(values - self.values - moves @ model.slopes.T)
        surprise = errors[:, 0] + errors[:, 1:] @ model.l1.penalty_weights
        has_jumped = ~(surprise < self.jump / 2)
        if self.axis is None:
            if np.count_nonzero(has_jumped) != 1:
                return None
            self.axis = int(self.step.nonzero()[0][has_jumped.argmax()])
            lengths = np.array([0.0, self.step[self.axis]])
            first = 1
        else:
            lengths = np.linspace(self.safe, self.beyond, len(points) + 2)
            first = 1 + int(np.append(has_jumped, True).argmax())
        self.safe, self.beyond = lengths[first - 1 : first + 1].tolist()
        if abs(self.beyond - self.safe) < PRECISION:
            return None
        count = EAGER_POINTS if is_eager else 1
        more = self.point[None].repeat(count, axis=0)
        more[:, self.axis] += np.linspace(self.safe, self.beyond, count + 2)[1:-1]
        return more
