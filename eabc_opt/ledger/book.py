"""The plain data of a ledger, as a study stores it."""

import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eabc_opt.definition.feasibility import Rules
from eabc_opt.ledger.record import Record
from eabc_opt.ledger.tickets import Tickets
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

FAIR_SAMPLE = 100  # failures in a row, from the start, after which a run gives up


@dataclass(frozen=True)
class Search:
    """How to make the colony. Together with the answers it decides every point."""

    method: str
    settings: dict[str, Any]
    seed: int
    batch_size: int

    @classmethod
    def of(cls, parameters: dict[str, Any], n_workers: int) -> "Search":
        """From an optimizer's parameters, with a seed drawn if there is none."""
        settings = dict(parameters)
        method, seed = settings.pop("method"), settings.pop("seed", secrets.randbits(32))
        batch_size = settings.pop("batch_size", n_workers)
        return cls(method, settings, seed, batch_size)


Recipe = Search


@dataclass
class Book(Stored, kind="Book"):
    """The ledger's state apart from the colony."""

    budget: int
    rng: np.random.Generator  # for fillers, so that they leave the colony's stream alone
    stage: int = -1  # a larger budget adds a stage with a new colony
    stage_start: int = 0
    stage_end: int = 0
    next_id: int = 0
    issued: int = 0  # points charged to the budget
    nfev: int = 0  # of those, answered
    settled: int = 0  # of those, in the record
    nit: int = 0
    n_failed: int = 0
    n_retries: int = 0
    first_cause: str = ""
    give_up_at: int = FAIR_SAMPLE
    gave_up: bool = False
    names: list[list[str]] | None = None  # of g and h, learnt from the first success
    rules: Rules | None = None
    step: Tickets | None = None
    proposal: Floats | None = None  # what the colony waits for; None if the step is not its own
    extras: Tickets | None = None  # fillers and observed points
    cycle_start: int = 0  # `issued` when the cycle began
    needs_unseen: bool = False
    record: Record = field(default_factory=Record)
