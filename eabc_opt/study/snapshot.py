"""A run's state as the parts of a study, and back."""

import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from eabc_opt.goal.goal import STRICT_MISS
from eabc_opt.ledger import detours, revision
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import Pending
from eabc_opt.ledger.setup import Setup
from eabc_opt.ledger.stages import begin_stage
from eabc_opt.problem.spec import Spec
from eabc_opt.result import Status
from eabc_opt.search.methods import SEARCHES
from eabc_opt.search.protocol import Role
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
        if ledger.state.goal_changes or ledger.state.own_goal:
            self.seen = None  # those values are another goal's
        if journal.study is None and ledger.cache is not None:
            self.seen = ledger.cache.to_arrays(ledger.width)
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
        return self._packer.pack(state, [ledger.state.pending.unit, ledger.state.pending.x])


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
    if study.version == 1:
        _recall_outputs(ledger, journal)
    if study.version < FORMAT_VERSION and ledger.state.n_observed:
        ledger.state.imports.own = _without_imports(ledger)
    is_misjudged = study.version == 1 and _breaks_a_strict_limit(ledger, journal)
    if is_misjudged or (study.version < FORMAT_VERSION and _has_other_bands(ledger, journal)):
        ledger, _ = revision.revised(ledger, ledger.spec, ledger.state.budget)
    elif not is_current:
        _restart_search(ledger, study)
    ledger = detours.ended(ledger)
    return ledger, journal, Snapshots(earlier["seen"], was_read=True), ending


def _setup(fields: dict[str, Any], study: Study) -> Setup:
    setup = Setup(**fields)
    if setup.method not in SEARCHES:
        raise StudyError(
            f"The study {study.path} uses the method {setup.method!r}, which this release "
            "does not have. Upgrade eabc-opt."
        )
    return replace(setup, settings=migration.ADDED_SETTINGS.get(setup.method, {}) | setup.settings)


def _recall_outputs(ledger: Ledger, journal: Journal) -> None:
    """Format 1 had them only in its rows."""
    state, best = ledger.state, ledger.state.history.best
    ids = state.pending.ids.tolist()
    stored = journal.columns(ledger, journal.rows_with([*ids, *([best.id] if best else [])]))
    for point_id, outputs in zip(stored.id.tolist(), stored.outputs, strict=True):
        state.output_names = list(dict.fromkeys([*state.output_names, *outputs]))
        if best is not None and point_id == best.id:
            best.outputs = outputs
        elif outputs:
            state.outputs[str(point_id)] = outputs


def _breaks_a_strict_limit(ledger: Ledger, journal: Journal) -> bool:
    """Whether a stored point lies on a limit with ``<``, which format 1 took for ``<=``."""
    goal = ledger.spec.goal
    if ledger.state.rules is None or len(journal) < ledger.n_evaluated:
        return False
    strict = [1 + j for j, limit in enumerate(goal.limits) if limit.is_strict]
    return bool(strict) and (
        any((block.values[:, strict] == STRICT_MISS).any() for block in journal.blocks(ledger))
        or not all(ledger.spec.space.admits(x[None])[0] for x in ledger.state.pending.x)
    )


def _has_other_bands(ledger: Ledger, journal: Journal) -> bool:
    """Formats 1 and 2 took a given `eq_tol` for a share of a limit's number."""
    rules = ledger.state.rules
    if rules is None or len(journal) < ledger.n_evaluated:
        return False
    return not np.allclose(rules.eq_tol, ledger.spec.rules(*ledger.layout.counts).eq_tol, atol=0)


def _without_imports(ledger: Ledger) -> History:
    history, rules, nfev = History(), ledger.state.rules, 0
    for block in ledger.store.blocks(ledger) if rules else ():
        own = block.take(np.flatnonzero((block.roles != Role.OBSERVED) & ledger.admits(block.ids)))
        unit, outputs = (
            ledger.spec.space.encode(own.x),
            zip(map(str, own.ids), own.outputs, strict=True),
        )
        found = Pending.of(own.ids, unit, own.x, own.roles, own.values)
        assert rules is not None
        history.update(found, ledger.score(unit, own.values), rules, nfev, dict(outputs))
        nfev += len(found)
    return history


def _restart_search(ledger: Ledger, study: Study) -> None:
    begin_stage(ledger)
    if not ledger.done:
        warnings.warn(
            f"The study {study.path} comes from a release whose colony differs. Every evaluation "
            "is kept, and the search restarts from the best of them.",
            stacklevel=2,
        )
