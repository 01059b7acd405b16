"""The scores that a search trades against each other, and how far it believes that they can go."""

import numpy as np

from eabc_opt.numerics import pareto
from eabc_opt.search.protocol import Task
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

DISAPPOINTED, CONFIRMED, FORGOTTEN = 0.3, 3.0, 1.1  # factors on a reach
KEPT_PROMISE = 0.2  # the share of a forecast gain from which a step counts as a success
TIES, TIED_REACH = 3, 0.01  # so many equal least values look like a floor


class Aims(Stored, kind="front.aims"):
    """Models carry on where an output levels off, as at 0, and so promise ends that are not there.

    A forecast therefore counts only within `reach` times the front's range of the least value seen.
    """

    def __init__(self, task: Task) -> None:
        self.columns = np.arange(task.n_objectives)
        self.enough = np.full(task.n_objectives, -np.inf)
        if task.swept is not None:
            self.columns = np.array([0, int(task.swept[0])])
            self.enough = np.array([-np.inf, task.swept[1]])
        self.reach = np.ones(len(self.columns))

    def __len__(self) -> int:
        return len(self.columns)

    def of(self, values: Floats) -> Floats:
        return np.maximum(values[..., self.columns], self.enough)

    def floors(self, seen: Floats, front: Floats) -> Floats:
        least, span = seen.min(axis=0), np.ptp(front if len(front) > 2 else seen, axis=0)
        is_level = ((seen - least <= 1e-9 * span).sum(axis=0) >= TIES) & (span > 0)
        reach = self.reach * np.where(is_level, TIED_REACH, 1.0)
        return np.maximum(np.where(reach < 1, least - reach * span, -np.inf), self.enough)

    def judge(
        self, front: Floats, hoped: Floats, got: Floats, is_feasible: bool
    ) -> tuple[float, bool]:
        """A step's gain as a share of the hypervolume, and whether it kept its promise."""
        least = front.min(axis=0)
        has_gone = least - got > KEPT_PROMISE * (least - hoped)
        factors = np.where(hoped < least, np.where(has_gone, CONFIRMED, DISAPPOINTED), FORGOTTEN)
        self.reach = np.minimum(factors * self.reach, 1.0)
        scale = np.vstack([front, hoped])
        before, promised, after = (
            pareto.hypervolume(own, scale) for own in (front, scale, np.vstack([front, got]))
        )
        gain = (after - before) * is_feasible
        return gain / max(before, 1e-300), gain > KEPT_PROMISE * (promised - before)
