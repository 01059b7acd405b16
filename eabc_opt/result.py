"""What a run hands to its user: batches to evaluate, and the result."""

import html
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

import numpy as np

from eabc_opt.goal.cases import Inputs
from eabc_opt.insights import (
    Analyst,
    Bands,
    Explanation,
    Forecast,
    Interval,
    Scatter,
    relaxation_lines,
)
from eabc_opt.problem.margins import LimitRecord, tightest, unit_of
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.deferred import Deferred
from eabc_opt.support.display import aligned, html_table, roughly, with_error
from eabc_opt.syntax.columns import with_short_curves

SHOWN = 30  # variables, outputs or limits, before the rest are counted
DIGITS = 10


class Status(StrEnum):
    """Why a run stopped. Each member equals its text."""

    RUNNING = "running"
    MAX_EVALS = "max_evals"
    EXHAUSTED = "exhausted"
    TARGET = "target"
    MAX_TIME = "max_time"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    ALL_FAILED = "all_failed"
    OUTAGE = "outage"
    CONVERGED = "converged"


class Columns(dict[str, Any]):
    """Arrays of equal length by name, also readable as attributes. pandas takes it as it is."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


@dataclass(frozen=True, eq=False)
class Batch:
    """Points to evaluate. ``len(batch)`` counts them and ``batch[rows]`` selects some.

    Attributes
    ----------
    x : ndarray
        The points, k x D.
    ids : ndarray
        Their k ids, by which `tell` knows them.
    params : list of dict
        The points by variable name, with integers as `int`, and the values of each one's case.
    cases : list of str, or None
        With cases, each point's label.
    """

    x: Floats
    ids: Ints
    _inputs: Inputs = field(repr=False)
    _points: Floats = field(repr=False)  # with their cases' numbers

    @property
    def cases(self) -> list[str] | None:
        cases = self._inputs.cases
        return [cases.labels[int(number)] for number in self._points[:, -1]] if cases else None

    @property
    def params(self) -> list[dict[str, Any]]:
        return [self._inputs.params(point) for point in self._points]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Batch":
        chosen = np.atleast_1d(np.arange(len(self))[rows])
        return Batch(self.x[chosen], self.ids[chosen], self._inputs, self._points[chosen])


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Of a noisy result's means, in the result's own shapes."""

    fun: Any
    g: Floats
    h: Floats
    outputs: dict[str, float]


@dataclass(frozen=True, eq=False)
class FrontDesign:
    """One design of a front. `fun` has the objectives, and the rest is as for a `Result`."""

    id: int
    x: Floats
    params: dict[str, Any]
    outputs: dict[str, float]
    fun: Floats
    limits: tuple[LimitRecord, ...] = field(default=(), repr=False)
    n_repeats: int = field(default=0, repr=False)
    stderr: StandardErrors | None = field(default=None, repr=False)
    scatter: Scatter | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point ever evaluated, with the values that it got.

    Attributes
    ----------
    x : ndarray
        The best feasible point, else the nearest miss. NaN while no evaluation has succeeded.
    params : dict
        `x` by variable name, with integers as `int`.
    fun : float
        Its objective, in the user's sign. With several objectives, an array.
    g, h : ndarray
        Its inequalities and equalities.
    feasible, success : bool
        Whether it meets every constraint. A spent budget is a normal ending.
    maxcv : float
        Its largest miss of a constraint, for an equality beyond `eq_tol`; 0 when feasible.
    status : Status
        Why the run stopped.
    message : str
        The same in words, with any constraints missed.
    nfev, nit : int
        Evaluations and cycles made.
    n_failed, n_retries : int
        Evaluations that failed, and repeated attempts, which `nfev` leaves out.
    seed : int
        The seed that repeats the run, also when it was drawn for the user.
    history : dict of ndarray
        Improvements of the best point, thinned: ``nfev``, ``fun``, ``maxcv`` and ``role``.
    outputs : dict
        Every named output of the best point, in the user's units.
    limits : tuple
        Per constraint its ``text``, ``value``, ``margin``, ``binding`` and ``price``.
    n_repeats : int
        With ``noisy=True``, the fresh repeats of which `fun`, `g`, `h` and `outputs` are the
        means. It is 0 while the answer is unconfirmed, and without noise.
    stderr : object or None
        The standard errors of those means: ``fun``, ``g``, ``h`` and ``outputs``.
    front : tuple
        With several objectives, the feasible designs that no other beats, by the first objective.
        Each has ``x``, ``params``, ``outputs`` and ``fun``. The result's own is a balanced one.
    cases : dict
        With cases, the answer's outputs by label. `outputs` are those of the objective's worst
        case, or the means.
    uncertainty, correlation : dict and ndarray, or None
        When ``misfit`` is minimised: each variable's standard error, which is None where the data
        do not fix it or it lies on a bound or limit; and their correlations, NaN for those.
    reduced_chi2 : float or None
        Of a fit with `sigma`, the misfit per degree of freedom. It is near 1 for a right model.
    intervals : dict or None
        Of a fit, each real variable's 95% interval ``(low, high)``, from the misfit's profile. Its
        ``at_bound`` marks an end that the data do not fix.
    bands : dict or None
        Of a fit, ``(low, high)`` of each fitted output at its readings; with cases, by label.
    scatter : object or None
        With tolerances: ``low`` and ``high`` of ``outputs["pass_rate"]``, and the shares
        ``by_limit`` and ``by_tolerance`` of what makes parts fail.
    verified : bool
        False while the answer is an imported design that no run has simulated.
    settled : bool
        False for a value of a sweep whose search was cut short while it could still gain.
    """

    x: Floats
    params: dict[str, Any]
    fun: Any
    g: Floats
    h: Floats
    feasible: bool
    maxcv: float
    success: bool
    status: Status
    message: str
    nfev: int
    nit: int
    n_failed: int
    n_retries: int
    seed: int
    history: Columns
    outputs: dict[str, float] = field(default_factory=dict)
    limits: Deferred[tuple[LimitRecord, ...]] = Deferred(())
    n_repeats: int = 0
    stderr: StandardErrors | None = None
    front: tuple[FrontDesign, ...] = ()
    cases: dict[str, dict[str, float]] = field(default_factory=dict)
    uncertainty: dict[str, float | None] | None = None
    correlation: Floats | None = None
    reduced_chi2: float | None = None
    intervals: Deferred[dict[str, Interval | None] | None] = Deferred(None)
    bands: Deferred[Bands | None] = Deferred(None)
    scatter: Scatter | None = None
    verified: bool = True
    settled: bool = True
    _objectives: tuple[str, ...] = ("f",)
    _units: dict[str, str] = field(default_factory=dict)
    _maximize: bool = False
    _calibration: Any = None  # for the report
    _analyst: Analyst = field(kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        """Work out what is deferred, since that may need the run."""
        return {own.name: getattr(self, own.name) for own in fields(self)} | {"_calibration": None}

    def predict(self, designs: Any, case: Any = None) -> Forecast:
        """Forecast what other designs would give, without simulating them.

        Parameters
        ----------
        designs : dict, list of dicts, DataFrame or array
            A dict has numbers or columns. A variable that is left out stands at the answer.
        case : str, optional
            The label of one case. Without it, the objective and each limited output are their
            worst over the cases.

        Returns
        -------
        Forecast
            With ``outputs``, ``low`` and ``high`` by name, and the ``chance`` of meeting every
            limit. They are numbers for one design, and arrays for a table.
        """
        return self._analyst.predict(designs, case)

    def explain(self, within: float | None = None) -> Explanation:
        """Say which variables matter to each output, and which limit should give.

        Parameters
        ----------
        within : float, optional
            Look only at this share of each range on either side of the answer.

        Returns
        -------
        Explanation
            With the dicts ``importance``, ``accuracy`` and ``relaxations``. It prints well.
        """
        return self._analyst.explain(within)

    def surrogate(self, output: str) -> Any:
        """Return the model of one output or formula, as a fitted `Surrogate`."""
        return self._analyst.surrogate(output)

    @property
    def _objective(self) -> str:
        return self._objectives[0]

    def __repr__(self) -> str:
        lines = [self.message, *aligned(self._overview() + self._values(self.params))]
        if outputs := self._other_outputs():
            lines += ["Outputs", *aligned(self._values(outputs))]
        if self.limits:
            lines += ["Limits", *aligned(self._limit_rows())]
        lines += self.scatter.lines() if self.scatter else []
        if self.status != Status.RUNNING:  # a callback may print every cycle's result
            lines += relaxation_lines(self._analyst.relaxations)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        tables = [
            html_table((), self._overview()),
            html_table(("variable", "value"), self._values(self.params)),
        ]
        if outputs := self._other_outputs():
            tables.append(html_table(("output", "value"), self._values(outputs)))
        if self.limits:
            tables.append(html_table(("limit", "value", ""), self._limit_rows()))
        return f"<div><p>{html.escape(self.message)}</p>{''.join(tables)}</div>"

    def _overview(self) -> list[tuple[str, str]]:
        values, objectives = np.atleast_1d(self.fun), []
        errors = np.broadcast_to(self.stderr.fun if self.stderr else 0.0, values.shape)
        for name, value, error in zip(self._objectives, values.tolist(), errors, strict=True):
            text = f"{with_error(value, error, DIGITS)} {unit_of(self._units, name)}"
            objectives.append(("fun" if name == "f" else name, text.rstrip()))
        failed = f" ({self.n_failed:,} failed)" if self.n_failed else ""
        short_of_it = f"no (maxcv {self.maxcv:.3g})" if self.maxcv else "not confirmed"
        return [
            *objectives,
            ("feasible", "yes" if self.feasible else short_of_it),
            *([("n_repeats", f"{self.n_repeats:,}")] if self.n_repeats else []),
            ("nfev", f"{self.nfev:,}{failed}"),
            ("seed", str(self.seed)),
        ]

    def _other_outputs(self) -> dict[str, float]:
        return {
            n: value
            for n, value in with_short_curves(self.outputs).items()
            if n not in self._objectives
        }

    def _values(self, named: dict[str, Any]) -> list[tuple[str, str]]:
        errors, rows = self.stderr.outputs if self.stderr else {}, []
        errors = errors | {n: error for n, error in (self.uncertainty or {}).items() if error}
        intervals = {
            n: own for n, own in (self.intervals or {}).items() if own and named is self.params
        }
        for name, value in list(named.items())[:SHOWN]:
            if isinstance(value, float):
                error = errors.get(name, 0.0)
                if name in intervals and not intervals[name].is_like(value, error):
                    error, value = 0.0, float(f"{value:.{intervals[name].digits}g}")
                value = with_error(value, error, DIGITS)
            text = f"{value} {unit_of(self._units, name)}".rstrip()
            rows.append(
                (name, text + (f"  (95%: {intervals[name].text})" if name in intervals else ""))
            )
        return rows + [("...", f"and {len(named) - SHOWN:,} more")] * (len(named) > SHOWN)

    def _limit_rows(self) -> list[tuple[str, str, str]]:
        """One for each limit as it was written, the tightest first."""
        errors = [*self.stderr.g, *self.stderr.h] if self.stderr else []
        rows = []
        order = [(j, self.limits[j]) for j in tightest(self.limits)]
        for j, limit in order[:SHOWN]:
            error = errors[j] * limit.scale if j < len(errors) else 0.0
            value = f"{with_error(limit.value, error, 6)} {limit.unit}".rstrip()
            where = f"; the worst is {limit.where}" if limit.where else ""
            rows.append((limit.written or limit.text, value, self._verdict(limit) + where))
        return rows + [("...", f"and {len(order) - SHOWN:,} more", "")] * (len(order) > SHOWN)

    def _verdict(self, limit: LimitRecord) -> str:
        if limit.margin < 0:
            return f"missed by {-limit.margin:.3g}"
        if not limit.binding:
            return f"margin {limit.margin:.3g}"
        if not limit.price:
            return "binds"
        gain = f"{roughly(limit.price)} {unit_of(self._units, self._objective)}".rstrip()
        return (
            f"binds; relaxing it by {f'1 {limit.unit}'.rstrip()} "
            f"{'gains' if self._maximize else 'saves'} about {gain} of {self._objective}"
        )
