"""A method for ``scipy.optimize.minimize``."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from eabc_opt.api import KEYWORDS, minimize
from eabc_opt.result import Result, Status
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError

__all__ = ["eabc"]

ALIASES = {
    "maxfev": "max_evals",
    "seed": "random_state",
    "rng": "random_state",
    "workers": "n_jobs",
}
EARLY_STOPS = {
    Status.MAX_TIME: 2,
    Status.INTERRUPTED: 3,
    Status.ALL_FAILED: 4,
    Status.OUTAGE: 5,
    Status.CALLBACK: 99,
}


def eabc(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Pass it as ``scipy.optimize.minimize(fun, x0, method=eabc, bounds=...)``.

    Parameters
    ----------
    fun, x0, args, constraints, callback
        As SciPy defines them. `x0` is moved inside the bounds and evaluated first.
    bounds : sequence or Bounds
        Required, and finite.
    jac, hess, hessp
        Not used.
    **options
        The keywords of `eabc_opt.minimize`, or SciPy's ``maxfev``, ``seed``, ``rng``, ``workers``
        and ``disp``. ``maxiter`` limits the cycles. SciPy's own ``tol`` is ours: the least
        relative gain that is worth a simulation. Any other option has no effect, and warns.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``maxcv``, ``success``, ``status``, ``message``, ``nfev``, ``nit`` and
        ``seed``. ``success`` means feasible: a spent budget is a normal ending. ``status`` is 0
        for that and for ``patience``, 1 if no point was feasible, 2 for ``max_time``, 3 for Ctrl-C,
        4 if every evaluation failed, 5 for an outage, and 99 if the callback or ``maxiter``
        stopped the run. With ``noisy``, also ``stderr`` and ``n_repeats``.
    """
    start = as_floats(x0, "x0").ravel()
    space = _space(bounds, len(start))
    display, most_cycles = options.pop("disp", False), options.pop("maxiter", None)
    for theirs, ours in ALIASES.items():
        if theirs in options and options.setdefault(ours, options[theirs]) is not options.pop(
            theirs
        ):
            raise TypeError(f"{theirs} and {ours} mean the same. Give one.")
    # SciPy asks a method to accept any option, and its own methods warn of those that they ignore.
    if unknown := [name for name in options if name not in KEYWORDS]:
        message = f"eabc ignores {listing(unknown)}. {suggestion(unknown[0], KEYWORDS, False)}"
        warnings.warn(message.strip(), OptimizeWarning, stacklevel=3)
        options = {name: value for name, value in options.items() if name in KEYWORDS}
    if callback is not None or most_cycles is not None:
        options["callback"] = _adapted(callback, most_cycles)
    result = minimize(
        _Objective(fun),
        space,
        args=args,
        constraints=constraints,
        x0=space.nearest(start[None]),
        **options,
    )
    if display:
        print(result)
    return _translated(result)


class _Objective:
    """SciPy takes a tuple of one number as that number, never as (f, g)."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun = fun

    def __call__(self, x: Floats, *args: Any) -> Any:
        returned = self.fun(x, *args)
        return list(returned) if isinstance(returned, tuple) else returned


def _space(bounds: Any, size: int) -> Space:
    if hasattr(bounds, "lb") and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        bounds = [(np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0])] * size
    elif isinstance(bounds, list | tuple | np.ndarray) and np.shape(bounds[:2]) == (1, 2):
        bounds = [*bounds] * size
    space = Space.from_bounds(bounds)
    if len(space.names) != size:
        raise InputError(f"x0 has {size} entries, but bounds has {len(space.names)}.")
    return space


def _adapted(
    callback: Callable[..., Any] | None, most_cycles: int | None
) -> Callable[[Result], bool]:
    """SciPy tells its two styles of callback apart by the name of the parameter."""
    try:
        wants_result = callback and set(inspect.signature(callback).parameters) == {
            "intermediate_result"
        }
    except ValueError:  # some built-ins have no signature
        wants_result = False

    def call(result: Result) -> bool:
        try:
            if callback is not None and wants_result:
                callback(intermediate_result=_translated(result))
            elif callback is not None:
                callback(result.x)
        except StopIteration:
            return True
        return most_cycles is not None and result.nit >= most_cycles

    return call


def _translated(result: Result) -> OptimizeResult:
    names: tuple[str, ...] = ("x", "fun", "maxcv", "success", "message", "nfev", "nit", "seed")
    if result.stderr is not None:
        names += ("stderr", "n_repeats")
    status = EARLY_STOPS.get(result.status, 0 if result.feasible else 1)
    return OptimizeResult(status=status, **{name: getattr(result, name) for name in names})
