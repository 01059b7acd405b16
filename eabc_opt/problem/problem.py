"""The problem: something to evaluate and the space to search."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.binding import NameCheck
from eabc_opt.evaluation.constraints import adapted, named_callables, scipy_constraints
from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.functions import FunctionEvaluator, NamedEvaluator
from eabc_opt.evaluation.known import known_functions
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.cases import Inputs
from eabc_opt.goal.joining import Joining
from eabc_opt.goal.layout import Layout
from eabc_opt.problem import pymoo_problems
from eabc_opt.problem.counting import counted, sampled_parts
from eabc_opt.problem.spec import Spec
from eabc_opt.problem.stated import checked_cases, checked_define
from eabc_opt.problem.tolerances import checked_tolerances
from eabc_opt.problem.verification import Verification, verification
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import flag
from eabc_opt.support.errors import InputError

PROBES = 100


class Problem:
    """Minimise ``f(x)`` within bounds, subject to ``g(x) <= 0`` and ``h(x) = 0``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gets a 1-D float array of its own. It returns f, or the tuple ``(f, g)``
        or ``(f, g, h)``. With `objective`, it gets a dict of the variables and returns a dict of
        outputs.
    bounds : list, dict or scipy.optimize.Bounds
        Per variable a pair ``(low, high)``, `Real`, `Integer`, `Discrete` or `Choice`. A dict
        names them.
    objective : str or list of str, optional
        The name of the output to optimise. With two to five, the answer is a front.
        Every callable then gets the variables by name.
    subject_to : list of str
        Limits on outputs and variables, such as ``"stress_* <= 250e6"`` or ``"2*a - b < c"``.
        One on variables alone is known, and needs no `objective`.
    known : callable, list or dict of callables
        Cheap constraints ``g(x) <= 0``. They cost no budget, and `fun` never gets a point that
        breaks one.
    args : tuple
        Further arguments for `fun`, `ineq`, `eq` and `known`.
    ineq, eq : callable, list or dict of callables
        Constraints ``g(x) <= 0`` and ``h(x) = 0``, after those of `fun`. A dict names them.
    constraints : dict, LinearConstraint, NonlinearConstraint or a list of them
        SciPy's forms, with SciPy's signs. They always get one point at a time. With
        ``keep_feasible=True`` they are known.
    vectorized : bool
        `fun`, `ineq`, `eq` and `known` get n x D arrays, or columns by name. They return n values
        for f or an output, and for g or h an n x m array or a list with one entry per constraint.
    x0 : array_like, dict, Series or DataFrame
        One point or many, evaluated first.
    eq_tol : float or array_like
        An equality is met when ``abs(h) <= eq_tol``, in its own units. One number, or one per
        equality. By default 1e-4, and for a limit like ``flow == 30`` that share of its number.
    maximize : bool, or names
        Look for the largest f, or for the largest of these objectives.
        Results keep the sign that `fun` gave.
    noisy : bool
        The same point gives different values. The result is then a mean of fresh repeats.
    units : dict
        Units to show, by the name of a variable or an output: ``{"mass": "kg"}``.
    define : dict
        Further names, each a formula such as ``"lift / drag"``, a number or a list of numbers.
    measured, sigma : dict
        By output, its measured number or curve, and their standard deviations. They define
        ``misfit``, which is the default objective. `sigma` may also be one number for all.
    loss : {"squares", "robust"}
        How residuals add up to ``misfit``. Under "robust", a few wild readings lose their weight.
    cases : dict, DataFrame or path
        Every design must work in each of them, and `fun` gets a case's values in its dict. A dict
        has a dict of values by label, or lists of values to combine.
    combine : {"worst", "mean"}
        How the cases of an objective are joined.
    tolerances : dict
        By name, how built parts scatter: ``{"sigma": 0.05}`` is normal and ``{"within": "1%"}``
        uniform. A name that is no variable has a ``"mean"`` too, or is a frozen ``scipy.stats``
        distribution, and `fun` gets it in its dict. They define ``pass_rate``.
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
        objective: Any = None,
        subject_to: Any = None,
        known: Any = None,
        args: Any = (),
        ineq: Any = None,
        eq: Any = None,
        constraints: Any = None,
        vectorized: bool = False,
        x0: Any = None,
        eq_tol: Any = None,
        maximize: Any = False,
        noisy: bool = False,
        units: Any = None,
        define: Any = None,
        measured: Any = None,
        sigma: Any = None,
        cases: Any = None,
        combine: str = "worst",
        loss: str = "squares",
        tolerances: Any = None,
    ) -> None:
        if not (isinstance(fun, Evaluator) or callable(fun)):
            raise TypeError(f"fun must be callable, but is {fun!r}.")
        space = Space.from_bounds(bounds)
        cases = None if cases is None else checked_cases(cases)
        by_name = None if objective is None and measured is None else space.box
        numbers = {} if define is None else checked_define(define)
        tolerances = checked_tolerances(
            {} if tolerances is None else tolerances, space.box, numbers, cases
        )
        inputs = by_name and Inputs(by_name, cases, tolerances)
        args, vectorized = (
            args if isinstance(args, tuple) else (args,),
            flag("vectorized", vectorized),
        )
        ranged = scipy_constraints(constraints, len(space.names), inputs)
        plain = Spec.checked(space.box, eq_tol=eq_tol)
        kept = [
            c for c in scipy_constraints(constraints, len(space.names), by_name) if c.is_kept.any()
        ]
        tolerance = float(plain.eq_tol.min(initial=np.inf))
        self.spec = plain.revised(
            x0=x0,
            maximize=maximize,
            noisy=noisy,
            objective=objective,
            subject_to=subject_to,
            units=units,
            define=define,
            measured=measured,
            sigma=sigma,
            cases=cases,
            combine=combine,
            loss=loss,
            tolerances=tolerances,
            known_rows=[
                row
                for c in kept
                if c.matrix is not None
                for row in c.kept_rows(space.names, tolerance)
            ],
            known_functions=known_functions(
                named_callables(known, "known", by_name), kept, args, vectorized
            ),
            # SciPy's interface demands a start, so its users may have no legal one.
            moves_x0=bool(kept),
        )
        self._name_check = NameCheck()
        self.evaluator: Evaluator
        if isinstance(fun, Evaluator):
            self.evaluator = fun
            return
        sides = named_callables(ineq, "ineq", inputs), named_callables(eq, "eq", inputs)
        functions = FunctionEvaluator(adapted(fun, inputs), args, *sides, ranged, vectorized)
        self.evaluator = NamedEvaluator(self.spec.goal, functions) if by_name else functions

    @property
    def names(self) -> list[str]:
        """The variables' names; ``x0``, ``x1``, ... unless `bounds` was a dict."""
        return list(self.spec.designs.names)

    @property
    def bounds(self) -> Floats:
        """A D x 2 array of each variable's lowest and highest value."""
        return np.column_stack([self.spec.designs.lower, self.spec.designs.upper])

    def evaluate(self, X: Any) -> tuple[Floats, Floats, Floats]:
        """Evaluate points, outside any run.

        Parameters
        ----------
        X : array_like
            n x D, or one point; or points by name.

        Returns
        -------
        f, g, h : ndarray
            Of shapes (n,), (n, m) and (n, p). With k objectives, f is (n, k). Cases are joined.
        """
        if self.spec.goal.uses_pass_rate:
            raise InputError(
                "One simulation gives no pass_rate, so this problem cannot be evaluated point by "
                "point. Use minimize, or count built parts with check(design, samples=1000)."
            )
        found = self._answers(self.spec.designs.points(X, "X"))
        return found.goal.as_given(found.layout, found.values)

    def check(self, design: Any, samples: int | None = None) -> Verification:
        """Simulate one design in every case, outside any run.

        Parameters
        ----------
        design : dict or array_like
            Every variable's value, as in ``result.params | {"h": 0.46}``.
        samples : int, optional
            Draw so many parts from the tolerances, simulate each in every case, and count.

        Returns
        -------
        Verification
            With ``feasible``, each limit's worst record in ``limits``, and the outputs: in
            ``outputs``, or by label in ``cases``. With `samples`, it has the counted
            ``pass_rate``, and ``low`` and ``high`` of its 95% interval.
        """
        designs = self.spec.designs.checked_points(design, "design")
        if len(designs) != 1:
            raise InputError(
                f"check takes one design, but got {len(designs)}. For many, use evaluate."
            )
        if samples is not None:
            parts = sampled_parts(self.spec, designs[0], samples)
            return counted(self.spec, parts, lambda x: self._scored(x, self.evaluator.observe(x)))
        x = self.spec.simulations(designs)
        answers = self._scored(x, self.evaluator.observe(x))
        return verification(self.spec, answers)

    def _answers(self, x: Floats) -> Answers:
        """With cases, only their `values` are by design."""
        spec, x = self.spec, self.spec.simulations(x)
        found = self._scored(x, self.evaluator.observe(x))
        if spec.cases:
            joining = Joining(found.goal, spec.rules(*found.layout.counts), spec.combine)
            designs = np.split(found.values, len(x) // spec.n_cases)
            found.values = np.array([joining.as_given(own, spec.cases.active) for own in designs])
        return found

    def _scored(self, x: Floats, observed: Observations) -> Answers:
        """The first success fixes what wildcards stand for, so that the columns stay the same."""
        found = self.spec.scored(x, observed, "kept")
        self._name_check.check(found, self.evaluator.mentions)
        if found.goal is not self.spec.goal:
            self.spec = self.spec.bound_to(found.goal)
        return found

    def _probe_layout(self) -> Layout:
        """Learn the constraints outside any run, from one evaluation, or more if it fails."""
        spec = self.spec
        sample = np.random.default_rng(0).random((PROBES, 1, spec.space.dim))
        for x in itertools.islice(
            itertools.chain(spec.simulations(spec.x0)[:, None], map(spec.space.decode, sample)),
            PROBES,
        ):
            found = self._scored(x, self.evaluator.for_probing().observe(x))
            if np.isfinite(found.values[0, 0]) or (found.layout.names and not spec.goal.patterns):
                break
        return found.layout

    def __repr__(self) -> str:
        sense = "maximize" if self.spec.maximize else "minimize"
        return f"<Problem: {sense} over {len(self.names)} variables>"


def looks_like_problem(given: Any) -> bool:
    return isinstance(given, Problem) or pymoo_problems.is_pymoo_problem(given)


def as_problem(given: Any) -> Problem:
    """Accept a `Problem`, or by duck typing a pymoo problem."""
    if isinstance(given, Problem):
        return given
    if not looks_like_problem(given):
        raise TypeError(
            f"Expected a Problem or a pymoo problem, but got {type(given).__name__}. "
            "Wrap a function as Problem(fun, bounds), or call eabc_opt.minimize(fun, bounds)."
        )
    if isinstance(original := pymoo_problems.original_of(given), Problem):
        return original  # it knows more than pymoo can express
    function = pymoo_problems.PymooFunction(given)
    variables, vectorized = pymoo_problems.variables_of(given), pymoo_problems.takes_blocks(given)
    names = [f"f{k}" for k in range(1, given.n_obj + 1)] if given.n_obj > 1 else None
    problem = Problem(
        pymoo_problems.PymooEvaluator(function, names, vectorized) if names else function,
        variables,
        objective=names,
        vectorized=vectorized,
        eq_tol=getattr(given, "eq_tol", None),
    )
    problem.evaluator.has_constraints = given.n_ieq_constr + given.n_eq_constr > 0
    return problem
