"""What the three published colonies share: sources, their counters and greedy selection."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import beats, ranking
from eabc_opt.numerics.variation import changed_coordinates, others
from eabc_opt.search.protocol import Context, Method, Proposal, Step
from eabc_opt.search.published import operators
from eabc_opt.support.arrays import Floats, Ints


class Hive(Method, kind="Hive"):
    """Keeps a fixed number of sources, each with the count of cycles since it last improved."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.phase = "initial"
        self.sources = Evaluated(np.empty((0, self.task.dim)), np.empty((0, 1)), np.empty(0))
        self.idle = np.zeros(0, dtype=np.int64)
        self.movers = np.zeros(0, dtype=np.int64)  # the sources behind onlookers or scouts out now

    def ask(self, most: int | None) -> Proposal:
        points, roles = self.propose(self.context.spent)
        return Proposal(np.arange(len(points)), points, roles)

    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        return self.accept(answers, self.context.spent)

    def propose(self, spent: int) -> Step:
        """Return the points of the next phase."""
        raise NotImplementedError

    def accept(self, step: Evaluated, spent: int) -> bool:
        """Take their values, and say whether that ends a cycle."""
        raise NotImplementedError

    def population(self) -> Evaluated | None:
        return self.sources if len(self.sources) else None

    def adopt(self, outsiders: Evaluated) -> None:
        """Outsiders take the places of the worst sources that they beat."""
        is_between_cycles = self.phase in ("initial", "employed")
        size = self.settings["n_sources"] if is_between_cycles else len(self.sources)
        pool = joined(self.population(), self.judged(outsiders))
        kept = np.sort(ranking(pool.f, pool.violation)[:size])
        idle = np.concatenate([self.idle, np.zeros(len(outsiders), dtype=np.int64)])
        if is_between_cycles:
            self.sources, self.idle = pool.take(kept), idle[kept]
            return
        # In mid-cycle, sources must keep their rows.
        newcomers = kept[kept >= size]
        vacated = np.setdiff1d(np.arange(size), kept)
        self.sources.put(vacated, pool, newcomers)
        self.idle[vacated] = 0

    def judged(self, step: Evaluated) -> Evaluated:
        """Return the step as the search sees it now."""
        return step

    def propose_initial(self) -> Step:
        return self.sample(max(1, self.settings["n_sources"] - len(self.sources)))

    def classic_trials(self, own: Ints, rate: float) -> Floats:
        """Return trials by Eq. 4 and 5 for the sources at `own`."""
        rng, points = self.rng, self.sources.points
        x = points[own]
        partners = points[others(own, len(points), rng.random(len(own)))]
        moved = operators.classic_move(x, partners, rng.uniform(-1, 1, x.shape))
        return self.modified(x, moved, rate)

    def modified(self, x: Floats, moved: Floats, rate: float) -> Floats:
        if rate >= 1:
            return moved
        draws, forced = self.rng.random(x.shape), self.rng.random(len(x))
        return operators.modify(x, moved, changed_coordinates(draws, rate, forced))

    def draw_onlookers(self) -> Ints:
        count = len(self.sources)
        odds = operators.onlooker_odds(self.sources.f, self.sources.violation)
        return self.rng.choice(count, size=count, p=odds)

    def select_employed(self, trials: Evaluated) -> None:
        """Replace each source by its own trial, if that is better."""
        sources = self.sources
        won = beats(trials.f, trials.violation, sources.f, sources.violation).nonzero()[0]
        sources.put(won, trials, won)
        self.idle += 1
        self.idle[won] = 0

    def select_onlookers(self, trials: Evaluated) -> None:
        """Replace each source by the best of the trials from it, if that is better."""
        order = ranking(trials.f, trials.violation)
        own, first = np.unique(self.movers[order], return_index=True)
        best, sources = order[first], self.sources
        won = beats(trials.f[best], trials.violation[best], sources.f[own], sources.violation[own])
        sources.put(own[won], trials, best[won])
        self.idle[own[won]] = 0

    def find_scouts(self, limit: int, spent: int, spared: int = -1) -> bool:
        """Note which sources are to be abandoned, and say whether there are any."""
        tired = (self.idle >= limit).nonzero()[0]
        self.movers = tired[tired != spared][: max(0, self.task.budget - spent)]
        return len(self.movers) > 0

    def settle_scouts(self, answers: Evaluated) -> None:
        """Scouts replace their sources, better or not."""
        self.sources.put(self.movers, answers, slice(None))
        self.idle[self.movers] = 0
