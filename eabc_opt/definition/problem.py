"""The problem: a model to evaluate and the space to search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eabc_opt.definition.constraints import named_callables, scipy_constraints
from eabc_opt.definition.evaluator import Evaluator, FunctionEvaluator
from eabc_opt.definition.feasibility import DEFAULT_EQ_TOL
from eabc_opt.definition.spec import Spec
from eabc_opt.definition.variables import Integer, Real
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import flag
from eabc_opt.support.errors import InputError


class Problem:
    """Minimise ``f(x)`` within bounds, subject to ``g(x) <= 0`` and ``h(x) = 0``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gets a 1-D float array of its own. It returns f, or the tuple ``(f, g)``
        or ``(f, g, h)``.
    bounds : list, dict or scipy.optimize.Bounds
        Per variable a pair ``(low, high)``, `Real`, `Integer` or `Discrete`. A dict names them.
    args : tuple
        Further arguments for `fun`, `ineq` and `eq`.
    ineq, eq : callable, list or dict of callables
        Constraints ``g(x) <= 0`` and ``h(x) = 0``, after those of `fun`. A dict names them.
    constraints : dict, LinearConstraint, NonlinearConstraint or a list of them
        SciPy's forms, with SciPy's signs. They always get one point at a time.
    vectorized : bool
        `fun`, `ineq` and `eq` get n x D arrays. They return n values for f, and for g or h an
        n x m array or a list with one entry per constraint.
    x0 : array_like or dict
        One point or many, evaluated first.
    eq_tol : float or array_like
        An equality is met when ``abs(h) <= eq_tol``. One number, or one per equality.
    maximize : bool
        Look for the largest f. Results keep the sign that `fun` gave.

    Examples
    --------
    >>> problem = Problem(lambda x: x[0] + x[1], [(0, 5), (0, 3)], ineq=lambda x: 1 - x[0] * x[1])
    >>> f, g, h = problem.evaluate([[2.0, 1.0]])
    >>> f, g
    (array([3.]), array([[-1.]]))
    """

    def __init__(
        self,
        fun: Callable[..., Any] | Evaluator,
        bounds: Any,
        *,
        args: Any = (),
        ineq: Any = None,
        eq: Any = None,
        constraints: Any = None,
        vectorized: bool = False,
        x0: Any = None,
        eq_tol: Any = DEFAULT_EQ_TOL,
        maximize: bool = False,
        noisy: bool = False,
    ) -> None:
        self.spec = replace(Spec.checked(bounds, x0, eq_tol, maximize), noisy=flag("noisy", noisy))
        self.evaluator: Evaluator
        if isinstance(fun, Evaluator):
            self.evaluator = fun
        elif callable(fun):
            self.evaluator = FunctionEvaluator(
                fun,
                args if isinstance(args, tuple) else (args,),
                named_callables(ineq, "ineq"),
                named_callables(eq, "eq"),
                scipy_constraints(constraints, len(self.names)),
                flag("vectorized", vectorized),
            )
        else:
            raise TypeError(f"fun must be callable, but is {fun!r}.")

    @property
    def names(self) -> list[str]:
        """The variables' names; ``x0``, ``x1``, ... unless `bounds` was a dict."""
        return list(self.spec.space.names)

    @property
    def bounds(self) -> Floats:
        """A D x 2 array of each variable's lowest and highest value."""
        return np.column_stack([self.spec.space.lower, self.spec.space.upper])

    def evaluate(self, X: Any) -> tuple[Floats, Floats, Floats]:
        """Evaluate points, outside any run.

        Parameters
        ----------
        X : array_like
            n x D, or one point.

        Returns
        -------
        f, g, h : ndarray
            Of shapes (n,), (n, m) and (n, p).
        """
        x = np.atleast_2d(as_floats(X, "X"))
        if x.ndim != 2 or x.shape[1] != len(self.spec.space.names):
            raise InputError(f"X has shape {x.shape}, but expected (n, {len(self.names)}).")
        found = self.evaluator.answer(x)
        return found.layout.split(found.values)

    def __repr__(self) -> str:
        sense = "maximize" if self.spec.maximize else "minimize"
        return f"<Problem: {sense} over {len(self.names)} variables>"


def looks_like_problem(given: Any) -> bool:
    return isinstance(given, Problem) or (hasattr(given, "n_obj") and hasattr(given, "evaluate"))


def as_problem(given: Any) -> Problem:
    """Accept a `Problem`, or by duck typing a single-objective pymoo problem."""
    if isinstance(given, Problem):
        return given
    if not looks_like_problem(given):
        raise TypeError(
            f"Expected a Problem or a pymoo problem, but got {type(given).__name__}. "
            "Wrap a function as Problem(fun, bounds), or call eabc_opt.minimize(fun, bounds)."
        )
    if isinstance(getattr(given, "original", None), Problem):
        return given.original  # made by to_pymoo, and knows more than pymoo can express
    if given.n_obj != 1:
        raise InputError(
            f"The pymoo problem has {given.n_obj} objectives, but these optimizers take one. "
            "Combine them, or turn all but one into constraints."
        )
    if getattr(given, "vars", None) is not None:
        raise InputError(
            "The pymoo problem is defined by `vars`, which is not supported. Give it `xl` and "
            "`xu`, or write it as a Problem with Real, Integer and Discrete variables."
        )
    if given.xl is None or given.xu is None:
        raise InputError("The pymoo problem has no bounds. Give it finite `xl` and `xu`.")
    kind = Integer if getattr(given, "vtype", None) in (int, bool) else Real
    problem = Problem(
        _PymooFunction(given),
        [kind(low, high) for low, high in zip(given.xl, given.xu, strict=True)],
        vectorized=not getattr(given, "elementwise", False),
        eq_tol=getattr(given, "eq_tol", DEFAULT_EQ_TOL),
    )
    problem.evaluator.has_constraints = given.n_ieq_constr + given.n_eq_constr > 0
    return problem


@dataclass
class _PymooFunction:
    problem: Any

    def __call__(self, x: Floats) -> tuple[Any, ...]:
        return tuple(self.problem.evaluate(x, return_values_of=["F", "G", "H"]))
