"""The two functions of the top level."""

import inspect
from typing import Any

from sklearn.base import clone

from eabc_opt.definition.problem import Problem, looks_like_problem
from eabc_opt.estimators.base import Optimizer, holding
from eabc_opt.estimators.optimizers import METHODS, optimizer_for
from eabc_opt.result import Result
from eabc_opt.run.options import RUN_OPTIONS
from eabc_opt.run.run import Run
from eabc_opt.support.checks import suggestion
from eabc_opt.support.files import PathLike

PROBLEM_KEYWORDS = list(inspect.signature(Problem).parameters)[2:]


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
        The budget. By default 20,000 per variable.
    random_state : int, optional
        The seed. If it is unset, one is drawn and reported as ``result.seed``.
    batch_size : int, optional
        How many points can be evaluated at once. By default, the number of workers.
    surrogate : bool or "auto", optional
        As for `AdaptiveEABCOptimizer`.
    **keywords
        Those of `Problem` (``args``, ``ineq``, ``eq``, ``constraints``, ``vectorized``, ``x0``,
        ``eq_tol``, ``maximize``) and the run options of an optimizer's ``minimize``
        (``callback``, ``progress``, ``target``, ``max_time``, ``n_jobs``, ``executor``,
        ``checkpoint``, ``on_error``).

    Returns
    -------
    Result

    Examples
    --------
    >>> result = minimize(lambda x: x[0], [(0, 9)], ineq=lambda x: 5 - x[0], max_evals=200)
    >>> result.feasible, round(result.fun, 6)
    (True, 5.0)
    """
    parameters = {"max_evals": max_evals, "random_state": random_state, "batch_size": batch_size}
    valid = [*PROBLEM_KEYWORDS, *RUN_OPTIONS, *parameters, "method", "surrogate"]
    for name in keywords:
        if name not in valid:
            hint = "Did you mean 'random_state'?" if name == "seed" else suggestion(name, valid)
            raise TypeError(f"Unknown keyword {name!r}. {hint}")
    definition = {name: keywords.pop(name) for name in PROBLEM_KEYWORDS if name in keywords}
    if not looks_like_problem(fun):
        fun = Problem(fun, bounds, **definition)
    elif definition or bounds is not None:
        raise TypeError(
            f"The problem is already defined, so {next(iter(definition), 'bounds')} cannot be "
            "given here. Pass it to Problem instead."
        )
    parameters = {name: value for name, value in parameters.items() if value is not None}
    if surrogate is not None:
        parameters["surrogate"] = surrogate
    if isinstance(method, Optimizer):
        optimizer = clone(method).set_params(**parameters)
    else:
        optimizer = optimizer_for(method, parameters)
    return optimizer.minimize(fun, **keywords)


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
    run = Run.open(path)
    return holding(METHODS[run.search.method], run)
