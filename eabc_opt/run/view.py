"""What can be read of a run. Nothing here changes it."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eabc_opt.evaluation.observations import Failure
from eabc_opt.goal.cases import Inputs
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger import summary, verdict
from eabc_opt.ledger.design import Design
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import ANSWERED, OUT
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.ledger.setup import Setup
from eabc_opt.problem.spec import Spec
from eabc_opt.result import Batch, Columns, Result
from eabc_opt.study import rows
from eabc_opt.study.errors import StudyError
from eabc_opt.study.journal import Journal
from eabc_opt.study.snapshot import Ending
from eabc_opt.support.arrays import Floats, Ints

# Causes that differ only in such a number, a node's or a time, are one. An exit code is no detail.
_DETAIL = re.compile(r"(?<![\w.=])(?<!code )(?<!signal )[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")
ALIKE = " (or with other numbers)"


class RunView:
    """Where a run stands, and what it has evaluated."""

    def __init__(self, ledger: Ledger, journal: Journal, ending: Ending) -> None:
        self._ledger, self._journal, self._ending = ledger, journal, ending

    @property
    def spec(self) -> Spec:
        return self._ledger.spec

    @property
    def setup(self) -> Setup:
        return self._ledger.setup

    @property
    def path(self) -> Path | None:
        """Of the study that journals this run."""
        return self._journal.study.path if self._journal.study else None

    @property
    def budget(self) -> int:
        return self._ledger.budget.total

    @property
    def nfev(self) -> int:
        return self._ledger.budget.nfev

    @property
    def nit(self) -> int:
        return self._ledger.stage.nit

    @property
    def n_failed(self) -> int:
        return self._ledger.budget.n_failed

    @property
    def first_cause(self) -> str:
        return self._ledger.shown.first_cause

    @property
    def layout(self) -> Layout:
        """The names of g and h, which the first success shows."""
        return self._ledger.layout

    @property
    def rules(self) -> Rules | None:
        """None until the first success."""
        return self._ledger.rules

    @property
    def output_names(self) -> list[str]:
        """Of every output that was recorded, in the order of their first appearance."""
        return list(self._ledger.shown.output_names)

    @property
    def long_curves(self) -> list[str]:
        """The curves whose entries are too many for `output_names`."""
        return list(self._ledger.shown.curves)

    @property
    def goal_changes(self) -> list[tuple[int, str]]:
        """After how many evaluations the problem changed, and a line on how."""
        return [(nfev, line) for nfev, line in self._ledger.stage.goal_changes]

    @property
    def best(self) -> Design | None:
        """The result's design. Under noise its values may be estimates, and then its id is -1."""
        judged = verdict.verdict(self._ledger, self._ledger.standing())
        return judged.design if judged else None

    def front(self) -> tuple[Floats, Floats] | None:
        """Return the variables and scores of the front's designs, once there are any."""
        if confirmed := verdict.confirmed_front(self._ledger) if self.spec.noisy else []:
            designs = [one.design for one in confirmed]
            return np.array([d.x for d in designs]), np.array([d.values for d in designs])
        front = self._ledger.standing().front
        return (front.x, front.values) if front else None

    def own_design(self) -> Design | None:
        """Return the best design that the run itself has simulated."""
        return verdict.own_design(self._ledger)

    def answer_labels(self) -> dict[int, str]:
        """Return the ids of the simulations of the result's design, each with its case's label."""
        best, cases = self.best, self.spec.cases
        if best is None or best.id < 0:
            return {}
        ids, numbers = best.simulations.ids.tolist(), best.simulations.cases
        if cases is None or numbers is None:
            return dict.fromkeys(ids, "")
        return {point_id: cases.labels[k] for point_id, k in zip(ids, numbers, strict=True)}

    def contenders(self) -> set[int]:
        """Return the ids of the simulations that are part of the answer, or may yet become so."""
        return verdict.contenders(self._ledger)

    def unanswered_ids(self) -> list[int]:
        table = self._ledger.unsettled.table
        return table.ids[table.state < ANSWERED].tolist()

    @property
    def done(self) -> bool:
        return self._ledger.done

    @property
    def ending(self) -> Ending:
        return self._ending

    @property
    def repeats(self) -> list[Repeats]:
        return list(self._ledger.answer.repeats)

    @property
    def is_in_sweep(self) -> bool:
        return self._ledger.state.leg is not None

    @property
    def lacks_budget(self) -> bool:
        return self._ledger.options.lacks_budget

    @property
    def has_converged(self) -> bool:
        return self._ledger.has_converged

    @property
    def has_unsaved(self) -> bool:
        return self._journal.has_unsaved

    def has_reached(self, target: float) -> bool:
        """Whether a settled, feasible point is that good; under noise, a confirmed one."""
        best = self._ledger.answer.history.best
        if self.spec.noisy:
            confirmed = verdict.confirmed_designs(self._ledger)
            best = next((one.design for one in confirmed if not one.excess.any()), None)
        if self.spec.tolerances and (best := self._ledger.standing().best) and best.rating:
            best = None if best.rating.doubt and self.spec.goal.uses_pass_rate else best
        if best is None or best.violation > 0 or self._ledger.answer.imports.unchecked:
            return False
        return best.f <= (-target if self.spec.maximize else target)

    def members(self) -> tuple[Floats, Floats]:
        """The search's members: their points, and their values as minimised."""
        return self._ledger.members()

    def left_to_ask(self) -> int:
        return self._ledger.left_to_ask()

    def pending(self) -> Batch:
        table = self._ledger.unsettled.table
        is_out = table.state == OUT
        return self.batch(
            table.ids[is_out], table.x[is_out].reshape(-1, len(self.spec.space.names))
        )

    def batch(self, ids: Ints, x: Floats) -> Batch:
        spec = self.spec
        return Batch(
            spec.goal.designs(x), ids, Inputs(spec.designs, spec.cases, spec.tolerances), x
        )

    def result(self, is_brief: bool = False) -> Result:
        """A brief one is quick enough for every cycle: it has no prices."""
        return summary.summarise(self._ledger, self._ending.status, self._ending.remark, is_brief)

    def seeds(self, ids: Ints) -> list[int]:
        """For a simulator's own random numbers: the same whenever that id is evaluated."""
        return self.setup.simulator_seeds(ids)

    # Its evaluations

    def evaluation_chunks(self) -> Iterator[Columns]:
        """In id order, scored by the present goal."""
        return self._whole_journal().chunks(self._ledger)

    def kept_chunks(self) -> Iterator[Columns]:
        """As `evaluation_chunks`; without a study, the latest ones with named outputs."""
        return self._journal.chunks(self._ledger, with_latest=True)

    def evaluations(self) -> Columns:
        return rows.concatenated([self.evaluations_with([]), *self.evaluation_chunks()])

    def evaluations_with(self, ids: list[int]) -> Columns:
        return self._journal.columns(self._ledger, self._whole_journal().rows_with(ids))

    def points(self, ids: Ints) -> dict[int, Floats]:
        """The point behind each of `ids` that is not settled yet, or is kept."""
        places, is_here = (pending := self._ledger.unsettled.table).locate(ids)
        found = dict(zip(ids[is_here].tolist(), pending.x[places], strict=True))
        if settled := [point_id for point_id in ids.tolist() if point_id not in found]:
            kept = self._journal.rows_with(settled, with_latest=True)
            stored = self._journal.columns(self._ledger, [row for row in kept if row.x])
            found.update(zip(stored.id.tolist(), stored.x, strict=True))
        return found

    def points_of(self, ids: Ints) -> Floats:
        """As a table, for scoring. An unknown id gets a stand-in, and is refused later."""
        lower = self.spec.space.lower
        if not self.spec.goal.has_names and self.rules is not None:  # no score depends on them
            return lower[None].repeat(len(ids), axis=0)
        points = self.points(ids)
        return np.array([points.get(point_id, lower) for point_id in ids.tolist()])

    def failures_of(self, ids: Ints) -> dict[int, Failure | None]:
        """As they were observed. None for one that only today's goal makes a failure."""
        kept = self._journal.rows_with(ids.tolist())
        return {row.id: rows.observations_of([row]).failure_of(0) for row in kept}

    def failures_by_cause(self, most: int) -> list[tuple[str, int]]:
        """The commonest causes among the run's own evaluations; none without a study."""
        counts, examples = Counter[str](), dict[str, str]()
        for chunk in self._journal.chunks(self._ledger) if self.n_failed else ():
            for cause in chunk.cause[(chunk.status == "failed") & (chunk.role != "observed")]:
                kind = _DETAIL.sub("#", cause)
                counts[kind] += 1
                if examples.setdefault(kind, cause) != cause and ALIKE not in examples[kind]:
                    examples[kind] += ALIKE
        causes = {examples[kind]: count for kind, count in counts.items()}
        return sorted(causes.items(), key=lambda item: (-item[1], item[0]))[:most]

    def _whole_journal(self) -> Journal:
        if self.path is None:
            raise StudyError(
                "Only a run with a study keeps every evaluation. Pass checkpoint='study.eabc' "
                "when it begins."
            )
        return self._journal
