"""The foragers that are out, and which parts of their requests have been handed out or answered."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.search.evolution.lshade import LShade
from eabc_opt.search.forager import Forager
from eabc_opt.search.portfolio.scheduler import Scheduler
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

Portion = list[int]  # an assignment's number, and the first and past-the-last row of its request


class Assignment(Stored, kind="adaptive.assignment"):
    """A forager's request goes out from its first row on, and may come back in any order."""

    def __init__(self, number: int, forager: Forager) -> None:
        self.number, self.forager = number, forager
        self.issued = self.answered = 0
        self.found: Evaluated | None = None

    @property
    def waiting(self) -> int:
        return len(self.forager.request) - self.issued

    def collect(self, start: int, found: Evaluated) -> Evaluated | None:
        """The values of the whole request, once they are all there."""
        count = len(self.forager.request)
        if len(found) < count:
            if self.found is None:
                self.found = found.take(np.zeros(count, dtype=np.int64))
            self.found.put(slice(start, start + len(found)), found, slice(None))
            self.answered += len(found)
            if self.answered < count:
                return None
            found = self.found
        self.issued, self.answered, self.found = 0, 0, None
        return found


class Crew(Stored, kind="adaptive.crew"):
    """The oldest forager is served first. Younger ones take up the workers that it leaves."""

    def __init__(self, planner: Scheduler) -> None:
        self.planner = planner
        self.assignments: list[Assignment] = []
        self.launched = 0

    def population(self) -> Evaluated | None:
        foragers = (assignment.forager for assignment in self.assignments)
        swarms = (f.sources for f in foragers if isinstance(f, LShade) and f.sources)
        return next(swarms, self.planner.optima)

    def adopt(self, outsiders: Evaluated) -> None:
        self.planner.adopt(outsiders)
        for assignment in self.assignments:
            assignment.forager.adopt(outsiders)

    def take(
        self, most: int | None, spent: int, rules: Rules, rng: np.random.Generator
    ) -> tuple[Portion, Floats, int]:
        """The next rows that wait, up to `most`, of one forager; and its role."""
        crew = self.assignments
        # Without this, fillers that outlive one another would keep a swarm from ever starting.
        if len(crew) > 1 and not self._has_swarm() and self.planner.wants_swarm(spent):
            self._launch(spent, False, rules, rng)
        while (chosen := next((a for a in crew if a.waiting), None)) is None:
            self._launch(spent, self._has_swarm(), rules, rng)
        start = chosen.issued
        chosen.issued += chosen.waiting if most is None else min(most, chosen.waiting)
        forager = chosen.forager
        return (
            [chosen.number, start, chosen.issued],
            forager.request[start : chosen.issued],
            forager.role,
        )

    def give(
        self, portion: Portion, found: Evaluated, spent: int, rng: np.random.Generator
    ) -> bool:
        """Take the values of a portion, and say whether they end a cycle of the oldest forager."""
        planner, crew = self.planner, self.assignments
        assignment = next(a for a in crew if a.number == portion[0])
        forager, is_oldest = assignment.forager, assignment is crew[0]
        if planner.note_best(found) and planner.best is not None:
            forager.reached = list(planner.best.key(0))
        if (whole := assignment.collect(portion[1], found)) is None:
            return False
        cycles = forager.cycles
        forager.serve(whole, planner.context, rng)
        if forager.is_finished:
            crew.remove(assignment)
            planner.retire(forager, spent)
        return is_oldest and (forager.is_finished or forager.cycles != cycles)

    def _has_swarm(self) -> bool:
        return any(assignment.forager.kind == "swarm" for assignment in self.assignments)

    def _launch(self, spent: int, is_filler: bool, rules: Rules, rng: np.random.Generator) -> None:
        forager = self.planner.launch(spent, is_filler, rules, rng)
        self.assignments.append(Assignment(self.launched, forager))
        self.launched += 1
