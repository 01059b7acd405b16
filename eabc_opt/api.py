"""The functions of the top level."""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from eabc_opt.estimators.base import Optimizer
from eabc_opt.estimators.colonies import COLONIES, colony_for
from eabc_opt.problem.problem import Problem, as_problem, looks_like_problem
from eabc_opt.result import Result
from eabc_opt.run.options import RUN_OPTIONS, RunOptions
from eabc_opt.run.run import Run
from eabc_opt.support.checks import suggestion
from eabc_opt.support.files import PathLike
from eabc_opt.sweeps.sweeping import sweep_with

PROBLEM_KEYWORDS = list(inspect.signature(Problem).parameters)[2:]
PARAMETERS = ("max_evals", "random_state", "batch_size", "surrogate")
KEYWORDS = [*PROBLEM_KEYWORDS, *RUN_OPTIONS, *PARAMETERS, "method"]  # of `minimize`


def minimize(
    fun: Any,
    bounds: Any = None,
    *,
    method: str | Optimizer = "adaptive",
    max_evals: int | None = None,
    random_state: Any = None,
    batch_size: int | None = None,
    surrogate: bool | str | None = None,
    **keywords: Any,
) -> Result:
    """Minimise a function within bounds and under constraints.

    Parameters
    ----------
    fun : callable, Problem or pymoo problem
    bounds : list, dict or scipy.optimize.Bounds
        As for `Problem`. Left out when `fun` is a problem.
    method : {"adaptive", "eabc", "constrained-abc", "abc"} or an optimizer
        An optimizer is copied, not changed.
    max_evals : int, optional
        The budget. Without one, the adaptive search on named outputs ends once it has converged,
        unless `fun` is ``vectorized``. Otherwise it is 20,000 per variable.
    random_state : int, optional
        The seed. If it is unset, one is drawn and reported as ``result.seed``.
    batch_size : int, optional
        How many points can be evaluated at once. By default, the number of workers.
    surrogate : bool or "auto", optional
        As for `AdaptiveEABCOptimizer`.
    **keywords
        Those of `Problem` (``objective``, ``subject_to``, ``known``, ``args``, ``ineq``, ``eq``,
        ``constraints``, ``vectorized``, ``x0``, ``eq_tol``, ``maximize``, ``noisy``, ``units``,
        ``define``, ``measured``, ``sigma``, ``loss``, ``cases``, ``combine``, ``tolerances``)
        and the run options of an optimizer's ``minimize`` (``callback``, ``progress``,
        ``target``, ``max_time``, ``n_jobs``, ``executor``, ``asynchronous``, ``checkpoint``,
        ``on_error``, ``recheck``, ``tol``, ``patience``, ``prior``, ``explore``).

    Returns
    -------
    Result

    Examples
    --------
    >>> result = minimize(lambda x: x[0], [(0, 9)], ineq=lambda x: 5 - x[0], max_evals=200)
    >>> result.feasible, round(result.fun, 6)
    (True, 5.0)
    """
    keywords |= {"max_evals": max_evals, "random_state": random_state, "batch_size": batch_size}
    _require_known(keywords, PROBLEM_KEYWORDS)
    definition = {name: keywords.pop(name) for name in PROBLEM_KEYWORDS if name in keywords}
    if not looks_like_problem(fun):
        fun = Problem(fun, bounds, **definition)
    elif definition or bounds is not None:
        raise TypeError(
            f"The problem is already defined, so {next(iter(definition), 'bounds')} cannot be "
            "given here. Pass it to Problem instead."
        )
    optimizer, options = _optimizer(method, {**keywords, "surrogate": surrogate})
    with _estimator_in_errors():
        return optimizer.minimize(fun, **options)


def sweep(
    problem: Problem,
    limit: str,
    values: Iterable[float],
    *,
    method: str | Optimizer = "adaptive",
    **options: Any,
) -> dict[float, Result]:
    """Find the best design for each value of one limit.

    The values share one budget and every evaluation. A study keeps the problem's own limits.

    Parameters
    ----------
    problem : Problem
        With the limit among its ``subject_to``.
    limit : str
        The name that it limits; or its text, where that name has two limits.
    values : iterable of float
        Each takes the place of the limit's number.
    method, **options
        As for `minimize`. ``max_evals`` is the total, with what a study has spent already.

    Returns
    -------
    dict
        From each value to its `Result`, for `plot_sweep`. Where ``settled`` is false, a larger
        budget may find a better design.

    Examples
    --------
    >>> square = Problem(
    ...     lambda p: {"area": p["side"] ** 2, "fence": 4 * p["side"]},
    ...     {"side": (0, 10)},
    ...     objective="fence",
    ...     subject_to=["area >= 4"],
    ... )
    >>> results = sweep(square, "area", [4, 9], max_evals=40, random_state=0)
    >>> [round(result.fun, 1) for result in results.values()]
    [8.0, 12.0]
    """
    _require_known(options, [])
    optimizer, options = _optimizer(method, options)
    with _estimator_in_errors():
        return sweep_with(
            optimizer, as_problem(problem), limit, values, RunOptions.checked(options)
        )


def load(path: PathLike) -> Optimizer:
    """Open a study that ``save`` or ``checkpoint=`` wrote. No code in the file is run.

    Returns
    -------
    optimizer
        Holding the run, ready for ``result``, ``ask``, ``tell`` and ``resume``. A run that was
        journalled goes on writing to its file.

    Raises
    ------
    StudyError
        If the file is missing, damaged, foreign or from a newer release.
    """
    from eabc_opt.estimators.optimizers import holding

    return holding(Run.open(path))


@contextmanager
def _estimator_in_errors() -> Iterator[None]:
    """Let an error hand the user an estimator, in place of the bare colony that was running."""
    try:
        yield
    except Exception as error:
        if (
            isinstance(colony := getattr(error, "optimizer", None), Optimizer)
            and type(colony) in COLONIES.values()
        ):
            from eabc_opt.estimators.optimizers import as_estimator

            error.optimizer = as_estimator(colony)  # type: ignore[attr-defined]
        raise


def _require_known(keywords: dict[str, Any], further: list[str]) -> None:
    valid = [*further, *RUN_OPTIONS, *PARAMETERS, "method"]
    for name in keywords:
        if name not in valid:
            hint = "Did you mean 'random_state'?" if name == "seed" else suggestion(name, valid)
            raise TypeError(f"Unknown keyword {name!r}. {hint}")


def _optimizer(method: Any, keywords: dict[str, Any]) -> tuple[Optimizer, dict[str, Any]]:
    """A new one with the parameters among the keywords, and the other keywords."""
    parameters = {name: keywords[name] for name in PARAMETERS if keywords.get(name) is not None}
    others = {name: value for name, value in keywords.items() if name not in PARAMETERS}
    if isinstance(method, Optimizer):
        from sklearn.base import clone

        return clone(method).set_params(**parameters), others
    return colony_for(method, parameters), others
