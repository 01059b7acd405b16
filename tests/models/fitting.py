"""Models of a function of the unit cube, for the tests of their parts."""

import numpy as np

from eabc_opt import Problem
from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.archive import Archive
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.space.cube import Cube
from tests.search.driving import context_of


class Fitted:
    """`fun` gives a list of columns, f first. The first of the random points is the centre."""

    def __init__(self, fun, dim, count, n_eq=0, radius=0.25, bounds=(0, 1), seed=0):
        self.fun, self.rng = fun, np.random.default_rng(seed)
        self.cube = Cube(Problem(sum, [bounds] * dim).spec.space)
        self.region = TrustRegion(np.ones(dim), radius)
        points = np.vstack([np.full(dim, 0.5), self.rng.random((count - 1, dim))])
        self.rules = Rules(len(fun(points)) - 1 - n_eq, np.full(n_eq, 1e-4))
        self.archive, self.fitter = Archive(), Fitter(Composition(self.rules, self.cube))
        self.add(points)

    def truth(self, points):
        return np.column_stack(self.fun(np.atleast_2d(points)))

    def add(self, points):
        found = Evaluated(points, *self.rules.score(self.truth(points)))
        self.archive.add(found)
        self.fitter.note(found)
        self.centre = self.archive.evaluated.take([0])
        self.models = self.fitter.fit(self.archive.evaluated, self.centre, self.region)

    def forecast(self, points):
        return self.models.warps.undone(self.models.values(points))

    def step(self, **how):
        point, radii = self.centre.points[0], self.region.radii
        context = context_of(len(point), self.rules)
        context.cube, context.archive = self.cube, self.archive
        acquisition = Acquisition(context, self.models, point, self.centre, radii)
        return acquisition.step(acquisition.subproblem.start, **how)
