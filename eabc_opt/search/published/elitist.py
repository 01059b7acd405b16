"""E-ABC (Mezura-Montes and Velez-Koeppel, CEC 2010). docs/algorithms.md lists our readings."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.variation import others, reflect
from eabc_opt.search.protocol import Context, Role, Step
from eabc_opt.search.published import operators
from eabc_opt.search.published.hive import Hive
from eabc_opt.search.published.local_search import AxisWalk, Marks
from eabc_opt.support.arrays import Floats


class ElitistColony(Hive, kind="ElitistColony"):
    """Phases of a cycle: employed (with onlookers), scouts, cloud and walk (the local searches)."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        task, settings = self.task, self.settings
        size, searches = settings["n_sources"], settings["local_search"]
        self.limit = settings["limit"] or operators.paper_limit(task.budget, size)
        self.eq_tol: Floats | None = None  # the search's tolerance while it exceeds the problem's
        self.best = 0
        self.forager_roles = np.concatenate([Role.EMPLOYED.times(size), Role.ONLOOKER.times(size)])
        self.cloud_marks = Marks.at(settings["search1_marks"] if searches else [], task.budget)
        self.walk_marks = Marks.at(settings["search2_marks"] if searches else [], task.budget)
        self.cloud_calls = 0
        self.walk: AxisWalk | None = None
        self.walk_point: Floats | None = None

    def propose(self, spent: int) -> Step:
        if self.phase == "walk":
            assert self.walk_point is not None
            return self.walk_point, Role.LOCAL_SEARCH_2.times(1)
        if self.phase == "employed":
            self._tighten(spent)
            self.best = self.sources.best()
            trials = np.concatenate([self._employed(), self._onlookers()])
            return reflect(trials), self.forager_roles
        if self.phase == "initial":
            return self.propose_initial()
        if self.phase == "scouts":
            return self._scouts(), Role.SCOUT.times(len(self.movers))
        points = self._cloud()
        return points, Role.LOCAL_SEARCH_1.times(len(points))

    def accept(self, step: Evaluated, spent: int) -> bool:
        step = self.judged(step)
        if self.phase == "walk":
            assert self.walk is not None
            self.walk.advance(self._challenge_best(step, 0))
            return self._walk_on()
        if self.phase == "initial":
            self.adopt(step)
            self.phase = "employed"
            return True
        if self.phase == "employed":
            self._settle_foragers(step)
            if self.idle.max() >= self.limit:
                self.best = self.sources.best()
                if self.find_scouts(self.limit, spent, spared=self.best):
                    self.phase = "scouts"
                    return False
        elif self.phase == "scouts":
            self.settle_scouts(step)
        else:
            self._challenge_best(step, step.best())
            return self._walk_on()
        return self._begin_local_searches(spent)

    def adopt(self, outsiders: Evaluated) -> None:
        super().adopt(outsiders)
        self.best = self.sources.best()

    def judged(self, step: Evaluated) -> Evaluated:
        if self.eq_tol is None:
            return step
        return Evaluated(step.points, step.values, self.rules.violation(step.values, self.eq_tol))

    def _tighten(self, spent: int) -> None:
        """Shrink the tolerance by Eq. 9 and 10, and judge the sources anew."""
        settings = self.settings
        span = settings["tolerance_share"] * self.task.budget if settings["shrink_tolerance"] else 0
        if self.rules.n_eq and spent < span:
            first, last = settings["first_eq_tol"], self.rules.eq_tol
            self.eq_tol = operators.shrunk_tolerance(first, last, spent, span)
        elif self.eq_tol is None:
            return
        else:
            self.eq_tol = None
        self.sources.violation = self.rules.violation(self.sources.values, self.eq_tol)

    def _employed(self) -> Floats:
        x, rate = self.sources.points, self.settings["modification_rate"]
        own = np.arange(len(x))
        if not self.settings["elitist_employed"]:
            return self.classic_trials(own, rate)
        draws, phi = self.rng.random((2, len(x)))
        partners = x.take(others(own, len(x), draws), axis=0)
        moved = operators.employed_move(x, partners, phi, self.settings["employed_reach"])
        return self.modified(x, moved, rate)

    def _onlookers(self) -> Floats:
        x, settings = self.sources.points, self.settings
        if not settings["elitist_onlookers"]:
            self.movers = self.draw_onlookers()
            return self.classic_trials(self.movers, settings["modification_rate"])
        reach = settings["onlooker_reach"] * (1 if settings["onlooker_direction"] == "away" else -1)
        return operators.onlooker_move(x, x[self.best], self.rng.random(x.shape), reach)

    def _settle_foragers(self, step: Evaluated) -> None:
        size = len(self.sources)
        self.select_employed(step.part(0, size))
        onlookers = step.part(size, 2 * size)
        if self.settings["elitist_onlookers"]:
            self._challenge_best(onlookers, onlookers.best())
        else:
            self.select_onlookers(onlookers)

    def _scouts(self) -> Floats:
        x, count = self.sources.points, len(self.movers)
        if not self.settings["elitist_scouts"]:
            return self.rng.random((count, self.task.dim))
        draws, phi = self.rng.random((2, count))
        partners = x[others(self.movers, len(x), draws)]
        return reflect(operators.scout_move(x[self.movers], partners, x[self.best], phi))

    def _cloud(self) -> Floats:
        settings = self.settings
        # Nine full-size calls would eat a small budget.
        count = max(1, min(settings["search1_points"], self.task.budget // 200))
        self.cloud_calls += 1
        points = operators.cloud(
            self.sources.points[self.best],
            self.rng.uniform(-1, 1, count),
            self.rng.random((count, self.task.dim)),
            settings["search1_radius"],
            settings["search1_shrink"],
            self.cloud_calls,
        )
        return reflect(points)

    def _challenge_best(self, step: Evaluated, row: int) -> bool:
        won = step.key(row) < self.sources.key(self.best)
        if won:
            self.sources.put(self.best, step, row)
            self.idle[self.best] = 0
        return won

    def _begin_local_searches(self, spent: int) -> bool:
        cloud_is_due = self.cloud_marks.due(spent)
        if self.walk_marks.due(spent):
            self.walk = AxisWalk(self.settings["search2_step"], self.settings["search2_max_steps"])
        if cloud_is_due or self.walk:
            self.best = self.sources.best()
        if cloud_is_due:
            self.phase = "cloud"
            return False
        return self._walk_on()

    def _walk_on(self) -> bool:
        """Go on with local search 2 if it has a step left; else the cycle ends."""
        if self.walk is not None:
            self.walk_point = self.walk.next_point(self.sources.points[self.best])
            if self.walk_point is not None:
                self.phase = "walk"
                return False
        self.walk, self.phase = None, "employed"
        return True
