"""A small colony that stands in for the adaptive one, and keeps a record of what it is told."""

import numpy as np

from eabc_opt.estimators.base import run_of
from eabc_opt.goal.evaluated import joined
from eabc_opt.search.protocol import Method, Proposal, Role

REPEATS = 10


class StandIn(Method, kind="tests.stand_in"):
    """Random search. Under noise it ends with repeats of the `finalists` in turn."""

    OVERLAPS = HANDLES_NOISE = True
    finalists = ()
    noise = None

    def __init__(self, context):
        super().__init__(context)
        self.own = self.adopted = self.informed = None
        self.out, self.n_tags = {}, 0

    def ask(self, most):
        count = most or min(4, self.context.left)
        tags, (points, roles) = (
            self.n_tags + 7 * np.arange(count),
            self._points(count, self.context.spent),
        )
        self.n_tags += 7 * count
        self.out.update(zip(map(str, tags.tolist()), points.copy(), strict=True))
        return Proposal(tags, points, roles)

    def tell(self, tags, found):
        for tag, point in zip(tags.tolist(), found.points, strict=True):
            assert np.array_equal(self.out.pop(str(tag)), point) or self.context.has_known_limits
        self.own = joined(self.own, found)
        return True

    def withdraw(self, tags):
        for tag in tags.tolist():
            del self.out[str(tag)]

    def adopt(self, outsiders):
        self.adopted = joined(self.adopted, outsiders)

    def inform(self, outsiders):
        self.informed = joined(self.informed, outsiders)

    def evaluated(self):
        return joined(self.adopted, self.own) if self.own else self.adopted

    def population(self):
        return self.evaluated() and self.evaluated().top(5)

    def incumbent(self):
        """Not the luckiest point, but the runner-up."""
        return self.evaluated() and self.evaluated().top(2).take([-1])

    def noise_seen(self):
        return self.noise

    def _points(self, count, spent):
        points, roles = self.rng.random((count, self.task.dim)), Role.SCOUT.times(count)
        first = self.task.budget - REPEATS * len(self.finalists)
        for row in range(max(0, first - spent), count):
            points[row] = self.finalists[(spent + row - first) // REPEATS]
            roles[row] = Role.CONFIRMATION
        return points, roles


def search_of(optimizer):
    return run_of(optimizer)._ledger.search
