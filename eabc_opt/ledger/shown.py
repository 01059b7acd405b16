"""What the simulations have shown of the problem: its constraints and its outputs."""

from dataclasses import dataclass, field

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.spec import Spec
from eabc_opt.search.methods import require_constraint_handling
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.errors import ShapeError
from eabc_opt.support.stored import Stored
from eabc_opt.syntax.columns import places_of

FAIR_SAMPLE = 100  # failures in a row, from the start, after which a run gives up
LISTED_ENTRIES = 1000  # a longer curve is listed by its name alone
MOST_OUTPUT_NAMES = 5000  # a log whose every run prints new names must not swell the state


@dataclass
class Shown(Stored, kind="ledger.shown"):
    """Holds the form of the answers, which the first success sets, and the failures before it."""

    names: list[list[str]] | None = None  # of the columns of g and of h
    rules: Rules | None = None
    output_names: list[str] = field(default_factory=list)
    curves: list[str] = field(default_factory=list)  # those too long to list by entry
    first_cause: str = ""  # of the first failure
    early_failures: Floats | None = None  # in the cube, for a search that learns from them
    gave_up: bool = False

    @property
    def layout(self) -> Layout:
        return Layout(*map(tuple, self.names or []))

    @property
    def width(self) -> int:
        """The number of scores of a simulation: f, g and h."""
        return 1 if self.rules is None else 1 + self.rules.n_constraints

    def checked(self, answers: Answers, method: str) -> tuple[Floats, Mask]:
        """Return the answers' scores and failures, or refuse answers of another form."""
        rules, values, counts = self.rules, answers.values, answers.layout.counts
        if rules is not None and counts == (rules.n_ineq, rules.n_eq):
            return values, answers.failed
        failed = answers.failed
        if failed.all():  # a failure need not bring its constraints
            blank = np.full((len(values), self.width), np.nan)
            blank[:, 0] = values[:, 0] if sum(counts) == 0 else np.nan
            return blank, failed
        if rules is not None:
            raise ShapeError(
                f"Expected {rules.n_ineq} inequalities and {rules.n_eq} equalities, as in the "
                f"earlier answers, but got {counts[0]} and {counts[1]}: g has shape "
                f"({len(values)}, {counts[0]}) instead of ({len(values)}, {rules.n_ineq}), h "
                f"({len(values)}, {counts[1]}) instead of ({len(values)}, {rules.n_eq}). "
                "Return the same constraints for every point."
            )
        goal = answers.goal
        if sum(counts) and not (goal.is_all_known and counts == goal.layout.counts):
            require_constraint_handling(method)
        return values, failed

    def set_form(self, layout: Layout, spec: Spec) -> None:
        self.rules, self.names = spec.rules(*layout.counts), [list(side) for side in layout]
        self.gave_up = False

    def forget_form(self, gave_up: bool) -> None:
        self.names, self.rules, self.gave_up = None, None, gave_up

    def note_outputs(self, columns: tuple[str, ...]) -> None:
        if len(columns) > LISTED_ENTRIES:
            long = {n: at for n, at in places_of(columns).items() if len(at) > LISTED_ENTRIES}
            self.curves = list(dict.fromkeys([*self.curves, *long]))
            entries = [place for places in long.values() for place in places]
            columns = tuple(np.delete(np.array(columns, object), entries))
        if len(self.output_names) < MOST_OUTPUT_NAMES and self.output_names != [*columns]:
            names = dict.fromkeys([*self.output_names, *filter(None, columns)])
            self.output_names = list(names)[:MOST_OUTPUT_NAMES]

    def note_failure(self, answers: Answers, row: int) -> None:
        self.first_cause = self.first_cause or answers.cause(row)

    def keep_early_failures(self, unit: Floats) -> None:
        earlier = self.early_failures
        self.early_failures = unit if earlier is None else np.concatenate([earlier, unit])

    def take_early_failures(self) -> Floats | None:
        unit, self.early_failures = self.early_failures, None
        return unit

    def give_up_after(self, n_failures: int) -> None:
        self.gave_up = n_failures >= FAIR_SAMPLE

    def note_repair(self, nfev: int) -> None:
        """Note that the simulator was edited, so that a run which has only failed begins afresh."""
        self.gave_up |= self.rules is None and nfev > 0
