"""Made-up plants with the manners of a process simulator, which is anything but smooth.

The cost moves in steps and jitters, half of the limits only say yes or no, 1e20 stands in for
the cost of a plant that makes a loss, and the solver fails in patches. A point always gives the
same values.
"""

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.support.arrays import Floats

STAND_IN = 1e20
ALARMS, GAUGES = 3, 3  # limits that say yes or no, and limits that give a number
TRAYS = 10  # steps across the range of a variable that sizes equipment
COST_JITTER, LIMIT_JITTER = 0.025, 0.01
CLEARANCE = 0.25  # from the start to each limit


def rough_plant(landscape: int = 0, dim: int = 8) -> Benchmark:
    """One of a family on the unit cube, with a feasible `x0` where f is -1.

    No f is below about -4. The optimum is not known.
    """
    plant = Plant(dim, np.random.default_rng([landscape, dim]))
    return Benchmark(f"rough:{landscape}", plant, [(0, 1)] * dim, None, x0=plant.start)


class Plant:
    def __init__(self, dim: int, rng: np.random.Generator) -> None:
        self.start = rng.uniform(0.25, 0.75, dim)
        self.ideal = rng.uniform(-0.15, 1.15, dim)
        self.coupling = rng.normal(size=(dim, dim))
        normals = rng.normal(size=(dim, ALARMS + GAUGES))
        self.normals = normals / np.linalg.norm(normals, axis=0)
        self.tray_cost = np.where(np.arange(dim) < 0.4 * dim, rng.uniform(0.01, 0.04, dim), 0)
        self.patches = rng.normal(scale=25 / np.sqrt(dim), size=(dim, 2))
        self.residuals = rng.normal(scale=1e6, size=(dim, 2 + ALARMS + GAUGES))

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        move = x - self.start
        # What an inner iteration leaves over: erratic, and nothing at the start.
        residual = np.sin(_mixed(move, self.residuals))
        trays = np.floor(TRAYS * x) - np.floor(TRAYS * self.start)
        cost = 3 * self._waste(x) / self._waste(self.start[None]) - 4
        cost += (trays * self.tray_cost).sum(axis=1) + COST_JITTER * residual[:, 0]
        g = _mixed(move, self.normals) - CLEARANCE + LIMIT_JITTER * residual[:, 2:]
        g[:, :ALARMS] = g[:, :ALARMS] > 0
        at_a_loss = cost > -0.5
        cost[at_a_loss] = g[at_a_loss, -1] = STAND_IN
        diverges = np.sin(_mixed(move, self.patches)).prod(axis=1) > 0.5
        diverges |= residual[:, 1] < -0.985
        cost[diverges] = g[diverges] = np.nan
        return cost, g

    def _waste(self, x: Floats) -> Floats:
        return np.linalg.norm(_mixed(x - self.ideal, self.coupling), axis=1)


def _mixed(x: Floats, matrix: Floats) -> Floats:
    """x @ matrix, rounded alike whatever the size of the batch."""
    return np.einsum("ni,ij->nj", x, matrix)
