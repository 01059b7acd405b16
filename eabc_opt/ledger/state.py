"""The plain data of a ledger, as a study stores it. Each part is changed by its own methods."""

from dataclasses import dataclass, field

import numpy as np

from eabc_opt.ledger.answer import Answer
from eabc_opt.ledger.budget import Budget
from eabc_opt.ledger.pending import Unsettled
from eabc_opt.ledger.prior import Prior
from eabc_opt.ledger.shown import Shown
from eabc_opt.ledger.stage import Stage
from eabc_opt.ledger.sweep import Leg, Sweep
from eabc_opt.support.stored import Stored


@dataclass(frozen=True)
class Options(Stored, kind="ledger.options"):
    """Holds the run options that bear on the search, and so must be stored."""

    asynchronous: bool = False
    tol: float = 0.0
    patience: int | None = None
    prior: Prior | None = None
    lacks_budget: bool = False  # none was given, so the run ends by a patience of its own
    may_be_cut: bool = False  # a host ends it, at a moment that is not known
    explore: int = 0  # the designs that are to fill the box
    n_explored: int = 0  # those of them that have been issued

    @property
    def is_open_ended(self) -> bool:
        """Whether the budget is only a cap, by which the search must not plan."""
        return self.patience is not None or self.lacks_budget or self.may_be_cut


@dataclass(frozen=True)
class State(Stored, kind="ledger.state"):
    """Holds everything but the problem, the set-up and the search.

    A field that is added to any of its parts needs a default: studies that lack the field take it.
    """

    budget: Budget
    answer: Answer
    rng: np.random.Generator  # for spare points, so that they leave the search's stream alone
    options: Options = field(default_factory=Options)
    stage: Stage = field(default_factory=Stage)
    unsettled: Unsettled = field(default_factory=Unsettled)
    shown: Shown = field(default_factory=Shown)
    sweep: Sweep | None = None
    leg: Leg | None = None
