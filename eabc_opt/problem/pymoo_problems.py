"""A pymoo problem in our terms. It is recognised by its attributes, so pymoo need not load."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations, Reply, Schema
from eabc_opt.goal.layout import Layout
from eabc_opt.space.choice import Choice, Label
from eabc_opt.space.variables import Integer, Real, Variable
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import InputError


def is_pymoo_problem(given: Any) -> bool:
    return hasattr(given, "n_obj") and hasattr(given, "evaluate")


def original_of(problem: Any) -> Any:
    """What `to_pymoo` translated. A wrapper copies the attribute, but is another problem."""
    is_wrapper = hasattr(problem, "__object__") or hasattr(problem, "problem")
    return None if is_wrapper else getattr(problem, "original", None)


def variables_of(problem: Any) -> dict[str, Variable] | list[Variable]:
    if mixed := getattr(problem, "vars", None):
        return {str(name): _variable(name, theirs) for name, theirs in mixed.items()}
    if (dtype := _dtype(problem)) is bool and (problem.xl is None or problem.xu is None):
        return [Integer(0, 1)] * problem.n_var
    if problem.xl is None or problem.xu is None:
        raise InputError("The pymoo problem has no bounds. Give it finite `xl` and `xu`.")
    kind = Real if dtype is float else Integer
    return [kind(low, high) for low, high in zip(problem.xl, problem.xu, strict=True)]


def takes_blocks(problem: Any) -> bool:
    """An elementwise problem with a runner of its own needs whole steps, to share them out."""
    runner = type(getattr(problem, "elementwise_runner", None)).__name__
    is_looped = runner in ("LoopedElementwiseEvaluation", "NoneType")
    return not (getattr(problem, "elementwise", False) and is_looped)


def to_theirs(problem: Any, x: Floats) -> Any:
    """Rows of `x` as the problem expects them: an array of its `vtype`, or a dict per point."""
    mixed = getattr(problem, "vars", None)
    if not mixed:
        return x.astype(_dtype(problem))
    rows = [zip(mixed.items(), row, strict=True) for row in x.tolist()]
    return [{name: _their_value(theirs, value) for (name, theirs), value in row} for row in rows]


def from_theirs(problem: Any, points: Any) -> Floats:
    """The inverse of `to_theirs`, also for a single point."""
    mixed = getattr(problem, "vars", None)
    if not mixed:
        return np.atleast_2d(np.asarray(points, dtype=float))
    rows = [points] if isinstance(points, dict) else points
    table = [[_our_value(name, theirs, row) for name, theirs in mixed.items()] for row in rows]
    return np.array(table, dtype=float).reshape(len(rows), len(mixed))


@dataclass
class PymooFunction:
    """(f, g, h) for one point or a block."""

    problem: Any

    def __call__(self, x: Floats) -> tuple[Any, ...]:
        problem, block = self.problem, np.atleast_2d(x)
        # A wrapper that hides the constraints may still need them from the problem inside.
        found = problem.evaluate(
            to_theirs(problem, block), return_values_of=["F", "G", "H"], return_as_dictionary=True
        )
        counts = {"F": 1, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        tables = [found[key] if n else np.empty((len(block), 0)) for key, n in counts.items()]
        return tuple(table[0] if x.ndim == 1 else table for table in tables)


class PymooEvaluator(Evaluator):
    """For several objectives, which become outputs by name."""

    def __init__(self, function: PymooFunction, names: list[str], vectorized: bool) -> None:
        self.function, self.vectorized = function, vectorized
        counts = function.problem.n_ieq_constr, function.problem.n_eq_constr
        self.schema = Schema(tuple(names), Layout.numbered(*counts))

    def reply(self, x: Floats) -> Reply:
        return self.observe(x[None]).reply(0)

    def observe(self, x: Floats) -> Observations:
        return Observations(np.concatenate(self.function(x), axis=1, dtype=float), self.schema)


def _dtype(problem: Any) -> type:
    vtype = getattr(problem, "vtype", None)
    kind = np.dtype(vtype).kind if isinstance(vtype, type | np.dtype) else "f"
    return {"b": bool, "i": int, "u": int}.get(kind, float)


def _variable(name: Any, theirs: Any) -> Variable:
    if hasattr(theirs, "options"):
        options = [o.item() if isinstance(o, np.generic) else o for o in theirs.options]
        are_labels = all(isinstance(o, Label) for o in options) and len({*options}) == len(options)
        return Choice(options if are_labels else range(len(options)))
    dtype = _dtype(theirs)
    if dtype is bool:
        return Integer(0, 1)
    if not hasattr(theirs, "bounds"):
        raise InputError(
            f"The pymoo variable {name!r} is a {type(theirs).__name__}. Use pymoo's Real, Integer, "
            "Binary or Choice."
        )
    return (Real if dtype is float else Integer)(*theirs.bounds)


def _their_value(theirs: Any, value: float) -> Any:
    return theirs.options[int(value)] if hasattr(theirs, "options") else _dtype(theirs)(value)


def _our_value(name: Any, theirs: Any, point: dict[Any, Any]) -> float:
    if name not in point:
        raise InputError(f"A point lacks the variable {name!r}.")
    if not hasattr(theirs, "options"):
        return float(point[name])
    for index, option in enumerate(theirs.options):
        if option is point[name] or np.array_equal(option, point[name]):
            return index
    raise InputError(f"{point[name]!r} is not an option of the variable {name!r}.")
