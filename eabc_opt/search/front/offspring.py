"""For long budgets: one generation's children, evaluated by the function itself."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.search.blocks import BlockSearch
from eabc_opt.search.evolution import repair
from eabc_opt.search.protocol import Context, Role
from eabc_opt.support.arrays import Floats, Ints

NEWTON_STEPS, DIFFERENCE = 3, 1e-6


class Offspring(BlockSearch, kind="front.offspring"):
    """Evaluates one generation's children, and moves them onto any equalities.

    No child meets an equality by chance, so those that miss one take Newton steps.
    """

    def __init__(self, context: Context, role: Role, children: Floats) -> None:
        super().__init__(context, role, children)
        self.children: Evaluated | None = None
        self.repaired: Ints = np.arange(len(children))
        self.steps_left = NEWTON_STEPS if self.rules.n_eq else 0
        self.awaits_slopes = False
        self.keep_legal()

    def outcome(self) -> Evaluated:
        assert self.children is not None
        return self.children

    def accept(self, answers: Evaluated) -> None:
        steps = np.maximum(self.cube.cells, DIFFERENCE)
        if self.children is None:
            self.children = joined(None, answers)
        elif self.awaits_slopes:
            broken, self.awaits_slopes = self.children.take(self.repaired), False
            self.block = repair.newton_step(
                broken.points, broken.values, answers.values, steps, self.rules
            )
            return
        else:
            self.children.put(self.repaired, answers, slice(None))
        self.repaired = self.repaired[(answers.violation > 0) & (answers.violation < np.inf)]
        if self.steps_left and len(self.repaired):
            self.steps_left, self.awaits_slopes = self.steps_left - 1, True
            self.role = int(Role.REPAIR)
            self.block = repair.neighbours(self.children.points[self.repaired], steps)
