"""Two public suites, each computed by its own optional package: CEC 2006 and bbob-constrained."""

import contextlib
import importlib
import tempfile
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import one_of, whole_number
from eabc_opt.support.errors import InputError

CEC2006 = [f"G{number:02}" for number in range(1, 25)]
NEVER_MET = "G20"  # no feasible point of it is known
BBOB_FUNCTIONS = 54
BBOB_DIMS = (2, 3, 5, 10, 20, 40)


def cec2006(name: str) -> Benchmark:
    """``"G01"`` to ``"G24"`` of the 2006 competition (Liang and others), from pygmo.

    `best_known` is f at pygmo's best point, whose equalities hold within 1e-4.
    """
    name = one_of("The problem", name.upper(), CEC2006)
    pygmo = optional_package("pygmo", "pygmo", "CEC 2006")
    source = pygmo.cec2006(int(name[1:]))
    problem = pygmo.problem(source)
    best = None if name == NEVER_MET else float(problem.fitness(source.best_known())[0])
    return Benchmark(name, _Pagmo(problem), np.column_stack(problem.get_bounds()), best)


def bbob_constrained(function: int, dim: int = 10, instance: int = 1) -> Benchmark:
    """Function 1 to 54 of COCO's constrained suite (Dufossé and others), from coco-experiment.

    `best_known` is its optimum. The suite's feasible starting point is not given.
    """
    if whole_number("The function", function, 1) > BBOB_FUNCTIONS:
        raise InputError(f"bbob-constrained has functions 1 to {BBOB_FUNCTIONS}, not {function}.")
    if dim not in BBOB_DIMS:
        raise InputError(f"bbob-constrained takes a dim of {BBOB_DIMS}, but got {dim}.")
    key = (function, dim, whole_number("The instance", instance, 1))
    problem = _coco_problem(*key)
    # COCO gives its optimum away only as a file in the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        best = float(problem(np.loadtxt("._bbob_problem_best_parameter.txt")))
    bounds = np.column_stack([problem.lower_bounds, problem.upper_bounds])
    return Benchmark(f"bbob-constrained:f{function:02}", _Coco(key), bounds, best)


def optional_package(module: str, package: str, purpose: str) -> Any:
    """Import an optional package of the bench."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs a package. Run: pip install {package}") from None


@dataclass
class _Pagmo:
    problem: Any

    def __call__(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        values = np.array([self.problem.fitness(point) for point in x])
        end_of_h = 1 + self.problem.get_nec()
        return values[:, 0], values[:, end_of_h:], values[:, 1:end_of_h]


@dataclass
class _Coco:
    """Holds only the problem's numbers, since COCO's objects cannot be sent to a worker."""

    key: tuple[int, int, int]

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        problem = _coco_problem(*self.key)
        return np.array([problem(p) for p in x]), np.array([problem.constraint(p) for p in x])


@cache
def _coco_problem(function: int, dim: int, instance: int) -> Any:
    suite = optional_package("cocoex", "coco-experiment", "bbob-constrained").Suite(
        "bbob-constrained",
        f"instances: {instance}",
        f"dimensions: {dim} function_indices: {function}",
    )
    return suite.get_problem(0)
