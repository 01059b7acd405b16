"""Other searches for discrete problems. Each gives its best feasible value, or infinity."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core import variable
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.problem import Problem as PymooProblem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize

from eabc_opt import Choice, Problem

Peer = Callable[[Problem, int, int], float]  # of a problem, a budget and a seed


def at_levels(problem: Problem, levels: Any) -> tuple[Any, ...]:
    """f and g, for rows of level numbers."""
    space = problem.spec.space
    return problem.evaluate(space.decode((np.atleast_2d(levels) + 0.5) / space.levels))[:2]


def n_limits(problem: Problem) -> int:
    return problem.evaluate(problem.spec.space.decode(np.zeros((1, len(problem.names)))))[1].size


def best_of(result: Any) -> float:
    return np.inf if result.F is None else result.F.item()


def integer_ga(problem: Problem, budget: int, seed: int) -> float:
    """pymoo's GA on the levels' numbers, with wide rounded crossover and mutation."""

    class Levels(PymooProblem):
        def _evaluate(self, x: Any, out: dict[str, Any]) -> None:
            out["F"], out["G"] = at_levels(problem, x)

    tops = problem.spec.space.levels - 1
    wide = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    ga = GA(50, IntegerRandomSampling(), crossover=SBX(**wide), mutation=PM(**wide))
    stated = Levels(n_var=len(tops), n_ieq_constr=n_limits(problem), xl=0, xu=tops, vtype=int)
    return best_of(minimize(stated, ga, ("n_eval", budget), seed=seed))


def mixed_ga(problem: Problem, budget: int, seed: int) -> float:
    """pymoo's GA for mixed variables, here choices and reals, with a population of 20."""

    class Mixed(ElementwiseProblem):
        def _evaluate(self, x: Any, out: dict[str, Any]) -> None:
            f, g, _ = problem.evaluate([x[name] for name in problem.names])
            out["F"], out["G"] = f[0], g[0]

    variables = {
        name: variable.Choice(options=labels) if labels else variable.Real(bounds=bounds)
        for name, labels, bounds in _described(problem)
    }
    stated = Mixed(vars=variables, n_ieq_constr=n_limits(problem))
    return best_of(minimize(stated, MixedVariableGA(20), ("n_eval", budget), seed=seed))


def tpe(problem: Problem, budget: int, seed: int) -> float:
    """Optuna's TPE, which is told the constraints."""
    import optuna

    def objective(trial: Any) -> float:
        x = [
            trial.suggest_categorical(name, labels)
            if labels
            else trial.suggest_float(name, *bounds)
            for name, labels, bounds in _described(problem)
        ]
        f, g, _ = problem.evaluate(x)
        trial.set_user_attr("g", g[0].tolist())
        return f[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, constraints_func=lambda t: t.user_attrs["g"])
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=budget)
    return min((t.value for t in study.trials if max(t.user_attrs["g"]) <= 0), default=np.inf)


def sweep(problem: Problem, budget: int, seed: int) -> float:
    """From the largest sizes, each in turn becomes the smallest that holds, until none changes."""
    rng, levels = np.random.default_rng(seed), problem.spec.space.levels - 1
    best, before = at_levels(problem, levels)[0].item(), np.inf
    while best < before:
        before = best
        for axis in rng.permutation(len(levels)):
            for level in range(min(levels[axis], budget)):
                trial = np.where(np.arange(len(levels)) == axis, level, levels)
                (f, g), budget = at_levels(problem, trial), budget - 1
                if g.max() <= 0 and f.item() < best:
                    levels, best = trial, f.item()
                    break
    return best


def _described(problem: Problem) -> Iterator[tuple[str, list[int], tuple[float, float]]]:
    """Each variable's name, the numbers of its labels (none for a real one) and its bounds."""
    for name, own, (low, high) in zip(
        problem.names, problem.spec.space.variables, problem.bounds.tolist(), strict=True
    ):
        yield name, list(range(int(high) + 1)) * isinstance(own, Choice), (low, high)
