"""What a run hands to its user: batches to evaluate, and the result."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from eabc_opt.definition.margins import LimitRecord
from eabc_opt.definition.space import Space
from eabc_opt.support.arrays import Floats, Ints

SHOWN_VARIABLES = 30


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
        The points by variable name, with integers as `int`.
    """

    x: Floats
    ids: Ints
    _space: Space = field(repr=False)

    @property
    def params(self) -> list[dict[str, Any]]:
        return [self._space.params(point) for point in self.x]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Batch":
        chosen = np.atleast_1d(np.arange(len(self))[rows])
        return Batch(self.x[chosen], self.ids[chosen], self._space)


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Of a noisy result's means, in the result's own shapes."""

    fun: float
    g: Floats
    h: Floats
    outputs: dict[str, float]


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
        Its objective, in the user's sign.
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
    """

    x: Floats
    params: dict[str, Any]
    fun: float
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
    limits: tuple[LimitRecord, ...] = ()
    n_repeats: int = 0
    stderr: StandardErrors | None = None
    _objective: str = "f"
    _units: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        shown = list(self.params.items())[:SHOWN_VARIABLES]
        hidden = len(self.params) - len(shown)
        failed = f" ({self.n_failed:,} failed)" if self.n_failed else ""
        rows = [
            ("fun", f"{self.fun:.10g}"),
            ("feasible", "yes" if self.feasible else f"no (maxcv {self.maxcv:.3g})"),
            ("nfev", f"{self.nfev:,}{failed}"),
            ("seed", str(self.seed)),
            *(
                (name, value if isinstance(value, str) else f"{value:.10g}")
                for name, value in shown
            ),
            *([("...", f"and {hidden} more variables")] if hidden else []),
        ]
        width = max(len(label) for label, _ in rows)
        return "\n".join([self.message, *(f"  {label:<{width}}  {text}" for label, text in rows)])
