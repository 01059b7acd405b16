"""A ledger as the parts of a study, and back."""

import warnings
from dataclasses import asdict
from typing import Any

import numpy as np

from eabc_opt.colonies import COLONIES
from eabc_opt.colonies.base import Sources, joined
from eabc_opt.definition.spec import Spec
from eabc_opt.ledger.book import Search
from eabc_opt.ledger.ledger import CARRIED_OVER, Ledger
from eabc_opt.result import Status
from eabc_opt.study import journal
from eabc_opt.study.database import Parts, Study, StudyError
from eabc_opt.study.recent import Recent
from eabc_opt.support.stored import decode, encode


def run_part(ledger: Ledger) -> tuple[str, bytes]:
    """What stays the same for the whole run."""
    return encode({"problem": ledger.spec.to_json(), "search": asdict(ledger.search)})


def changing_parts(ledger: Ledger, stopped_by: Status | None, is_journalled: bool) -> Parts:
    state = {
        "book": ledger.book,
        "stopped_by": stopped_by,
        "journalled": is_journalled,
        "colony_version": COLONIES[ledger.search.method].STATE_VERSION,
    }
    return {"state": encode(state), "colony": encode(ledger.colony)}


def fixed_parts(ledger: Ledger, recent: Recent) -> Parts:
    """Written once. "earlier" holds what a journal would tell of the answers before it began."""
    seen = None if ledger.memo is None else ledger.memo.to_arrays(ledger.width)
    return {"run": run_part(ledger), "earlier": encode({"seen": seen, "recent": recent})}


def restore(study: Study) -> tuple[Ledger, Recent, dict[str, Any]]:
    """The ledger, the recent answers and the "state" part of a study."""
    parts = study.read()
    try:
        run, state, earlier = (decode(*parts[name]) for name in ("run", "state", "earlier"))
        search = Search(**run["search"])
        if search.method not in COLONIES:
            raise StudyError(
                f"The study {study.path} uses the method {search.method!r}, which this release "
                "does not have. Upgrade eabc-opt."
            )
        is_current = state["colony_version"] == COLONIES[search.method].STATE_VERSION
        colony = decode(*parts["colony"]) if is_current else None
        ledger = Ledger(Spec.from_json(run["problem"]), search, state["book"], colony)
    except StudyError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise study.damaged(f"its state cannot be read ({error!r})") from None
    if ledger.memo is not None:
        _refill_memo(ledger, study, earlier["seen"])
    if not is_current:
        _restart_colony(ledger, study)
    return ledger, earlier["recent"], state


def _refill_memo(ledger: Ledger, study: Study, seen: Any) -> None:
    assert ledger.memo is not None
    ledger.memo.store(*seen)
    for columns in journal.chunks(study, ledger):
        ledger.memo.store(columns.x, journal.values_of(columns))
    for tickets in ledger.tables():
        ledger.memo.claim(tickets.x, len(tickets))


def _restart_colony(ledger: Ledger, study: Study) -> None:
    elite: Sources | None = ledger.elite()
    if elite is not None:
        for columns in journal.chunks(study, ledger):
            with np.errstate(all="ignore"):
                scored = ledger.score(
                    ledger.spec.space.encode(columns.x), journal.values_of(columns)
                )
            elite = joined(elite, scored).top(CARRIED_OVER)
    ledger.begin_stage(elite)
    if not ledger.done:
        warnings.warn(
            f"The study {study.path} comes from a release whose colony differs. Every evaluation "
            "is kept, and the search restarts from the best of them.",
            stacklevel=2,
        )
