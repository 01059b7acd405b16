"""The four optimizers, as scikit-learn estimators."""

from collections.abc import Iterable
from typing import Any, Self

from sklearn.base import BaseEstimator

from eabc_opt.estimators.base import Optimizer
from eabc_opt.estimators.colonies import (
    BareAdaptive,
    BareConstrained,
    BareElitist,
    BareOriginal,
    colony_for,
)
from eabc_opt.run.run import Run
from eabc_opt.tables.telling import Naming


class Estimator(Optimizer, BaseEstimator):
    """Adds scikit-learn's ``get_params``, ``set_params`` and ``clone`` to an optimizer."""

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if "_unstated" in vars(self):
            twin._unstated = self._unstated
        return twin

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_run")


class AdaptiveEABCOptimizer(BareAdaptive, Estimator):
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


class EABCOptimizer(BareElitist, Estimator):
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


class ConstrainedABCOptimizer(BareConstrained, Estimator):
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


class ABCOptimizer(BareOriginal, Estimator):
    """The original Artificial Bee Colony of Karaboga (2005), for problems without constraints.

    Parameters
    ----------
    max_evals, random_state, batch_size, n_sources, limit
        As for `ConstrainedABCOptimizer`.
    """


METHODS: dict[str, type[Estimator]] = {
    kind._method: kind
    for kind in (AdaptiveEABCOptimizer, EABCOptimizer, ConstrainedABCOptimizer, ABCOptimizer)
}


def as_estimator(colony: Optimizer) -> Estimator:
    """Return an estimator with this colony's parameters and its run."""
    estimator = METHODS[colony._method]()
    for name, value in vars(colony).items():
        setattr(estimator, name, value)
    return estimator


def optimizer_for(
    method: str, parameters: dict[str, Any], other_names: Iterable[str] = ()
) -> Estimator:
    """Return an estimator by name. The arguments are those of `colony_for`."""
    return as_estimator(colony_for(method, parameters, other_names))


def holding(run: Run) -> Estimator:
    """Return an estimator that holds `run`, and has its parameters."""
    optimizer, setup = METHODS[run.setup.method](), run.setup
    defaults = optimizer._settings()
    changed = {name: v for name, v in setup.settings.items() if defaults.get(name, v) != v}
    optimizer.set_params(
        max_evals=run.budget, random_state=setup.seed, batch_size=setup.batch_size, **changed
    )
    optimizer._run, optimizer._naming = run, Naming()
    return optimizer
