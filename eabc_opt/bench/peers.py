"""Other people's solvers, each run at its fair best until the judge ends it.

They get batches where they take them, restarts when they stop early, and each equality as a band
of two inequalities where they have no tolerance of their own.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eabc_opt.definition.problem import Problem
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import InputError

FAILED = 1e100  # what a solver that cannot take NaN sees of a failed point
DIFFERENCE_STEP = 1e-8
INSIDE = 1e-9  # SLSQP ends on a constraint, often just outside; it is asked to stay this far in


class Cube:
    """A problem on the unit cube, as rows [f, c...] with c <= 0. Remembers the last batch."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.spec.space
        self.dim = self.space.dim
        self.n_eq = 0
        self._known: dict[bytes, Floats] = {}

    def evaluate(self, unit: Floats, keep: bool = True) -> Floats:
        spec = self.problem.spec
        f, g, h = self.problem.evaluate(self.space.decode(np.clip(unit, 0.0, 1.0)))
        self.n_eq = h.shape[1]
        rows = np.column_stack([-f if spec.maximize else f, g, h - spec.eq_tol, -h - spec.eq_tol])
        if not np.isfinite(rows).all():
            failed = np.isnan(rows).any(axis=1) | (rows == np.inf).any(axis=1) | ~np.isfinite(f)
            rows = np.where(failed[:, None], FAILED, np.maximum(rows, -FAILED))
        if keep:
            self._known = dict(zip((point.tobytes() for point in unit), rows, strict=True))
        return rows

    def at(self, point: Floats) -> Floats:
        """One point, free of charge if it was in the last batch."""
        row = self._known.get(point.tobytes())
        return self.evaluate(point[None])[0] if row is None else row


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


def scipy_de(problem: Problem, seed: int, **parameters: Any) -> None:
    from scipy.optimize import NonlinearConstraint, differential_evolution

    cube, rng = Cube(problem), np.random.default_rng(seed)
    is_constrained = len(cube.evaluate(rng.random((1, cube.dim)))[0]) > 1

    # SciPy passes d x n arrays, asks for the constraints first, and for f only where they hold.
    def constraints(unit: Floats) -> Floats:
        return cube.at(unit)[1:] if unit.ndim == 1 else cube.evaluate(unit.T)[:, 1:].T

    def objective(unit: Floats) -> Floats:
        if is_constrained:
            return np.array([cube.at(point)[0] for point in unit.T])
        return cube.evaluate(unit.T, keep=False)[:, 0]

    # With SciPy's own population and crossover rate it solves far fewer of the CEC'2010 problems.
    settings = {"strategy": "rand1bin", "popsize": 6, "recombination": 0.9, "tol": 0, **parameters}
    limits = [NonlinearConstraint(constraints, -np.inf, 0)] if is_constrained else []
    while True:
        differential_evolution(
            objective,
            [(0, 1)] * cube.dim,
            constraints=limits,
            vectorized=True,
            updating="deferred",
            maxiter=10**9,
            polish=False,
            seed=rng,
            **settings,
        )


def scipy_slsqp(problem: Problem, seed: int, **parameters: Any) -> None:
    """From random starts, in the problem's own units, with one batch per gradient."""
    from scipy.optimize import minimize

    cube, rng = Cube(problem), np.random.default_rng(seed)
    space = cube.space
    width = (space.upper - space.lower)[space.free]
    last: dict[bytes, Floats] = {}

    def slopes(scaled: Floats) -> Floats:
        if scaled.tobytes() not in last:
            unit = scaled / width
            here = cube.at(unit)
            steps = np.maximum(DIFFERENCE_STEP / width, 1e-12) * np.where(unit > 0.5, -1, 1)
            near = cube.evaluate(unit + np.diag(steps), keep=False)
            last.clear()
            last[scaled.tobytes()] = np.ascontiguousarray((near - here).T / (steps * width))
        return last[scaled.tobytes()]

    limits = {
        "type": "ineq",
        "fun": lambda scaled: -cube.at(scaled / width)[1:] - INSIDE,
        "jac": lambda scaled: -slopes(scaled)[1:],
    }
    while True:
        start = rng.random(cube.dim) * width
        minimize(
            lambda scaled: cube.at(scaled / width)[0],
            start,
            jac=lambda scaled: slopes(scaled)[0].copy(),
            method="SLSQP",
            bounds=[(0, side) for side in width],
            constraints=[limits] if len(cube.at(start / width)) > 1 else [],
            options={"maxiter": 100 * cube.dim, "ftol": 1e-12, **parameters},
        )


def cma_solver(problem: Problem, seed: int, sigma0: float = 0.25, **parameters: Any) -> None:
    """pycma's augmented Lagrangian, with the population doubled at each restart."""
    import cma

    cube, rng = Cube(problem), np.random.default_rng(seed)
    is_constrained = len(cube.evaluate(rng.random((1, cube.dim)))[0]) > 1
    size = parameters.pop("popsize", 4 + int(3 * np.log(cube.dim)))
    options = {
        "bounds": [0, 1],
        "verbose": -9,
        "tolstagnation": 0,  # the Lagrangian changes, so stagnation means nothing
        "seed": np.nan,
        "randn": lambda *shape: rng.standard_normal(shape),
        **parameters,
    }
    while True:
        search = cma.CMAEvolutionStrategy(
            rng.random(cube.dim), sigma0, {**options, "popsize": size}
        )
        lagrangian = cma.ConstrainedFitnessAL(
            lambda point: cube.at(point)[0],
            lambda point: cube.at(point)[1:].tolist(),
            find_feasible_first=cube.n_eq == 0,
            logging=0,
            archives=(),
        )
        while not search.stop():
            points = search.ask()
            f = cube.evaluate(np.array(points))[:, 0].tolist()
            search.tell(points, [lagrangian(point) for point in points] if is_constrained else f)
            if is_constrained:
                lagrangian.update(search)
        size *= 2
