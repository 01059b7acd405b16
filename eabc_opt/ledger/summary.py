"""The `Result` of a ledger, with its message."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.goal.confidence import CONFIDENCE, standard_error
from eabc_opt.goal.definitions import MISFIT
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.ledger.designs import by_case
from eabc_opt.ledger.front import Front
from eabc_opt.ledger.history import Best, ByCase, History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.outlook import outlook
from eabc_opt.ledger.repeats import Moments, Repeats
from eabc_opt.ledger.revision import imported_in
from eabc_opt.ledger.settling import standing
from eabc_opt.ledger.uncertainty import uncertainty
from eabc_opt.ledger.verdict import Verdict, noise_that_matters, verdict
from eabc_opt.models.archive import Archive
from eabc_opt.problem.margins import LimitRecord, limit_records
from eabc_opt.result import Design, Result, StandardErrors, Status
from eabc_opt.search.cases.table import key_of
from eabc_opt.search.methods import is_published
from eabc_opt.search.protocol import Sensitivity
from eabc_opt.search.surrogate.sensitivity import at_best
from eabc_opt.support.arrays import Floats

NAMED_COLUMNS = 5
SURELY = f"with {CONFIDENCE:.0%} confidence"

NO_OUTLOOK = (Status.RUNNING, Status.EXHAUSTED, Status.OUTAGE, Status.TARGET)
ENDINGS = {
    Status.RUNNING: "The run is not finished.",
    Status.MAX_EVALS: "The budget is spent.",
    Status.EXHAUSTED: "Every point of the space has been evaluated.",
    Status.TARGET: "The target was reached.",
    Status.MAX_TIME: "The time limit was reached.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.ALL_FAILED: "The run stopped.",
    Status.OUTAGE: "The simulator stopped working.",
    Status.CONVERGED: "The search has converged.",
}


@np.errstate(all="ignore")
def summarise(ledger: Ledger, stopped_by: Status | None, remark: str, is_brief: bool) -> Result:
    """`stopped_by` is what ended the run early. A brief result asks nothing of fitted models."""
    state, space, history = ledger.state, ledger.spec.designs, standing(ledger)
    status, found = stopped_by or _own_status(ledger), verdict(ledger, history)
    x, values = np.full(len(space.names), np.nan), np.full(ledger.width, np.nan)
    maxcv, feasible, details = np.inf, False, {}
    if found is not None:
        x, values = ledger.spec.goal.designs(found.best.x).copy(), found.best.values.copy()
        maxcv = float(found.excess.max(initial=0.0))
        feasible = maxcv == 0 and not _lacks_confirmation(ledger, found)
        details = _details(ledger, found, is_brief)
    sentences = [ENDINGS[status], _finding(ledger, found, history.front)]
    verified = _is_verified(ledger, history)
    if not verified:
        sentences.append("It was imported, and is not verified until a run simulates it.")
    sentences += [details.pop("remark", ""), *_advice(ledger, history, is_brief)]
    if found is not None and not is_brief and verified and status not in NO_OUTLOOK:
        sentences.append(outlook(ledger, history))
    goal = ledger.spec.goal
    f, g, h = goal.as_given(ledger.layout, values)
    return Result(
        x=x,
        params=space.params(x),
        fun=np.broadcast_to(f, goal.signs.shape).copy() if goal.n_further else float(f),
        g=g,
        h=h,
        feasible=feasible,
        maxcv=maxcv,
        success=feasible,
        status=status,
        message=" ".join(filter(None, [*sentences, remark])),
        nfev=state.nfev,
        nit=state.nit,
        n_failed=state.n_failed,
        n_retries=state.n_retries,
        seed=ledger.setup.seed,
        history=history.columns(),
        front=_designs(ledger, history.front, is_brief),
        verified=verified,
        _objectives=tuple(goal.objectives),
        _units=ledger.spec.unit_labels,
        _maximize=ledger.spec.maximize,
        **details,
    )


@np.errstate(all="ignore")
def sensitivity(ledger: Ledger, best: Best) -> Sensitivity | None:
    spec = ledger.spec
    if ledger.search is None or spec.designs.dim == 0 or spec.known_functions.are_absent:
        return None
    if spec.goal.n_further:
        return None
    one = ledger.evaluated(best.unit[None], best.values[None], [best.outputs])
    if is_published(ledger.setup.method) and ledger.composition.is_least_squares and not spec.cases:
        return at_best(_stored(ledger, one), one, ledger.composition, None)
    return ledger.search.sensitivity(one)


def _stored(ledger: Ledger, best: Evaluated) -> Evaluated:
    """For a search that keeps no archive."""
    archive = Archive()
    archive.add(best)
    for block in ledger.store.blocks(ledger):
        archive.add(
            ledger.evaluated(ledger.spec.space.encode(block.x), block.values, block.outputs)
        )
    assert archive.evaluated is not None
    return archive.evaluated


def _own_status(ledger: Ledger) -> Status:
    if not ledger.done:
        return Status.RUNNING
    if ledger.state.rules is None:
        return Status.ALL_FAILED
    if ledger.is_exhausted:
        return Status.EXHAUSTED
    return Status.CONVERGED if ledger.state.issued < ledger.state.budget else Status.MAX_EVALS


def _is_verified(ledger: Ledger, history: History) -> bool:
    if (own := ledger.state.imports.own) is None or history.best is None or ledger.spec.noisy:
        return True
    if history.front or ledger.state.cases:
        return not len(imported_in(ledger, list(range(len(history.front or ())))))
    best = standing(ledger, own).best
    return best is not None and best.id == history.best.id


def _designs(ledger: Ledger, front: Front | None, is_brief: bool) -> tuple[Design, ...]:
    if front is None:
        return ()
    spec, rules = ledger.spec, ledger.state.rules
    assert rules is not None
    fun = spec.goal.as_given(ledger.layout, front.values)[0]
    return tuple(
        Design(
            front.ids.item(k),
            x,
            spec.designs.params(x),
            dict(outputs),
            fun[k],
            ()
            if is_brief
            # With cases, the outputs are not those of each limit's worst one.
            else limit_records(
                spec, ledger.layout, rules, x, front.values[k], {} if spec.cases else outputs
            ),
        )
        for k, (x, outputs) in enumerate(
            zip(spec.goal.designs(front.x).copy(), front.outputs, strict=True)
        )
    )


def _lacks_confirmation(ledger: Ledger, found: Verdict) -> bool:
    """Whether noise leaves it open if the constraints hold."""
    goal, n_constraints = ledger.spec.goal, len(found.excess)
    n_simulated = n_constraints - len(goal.known) * goal.has_names
    return ledger.spec.noisy and found.repeats is None and n_simulated > 0


def _details(ledger: Ledger, found: Verdict, is_brief: bool) -> dict[str, Any]:
    best, rules, binding, multipliers = found.best, ledger.state.rules, None, None
    assert rules is not None
    spec = ledger.spec
    is_fit = spec.objectives == (MISFIT,) and bool(spec.measured) and not spec.maximize
    around = sensitivity(ledger, best) if (rules.n_constraints or is_fit) and not is_brief else None
    if around is not None:
        binding = around.binding
        if best.violation == 0:  # else no relaxed limit has an optimum to compare with
            multipliers = around.multipliers
    limits = limit_records(
        ledger.spec, ledger.layout, rules, best.x, best.values, best.outputs, binding, multipliers
    )
    details: dict[str, Any] = {"outputs": dict(best.outputs), "limits": limits}
    if (table := ledger.state.cases) is not None:
        own = best.by_case or by_case(ledger, table.records[key_of(best.x[:-1])])
        details |= _of_cases(ledger, best, own, limits)
    if is_fit and not (is_brief or spec.noisy):
        fit = uncertainty(spec, spec.goal.designs(best.x), around)
        details |= {"uncertainty": fit.errors, "correlation": fit.correlation, "remark": fit.remark}
    if found.repeats is not None:
        details |= {"n_repeats": found.repeats.count, "stderr": _errors(ledger, found.repeats)}
    return details


def _of_cases(
    ledger: Ledger, best: Best, own: ByCase, limits: Sequence[LimitRecord]
) -> dict[str, Any]:
    """Each limit's record is that of its worst case."""
    spec, joining = ledger.spec, ledger.case_table.scoring
    assert spec.cases is not None
    labels, first = [spec.cases.labels[k] for k in own.cases], 1 + joining.rules.n_further
    worst, records = joining.worst(joining.flipped(own.values))[first:].tolist(), list(limits)
    for row in {*worst}:
        found = limit_records(
            spec, ledger.layout, joining.rules, best.x, best.values, own.outputs[row]
        )
        for j in (
            j for j, at in enumerate(worst) if at == row and not joining.is_summed[first + j]
        ):
            records[j] = replace(records[j], value=found[j].value, case=labels[row])
    return {
        "limits": tuple(records),
        "cases": dict(zip(labels, map(dict, own.outputs), strict=True)),
    }


def _errors(ledger: Ledger, repeats: Repeats) -> StandardErrors:
    def of(moments: Moments) -> Floats:
        return standard_error(moments.variance, moments.count)

    assert repeats.values is not None
    f, g, h = ledger.layout.split(of(repeats.values))
    outputs = {name: of(moments).item() for name, moments in repeats.outputs.items()}
    return StandardErrors(float(f), g, h, outputs)


def _finding(ledger: Ledger, found: Verdict | None, front: Front | None) -> str:
    state = ledger.state
    if found is None:
        if state.nfev and state.n_failed == state.nfev:
            return f"All {state.nfev} evaluations failed. The first cause: {state.first_cause}"
        if ledger.n_evaluated and state.cases is not None and state.rules is not None:
            cause = f" The first failure: {state.first_cause}" * bool(state.first_cause)
            return f"No design has been simulated with success in every case yet.{cause}"
        if ledger.n_evaluated:
            return "No point within the bounds and known limits has been evaluated with success."
        return "Nothing has been evaluated yet."
    misses = _listed(ledger, np.r_[0.0, found.excess], "by")
    if not ledger.spec.noisy:
        if misses:
            return f"No feasible point was found; the nearest misses {misses}."
        if front:
            count = f"{len(front):,} feasible design{'s' * (len(front) > 1)}"
            return f"The front has {count}; the result is a balanced one."
        return "The best point is feasible."
    if (repeats := found.repeats) is None:
        return (
            "The answer is unconfirmed: its values are estimates"
            + (f", which miss {misses}" if misses else "")
            + ". Only the end of a large enough budget confirms it on fresh repeats."
        )
    means = f"The values are the means of {repeats.count} fresh repeats"
    means += f" ({repeats.n_failed} more failed)" if repeats.n_failed else ""
    if misses:
        return f"No point is feasible {SURELY}: this one may miss {misses}. {means}."
    if len(found.excess):
        return f"The best point is feasible {SURELY}. {means}."
    return f"{means}."


def _advice(ledger: Ledger, history: History, is_brief: bool) -> Iterator[str]:
    state = ledger.state
    yield state.imports.refutation
    if ledger.done and not ledger.is_exhausted:
        if state.goal_changes and state.goal_changes[-1][0] >= state.budget:
            yield (
                "Nothing was searched since the problem changed: max_evals is the study's total, "
                f"so raise it above {state.budget} to go on."
            )
        elif state.starts is not None:
            yield f"The new start is not evaluated yet: raise max_evals above {state.budget}."
    if not (ledger.spec.noisy or is_brief) and (noise := noise_that_matters(ledger, history)):
        matters, deviation = noise
        yield (
            f"The evaluations are noisy ({_listed(ledger, deviation * matters, 'varies by', 2)}), "
            "so this may be a lucky value; with noisy=True the answer is confirmed by repeats."
        )


def _listed(ledger: Ledger, amounts: Floats, link: str, digits: int = 6) -> str:
    """The columns of values whose amount is not 0, largest first, in the user's units."""
    names = [ledger.spec.goal.objective, *ledger.layout.names]
    shown = amounts * np.r_[1.0, ledger.spec.scales(ledger.layout)]
    columns = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
    listed = [f"{names[j]} {link} {shown[j]:.{digits}g}" for j in columns[:NAMED_COLUMNS]]
    if len(columns) > NAMED_COLUMNS:
        listed.append(f"and {len(columns) - NAMED_COLUMNS} more")
    return ", ".join(listed)
