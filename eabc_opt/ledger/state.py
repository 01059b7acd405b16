"""The plain data of a ledger, as a study stores it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.ledger.history import History, Outputs
from eabc_opt.ledger.imports import Imports
from eabc_opt.ledger.pending import Pending
from eabc_opt.ledger.prior import Prior
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.ledger.sweep import Sweep
from eabc_opt.search.cases.table import CaseTable
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

FAIR_SAMPLE = 100  # failures in a row, from the start, after which a run gives up


@dataclass
class State(Stored, kind="ledger.state"):
    """Everything but the problem, the set-up and the search.

    A field that is added needs a default: studies that lack the field take it.
    """

    budget: int
    rng: np.random.Generator  # for fillers, so that they leave the search's stream alone
    asynchronous: bool = False
    fixes_pinned: bool = False  # older studies and the published colonies keep every axis
    # Counts
    next_id: int = 0
    issued: int = 0  # points charged to the budget
    nfev: int = 0  # of those, answered
    settled: int = 0  # of those, in the history
    n_observed: int = 0
    n_failed: int = 0
    n_retries: int = 0
    nit: int = 0
    cycle_start: int = 0  # `issued` when the cycle began

    # A stage is the life of one search: a larger budget or another goal begins the next.
    stage: int = -1
    stage_start: int = 0  # `issued` when it began
    stage_end: int = 0
    stage_first_id: int = 0
    goal_changes: list[list[Any]] = field(default_factory=list)  # nfev, and a line on the change
    own_goal: dict[str, Any] | None = None  # the problem and budget, while another is pursued
    sweep: Sweep | None = None
    swept: list[float] | None = None  # for the `Task` of a sweep's first leg

    # What the first success shows
    names: list[list[str]] | None = None  # of g and h
    rules: Rules | None = None
    output_names: list[str] = field(default_factory=list)  # and those that later ones add
    curves: list[str] = field(default_factory=list)  # the entries of long ones are not listed
    # Until then
    first_cause: str = ""
    early_failures: Floats | None = None  # in the cube, for a search that learns from them
    gave_up: bool = False
    n_fresh_starts: int = 0  # after which everything had failed

    # Points that are not settled
    pending: Pending = field(default_factory=Pending.empty)
    outputs: dict[str, Outputs] = field(default_factory=dict)  # of the answered ones, by id
    starts: Floats | None = None  # start points that were given later, and are not issued yet

    # In a space of finitely many points
    n_legal: int | None = None
    needs_unseen: bool = False

    outsiders: Ints | None = None  # the ids of points that lie outside the space
    tol: float = 0.0
    patience: int | None = None
    prior: Prior | None = None

    history: History = field(default_factory=History)
    cases: CaseTable | None = None
    imports: Imports = field(default_factory=Imports)
    repeats: list[Repeats] = field(default_factory=list)  # in the order of their confirmation

    def note_repair(self) -> None:
        """The simulator was edited, so a run that has only failed begins afresh."""
        self.gave_up |= self.rules is None and self.nfev > 0
