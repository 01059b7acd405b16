"""What a study keeps of a sweep, so that it can go on, and say which values are settled."""

from dataclasses import dataclass, field
from typing import Any

from eabc_opt.ledger.repeats import Repeats
from eabc_opt.support.stored import Stored


@dataclass
class Sweep(Stored, kind="ledger.sweep"):
    """Values are known by their `repr`."""

    key: str  # the problem, the limit and the values
    legs: list[list[Any]] = field(default_factory=list)  # to come: a value or None, and evaluations
    rounds: int = 0  # of legs, so far
    settled: dict[str, list[float]] = field(default_factory=dict)  # (maxcv, f) when it settled
    repeats: dict[str, list[Repeats]] = field(default_factory=dict)  # that confirmed its answer
    paused: list[Any] | None = None  # the first leg, if it was cut short
