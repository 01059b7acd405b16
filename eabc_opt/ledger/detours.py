"""Searching under another limit for a while, as a sweep does, and coming back."""

from functools import partial

import numpy as np

from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import OUT
from eabc_opt.ledger.revision import fill_cache, recorded_outputs, revised
from eabc_opt.ledger.stages import begin_stage
from eabc_opt.ledger.sweep import Sweep
from eabc_opt.problem.spec import Spec
from eabc_opt.search.methods import SEARCHES
from eabc_opt.support.stored import decode, encode


def begun(own: Ledger, spec: Spec, n_evals: int, sweep: Sweep, swept: list[float] | None) -> Ledger:
    """For at most `n_evals` more evaluations, or the rest of a paused leg. `ended` must follow."""
    was, (paused, sweep.paused) = own.state, (sweep.paused, None)
    if paused and paused[0] == _mark(own) and paused[1] <= was.budget:
        state, search = decode(paused[2], paused[3].tobytes())
        state.n_retries, state.asynchronous = was.n_retries, was.asynchronous
        state.tol, state.patience = was.tol, was.patience
        ledger = Ledger(spec, own.setup, state, search, own.store)
        fill_cache(ledger)
    else:
        budget = min(was.budget, was.nfev + max(n_evals, was.pending.count(OUT)))
        ledger, _ = revised(own, spec, budget)
        if swept is not None:
            ledger.state.swept = swept
            begin_stage(ledger)
    ledger.state.sweep = sweep
    ledger.state.own_goal = {
        "problem": own.spec.to_json(),
        "budget": was.budget,
        "repeats": was.repeats,
        "outsiders": was.outsiders,
        "legs": len(sweep.legs),
    }
    return ledger


def ended(ledger: Ledger, sweep: Sweep | None = None) -> Ledger:
    """With the study's own goal, if it is on a detour. A leg that is not over is paused."""
    state, functions = ledger.state, ledger.spec.known_functions
    if (own := state.own_goal) is None:
        return ledger
    sweep, state.sweep, state.own_goal = sweep or state.sweep, None, None
    is_cut = sweep is not None and len(sweep.legs) == own["legs"]
    text, payload = encode([state, ledger.search] if is_cut else None)
    state.swept, spec = None, Spec.from_json(own["problem"])
    if functions.are_absent:  # the detour's points met them, and the others have been judged
        bare = Spec.from_json(own["problem"] | {"known_functions": {}})
        outsiders = own.get("outsiders", state.outsiders)
    else:
        bare = spec = spec.revised(known_functions=functions) if functions else spec
        outsiders = None
    recorded = partial(recorded_outputs, ledger)
    bare, spec = (one.continuing(ledger.spec, recorded) for one in (bare, spec))
    back, _ = revised(ledger, bare, own["budget"], outsiders=outsiders)
    back.use(spec)
    back.state.repeats, back.state.sweep = own.get("repeats", []), sweep
    if sweep is not None and is_cut:
        sweep.paused = [_mark(back), state.budget, text, np.frombuffer(payload, np.uint8)]
    return back


def _mark(own: Ledger) -> list[int]:
    """A paused leg goes on only if nothing has happened since."""
    state = own.state
    return [state.next_id, state.nfev, state.stage, SEARCHES[own.setup.method].STATE_VERSION]
