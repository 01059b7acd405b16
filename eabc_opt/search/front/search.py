"""The search on models: each point is the one that is expected to add most to the front."""

import numpy as np
from scipy.stats import qmc

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics import pareto
from eabc_opt.numerics.trust_region import MOST_RADIUS, TrustRegion
from eabc_opt.search import policy
from eabc_opt.search.front.forecast import Forecast
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.candidate import AXIS, GIVEN, START, Candidate, CandidateSearch
from eabc_opt.support.arrays import Floats

MOST_DESIGNS = 200


class FrontSearch(CandidateSearch, kind="front.search"):
    """An answer is in the archive before it is told."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        dim = self.task.dim
        self.opening = qmc.LatinHypercube(dim, seed=self.rng.integers(2**32)).random(dim + 2)
        self.front: Evaluated | None = None
        self.members = np.empty((0, dim))  # of the population on the models
        self.latest: Evaluated | None = None
        self.answers = self.last_gain = 0

    @property
    def n_ready(self) -> int:
        return len(self.given)

    def has_stopped_paying(self) -> bool:
        since_gain = self.answers - self.last_gain
        return bool(self.best) and policy.models_hand_over(
            self.task, self.context.spent, since_gain
        )

    def outcome(self) -> Evaluated:
        found = self.context.archive.legal()
        assert found is not None
        return found

    def propose(self, count: int) -> list[Candidate]:
        chosen = [Candidate(point, GIVEN) for point in self.given[:count]]
        self.given = self.given[count:]
        forecast = None
        while len(chosen) < count:
            out = [*self.out.values(), *chosen]
            known = self.context.archive.evaluated
            usable = 0 if known is None else np.count_nonzero(known.violation < np.inf)
            if len(self.opening) and usable + len(out) < self.task.dim + 2:
                point, self.opening = starts.legal(self.opening[:1], self.cube), self.opening[1:]
                if self.context.archive.find_placed(point, self.cube)[0] < 0 and not any(
                    np.array_equal(point[0], c.point) for c in out
                ):
                    chosen.append(Candidate(point[0], AXIS))
                continue
            if forecast is None and self.best is not None and usable > self.task.dim:
                forecast = self._forecast()
            step = forecast.best(out) if forecast else None
            chosen.append(step or self._far_point(out))
        return chosen

    def accept(self, chosen: list[Candidate], found: Evaluated) -> None:
        self.answers += len(found)
        self.adopt(found)

    def adopt(self, outsiders: Evaluated) -> None:
        self.fitter = self.fitter or Fitter(self.context.goal, self.task.learnt)
        self.fitter.note(outsiders)
        if not len(usable := outsiders.take(np.flatnonzero(outsiders.violation < np.inf))):
            return
        self.latest = usable.take([-1])
        before, self.best = self.best, joined(self.best, usable).top(1)
        if (
            before is None
            or self.best.violation[0] < (1 - policy.GAIN_IN_VIOLATION) * before.violation[0]
        ):
            self.last_gain = self.answers
        pool = joined(self.front, usable.take(np.flatnonzero(usable.violation == 0)))
        if len(pool) > len(self.front or ()):
            objectives = self.rules.objectives(pool.values)
            rows = pareto.nondominated(objectives)
            if rows[-1] >= len(self.front or ()):
                self.last_gain = self.answers
            self.front = pool.take(rows[pareto.thinned(objectives[rows], MOST_DESIGNS)])

    def _forecast(self) -> Forecast:
        known, front = self.context.archive.evaluated, self.front
        assert self.fitter is not None and known is not None and self.best is not None
        assert self.latest is not None
        centre = self.best if front is None else front.take([self.rng.integers(len(front))])
        region = TrustRegion(self.scales, MOST_RADIUS)
        models = self.fitter.fit(known, centre, region, smooths=True)
        forecast = Forecast(self.context, models, front, centre, region.radii)
        self.members = forecast.evolve(self.members, self.latest)
        return forecast

    def _far_point(self, out: list[Candidate]) -> Candidate:
        known = self.context.archive.evaluated
        seen: list[Floats] = [np.empty((0, self.task.dim)) if known is None else known.points]
        drawn, _ = starts.candidates(starts.ANYWHERE, None, self.scales, self.cube, self.rng)
        return Candidate(starts.furthest(drawn, np.vstack(seen + [c.point for c in out])), START)
