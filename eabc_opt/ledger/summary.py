"""The `Result` of a ledger, with its message."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eabc_opt.analysis.analysis import Analysis
from eabc_opt.analysis.calibration.calibration import Calibration
from eabc_opt.analysis.records import Simulated
from eabc_opt.goal.confidence import CONFIDENCE
from eabc_opt.goal.misfit import EVERY_CASE, MISFIT
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.insights import Scatter
from eabc_opt.ledger.advice import noise_that_matters, whether_to_go_on
from eabc_opt.ledger.checking import standing_imports
from eabc_opt.ledger.design import Design
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.verdict import Confirmed, Verdict, confirmed_front, design_in, verdict
from eabc_opt.problem.margins import LimitRecord, limit_records
from eabc_opt.problem.spec import Spec
from eabc_opt.reliability.rating import Rating
from eabc_opt.result import FrontDesign, Result, StandardErrors, Status
from eabc_opt.support.arrays import Floats
from eabc_opt.support.display import percentage
from eabc_opt.support.errors import InputError

CONFIRMING_PARTS = 8  # that usually suffice to back a pass rate
NAMED_COLUMNS = 5
SURELY = f"with {CONFIDENCE:.0%} confidence"

NO_ADVICE = (Status.RUNNING, Status.EXHAUSTED, Status.OUTAGE, Status.TARGET)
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
    """Return the run's result so far. `stopped_by` is what ended the run early, if anything did.

    A brief result asks nothing of fitted models, and so is quick enough for every cycle.
    """
    budget, space, history = ledger.budget, ledger.spec.designs, ledger.standing()
    front = _front(ledger, history, is_brief)
    status, answer = stopped_by or _own_status(ledger), verdict(ledger, history)
    x, values = np.full(len(space.names), np.nan), np.full(ledger.shown.width, np.nan)
    maxcv, feasible, meets_limits = np.inf, False, False
    if answer is not None:
        x, values = answer.design.x.copy(), answer.design.values.copy()
        maxcv = float(answer.excess.max(initial=0.0))
        meets_limits = not np.delete(np.r_[0.0, answer.excess], ledger.spec.goal.rate_columns).any()
        feasible = maxcv == 0 and not _lacks_confirmation(ledger, answer)
    source = partial(_simulations, ledger, ledger.spec)
    analysis = Analysis(
        ledger.spec, ledger.layout, x.copy(), meets_limits, ledger.options.explore, source
    )
    details = {} if answer is None else _details(ledger, answer, None if is_brief else analysis)
    fit: Calibration | None = details.get("_calibration")
    sentences = [
        *(fit.sentences if fit else ()),
        ENDINGS[status],
        _finding(ledger, answer, len(front)),
    ]
    verified = _is_verified(ledger, history)
    if not verified:
        sentences.append("It was imported, and is not verified until a run simulates it.")
    sentences += _advice(ledger, history, is_brief)
    if (
        answer is not None
        and not is_brief
        and verified
        and status not in NO_ADVICE
        and not ledger.spec.goal.uses_pass_rate
    ):
        sentences.append(whether_to_go_on(ledger, history))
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
        nfev=budget.nfev,
        nit=ledger.stage.nit,
        n_failed=budget.n_failed,
        n_retries=budget.n_retries,
        seed=ledger.setup.seed,
        history=history.columns(),
        front=front,
        verified=verified,
        _objectives=tuple(goal.objectives),
        _units=ledger.spec.unit_labels,
        _maximize=ledger.spec.maximize,
        _analyst=analysis,
        **details,
    )


def _simulations(ledger: Ledger, spec: Spec) -> Iterator[Simulated]:
    """Yield the simulations that the run has kept: in its store, or else in its search."""
    if ledger.spec.goal.layout != spec.goal.layout:
        raise InputError("The run's goal has changed since this result. Ask its latest result.")
    for block in ledger.store.blocks(ledger):
        yield Simulated(block.x, block.values, block.failed, block.outputs)
    if spec.goal.has_names or ledger.is_all_stored or ledger.search is None:
        return
    if (kept := ledger.search.evaluated()) is not None:
        values = kept.values * np.r_[spec.goal.signs[0], np.ones(kept.values.shape[1] - 1)]
        yield Simulated(ledger.decoded(kept.points), values, kept.violation == np.inf)
    if (best := ledger.standing().best) is not None and not spec.noisy:
        yield Simulated(best.x[None], best.values[None], np.zeros(1, dtype=bool))


def _own_status(ledger: Ledger) -> Status:
    if not ledger.done:
        return Status.RUNNING
    if ledger.rules is None:
        return Status.ALL_FAILED
    if ledger.is_exhausted:
        return Status.EXHAUSTED
    return Status.CONVERGED if ledger.budget.left > 0 else Status.MAX_EVALS


def _is_verified(ledger: Ledger, history: History) -> bool:
    if ledger.answer.imports.own is None or history.best is None or ledger.spec.noisy:
        return True
    if history.front or ledger.spec.cases:
        return not len(standing_imports(ledger))
    own = ledger.standing(without_imports=True).best
    return own is not None and own.id == history.best.id


def _front(ledger: Ledger, history: History, is_brief: bool) -> tuple[FrontDesign, ...]:
    spec, goal = ledger.spec, ledger.spec.goal
    if ledger.spec.noisy:
        designs = [(one.design, one.confirmed) for one in confirmed_front(ledger)]
    else:
        rows = range(len(front)) if (front := history.front) else ()
        designs = [(design_in(ledger, front, k, with_cases=False), None) for k in rows if front]
    return tuple(
        FrontDesign(
            design.id,
            design.x.copy(),
            spec.designs.params(design.x),
            dict(design.outputs),
            goal.as_given(ledger.layout, design.values)[0],
            () if is_brief else _limits(ledger, design),
            scatter=_scatter(design),
            **_noise(ledger, confirmed),
        )
        for design, confirmed in designs
    )


def _lacks_confirmation(ledger: Ledger, answer: Verdict) -> bool:
    """Say whether noise, or a pass rate without backing, leaves it open if the goal is met."""
    if answer.design.rating is not None:
        return ledger.spec.goal.uses_pass_rate and bool(answer.design.rating.doubt)
    goal, n_constraints = ledger.spec.goal, len(answer.excess)
    n_known = len(goal.known) + len(goal.known_by_formula) if goal.has_names else 0
    n_simulated = n_constraints - goal.n_further - n_known
    return ledger.spec.noisy and answer.confirmed is None and n_simulated > 0


def _details(ledger: Ledger, answer: Verdict, analysis: Analysis | None) -> dict[str, Any]:
    """Return the result's fields that describe its design. Some need an `analysis`."""
    best, spec, limits = answer.design, ledger.spec, _limits(ledger, answer.design)
    details: dict[str, Any] = {"outputs": dict(best.outputs), "limits": limits}
    details["scatter"] = _scatter(best)
    if spec.cases and best.by_case and best.by_case.cases is not None:
        labels = [spec.cases.labels[case] for case in best.by_case.cases]
        details["cases"] = dict(zip(labels, map(dict, best.by_case.outputs), strict=True))
    if analysis is not None and not spec.goal.uses_pass_rate:
        errors = answer.confirmed.errors[1:] if answer.confirmed else np.zeros(len(answer.excess))
        details["limits"] = partial(analysis.priced, limits, errors)
    if analysis is not None and spec.is_fit and not spec.noisy and MISFIT in best.outputs:
        details["limits"] = limits = details["limits"]()
        fit = analysis.calibration(details.get("cases") or {EVERY_CASE: best.outputs}, limits)
        details |= {"uncertainty": fit.errors, "correlation": fit.correlation, "_calibration": fit}
        details |= {"intervals": fit.intervals, "bands": fit.bands}
        details["reduced_chi2"] = fit.verdict.reduced_chi2
    return details | _noise(ledger, answer.confirmed)


def _scatter(design: Design) -> Scatter | None:
    if (own := design.rating) is None:
        return None
    shares = dict(own.by_limit), dict(own.by_tolerance)
    return Scatter(own.low, own.high, *shares, not own.doubt, own.histograms)


def _limits(ledger: Ledger, design: Design) -> tuple[LimitRecord, ...]:
    """Return a record of each limit. With cases, it is that of the limit's worst case."""
    spec, rules, by_case = ledger.spec, ledger.rules, design.by_case
    assert rules is not None
    judged = spec, ledger.layout, rules, design.x, design.values
    records = list(limit_records(*judged, design.outputs))
    for j in (k - 1 - rules.n_further for k in spec.goal.rate_columns if k > rules.n_further):
        rate = design.rating.rate if design.rating else 0.0
        records[j] = replace(records[j], value=rate, binding=records[j].margin < 1 - rate)
    if by_case is None or by_case.cases is None or ledger.answer.cases is None or not spec.cases:
        return tuple(records)
    joining, first = ledger.answer.cases.scoring, 1 + rules.n_further
    worst = joining.worst_rows(by_case.values)[first:].tolist()
    for row in {*worst}:
        in_case, label = (
            limit_records(*judged, by_case.outputs[row]),
            spec.cases.labels[by_case.cases[row]],
        )
        for j in (
            j
            for j, at in enumerate(worst)
            if at == row
            and not (joining.is_summed[first + j] or first + j in spec.goal.rate_columns)
        ):
            records[j] = replace(records[j], value=in_case[j].value, case=label)
    return tuple(records)


def _noise(ledger: Ledger, confirmed: Confirmed | None) -> dict[str, Any]:
    if confirmed is None:
        return {}
    f, g, h = ledger.spec.goal.as_given(ledger.layout, confirmed.errors)
    fun = np.abs(f) if ledger.spec.goal.n_further else float(f)
    errors = StandardErrors(fun, g, h, confirmed.output_errors)
    return {"n_repeats": confirmed.count, "stderr": errors}


def _finding(ledger: Ledger, answer: Verdict | None, n_designs: int) -> str:
    """Return the sentence that says what was found. A front has `n_designs`."""
    budget, cause = ledger.budget, ledger.shown.first_cause
    if answer is None:
        if budget.nfev and budget.n_failed == budget.nfev:
            return f"All {budget.nfev} evaluations failed. The first cause: {cause}"
        if budget.n_evaluated and ledger.spec.cases and ledger.rules is not None:
            cause = f" The first failure: {cause}" if cause else ""
            return f"No design has been simulated with success in every case yet.{cause}"
        if budget.n_evaluated:
            return "No point within the bounds and known limits has been evaluated with success."
        return "Nothing has been evaluated yet."
    misses = _listed(ledger, np.r_[0.0, answer.excess], "by")
    count = f"{n_designs:,} feasible design{'s' * (n_designs > 1)}"
    front = f"The front has {count}; the result is a balanced one."
    if (rating := answer.design.rating) is not None:
        return _rated_finding(ledger, answer, rating, front * bool(n_designs))
    if not ledger.spec.noisy:
        if misses:
            return f"No feasible point was found; the nearest misses {misses}."
        return front if n_designs else "The best point is feasible."
    if (repeats := answer.confirmed) is None:
        return (
            "The answer is unconfirmed: its values are estimates"
            + (f", which miss {misses}" if misses else "")
            + ". Only the end of a large enough budget confirms it on fresh repeats."
        )
    means = f"The values are the means of {repeats.count} fresh repeats"
    means += " in each case" if ledger.spec.cases else ""
    means += f" ({repeats.n_failed} more failed)" if repeats.n_failed else ""
    if misses:
        return f"No point is feasible {SURELY}: this one may miss {misses}. {means}."
    if n_designs:
        return f"{front} Each is feasible {SURELY}. {means}."
    if len(answer.excess):
        return f"The best point is feasible {SURELY}. {means}."
    return f"{means}."


def _rated_finding(ledger: Ledger, answer: Verdict, rating: Rating, front: str) -> str:
    """Return what `_finding` does, under tolerances."""
    goal, is_estimated = ledger.spec.goal, np.isfinite(answer.design.outputs[PASS_RATE])
    excess = np.r_[0.0, answer.excess]
    if not is_estimated:
        excess[goal.rate_columns] = 0.0
    ends = f"{percentage(rating.low)} to {percentage(rating.high)}"
    rate = f"{percentage(rating.rate)} of its parts pass (95% interval: {ends})."
    if rating.doubt:
        rate = f"{rate * bool(is_estimated)} The pass rate is unconfirmed: {rating.doubt}.".strip()
        count = len(goal.tolerances.conditions) + ledger.spec.n_cases + CONFIRMING_PARTS
        rate += f" About {count} more simulations would test it, or a check with samples."
    if misses := _listed(ledger, excess, "by"):
        return f"No feasible point was found; the nearest misses {misses}. {rate}"
    if rating.doubt and goal.uses_pass_rate:
        return f"The best point meets its other limits. {rate}"
    return f"{front or 'The best point is feasible.'} {rate}"


def _advice(ledger: Ledger, history: History, is_brief: bool) -> Iterator[str]:
    changes, total = ledger.stage.goal_changes, ledger.budget.total
    yield ledger.answer.imports.refutation
    if ledger.done and not ledger.is_exhausted:
        if changes and changes[-1][0] >= total:
            yield (
                "Nothing was searched since the problem changed: max_evals is the study's total, "
                f"so raise it above {total} to go on."
            )
        elif ledger.n_to_explore:
            needed = total + ledger.n_to_explore * ledger.spec.n_cases
            yield f"To explore as asked, raise max_evals to {needed}."
        elif ledger.unsettled.starts is not None:
            yield f"The new start is not evaluated yet: raise max_evals above {total}."
    if not (ledger.spec.noisy or is_brief) and (noise := noise_that_matters(ledger, history)):
        matters, deviation = noise
        yield (
            f"The evaluations are noisy ({_listed(ledger, deviation * matters, 'varies by', 2)}), "
            "so this may be a lucky value; with noisy=True the answer is confirmed by repeats."
        )


def _listed(ledger: Ledger, amounts: Floats, link: str, digits: int = 6) -> str:
    """List the scores whose amount is not 0, largest first and in the user's units."""
    names = [ledger.spec.goal.objective, *ledger.layout.names]
    shown = amounts * np.r_[1.0, ledger.spec.scales(ledger.layout)]
    columns = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
    listed = [f"{names[j]} {link} {shown[j]:.{digits}g}" for j in columns[:NAMED_COLUMNS]]
    if len(columns) > NAMED_COLUMNS:
        listed.append(f"and {len(columns) - NAMED_COLUMNS} more")
    return ", ".join(listed)
