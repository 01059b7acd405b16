"""What a study keeps of a sweep, so that it can go on, and say which values are settled."""

from dataclasses import dataclass, field
from typing import Any

from eabc_opt.ledger.repeats import Repeats
from eabc_opt.support.stored import Stored


@dataclass
class Sweep(Stored, kind="ledger.sweep"):
    """Records the progress of a sweep, which runs in *legs*: searches under one value of a limit.

    Values are known by their `repr`.
    """

    key: str  # a digest of the problem, the limit and the values
    legs: list[list[Any]] = field(default_factory=list)  # to come: a value or None, and evaluations
    rounds: int = 0  # of legs, so far
    settled: dict[str, list[float]] = field(default_factory=dict)  # (maxcv, f) when it settled
    repeats: dict[str, list[Repeats]] = field(default_factory=dict)  # that confirmed its answer
    paused: list[Any] | None = None  # the state of the first leg, if it was cut short


@dataclass(frozen=True)
class Leg(Stored, kind="ledger.leg"):
    """Describes a leg in progress, with what the study returns to when it ends."""

    problem: dict[str, Any]  # the study's own, as JSON
    budget: int
    repeats: list[Repeats]
    outsiders: Any
    n_legs: int  # those that were to come when it began
    swept: list[float] | None  # as `Task.swept`
