"""The stages of a run. A stage is the life of one search."""

from dataclasses import dataclass, field
from typing import Any

from eabc_opt.ledger.budget import Budget
from eabc_opt.support.stored import Stored


@dataclass
class Stage(Stored, kind="ledger.stage"):
    """Describes the present stage. A larger budget or another goal begins the next one.

    Its places are counts of issued points. A stage runs in cycles, which `nit` counts over the
    whole run.
    """

    number: int = -1
    start: int = 0
    end: int = 0
    first_id: int = 0
    nit: int = 0
    cycle_start: int = 0
    needs_unseen: bool = False  # the search names only known points, so the ledger picks some
    n_fresh_starts: int = 0  # the times that the run began again, since everything had failed
    goal_changes: list[list[Any]] = field(default_factory=list)  # nfev, and a line on the change

    def begin_next(self, budget: Budget, first_id: int) -> None:
        self.number += 1
        self.start, self.end, self.first_id = budget.issued, budget.total, first_id
        self.needs_unseen = False

    def take_back(self) -> None:
        """Let the next stage have this one's number, and so its random numbers."""
        self.number -= 1

    def cut_short(self, issued: int) -> None:
        self.end = issued

    def begin_cycle(self, issued: int) -> None:
        self.cycle_start = issued

    def end_cycle(self, issued: int) -> None:
        self.nit += 1
        self.begin_cycle(issued)

    def want_unseen(self, is_wanted: bool = True) -> None:
        self.needs_unseen = is_wanted

    def note_goal_change(self, nfev: int, line: str) -> None:
        self.goal_changes = [*self.goal_changes, [nfev, line]]

    def number_of(self, point_id: int) -> int:
        """Return the stage that issued a point which is only now answered."""
        return self.number - 1 if point_id < self.first_id else self.number

    def afresh(self) -> "Stage":
        """Return the state before a first stage. Only the first fresh start repeats the points."""
        starts = self.n_fresh_starts
        return Stage(starts - 1, n_fresh_starts=starts + 1, goal_changes=self.goal_changes)
