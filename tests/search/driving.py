"""What the tests of descents and swarms share."""

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.search.protocol import Context, Task
from eabc_opt.space.cube import Cube
from eabc_opt.space.space import Space
from eabc_opt.space.variables import Real

BOX = (np.full(2, -5.0), np.full(2, 5.0))
NO_FLOOR = np.array([-np.inf])
ONE_INEQUALITY = Rules(1, np.empty(0))


def close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, atol=tolerance)


def context_of(dim, rules):
    cube = Cube(Space({f"x{j}": Real(0, 1) for j in range(dim)}))
    context = Context(Task(cube.levels, 10**6, 1, np.empty((0, dim))), {}, np.random.default_rng(0))
    context.cube, context.goal = cube, Composition(rules, cube)
    return context


def finish(search, fun):
    """Serve one search until it is finished, and return the values of all its points."""
    context, seen = search.context, []
    while not search.is_finished:
        tags, points, _ = search.ask(None)
        assert ((points >= 0) & (points <= 1)).all()
        found = Evaluated(points, *search.rules.score(np.column_stack(fun(points))))
        context.best_f = found.f[found.violation == 0].min(initial=context.best_f)
        search.tell(tags, found)
        seen.append(found.values)
    return np.concatenate(seen)
