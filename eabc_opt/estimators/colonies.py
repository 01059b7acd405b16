"""The four colonies' parameters, with defaults and checks.

`optimizers.py` makes scikit-learn estimators of them. `minimize` and the command use them as they
are, since importing scikit-learn takes longer than all else that they load.
"""

import inspect
from collections.abc import Iterable, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from eabc_opt.estimators.base import Check, Optimizer
from eabc_opt.support import checks
from eabc_opt.support.errors import InputError

SEARCH1_MARKS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.97)
SEARCH2_MARKS = tuple(k / 100 for k in (45, 50, 55, 80, 82, 84, 86, 88, *range(90, 100)))

_count: Check = partial(checks.whole_number, least=1)
_share: Check = partial(checks.number, low=0, high=1)


def _marks(name: str, value: Any) -> list[float]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise InputError(f"{name} must list shares of the budget, but is {value!r}.")
    return [_share(f"Each of {name}", share) for share in value]


def _surrogate(name: str, value: Any) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, str) or value != "auto":
        raise InputError(f"{name} must be True, False or 'auto', but is {value!r}.")
    return value


_HIVE_CHECKS: dict[str, Check] = {
    "n_sources": partial(checks.whole_number, least=2),
    "limit": lambda name, value: None if value is None else _count(name, value),
}


class BareAdaptive(Optimizer):
    """Holds the parameters that `AdaptiveEABCOptimizer` explains."""

    _method = "adaptive"
    _checks: ClassVar = {"local_search": checks.flag, "surrogate": _surrogate}
    _unstated = MappingProxyType({"surrogate": "auto"})

    def __init__(
        self,
        *,
        max_evals: int | None = None,
        random_state: Any = None,
        batch_size: int | None = None,
        local_search: bool = True,
        surrogate: bool | str = "auto",
    ) -> None:
        self.max_evals = max_evals
        self.random_state = random_state
        self.batch_size = batch_size
        self.local_search = local_search
        self.surrogate = surrogate


class BareElitist(Optimizer):
    """Holds the parameters that `EABCOptimizer` explains."""

    _method = "eabc"
    _checks: ClassVar = {
        **_HIVE_CHECKS,
        "modification_rate": _share,
        "first_eq_tol": checks.positive,
        "tolerance_share": _share,
        "employed_reach": checks.positive,
        "onlooker_reach": checks.positive,
        "onlooker_direction": partial(checks.one_of, options=("away", "toward")),
        "search1_marks": _marks,
        "search1_points": _count,
        "search1_radius": checks.positive,
        "search1_shrink": checks.positive,
        "search2_marks": _marks,
        "search2_step": checks.positive,
        "search2_max_steps": _count,
        "elitist_employed": checks.flag,
        "elitist_onlookers": checks.flag,
        "elitist_scouts": checks.flag,
        "shrink_tolerance": checks.flag,
        "local_search": checks.flag,
    }

    def __init__(
        self,
        *,
        max_evals: int | None = None,
        random_state: Any = None,
        batch_size: int | None = None,
        n_sources: int = 75,
        limit: int | None = None,
        modification_rate: float = 0.5,
        first_eq_tol: float = 1.0,
        tolerance_share: float = 0.45,
        employed_reach: float = 2.0,
        onlooker_reach: float = 2.0,
        onlooker_direction: str = "away",
        search1_marks: Sequence[float] = SEARCH1_MARKS,
        search1_points: int = 1000,
        search1_radius: float = 0.1,
        search1_shrink: float = 0.5,
        search2_marks: Sequence[float] = SEARCH2_MARKS,
        search2_step: float = 1e-5,
        search2_max_steps: int = 100,
        elitist_employed: bool = True,
        elitist_onlookers: bool = True,
        elitist_scouts: bool = True,
        shrink_tolerance: bool = True,
        local_search: bool = True,
    ) -> None:
        self.max_evals = max_evals
        self.random_state = random_state
        self.batch_size = batch_size
        self.n_sources = n_sources
        self.limit = limit
        self.modification_rate = modification_rate
        self.first_eq_tol = first_eq_tol
        self.tolerance_share = tolerance_share
        self.employed_reach = employed_reach
        self.onlooker_reach = onlooker_reach
        self.onlooker_direction = onlooker_direction
        self.search1_marks = search1_marks
        self.search1_points = search1_points
        self.search1_radius = search1_radius
        self.search1_shrink = search1_shrink
        self.search2_marks = search2_marks
        self.search2_step = search2_step
        self.search2_max_steps = search2_max_steps
        self.elitist_employed = elitist_employed
        self.elitist_onlookers = elitist_onlookers
        self.elitist_scouts = elitist_scouts
        self.shrink_tolerance = shrink_tolerance
        self.local_search = local_search


class BareConstrained(Optimizer):
    """Holds the parameters that `ConstrainedABCOptimizer` explains."""

    _method = "constrained-abc"
    _checks: ClassVar = {**_HIVE_CHECKS, "modification_rate": _share}

    def __init__(
        self,
        *,
        max_evals: int | None = None,
        random_state: Any = None,
        batch_size: int | None = None,
        n_sources: int = 20,
        limit: int | None = None,
        modification_rate: float = 0.8,
    ) -> None:
        self.max_evals = max_evals
        self.random_state = random_state
        self.batch_size = batch_size
        self.n_sources = n_sources
        self.limit = limit
        self.modification_rate = modification_rate


class BareOriginal(Optimizer):
    """Holds the parameters that `ABCOptimizer` explains."""

    _method = "abc"
    _checks: ClassVar = _HIVE_CHECKS

    def __init__(
        self,
        *,
        max_evals: int | None = None,
        random_state: Any = None,
        batch_size: int | None = None,
        n_sources: int = 20,
        limit: int | None = None,
    ) -> None:
        self.max_evals = max_evals
        self.random_state = random_state
        self.batch_size = batch_size
        self.n_sources = n_sources
        self.limit = limit


COLONIES: dict[str, type[Optimizer]] = {
    kind._method: kind for kind in (BareAdaptive, BareElitist, BareConstrained, BareOriginal)
}


def colony_for(
    method: str,
    parameters: dict[str, Any],
    other_names: Iterable[str] = (),
    defaults: dict[str, Any] | None = None,
) -> Optimizer:
    """Return a colony by name, with its parameters checked at once.

    A misspelt name may also have meant one of the caller's `other_names`. `defaults` replace
    those of the method's own that a resumed study overrules.
    """
    kind = COLONIES[checks.one_of("method", method, COLONIES)]
    valid = inspect.signature(kind).parameters
    for name in parameters:
        if name not in valid:
            hint = checks.suggestion(
                name, [*valid, *(n for n in other_names if n not in parameters)]
            )
            raise InputError(f"The method {method!r} has no parameter {name!r}. {hint}")
    unstated = {
        name: (defaults or {}).get(name, value)
        for name, value in kind._unstated.items()
        if name not in parameters
    }
    colony = kind(**unstated, **parameters)
    colony._unstated = unstated
    colony._settings()
    return colony
