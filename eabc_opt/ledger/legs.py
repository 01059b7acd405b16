"""A leg of a sweep: searching under another limit for a while, and coming back."""

from dataclasses import replace
from functools import partial

import numpy as np

from eabc_opt.ledger.handover import begin_stage
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import OUT
from eabc_opt.ledger.revision import fill_cache, recorded_outputs, revised
from eabc_opt.ledger.sweep import Leg, Sweep
from eabc_opt.problem.spec import Spec
from eabc_opt.search.methods import SEARCHES
from eabc_opt.support.stored import decode, encode


def begun(
    home: Ledger, spec: Spec, n_evals: int, sweep: Sweep, swept: list[float] | None
) -> Ledger:
    """Return a ledger for at most `n_evals` simulations under `spec`, or for a paused leg's rest.

    `home` has the study's own goal, to which `ended` returns.
    """
    budget, answer, paused, sweep.paused = home.budget, home.answer, sweep.paused, None
    returns_to = home.spec.to_json(), budget.total, answer.repeats, answer.outsiders
    leg = Leg(*returns_to, len(sweep.legs), swept)
    if paused and paused[0] == _mark(home) and paused[1] <= budget.total:
        state, search = decode(paused[2], paused[3].tobytes())
        state.budget.count_retries(budget.n_retries - state.budget.n_retries)
        state = replace(state, options=replace(home.options, prior=state.options.prior))
        ledger = Ledger(spec, home.setup, replace(state, sweep=sweep, leg=leg), search, home.store)
        fill_cache(ledger)
        return ledger
    total = min(budget.total, budget.nfev + max(n_evals, home.unsettled.table.count(OUT)))
    ledger, _ = revised(home, spec, total)
    ledger.change(sweep=sweep, leg=leg)
    if swept is not None:
        begin_stage(ledger)
    return ledger


def ended(ledger: Ledger, sweep: Sweep | None = None) -> Ledger:
    """Return a ledger with the study's own goal. A leg that is not over is paused."""
    if (leg := ledger.state.leg) is None:
        return ledger
    sweep, functions = sweep or ledger.state.sweep, ledger.spec.known_functions
    ledger.change(sweep=None, leg=None)
    is_cut = sweep is not None and len(sweep.legs) == leg.n_legs
    text, payload = encode([ledger.state, ledger.search] if is_cut else None)
    spec = Spec.from_json(leg.problem)
    if functions.are_absent:  # the leg's points met them, and the others have been judged
        bare, outsiders = Spec.from_json(leg.problem | {"known_functions": {}}), leg.outsiders
    else:
        bare = spec = spec.revised(known_functions=functions) if functions else spec
        outsiders = None
    recorded = partial(recorded_outputs, ledger)
    bare, spec = (one.continuing(ledger.spec, recorded) for one in (bare, spec))
    home, _ = revised(ledger, bare, leg.budget, outsiders=outsiders)
    home.use(spec)
    home.answer.use_repeats(leg.repeats)
    home.change(sweep=sweep)
    if sweep is not None and is_cut:
        sweep.paused = [_mark(home), ledger.budget.total, text, np.frombuffer(payload, np.uint8)]
    return home


def _mark(home: Ledger) -> list[int]:
    """Return what must be unchanged for a paused leg to go on."""
    version = SEARCHES[home.setup.method].STATE_VERSION
    return [home.unsettled.next_id, home.budget.nfev, home.stage.number, version]
