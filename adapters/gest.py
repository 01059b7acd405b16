"""A generator for gest-api, the standard of Xopt, libEnsemble and optimas."""

import math
from typing import Any

import numpy as np

try:
    from gest_api import vocs as kinds
    from gest_api.generator import Generator
except ImportError as error:
    raise ImportError(
        "EABCGenerator needs gest-api: install eabc-opt with the extra [gest]."
    ) from error

from eabc_opt.colonies import require_constraint_handling
from eabc_opt.definition.answers import Answers, Layout
from eabc_opt.definition.space import Space
from eabc_opt.definition.variables import Discrete, Integer, Real, Variable
from eabc_opt.estimators.optimizers import optimizer_for
from eabc_opt.result import Result
from eabc_opt.support.arrays import as_floats, as_ids
from eabc_opt.support.checks import whole_number
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike

__all__ = ["EABCGenerator"]


class EABCGenerator(Generator):
    """Suggests points for one objective under constraints.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        One objective to minimise or maximise, over continuous, integer or listed numbers.
        ``LESS_THAN`` and ``GREATER_THAN`` are strict, as the standard has them.
    method : {"adaptive", "eabc", "constrained-abc", "abc"}
    checkpoint : path, optional
        A study file to journal into, or to go on with.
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
        **parameters: Any,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        ((self._objective, sense),) = vocs.objectives.items()
        self._limits = [
            (name, *side)
            for name, constraint in vocs.constraints.items()
            for side in _sides(constraint)
        ]
        self.optimizer = optimizer_for(method, parameters)
        if self._limits:
            require_constraint_handling(method)
        maximize = isinstance(sense, kinds.MaximizeObjective)
        self.optimizer.start(_space(vocs), maximize=maximize, checkpoint=checkpoint)

    def _validate_vocs(self, vocs: Any) -> None:
        senses = list(vocs.objectives.values())
        if len(senses) != 1 or isinstance(senses[0], kinds.ExploreObjective):
            raise InputError(
                "EABCGenerator takes exactly one objective, to MINIMIZE or MAXIMIZE. Turn the "
                "others into constraints or observables."
            )
        _space(vocs)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly `num_points` points, or by default the rest of the current step."""
        left = self.optimizer._held().ledger.left_to_ask()
        if num_points is not None and whole_number("num_points", num_points, 0) > left:
            raise InputError(
                f"Cannot suggest {num_points} points: only {left} are left of the budget or the "
                "space. Ask for fewer, or raise max_evals."
            )
        batch = self.optimizer.ask(num_points, fill=num_points is not None)
        if num_points is None and len(batch) == 0:  # the step is out, but the caller wants work
            batch = self.optimizer.ask(1, fill=True)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [
            {**params, **constants, "_id": point_id}
            for params, point_id in zip(batch.params, batch.ids.tolist(), strict=True)
        ]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take any results, in any order. One without ``"_id"`` costs no budget.

        None or NaN for an output marks a failure. A point from elsewhere that lies outside the
        variables' domain is passed over. Nothing changes if any result is refused.
        """
        session = self.optimizer._held()
        space = session.ledger.spec.space
        own = [result for result in results if result.get("_id") is not None]
        outside = [result for result in results if result.get("_id") is None]
        x = as_floats([[_field(r, name) for name in space.names] for r in outside], "The variables")
        x, observed = x.reshape(-1, len(space.names)), self._answers(outside)
        if own:
            session.tell(as_ids([result["_id"] for result in own]), self._answers(own))
        if len(legal := np.flatnonzero(space.is_legal(x).all(axis=1))):
            session.observe(space.nearest(x[legal]), observed.take(legal))

    def result(self) -> Result:
        """The best point so far."""
        return self.optimizer.result()

    def _answers(self, results: list[dict[str, Any]]) -> Answers:
        names = [self._objective, *(name for name, _, _ in self._limits)]
        values = as_floats([[_field(r, name) for name in names] for r in results], "The outputs")
        values = values.reshape(len(results), len(names))
        for column, (_, sign, limit) in enumerate(self._limits, 1):
            values[:, column] = sign * (values[:, column] - limit)
        return Answers(values, Layout(tuple(names[1:]), ()))


def _field(result: dict[str, Any], name: str) -> Any:
    if name not in result:
        raise InputError(f"A result lacks {name!r}; it has {list(result)}. Give NaN for a failure.")
    return math.nan if result[name] is None else result[name]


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
        return Discrete(variable.values)
    try:
        dtype = np.dtype(variable.dtype or float)
    except TypeError:
        dtype = np.dtype(object)
    if isinstance(variable, getattr(kinds, "ContextualVariable", ())) or dtype.kind not in "fiu":
        raise InputError(
            f"The variable {name!r} is contextual or not one number, which is unsupported."
        )
    return (Real if dtype.kind == "f" else Integer)(*variable.domain)
