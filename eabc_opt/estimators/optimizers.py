"""The four optimizers: their parameters, with defaults and checks."""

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


class AdaptiveEABCOptimizer(Optimizer):
    """The adaptive bee colony: the optimizer to use for real work.

    Scouts descend from random points, employed bees search globally, and onlookers refine the
    best point. Everything scales with the number of variables and the budget.

    Parameters
    ----------
    max_evals : int, optional
        The budget. Without one, a search on named outputs ends once it has converged, unless the
        function is ``vectorized``. Otherwise it is 20,000 per variable.
    random_state : int, optional
        The seed. If it is unset, one is drawn and reported as ``result.seed``.
    batch_size : int, optional
        How many points you can evaluate at once; steps are made to fill it. By default, the
        number of workers when the run begins.
    local_search : bool
        Descend along finite-difference slopes. Without it the employed bees do all the work.
    surrogate : bool or "auto"
        Search on models that are fitted to the evaluations. "auto" decides from the budget and
        the problem's size, and is off without `local_search`. A resumed study keeps its own value
        unless this is True or False.

    Examples
    --------
    >>> from eabc_opt.problems import welded_beam
    >>> result = AdaptiveEABCOptimizer(max_evals=2000, random_state=0).minimize(welded_beam())
    >>> result.feasible, round(result.fun, 4)
    (True, 1.7249)
    """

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


class EABCOptimizer(Optimizer):
    """The Elitist Artificial Bee Colony of Mezura-Montes and Velez-Koeppel (CEC 2010).

    The defaults are the paper's values, and equation numbers are the paper's.

    Parameters
    ----------
    max_evals, random_state, batch_size
        As for `AdaptiveEABCOptimizer`. The paper's steps do not depend on `batch_size`.
    n_sources : int
        SN, the size of the colony.
    limit : int, optional
        Cycles without improvement after which a source is abandoned. By default
        (max_evals - SN) / (2 SN^2) rounded up, and at least 10.
    modification_rate : float
        MR, the chance that a coordinate takes the employed move. The printed Eq. 6 has none,
        which is ``modification_rate=1``; 0.5 reproduces the paper's tables.
    first_eq_tol : float
        The equality tolerance at the start. It shrinks to the problem's `eq_tol`.
    tolerance_share : float
        S, the share of the budget over which it shrinks.
    employed_reach, onlooker_reach : float
        The factor 2 in Eq. 6 and in Eq. 7.
    onlooker_direction : {"away", "toward"}
        Eq. 7 as printed points away from the best source; the paper's text suggests toward it.
    search1_marks, search2_marks : sequence of float
        The shares of the budget at which each local search runs.
    search1_points : int
        Points per call of local search 1, and at most max_evals / 200.
    search1_radius, search1_shrink : float
        The 0.1 and the 0.5 of Eq. 11.
    search2_step : float
        The step of local search 2, as a share of each variable's range.
    search2_max_steps : int
        Its most steps along one variable.
    elitist_employed, elitist_onlookers, elitist_scouts, shrink_tolerance, local_search : bool
        The paper's five changes to the ABC. False puts the constrained ABC's way back.
    """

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


class ConstrainedABCOptimizer(Optimizer):
    """The constrained Artificial Bee Colony of Karaboga and Basturk (2007).

    Parameters
    ----------
    max_evals, random_state, batch_size
        As for `EABCOptimizer`.
    n_sources : int
        SN, the size of the colony.
    limit : int, optional
        Cycles without improvement after which a source is abandoned. By default SN per variable.
    modification_rate : float
        MR, the chance that a coordinate moves. At least one does.
    """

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


class ABCOptimizer(Optimizer):
    """The original Artificial Bee Colony of Karaboga (2005), for problems without constraints.

    Parameters
    ----------
    max_evals, random_state, batch_size, n_sources, limit
        As for `ConstrainedABCOptimizer`.
    """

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


METHODS: dict[str, type[Optimizer]] = {
    kind._method: kind
    for kind in (AdaptiveEABCOptimizer, EABCOptimizer, ConstrainedABCOptimizer, ABCOptimizer)
}


def optimizer_for(
    method: str,
    parameters: dict[str, Any],
    other_names: Iterable[str] = (),
    defaults: dict[str, Any] | None = None,
) -> Optimizer:
    """An optimizer by name, with its parameters checked at once.

    A misspelt name may also have meant one of the caller's `other_names`. `defaults` replace
    those of the method's own that a resumed study overrules.
    """
    optimizer = METHODS[checks.one_of("method", method, METHODS)]()
    valid = optimizer.get_params()
    for name in parameters:
        if name not in valid:
            hint = checks.suggestion(
                name, [*valid, *(n for n in other_names if n not in parameters)]
            )
            raise InputError(f"The method {method!r} has no parameter {name!r}. {hint}")
    optimizer._unstated = {
        name: (defaults or {}).get(name, value)
        for name, value in optimizer._unstated.items()
        if name not in parameters
    }
    optimizer.set_params(**optimizer._unstated, **parameters)._settings()
    return optimizer
