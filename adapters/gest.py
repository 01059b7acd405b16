"""A generator for gest-api, the standard of Xopt, libEnsemble and optimas."""

import math
import numbers
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import Failure, Note, Observations
from eabc_opt.goal.goal import UNNAMED
from eabc_opt.goal.layout import Layout
from eabc_opt.space.space import Space

try:
    from gest_api import vocs as kinds
    from gest_api.generator import Generator
except ImportError as error:
    raise ImportError(
        "EABCGenerator needs gest-api: install eabc-opt with the extra [gest]."
    ) from error

from eabc_opt.estimators.base import run_of
from eabc_opt.estimators.optimizers import optimizer_for
from eabc_opt.result import Result
from eabc_opt.run.options import Guidance
from eabc_opt.run.run import Run
from eabc_opt.search.methods import require_constraint_handling
from eabc_opt.space.choice import Choice
from eabc_opt.space.variables import Discrete, Integer, Real, Variable
from eabc_opt.support.arrays import Floats, Ints, as_floats, as_ids
from eabc_opt.support.checks import whole_number
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike

__all__ = ["EABCGenerator"]

XOPT_ERROR = "xopt_error"  # a column of every row that Xopt has evaluated
ROUNDING = 1e-6  # a point may come back in single precision, or from a file


class EABCGenerator(Generator):
    """Suggests points for one objective, or a front of several, under constraints.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        One to five objectives to minimise or maximise, over continuous or integer variables,
        listed numbers or labels.
        ``LESS_THAN`` and ``GREATER_THAN`` are strict, as the standard has them.
    method : {"adaptive", "eabc", "constrained-abc", "abc"}
    checkpoint : path, optional
        A study file to journal into, or to go on with.
    noisy : bool
        As for `Problem`.
    tol, patience : optional
        As for `minimize`. Once the search has converged, `suggest` has no more points.
    **parameters
        The optimizer's, such as ``max_evals``, ``random_state`` and ``batch_size``. Set
        ``max_evals`` to what you will spend, and ``batch_size`` to your number of workers.

    Attributes
    ----------
    optimizer
        The optimizer that holds the run.
    """

    returns_id = True

    def __init__(
        self,
        vocs: Any,
        method: str = "adaptive",
        checkpoint: PathLike | None = None,
        *,
        noisy: bool = False,
        tol: float | None = None,
        patience: int | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._objectives = list(vocs.objectives)
        self._limits = [
            (name, *side)
            for name, constraint in vocs.constraints.items()
            for side in _sides(constraint)
        ]
        self._has_suggested = self._has_host = False
        self.optimizer = optimizer_for(
            method, parameters, ["noisy", "checkpoint", "tol", "patience"]
        )
        if self.optimizer.max_evals and checkpoint is not None and Path(checkpoint).exists():
            grown = Run.open(checkpoint).budget
            self.optimizer.set_params(max_evals=max(self.optimizer.max_evals, grown))
        if self._limits:
            require_constraint_handling(method)
        largest = [n for n, s in vocs.objectives.items() if isinstance(s, kinds.MaximizeObjective)]
        goal: dict[str, Any] = {"maximize": bool(largest)}
        if len(self._objectives) > 1:
            goal = {"objective": self._objectives, "maximize": largest or False}
        self.optimizer.start(
            _space(vocs), **goal, noisy=noisy, checkpoint=checkpoint, tol=tol, patience=patience
        )

        if not self.optimizer.max_evals:
            run_of(self.optimizer).guide(Guidance(tol, patience, may_be_cut=True), None)

    def _validate_vocs(self, vocs: Any) -> None:
        senses = list(vocs.objectives.values())
        if not senses or any(isinstance(sense, kinds.ExploreObjective) for sense in senses):
            raise InputError(
                "EABCGenerator needs an objective, and each must be to MINIMIZE or MAXIMIZE. Turn "
                "one to EXPLORE into an observable."
            )
        _space(vocs)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly `num_points` points, or by default the rest of the current step.

        More than the budget has left is a ``ValueError``. But Xopt and libEnsemble end a run only
        by their own rule, so for them the search goes on, with a warning.
        """
        if num_points is None:
            batch = self.optimizer.ask()
            if len(batch) == 0:  # the step is out, but the caller wants work
                batch = self.optimizer.ask(1, fill=True)
        else:
            self._make_room(whole_number("num_points", num_points, 0))
            batch = self.optimizer.ask(num_points, fill=True)
        self._has_suggested = True
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [
            {**params, **constants, "_id": point_id}
            for params, point_id in zip(batch.params, batch.ids.tolist(), strict=True)
        ]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take any results, in any order. One that this run did not suggest costs no budget.

        None or NaN for an output marks a failure, as does Xopt's error row. Nothing changes if any
        result is refused.
        """
        results = self._with_shots_joined(results)
        run, answers = run_of(self.optimizer), self._answers(results)
        ids = self._own_ids(results)
        self._has_host |= any(map(_is_from_host, results))
        own, outside = np.flatnonzero(ids >= 0), np.flatnonzero(ids < 0)
        x = np.array([self._point(results[row]) for row in outside])
        if len(own):
            run.tell(ids[own], answers.take(own))
        if len(outside):
            usable = np.isfinite(x).all(axis=1)
            run.import_points(x[usable], answers.take(outside[usable]))

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        """`suggest` by the name that ``AsynchronousXopt`` calls."""
        return self.suggest(n_candidates)

    def add_data(self, new_data: Any) -> None:
        """`ingest` for a DataFrame, which ``Xopt(data=...)`` calls."""
        if new_data is not None:
            self.ingest(new_data.to_dict(orient="records"))

    def result(self) -> Result:
        """The best point so far."""
        return self.optimizer.result()

    def _make_room(self, count: int) -> None:
        run = run_of(self.optimizer)
        if count <= run.left_to_ask():
            return
        budget = run.budget
        if self._has_host and run.has_converged:
            warnings.warn(
                "The search has converged, but goes on since more points are asked for.",
                stacklevel=3,
            )
            run.guide(Guidance(may_be_cut=True), None)
            return self._make_room(count)
        if self._has_host:
            run.resume(run.spec, budget=budget + max(count, budget // 2))
        if count > (left := run.left_to_ask()):
            has_ended = run.budget > budget or run.has_converged
            fix = run.result().message if has_ended else "Raise max_evals for more."
            raise InputError(f"Cannot suggest {count} points: only {left} are left. {fix}")
        warnings.warn(
            f"More points are asked for than max_evals={budget} allows, so the search goes on "
            f"with {run.budget}. It plans better if max_evals is what you will spend.",
            stacklevel=3,
        )

    def _with_shots_joined(self, results: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Return one result for each evaluation, with the mean of its shots.

        Xopt makes a row of each entry of outputs that are lists, and gives them all the same id.
        """
        shots: dict[Any, list[dict[str, Any]]] = {}
        for row, result in enumerate(results):
            is_shot = XOPT_ERROR in result and not math.isnan(_number(result.get("_id")))
            key = (result["_id"], *map(result.get, self.vocs.variables)) if is_shot else row
            shots.setdefault(key, []).append(result)
        outputs = {*self.vocs.output_names} - {*self.vocs.variables, *self.vocs.constants}
        joined = []
        for first, *others in shots.values():
            means = {
                name: np.mean([_number(shot.get(name)) for shot in (first, *others)])
                for name in outputs
                if others and isinstance(first.get(name), numbers.Real)
            }
            joined.append(first | means)
        return joined

    def _own_ids(self, results: list[dict[str, Any]]) -> Ints:
        """Each result's id in this run, or -1 if it comes from elsewhere.

        The standard refuses an unknown id. But Xopt's data, and whatever comes before the first
        suggestion, may bear the ids of an earlier run: then the point itself decides.
        """
        given = [_number(result.get("_id")) for result in results]
        rows = [row for row, value in enumerate(given) if not math.isnan(value)]
        ids, run = np.full(len(results), -1), run_of(self.optimizer)
        ids[rows] = as_ids([given[row] for row in rows])
        points, space = run.points(ids[rows]), run.spec.space
        for row in rows:
            result, ours = results[row], points.get(ids.item(row))
            if not all(name in result for name in space.names):
                continue
            if ours is None:
                is_ours = self._has_suggested and XOPT_ERROR not in result
            else:
                slack = ROUNDING * np.maximum(np.abs(ours), space.upper - space.lower)
                is_ours = bool((np.abs(self._point(result) - ours) <= slack).all())
            if not is_ours:
                ids[row] = -1
        return ids

    def _point(self, result: dict[str, Any]) -> Floats:
        """With NaN for a value that is no point of the variable, such as an unknown label."""
        space, x = run_of(self.optimizer).spec.space, []
        for name in space.names:
            value = _field(result, name)
            is_known = name not in space.choices or value in space.choices[name].labels
            x.append(_number(space.number(name, value)) if is_known else math.nan)
        return np.array(x)

    def _answers(self, results: list[dict[str, Any]]) -> Observations:
        count = len(self._objectives)
        names = [*self._objectives, *(name for name, _, _ in self._limits)]
        inputs = {*self.vocs.variables, *self.vocs.constants}
        values, notes = np.full((len(results), len(names)), np.nan), {}
        outputs: list[dict[str, float]] = [{} for _ in results]
        for row, result in enumerate(results):
            if _number(result.get(XOPT_ERROR)) > 0:
                lines = str(result.get("xopt_error_str") or "").strip().splitlines()
                notes[row] = Note(Failure(lines[-1] if lines else "Xopt reported an error"))
            elif result.keys() - inputs == {"_id"} and not inputs.issuperset(names):
                notes[row] = Note(Failure("the result has no outputs"))
            else:
                values[row] = [_number(_field(result, name)) for name in names]
                found = {n: result.get(n) for n in self.vocs.output_names if n not in inputs}
                numeric = {n: float(v) for n, v in found.items() if isinstance(v, numbers.Real)}
                outputs[row] = {n: v for n, v in numeric.items() if math.isfinite(v)}
        for column, (_, sign, limit) in enumerate(self._limits, count):
            values[:, column] = sign * (values[:, column] - limit)
        if count == 1:
            outputs = [{UNNAMED: f, **own} for f, own in zip(values[:, 0], outputs, strict=True)]
        # An objective may have a constraint too, whose column needs a name of its own.
        is_taken = self._objectives[1:].__contains__
        layout = Layout(tuple(f"{n} limit" if is_taken(n) else n for n in names[count:]), ())
        return Observations.by_name(outputs, notes).with_constraints(values[:, count:], layout)


def _is_from_host(result: dict[str, Any]) -> bool:
    """Xopt and libEnsemble abort, or ask for ever, if they get too few points.

    The first adds a field. The second adds none, but gives our ids back as entries of its arrays.
    """
    return XOPT_ERROR in result or isinstance(result.get("_id"), np.integer)


def _field(result: dict[str, Any], name: str) -> Any:
    if name not in result:
        raise InputError(f"A result lacks {name!r}; it has {list(result)}. Give NaN for a failure.")
    return result[name]


def _number(value: Any) -> float:
    return math.nan if value is None else as_floats(value, "A result's values").item()


def _sides(constraint: Any) -> list[tuple[int, float]]:
    """(sign, limit) such that ``sign * (value - limit) <= 0`` is what the constraint asks."""
    if isinstance(constraint, kinds.BoundsConstraint):
        return [(-1, constraint.range[0]), (1, constraint.range[1])]
    sign = 1 if isinstance(constraint, kinds.LessThanConstraint) else -1
    return [(sign, math.nextafter(constraint.value, -sign * math.inf))]


def _space(vocs: Any) -> Space:
    return Space.from_bounds({name: _variable(name, v) for name, v in vocs.variables.items()})


def _variable(name: str, variable: Any) -> Variable:
    if isinstance(variable, kinds.DiscreteVariable):
        are_numbers = all(isinstance(value, numbers.Real) for value in variable.values)
        return (Discrete if are_numbers else Choice)(variable.values)
    try:
        dtype = np.dtype(variable.dtype or float)
    except TypeError:
        dtype = np.dtype(object)
    if isinstance(variable, getattr(kinds, "ContextualVariable", ())) or dtype.kind not in "fiu":
        raise InputError(
            f"The variable {name!r} is contextual or not one number, which is unsupported."
        )
    return (Real if dtype.kind == "f" else Integer)(*variable.domain)
