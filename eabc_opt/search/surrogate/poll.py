"""For rough simulators: random steps from the best point, of which the models pick one."""

import numpy as np

from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import POLL, STEP, Candidate
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

DROWNED = 0.1  # Noise of this share of f's change across the trust region misleads the steps.
YOUNG = 3  # With fewer points per variable, noise cannot be told from curvature.
NOISE_RADII = 20.0  # the first radius, in lengths over which f changes by its noise
CANDIDATES = 100
FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 0.15, 0.02, 0.25
GROW, SHRINK = 1.3, 0.95
OCTAVES = (-1, 1)  # A candidate's radius is the poll's times 2 to a power in this range.
MOVED_SHARES = (0.25, 0.5, 1.0)  # A candidate moves one of these shares of the axes.
# The poll and the models' steps share the evaluations by their gains, which fade by this factor.
MEMORY = 0.9
PATIENCE = 3  # After so many misses in a row per variable, a converged search may end.
HALVING_MISSES = 5  # After so many misses, the poll's least share is halved.
LEAST_SHARE, MOST_SHARE = 0.2, 0.85


class Poll(Stored, kind="surrogate.poll"):
    """Proposes random steps from the best point, and learns how long and how many they should be.

    Its radius has a floor, so unlike a trust region it is not trapped by the first ripple.
    """

    def __init__(self, radius: float, dim: int) -> None:
        self.patience = PATIENCE * (dim + 1)
        self.least = min(radius / FIRST_RADIUS, 1.0) * LEAST_RADIUS
        self.radius = min(radius, FIRST_RADIUS)
        self.gains = np.zeros(2)  # lately, per try: of the models' steps, and of the poll
        self.misses = 0  # in a row

    @property
    def share(self) -> float:
        total = self.gains.sum()
        least = LEAST_SHARE * HALVING_MISSES / (HALVING_MISSES + self.misses)
        return float(np.clip(self.gains[1] / total, least, MOST_SHARE)) if total else 0.5

    @property
    def has_given_up(self) -> bool:
        return self.misses > self.patience

    def note(self, candidate: Candidate, gain: float) -> None:
        """Learn from a candidate that improved the best feasible value by `gain`."""
        if candidate.purpose in (STEP, POLL):
            source = 1 if candidate.purpose == POLL else 0
            self.gains[source] = MEMORY * self.gains[source] + gain
        if candidate.purpose == POLL:
            factor = GROW if gain > 0 else SHRINK
            self.radius = min(max(factor * self.radius, self.least), MOST_RADIUS)
            self.misses = 0 if gain > 0 else self.misses + 1

    def propose(
        self,
        acquisition: Acquisition,
        scales: Floats,
        count: int,
        rng: np.random.Generator,
        valley: Floats | None,
    ) -> Floats:
        """Return the random steps that promise most, given their chance to meet every limit."""
        base, size = acquisition.best.points[0], max(CANDIDATES, 4 * count)
        is_moved = rng.random((size, len(base))) < rng.choice(MOVED_SHARES, (size, 1))
        is_moved[np.arange(size), rng.integers(len(base), size=size)] = True
        radii = np.maximum(
            self.radius * scales * 2 ** rng.uniform(*OCTAVES, (size, 1)), 0.6 * acquisition.cells
        )
        moved = np.where(
            acquisition.cube.is_choice,
            rng.random(radii.shape),
            base + radii * rng.normal(size=radii.shape),
        )
        if valley is not None:  # the same steps along the valley's axes, shorter where it is steep
            axes = np.linalg.inv(valley)
            moved = base + ((moved - base) * is_moved) @ axes / np.linalg.norm(axes, axis=1).max()
            is_moved[:] = True
        candidates = np.unique(acquisition.legal(np.where(is_moved, moved, base)), axis=0)
        candidates = candidates[acquisition.archive.find(candidates) < 0]
        if not len(candidates):
            self.misses += self.patience
            return candidates
        promise = acquisition.log_expected_improvement(candidates)
        return candidates[np.argsort(-promise, kind="stable")[:count]]


def poll_if_rough(acquisition: Acquisition, region: TrustRegion, least_noise: float) -> Poll | None:
    """Return a new poll if the outputs are rough near a feasible point, and else None.

    They are rough where simulations fail, or where noise drowns the slope of f.
    """
    models, best, dim = acquisition.models, acquisition.best, len(acquisition.centre)
    if best.violation[0] > 0 or len(models.points) < YOUNG * (dim + 1):
        return None
    if models.classifiers:
        return Poll(FIRST_RADIUS, dim)
    share = models.noise[0] / acquisition.subproblem.units[0]
    if share > DROWNED and models.noise[0] > least_noise * models.warps.slope(best.values[0])[0]:
        return Poll(NOISE_RADII * share * region.radius, dim)
    return None
