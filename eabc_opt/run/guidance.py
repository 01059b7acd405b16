"""The options that guide a search, through whichever door it is driven."""

from dataclasses import dataclass
from typing import Any

from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.prior import Prior
from eabc_opt.ledger.stages import begin_stage
from eabc_opt.support import checks
from eabc_opt.support.stored import encode


@dataclass(frozen=True)
class Guidance:
    """A study keeps its `tol` and `prior` unless they are given. A new one takes `usual_tol`."""

    tol: float | None = None
    patience: int | None = None
    prior: Any = None
    usual_tol: float = 0.0

    def __post_init__(self) -> None:
        if self.tol is not None:
            checks.number("tol", self.tol, 0, 1)
        if self.patience is not None:
            checks.whole_number("patience", self.patience, 1)

    def apply(self, ledger: Ledger, prior: Prior | None, is_new: bool) -> None:
        """`prior` is its own, as it was read."""
        state = ledger.state
        state.patience = None if self.patience is None else int(self.patience)
        if self.tol is not None or (is_new and not state.tol):
            tol = self.usual_tol if self.tol is None else float(self.tol)
            state.tol = ledger.current_search().task.tol = tol
        if prior is None or (state.prior and encode(prior) == encode(state.prior)):
            return
        state.prior = prior
        ledger.use(ledger.spec)
        state.stage -= is_new  # so that the seed keeps its meaning
        begin_stage(ledger)
