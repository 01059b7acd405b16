import numpy as np
import pytest
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem

from eabc_opt import Problem, minimize
from eabc_opt.adapters.pymoo import to_pymoo
from eabc_opt.problem.problem import as_problem
from eabc_opt.problem.pymoo_problems import from_theirs, to_theirs

QUICK = {"method": "eabc", "max_evals": 100, "random_state": 0}


class Theirs(ElementwiseProblem):
    def __init__(self, fun, **keywords):
        super().__init__(**keywords)
        self.fun = fun

    def _evaluate(self, x, out, *_, **__):
        out["F"] = self.fun(x)


@pytest.mark.parametrize("vtype", [int, np.int64, np.int32])
def test_whole_numbers_can_index(vtype):
    costs = np.array([5, 3, 1, 4])
    result = minimize(Theirs(lambda x: costs[x].sum(), n_var=2, xl=0, xu=3, vtype=vtype), **QUICK)
    assert (result.fun, result.nfev) == (2, 16)


def test_mixed_vars_get_their_own_objects():
    def fun(p):
        assert [type(p[name]) for name in "bnx"] == [bool, int, float]
        return p["pick"](p["n"], 2) + p["b"] + len(p["word"]) + p["x"]

    mixed = {
        "b": variable.Binary(),
        "n": variable.Integer(bounds=(1, 3)),
        "x": variable.Real(bounds=(0, 1e-3)),
        "word": variable.Choice(options=["long", "a"]),
        "pick": variable.Choice(options=[max, min]),
    }
    theirs = Theirs(fun, vars=mixed)
    result = minimize(theirs, **QUICK)
    assert result.fun < 2.01 and result.params["word"] == "a"
    assert from_theirs(theirs, to_theirs(theirs, result.x[None])).tolist() == [result.x.tolist()]


def test_a_penalty_wrapper_is_honoured():
    inner = to_pymoo(Problem(lambda x: x[0], [(0, 1)], ineq=lambda x: 0.5 - x[0]))
    f, g, _ = as_problem(ConstraintsAsPenalty(inner, penalty=0.5)).evaluate([[0.1], [0.9]])
    assert f == pytest.approx([0.3, 0.9]) and g.size == 0


def test_a_runner_gets_whole_steps():
    sizes = []

    def runner(f, points):
        sizes.append(len(points))
        return [f(x) for x in points]

    minimize(Theirs(sum, n_var=2, xl=0, xu=1, elementwise_runner=runner), **QUICK)
    assert sizes[0] == 75 and sum(sizes) == 100
