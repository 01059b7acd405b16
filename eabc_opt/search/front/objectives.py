"""The scores that a search trades against each other."""

import numpy as np

from eabc_opt.search.protocol import Task
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


class Objectives(Stored, kind="front.objectives"):
    """Picks the objectives from a table of scores. In a sweep, they are f and the swept limit.

    Attributes
    ----------
    columns : their places among the scores.
    floors : for each, the value below which a further fall is of no use.
    """

    def __init__(self, task: Task) -> None:
        self.columns = np.arange(task.n_objectives)
        self.floors = np.full(task.n_objectives, -np.inf)
        if task.swept is not None:
            self.columns = np.array([0, int(task.swept[0])])
            self.floors = np.array([-np.inf, task.swept[1]])

    def __len__(self) -> int:
        return len(self.columns)

    def of(self, values: Floats) -> Floats:
        return np.maximum(values[..., self.columns], self.floors)
