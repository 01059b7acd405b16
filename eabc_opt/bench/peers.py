"""Other people's solvers for large budgets, each run at its fair best until the referee ends it.

They get batches where they take them, restarts when they stop early, and each equality as a band
of two inequalities where they have no tolerance of their own.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from eabc_opt.bench.peer_view import INSIDE, PeerView
from eabc_opt.problem.problem import Problem
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import InputError

DIFFERENCE_STEP = 1e-8


def pymoo_solver(make: Callable[..., Any], problem: Problem, seed: int, budget: int) -> None:
    """`make` returns a pymoo algorithm."""
    from pymoo.algorithms.soo.nonconvex.es import ES
    from pymoo.core.algorithm import Algorithm
    from pymoo.termination.max_eval import MaximumFunctionCallTermination

    from eabc_opt.adapters.pymoo import to_pymoo

    translated = to_pymoo(problem)
    spent, restarts = 0, np.random.default_rng(seed)
    while spent < budget:
        algorithm = make()
        if not isinstance(algorithm, Algorithm):
            raise InputError(f"The factory must return a pymoo algorithm, but gave {algorithm!r}.")
        termination = MaximumFunctionCallTermination(budget - spent)
        algorithm.setup(translated, termination=termination, seed=seed)
        if isinstance(algorithm, ES):  # pymoo 0.6.2 leaves its stochastic ranking unseeded
            survival = algorithm.survival = copy.copy(algorithm.survival)
            survival.do = partial(type(survival).do, survival, random_state=algorithm.random_state)
        while algorithm.has_next():
            algorithm.next()
        if algorithm.evaluator.n_eval == 0:
            return
        spent, seed = spent + algorithm.evaluator.n_eval, int(restarts.integers(2**31))


def scipy_de(problem: Problem, seed: int, budget: int, **parameters: Any) -> None:
    from scipy.optimize import NonlinearConstraint, differential_evolution

    view = PeerView(problem, seed)
    is_constrained = len(view.at(view.next_start())) > 1

    # SciPy passes d x n arrays, asks for the constraints first, and for f only where they hold.
    def constraints(unit: Floats) -> Floats:
        return view.at(unit)[1:] if unit.ndim == 1 else view.evaluate(unit.T)[:, 1:].T

    def objective(unit: Floats) -> Floats:
        if is_constrained:
            return np.array([view.at(point)[0] for point in unit.T])
        return view.evaluate(unit.T, keep=False)[:, 0]

    # With SciPy's own population and crossover rate it solves far fewer of the CEC'2010 problems.
    settings = {"strategy": "rand1bin", "popsize": 6, "recombination": 0.9, "tol": 0, **parameters}
    limits = [NonlinearConstraint(constraints, -np.inf, 0)] if is_constrained else []
    while True:
        differential_evolution(
            objective,
            [(0, 1)] * view.dim,
            constraints=limits,
            vectorized=True,
            updating="deferred",
            maxiter=10**9,
            polish=False,
            seed=view.rng,
            **settings,
        )


def scipy_slsqp(problem: Problem, seed: int, budget: int, **parameters: Any) -> None:
    """From `x0` and random starts, in the problem's own units, with one batch per gradient."""
    from scipy.optimize import minimize

    view = PeerView(problem, seed)
    space = view.space
    width = (space.upper - space.lower)[space.free]
    last: dict[bytes, Floats] = {}

    def slopes(scaled: Floats) -> Floats:
        if scaled.tobytes() not in last:
            unit = scaled / width
            here = view.at(unit)
            steps = np.maximum(DIFFERENCE_STEP / width, 1e-12) * np.where(unit > 0.5, -1, 1)
            near = view.evaluate(unit + np.diag(steps), keep=False)
            last.clear()
            last[scaled.tobytes()] = np.ascontiguousarray((near - here).T / (steps * width))
        return last[scaled.tobytes()]

    limits = {
        "type": "ineq",
        "fun": lambda scaled: -view.at(scaled / width)[1:] - INSIDE,
        "jac": lambda scaled: -slopes(scaled)[1:],
    }
    while True:
        start = view.next_start() * width
        minimize(
            lambda scaled: view.at(scaled / width)[0],
            start,
            jac=lambda scaled: slopes(scaled)[0].copy(),
            method="SLSQP",
            bounds=[(0, side) for side in width],
            constraints=[limits] if len(view.at(start / width)) > 1 else [],
            options={"maxiter": 100 * view.dim, "ftol": 1e-12, **parameters},
        )


def cma_solver(
    problem: Problem, seed: int, budget: int, sigma0: float = 0.25, **parameters: Any
) -> None:
    """pycma's augmented Lagrangian, with the population doubled at each restart."""
    import cma

    # Its documented switch: the Lagrangian's loggers make a folder even when told not to log.
    with patch.object(cma.constraints_handler, "_Logger", cma.logger.LoggerDummy):
        _cma_restarts(cma, PeerView(problem, seed), sigma0, parameters)


def _cma_restarts(cma: Any, view: PeerView, sigma0: float, parameters: dict[str, Any]) -> None:
    mean = view.next_start()
    is_constrained = len(view.at(mean)) > 1
    dim, searched = view.dim, max(view.dim, 2)  # pycma needs two variables; the second may be idle
    size = parameters.pop("popsize", 4 + int(3 * np.log(searched)))
    options = {
        "bounds": [0, 1],
        "verbose": -9,
        "tolstagnation": 0,  # the Lagrangian changes, so stagnation means nothing
        "seed": np.nan,
        "randn": lambda *shape: view.rng.standard_normal(shape),
        **parameters,
    }
    if not len(view.problem.spec.x0):
        mean = view.next_start()
    while True:
        search = cma.CMAEvolutionStrategy(
            np.resize(mean, searched), sigma0, {**options, "popsize": size}
        )
        lagrangian = cma.ConstrainedFitnessAL(
            lambda point: view.at(point[:dim])[0],
            lambda point: view.at(point[:dim])[1:].tolist(),
            find_feasible_first=view.n_eq == 0,
            logging=0,
            archives=(),
        )
        while not search.stop():
            points = search.ask()
            f = view.evaluate(np.array(points)[:, :dim])[:, 0].tolist()
            search.tell(points, [lagrangian(point) for point in points] if is_constrained else f)
            if is_constrained:
                lagrangian.update(search)
        mean, size = view.next_start(), 2 * size
