"""The original ABC (Karaboga 2005) and the constrained ABC (Karaboga and Basturk 2007)."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.variation import reflect
from eabc_opt.search.protocol import Role, Step
from eabc_opt.search.published.hive import Hive


class ConstrainedColony(Hive, kind="ConstrainedColony"):
    """Runs cycles of three steps: employed bees, onlookers, and scouts if a source is spent."""

    def propose(self, spent: int) -> Step:
        if self.phase == "initial":
            return self.propose_initial()
        if self.phase == "scouts":
            count = len(self.movers)
            return self.rng.random((count, self.task.dim)), Role.SCOUT.times(count)
        if self.phase == "employed":
            self.movers, role = np.arange(len(self.sources)), Role.EMPLOYED
        else:
            self.movers, role = self.draw_onlookers(), Role.ONLOOKER
        trials = self.classic_trials(self.movers, self.settings.get("modification_rate", 1.0))
        return reflect(trials), role.times(len(trials))

    def accept(self, step: Evaluated, spent: int) -> bool:
        if self.phase == "employed":
            self.select_employed(step)
            self.phase = "onlookers"
            return False
        if self.phase == "initial":
            self.adopt(step)
        elif self.phase == "scouts":
            self.settle_scouts(step)
        else:
            self.select_onlookers(step)
            limit = self.settings["limit"] or self.settings["n_sources"] * self.task.dim
            if self.find_scouts(limit, spent):
                self.phase = "scouts"
                return False
        self.phase = "employed"
        return True


class OriginalColony(ConstrainedColony, kind="OriginalColony"):
    """Runs the same cycle, with every coordinate moving and no constraints."""

    HANDLES_CONSTRAINTS = False
