"""The points that one fit of the models gives for a batch, kept apart from those that are out."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import PROBE, RESTORATION, STEP, Candidate
from eabc_opt.support.arrays import Floats

# With workers to spare: other radii and cautions than the usual step's.
VARIANTS = ((2.0, 1.0), (0.4, 1.5), (8.0, 1.0))
WORKERS_PER_VARIANT = 2
PROBE_LENGTH, LEAST_PROBE = 0.5, 0.1  # as shares of the step, and of the radius
MENDING = 0.5  # of its length: how far a spare worker's probe may move to become a contender
APART = 0.2  # of its length: a step nearer than this to one that is out adds nothing


@dataclass
class Selection:
    """Up to `size` points are `chosen`, with `left` evaluations to go."""

    size: int
    out: list[Candidate]
    left: int
    least_gain: float  # in f, for a step to be worth making
    least_noise: float  # in f, for it to count as rough
    chosen: list[Candidate] = field(default_factory=list)

    @property
    def room(self) -> int:
        return self.size - len(self.chosen)

    @property
    def n_workers(self) -> int:
        return self.size + len(self.out)

    @property
    def has_steps(self) -> bool:
        return bool(self._steps())

    def add(self, step: Candidate, acquisition: Acquisition, region: TrustRegion) -> None:
        """Unless it has been evaluated, or one much like it is out."""
        apart = APART * region.length(step.point - acquisition.centre)
        is_apart = all(region.length(step.point - rival) > apart for rival in self._steps())
        if self.room and is_apart and not acquisition.is_known(step.point):
            self.chosen.append(step)

    def variants(self) -> Iterator[tuple[float, float]]:
        return (pair for pair in VARIANTS[: self.n_workers // WORKERS_PER_VARIANT] if self.room)

    def add_probes(
        self, acquisition: Acquisition, region: TrustRegion, lead: Floats | None, run: int
    ) -> None:
        """Around where the search is going, so that the next models are good there."""
        if not self.room:
            return
        radius, centre = region.radius, acquisition.centre
        if lead is not None:
            length = region.length(lead - centre)
            radius, centre = min(max(PROBE_LENGTH * length, LEAST_PROBE * radius), radius), lead
        coverage = acquisition.coverage(centre, radius * region.scales)
        coverage.add(np.array([c.point for c in self.out + self.chosen]).reshape(-1, len(centre)))
        while self.room:
            point, novelty = acquisition.probe(coverage)
            if novelty <= (1.0 if self.n_workers == 1 else 0.0):  # alone, it delays the next step
                return
            if self.n_workers > 1 and lead is not None:
                mended = acquisition.with_best_reals(point, MENDING * radius * region.scales)
                mended = acquisition.legal(mended[None])
                if coverage.novelty(mended)[0] > 0 and not acquisition.is_known(mended[0]):
                    point = mended[0]
            self.chosen.append(Candidate(point, PROBE, run))
            coverage.add(point[None])

    def _steps(self) -> list[Floats]:
        return [c.point for c in self.out + self.chosen if c.purpose in (STEP, RESTORATION)]
