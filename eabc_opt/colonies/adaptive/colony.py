"""The adaptive colony: it serves its foragers' requests, and keeps the best of what they find."""

from typing import Any

import numpy as np

from eabc_opt.colonies.adaptive.forager import Forager
from eabc_opt.colonies.adaptive.planner import Planner
from eabc_opt.colonies.adaptive.swarm.lshade import Swarm
from eabc_opt.colonies.base import Colony, Sources, Step, Task
from eabc_opt.definition.cube import Cube


class AdaptiveColony(Colony, kind="adaptive.colony"):
    """The oldest forager's request is served whole. Younger ones fill the step to whole batches."""

    STATE_VERSION = 3

    def __init__(self, task: Task, settings: dict[str, Any], rng: np.random.Generator) -> None:
        super().__init__(task, settings, rng)
        affords_a_step = task.budget > task.dim + 10
        self.planner = Planner(task, settings["local_search"] and affords_a_step)
        self.foragers: list[Forager] = []
        self.portions: list[int] = []  # of the step that is out, by forager
        self.n_starts = 0
        self.has_opened = False

    def attach(self, cube: Cube) -> None:
        super().attach(cube)
        self.planner.context.cube = cube

    def population(self) -> Sources | None:
        swarms = (f.sources for f in self.foragers if isinstance(f, Swarm) and f.sources)
        return next(swarms, self.planner.optima)

    def adopt(self, outsiders: Sources) -> None:
        outsiders = _finite_below(outsiders)
        self.planner.adopt(outsiders)
        for forager in self.foragers:
            forager.adopt(outsiders)

    def propose(self, spent: int) -> Step:
        task, batch = self.task, self.task.batch_size
        if not self.has_opened:
            self.n_starts = len(task.starts)
            size = max(1, min(2 * task.dim, task.budget // 10)) + len(task.starts)
            return self.first_step(size + -size % batch, spent)
        # Without this, fillers that outlive one another would keep a swarm from ever starting.
        has_swarm = any(forager.kind == "swarm" for forager in self.foragers)
        if not self.foragers or (batch > 1 and not has_swarm and self.planner.wants_swarm(spent)):
            self.foragers.append(self.planner.launch(spent, False, self.rules, self.rng))
        lead = len(self.foragers[0].request)
        if lead % batch == 0:
            self.portions = [lead]
            return self.foragers[0].request, np.full(lead, self.foragers[0].role)
        room = lead + -lead % batch
        self.portions = []
        while room:
            if len(self.portions) == len(self.foragers):
                self.foragers.append(self.planner.launch(spent, True, self.rules, self.rng))
            self.portions.append(min(room, len(self.foragers[len(self.portions)].request)))
            room -= self.portions[-1]
        served = list(zip(self.foragers, self.portions, strict=False))
        roles = np.array([forager.role for forager, _ in served]).repeat(self.portions)
        return np.concatenate([forager.request[:count] for forager, count in served]), roles

    def accept(self, step: Sources, spent: int) -> bool:
        step, planner, context = _finite_below(step), self.planner, self.planner.context
        context.left = self.task.budget - spent
        if not self.has_opened:
            self.has_opened = True
            planner.note_best(step)
            planner.open(step, self.n_starts)
            return True
        lead, start = self.foragers[0], 0
        cycles = lead.cycles
        for forager, count in zip(self.foragers, self.portions, strict=False):
            found = step if count == len(step) else step.part(start, start + count)
            start += count
            if planner.note_best(found) and planner.best is not None:
                forager.reached = list(planner.best.key(0))
            forager.serve(found, context, self.rng)
            if forager.is_finished:
                planner.retire(forager, spent)
        self.foragers = [forager for forager in self.foragers if not forager.is_finished]
        return lead.is_finished or lead.cycles != cycles


def _finite_below(step: Sources) -> Sources:
    """A constraint at -infinity is simply met, but would turn differences into NaN."""
    return Sources(step.points, np.maximum(step.values, -1e300), step.violation)
