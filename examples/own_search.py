"""The least that a new search needs. These interfaces are internal; see docs/architecture.md."""

from typing import ClassVar

import numpy as np

from eabc_opt import Problem
from eabc_opt.estimators.base import Optimizer
from eabc_opt.goal.evaluated import joined
from eabc_opt.numerics.variation import reflect
from eabc_opt.search.methods import SEARCHES
from eabc_opt.search.protocol import Method, Proposal, Role


class Hopping(Method, kind="hopping"):
    best = None

    def ask(self, most):
        if self.best is None:
            points, roles = self.sample(10)
        else:
            hops = self.rng.normal(0, 0.1, (10, self.task.dim))
            points, roles = reflect(self.best.points + hops), Role.EMPLOYED.times(10)
        return Proposal(np.arange(len(points)), points, roles)

    def tell(self, tags, found):
        self.adopt(found)
        return True  # every step ends a cycle

    def adopt(self, outsiders):
        self.best = joined(self.best, outsiders).top(1)

    def population(self):
        return self.best


class HoppingOptimizer(Optimizer):
    _method = "hopping"
    _checks: ClassVar = {}  # a check for each parameter of its own

    def __init__(self, *, max_evals=None, random_state=None, batch_size=None):
        self.max_evals, self.random_state, self.batch_size = max_evals, random_state, batch_size


SEARCHES["hopping"] = Hopping
result = HoppingOptimizer(max_evals=300, random_state=0).minimize(Problem(abs, [(-1, 1)]))
print(result.nfev, result.fun < 0.01)
