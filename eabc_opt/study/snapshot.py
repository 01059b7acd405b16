"""A run's state as the parts of a study, and back."""

import warnings
from dataclasses import asdict, dataclass
from typing import Any

from eabc_opt.ledger import legs, revision
from eabc_opt.ledger.handover import begin_stage
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.setup import Setup
from eabc_opt.problem.spec import Spec
from eabc_opt.result import Status
from eabc_opt.search.methods import SEARCHES
from eabc_opt.study import migration
from eabc_opt.study.database import FORMAT_VERSION, Parts, Study
from eabc_opt.study.errors import StudyError
from eabc_opt.study.journal import Journal
from eabc_opt.study.parts import Packer
from eabc_opt.study.rows import Row


@dataclass
class Ending:
    """What ended the last call early, if anything did, and a sentence about that call."""

    status: Status | None = None
    remark: str = ""


class Snapshots:
    """Gives the parts of one run's study, leaving out those that are known not to have changed."""

    def __init__(self, seen: Any = None, was_read: bool = False) -> None:
        self.was_read = was_read
        self.seen = seen  # in a finite space: the points and values from before the journal began
        self._packer = Packer()
        self._saved: tuple[Any, ...] = (None, None, None)

    def whole(self, ledger: Ledger, journal: Journal, ending: Ending, is_journalled: bool) -> Parts:
        if ledger.stage.goal_changes or ledger.state.leg:
            self.seen = None  # those values are another goal's
        if journal.study is None and ledger.cache is not None:
            self.seen = ledger.cache.to_arrays(ledger.shown.width)
        return {
            "run": Packer().pack(definition_of(ledger)),
            "earlier": Packer().pack(
                {"seen": self.seen, "latest": [row.to_plain() for row in journal.latest]}
            ),
            "state": self._state(ledger, ending, is_journalled),
            "colony": Packer().pack(ledger.search),
        }

    def commit(self, ledger: Ledger, journal: Journal, ending: Ending) -> None:
        now = (ledger, ledger.spec, ledger.setup)
        if any(new is not old for new, old in zip(now, self._saved, strict=True)):
            parts = self.whole(ledger, journal, ending, is_journalled=True)
        else:
            parts = {"state": self._state(ledger, ending, is_journalled=True)}
            if ledger.search_has_changed:
                parts["colony"] = Packer().pack(ledger.search)
        journal.commit(parts)
        self._saved, ledger.search_has_changed = now, False

    def _state(self, ledger: Ledger, ending: Ending, is_journalled: bool) -> Any:
        state = {
            "ledger": ledger.state,
            "stopped_by": ending.status,
            "remark": ending.remark,
            "journalled": is_journalled,
            "colony_version": SEARCHES[ledger.setup.method].STATE_VERSION,
        }
        return self._packer.pack(state, [ledger.unsettled.table.unit, ledger.unsettled.table.x])


def definition_of(ledger: Ledger) -> dict[str, Any]:
    return {
        "problem": ledger.spec.to_json(),
        "search": asdict(ledger.setup),
    }


def restore(
    study: Study, keep_journal: bool, is_thorough: bool
) -> tuple[Ledger, Journal, Snapshots, Ending]:
    """The run in a study, as this release goes on with it. Nothing is written."""
    parts = study.read(is_thorough)
    try:
        if study.version < FORMAT_VERSION:
            found, study.old_rows = migration.upgraded_parts(parts, study.version)
        else:
            found = {name: parts[name].decoded() for name in ("run", "state", "earlier")}
            found["colony"] = parts["colony"]
        run, state, earlier = found["run"], found["state"], found["earlier"]
        setup = _setup(run["search"], study)
        is_current = state["colony_version"] == SEARCHES[setup.method].STATE_VERSION
        search = found["colony"].decoded() if is_current else None
        journal = Journal(map(Row.from_plain, earlier["latest"]))
        ledger = Ledger(Spec.from_json(run["problem"]), setup, state["ledger"], search, journal)
        ending = Ending(state["stopped_by"] and Status(state["stopped_by"]), state["remark"])
    except StudyError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise study.damaged(f"its state cannot be read ({error!r})") from None
    for _ in study.rows() if is_thorough else ():
        pass
    journal.study = study if state["journalled"] or keep_journal else None
    if ledger.cache is not None and earlier["seen"] is not None:
        ledger.cache.store(*earlier["seen"])
    revision.fill_cache(ledger)
    if study.version < FORMAT_VERSION:
        migration.complete(ledger, study.version)
    if study.version < FORMAT_VERSION and migration.must_score_again(ledger, study.version):
        ledger, _ = revision.revised(ledger, ledger.spec, ledger.budget.total)
    elif not is_current:
        _restart_search(ledger, study)
    ledger = legs.ended(ledger)
    return ledger, journal, Snapshots(earlier["seen"], was_read=True), ending


def _setup(fields: dict[str, Any], study: Study) -> Setup:
    setup = Setup(**fields)
    if setup.method not in SEARCHES:
        raise StudyError(
            f"The study {study.path} uses the method {setup.method!r}, which this release "
            "does not have. Upgrade eabc-opt."
        )
    return setup


def _restart_search(ledger: Ledger, study: Study) -> None:
    begin_stage(ledger)
    if not ledger.done:
        warnings.warn(
            f"The study {study.path} comes from a release whose colony differs. Every evaluation "
            "is kept, and the search restarts from the best of them.",
            stacklevel=2,
        )
