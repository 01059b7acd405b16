import copy
import pickle
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.termination import TerminateIfAll
from pymoo.core.variable import Choice, Real
from pymoo.optimize import minimize
from pymoo.parallelization.starmap import StarmapParallelization
from pymoo.problems import get_problem
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultSingleObjectiveTermination

import eabc_opt
from eabc_opt.adapters.pymoo import ABC, CEC2010, EABC, AdaptiveEABC, ConstrainedABC, to_pymoo
from tests.conftest import ring_problem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:pymoo")
ALL = [AdaptiveEABC, EABC, ConstrainedABC, ABC]


@pytest.mark.parametrize("algorithm", ALL)
def test_verbose_callback_and_history_see_one_generation_per_cycle(algorithm, capsys):
    seen = []
    found = minimize(
        get_problem("sphere", n_var=3), algorithm(), ("n_gen", 5), seed=0, verbose=True,
        save_history=True, callback=lambda a: seen.append(a.opt.get("F").item()),
    )  # fmt: skip
    assert len(seen) == len(found.history) == 5
    if algorithm is not AdaptiveEABC:  # its short cycles are joined into generations
        assert found.algorithm.optimizer.result().nit == 5
    assert seen == sorted(seen, reverse=True) and seen[-1] == found.F[0]
    assert len(capsys.readouterr().out.splitlines()) == 3 + 5


@pytest.mark.parametrize(
    ("keywords", "termination", "spent"),
    [
        ({}, ("n_eval", 101), 101),
        ({"max_evals": 90}, ("n_eval", 500), 90),
        ({"max_evals": 90}, None, 90),
        ({}, DefaultSingleObjectiveTermination(n_max_evals=333), 333),
        (
            {},
            TerminationCollection(get_termination("n_gen", 999), get_termination("n_eval", 222)),
            222,
        ),
    ],
)
def test_the_budget_is_exact(keywords, termination, spent):
    found = minimize(get_problem("g1"), EABC(**keywords), termination, seed=0)
    assert found.algorithm.evaluator.n_eval == spent


@pytest.mark.parametrize("algorithm", ALL[:3])
def test_pymoos_own_ask_and_tell(algorithm):
    problem, optimizer = get_problem("g6"), algorithm()
    optimizer.setup(problem, termination=("n_eval", 600), seed=2)
    while optimizer.has_next():
        population = optimizer.ask()
        optimizer.evaluator.eval(problem, population)
        optimizer.tell(infills=population)
    ours = eabc_opt.minimize(problem, method=algorithm.method, max_evals=600, random_state=2)
    assert np.array_equal(optimizer.opt[0].X, ours.x)


@pytest.mark.parametrize("algorithm", [AdaptiveEABC(), DE(pop_size=20)])
def test_sense_and_tolerance_carry_over(algorithm):
    problem = eabc_opt.Problem(
        lambda x: x[0], [(-2, 2)], eq=lambda x: x[0] - 1, eq_tol=0.1, maximize=True
    )
    found = minimize(to_pymoo(problem), algorithm, ("n_eval", 1000), seed=0)
    assert 1.09 < found.X[0] == -found.F[0] <= 1.1 and found.CV[0] == 0


def test_pymoos_de_solves_one_of_our_problems():
    assert (
        minimize(CEC2010("C07", n_var=2), DE(pop_size=30), ("n_eval", 12_000), seed=1).F[0] < 1e-4
    )


def test_failed_points_are_never_the_optimum():
    half = eabc_opt.Problem(lambda x: np.nan if x[0] < 0 else x[0], [(-1, 1)])
    assert 0 <= minimize(to_pymoo(half), EABC(), ("n_eval", 300), seed=0).F[0] < 0.1
    never = to_pymoo(eabc_opt.Problem(lambda x: np.nan, [(-1, 1)]))
    assert minimize(never, EABC(), seed=0, verbose=True).X is None


def test_an_exhausted_space_ends_the_run():
    problem = to_pymoo(eabc_opt.Problem(sum, [eabc_opt.Integer(0, 2)] * 2))
    assert (
        minimize(problem, AdaptiveEABC(), ("n_gen", 10**9), seed=0).algorithm.evaluator.n_eval == 9
    )


def test_misspelt_keywords_and_unsupported_problems_are_refused():
    with pytest.raises(TypeError, match="Did you mean 'n_sources'"):
        EABC(n_source=9)
    with pytest.raises(TypeError, match="Did you mean 'seed'"):
        minimize(get_problem("g1"), EABC(), sed=1)
    with pytest.raises(ValueError, match="ConstrainedABCOptimizer"):
        minimize(to_pymoo(ring_problem()), ABC())
    with pytest.raises(ValueError, match="takes one objective"):
        minimize(get_problem("zdt1"), EABC())


@pytest.mark.parametrize("algorithm", [AdaptiveEABC, EABC])
@pytest.mark.parametrize("twin", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))])
def test_a_checkpoint_goes_on_under_a_raised_termination(algorithm, twin):
    problem, first = get_problem("g6"), algorithm()
    minimize(problem, first, ("n_eval", 30), seed=1, copy_algorithm=False)
    checkpoint = twin(first)
    checkpoint.termination = get_termination("n_eval", 90)
    found = minimize(problem, checkpoint, seed=1, copy_algorithm=False)
    assert found.algorithm.evaluator.n_eval == 90


def test_terminate_if_all_waits_for_all():
    both = TerminateIfAll(get_termination("n_eval", 100), get_termination("n_eval", 300))
    assert minimize(get_problem("g1"), EABC(), both, seed=0).algorithm.evaluator.n_eval == 300


class Bowl(ElementwiseProblem):
    def __init__(self, **keywords):
        super().__init__(n_var=2, xl=-3, xu=3, **keywords)
        self.seen = []

    def _evaluate(self, x, out):
        self.seen.append(x.tolist())
        out["F"], out["twice"] = ((x - 1) ** 2).sum(), 2 * x[0]


@pytest.mark.parametrize("algorithm", [AdaptiveEABC, EABC])
@pytest.mark.parametrize("start", [{"x0": [2, -1]}, {"sampling": np.array([[2, -1], [0, 0]])}])
def test_starts_come_first_and_extra_keys_are_kept(algorithm, start):
    problem = Bowl()
    found = minimize(problem, algorithm(**start), ("n_eval", 20), seed=0)
    assert problem.seen[0] == pytest.approx([2, -1])
    assert found.opt.get("twice").item() == 2 * found.X[0]


def test_an_evaluated_population_is_not_paid_for_again():
    problem, known = Bowl(), Population.new(X=np.array([[1.0, 1.0], [0.0, 2.0]]))
    Evaluator().eval(problem, known)
    found = minimize(problem, AdaptiveEABC(sampling=known), ("n_eval", 5), seed=0)
    assert found.F[0] == 0 and len(problem.seen) == 7 and problem.seen.count([1, 1]) == 1


def test_a_runner_gets_as_many_points_as_its_pool_takes():
    sizes = []

    class Counting(StarmapParallelization):
        def __call__(self, f, points):
            sizes.append(len(points))
            return super().__call__(f, points)

    with ThreadPool(4) as pool:
        problem = Bowl(elementwise_runner=Counting(pool.starmap))
        minimize(problem, AdaptiveEABC(), ("n_eval", 24), seed=0)
    assert sizes == [4] * 6


def test_whole_and_mixed_variables():
    whole = minimize(Bowl(vtype=int), AdaptiveEABC(), ("n_eval", 20), seed=0)
    assert whole.X.tolist() == [1, 1] and whole.X.dtype.kind == "i"

    class Mixed(ElementwiseProblem):
        def _evaluate(self, p, out):
            out["F"] = p["x"] + len(p["word"])

    problem = Mixed(vars={"x": Real(bounds=(0, 1)), "word": Choice(options=["long", "a"])})
    assert minimize(problem, AdaptiveEABC(), ("n_eval", 20), seed=0).X == {"x": 0, "word": "a"}


def test_a_penalty_wrapper_is_honoured():
    inner = to_pymoo(eabc_opt.Problem(lambda x: x[0], [(0, 1)], ineq=lambda x: 0.5 - x[0]))
    found = minimize(ConstraintsAsPenalty(inner, 0.5), AdaptiveEABC(), ("n_eval", 15), seed=0)
    assert (found.X[0], found.F[0]) == (0, 0.25)


@pytest.mark.parametrize("budget", [20, 1000])
def test_several_objectives_give_a_row_per_design(budget, capsys):
    problem = get_problem("bnh")
    res = minimize(problem, AdaptiveEABC(), ("n_eval", budget), seed=1, verbose=True)
    F, G = problem.evaluate(res.X)
    assert len(res.X) > 10 and (F == res.F).all() and (G == res.G).all() and (res.CV == 0).all()
    direct = eabc_opt.minimize(problem, max_evals=budget, random_state=1)
    assert res.F.tolist() == [design.fun.tolist() for design in direct.front]
    assert "n_nds" in capsys.readouterr().out


def test_our_problem_with_several_objectives_in_pymoo():
    ours = eabc_opt.Problem(
        lambda p: {"gain": p["x"], "cost": p["x"] ** 2, "rest": 1 - p["x"]},
        {"x": (0, 1)},
        objective=["gain", "cost", "rest"],
        maximize=["gain", "rest"],
        subject_to="cost <= 0.5",
    )
    res = minimize(to_pymoo(ours), AdaptiveEABC(), ("n_eval", 10), seed=0)
    x = res.X[:, 0]
    assert len(x) > 3 and res.G.shape == (len(x), 1) and (x**2 <= 0.5).all()
    np.testing.assert_allclose(res.F, np.c_[-x, x**2, x - 1])


def test_patience_ends_the_run():
    algorithm = AdaptiveEABC(tol=0.01, patience=6)
    res = minimize(get_problem("sphere", n_var=2), algorithm, ("n_eval", 300), seed=0)
    assert res.algorithm.evaluator.n_eval < 100
    assert res.algorithm.optimizer.result().status == "converged"


@pytest.mark.parametrize("algorithm", ALL)
def test_next_makes_one_whole_generation(algorithm):
    colony = algorithm().setup(get_problem("sphere", n_var=3), termination=("n_eval", 1500), seed=0)
    calls = 0
    while colony.has_next():
        colony.next()
        calls += 1
        assert colony.n_iter == calls + 1
        assert colony.opt.get("F").item() == colony.optimizer.result().fun


def test_the_optimum_is_up_to_date_after_an_error_within_a_generation():
    values = []

    class Breaking(ElementwiseProblem):
        def _evaluate(self, x, out):
            if len(values) == 5:
                raise KeyboardInterrupt
            values.append(-len(values))
            out["F"] = values[-1]

    colony = AdaptiveEABC().setup(Breaking(n_var=8, xl=0, xu=1), termination=("n_gen", 9), seed=0)
    with pytest.raises(KeyboardInterrupt):
        colony.run()
    assert colony.opt.get("F").item() == -4
