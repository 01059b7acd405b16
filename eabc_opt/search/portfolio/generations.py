"""Schedules the generations of a population, for several objectives without models."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.search.blocks import BlockSearch
from eabc_opt.search.front import breeding
from eabc_opt.search.front.offspring import Offspring
from eabc_opt.search.portfolio.scheduler import Scheduler
from eabc_opt.search.protocol import Context, Role

GENERATIONS, SIZES = 150, (20, 200)  # that the budget should pay for; the fewest and most members


class Generations(Scheduler, kind="front.generations"):
    """Sends out one generation after another. Its `optima` are the members.

    While none is feasible, descents get half of the budget.
    """

    def __init__(self, context: Context, local_search: bool) -> None:
        super().__init__(context, local_search)
        self.size = int(np.clip(self.task.budget // GENERATIONS, *SIZES))
        self.lead = 0  # the evaluations of the generations, less those of the descents

    def note_optima(self, answers: Evaluated) -> None:
        pool = joined(self.optima, answers)
        objectives = self.rules.objectives(pool.values)
        self.optima = pool.take(breeding.survivors(objectives, pool.violation, self.size))

    def since_convergence(self) -> float:
        if self.context.best_f == np.inf:
            return super().since_convergence()
        return np.inf if self.optima is not None and len(self.optima) >= self.size else 0.0

    def wants_population(self) -> bool:
        return False

    def launch(self, is_filler: bool) -> BlockSearch:
        assert self.best is not None and self.optima is not None
        if self.local_search and self.best.violation[0] > 0 and self.lead > 0:
            return super().launch(is_filler)
        cost = 1 + self.task.dim if self.rules.n_eq else 1  # of a child, with a repair's slopes
        count = self.size // cost + 1
        count += -count % self.task.batch_size
        if len(self.optima) < self.size:
            return Offspring(self.context, Role.INITIAL, self.rng.random((count, self.task.dim)))
        children = breeding.children(self.optima.points, count, self.cube, self.rng)
        return Offspring(self.context, Role.EMPLOYED, children)

    def retire(self, search: BlockSearch) -> None:
        if isinstance(search, Offspring):
            self.note_optima(search.outcome())
            self.lead += search.spent
        else:
            super().retire(search)
            self.lead -= search.spent
