"""Which point is the answer, and how far noise lets us trust it."""

from dataclasses import dataclass, replace

import numpy as np

from eabc_opt.goal import confidence
from eabc_opt.ledger.history import Best, History, Outputs
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.numerics import pareto
from eabc_opt.problem.margins import limit_records
from eabc_opt.support.arrays import Floats, Mask

# Less noise than this share of an output's range is rounding, and the search copes with it.
NEGLIGIBLE = 1e-4
OBJECTIVE_DIGITS = 1e-3  # noise matters to the objective when it reaches this share of it
SAFE_DEVIATIONS = 2.0  # and to a constraint whose margin is less than so many of them


@dataclass(frozen=True)
class Verdict:
    """`excess` is by how much each constraint is missed; under noise, at its confidence bound."""

    best: Best
    excess: Floats
    repeats: Repeats | None = None  # those that `best` has the means of


def verdict(ledger: Ledger, history: History) -> Verdict | None:
    """None before the first success. Under noise, one value's luck never decides."""
    best, rules = history.best, ledger.state.rules
    if best is None or rules is None:
        return None
    if front := history.front:
        row = pareto.balanced(front.objectives)
        x, values, f = front.x[row], front.values[row], front.objectives.item(row, 0)
        unit = ledger.spec.designs.encode(ledger.spec.goal.designs(x[None]))[0]
        best = Best(front.ids.item(row), x, unit, values, 0.0, f, front.outputs[row])
    if not ledger.spec.noisy:
        return Verdict(best, rules.excess(best.values))
    if found := confirmed(ledger):
        return found
    believed = ledger.search.incumbent() if ledger.search else None
    if believed:
        unit, values = believed.points[0], believed.values[0].copy()
        values[0] *= -1 if ledger.spec.maximize else 1
        if not np.array_equal(unit, best.unit):
            best = replace(best, id=-1, x=ledger.evaluated_points(unit[None])[0], unit=unit)
        best = _with_values(ledger, best, values)
        best.outputs = _outputs_from_values(ledger, best)
    return Verdict(best, rules.excess(best.values))


def confirmed(ledger: Ledger) -> Verdict | None:
    """The last confirmed point that passes, else the last. A confirmation cut short is none."""
    state = ledger.state
    has_ended = state.nfev >= state.stage_end
    found = [
        _of_repeats(ledger, repeats)
        for repeats in sorted(state.repeats, key=lambda repeats: -repeats.id)
        if repeats.count > 1 and (has_ended or repeats.stage < state.stage)
    ]
    return next((one for one in found if not one.excess.any()), found[0] if found else None)


def noise_that_matters(ledger: Ledger, history: History) -> tuple[Mask, Floats] | None:
    """In a run without `noisy`: the columns whose noise shakes the answer, and all deviations."""
    best, rules, search = history.best, ledger.state.rules, ledger.search
    if best is None or rules is None or search is None or rules.n_further or ledger.spec.cases:
        return None
    seen = [noise for noise in (history.noise, search.noise_seen()) if noise is not None]
    if not seen:
        return None
    deviation = np.nan_to_num(seen).max(axis=0)
    known = search.evaluated() or search.population()
    table = np.empty((0, ledger.width)) if known is None else known.values
    table = table[np.isfinite(table).all(axis=1)]
    # The middle half, so that a few wild points do not hide the noise.
    spread = np.subtract(*np.quantile(table, [0.75, 0.25], axis=0)) if len(table) else 0.0
    close = np.abs(rules.margins(best.values)) < SAFE_DEVIATIONS * deviation[1:]
    matters = np.r_[deviation[0] > OBJECTIVE_DIGITS * abs(best.f), close]
    matters &= deviation > NEGLIGIBLE * spread
    return (matters, deviation) if matters.any() else None


def _of_repeats(ledger: Ledger, repeats: Repeats) -> Verdict:
    rules, values = ledger.state.rules, repeats.values
    assert rules is not None and values is not None
    outputs = {name: moments.mean.item() for name, moments in repeats.outputs.items()}
    best = Best(repeats.id, repeats.x, repeats.unit, values.mean, 0.0, 0.0, outputs)
    bound = confidence.pessimistic(rules, values.mean, values.variance, values.count)
    return Verdict(_with_values(ledger, best, values.mean), rules.excess(bound), repeats)


def _outputs_from_values(ledger: Ledger, best: Best) -> Outputs:
    """Estimates of the outputs that stand alone in the objective or in a limit."""
    spec, rules = ledger.spec, ledger.state.rules
    if not spec.goal.has_names or rules is None:
        return {}
    found = {spec.goal.objective: best.values.item(0)}
    records = {
        r.text: r for r in limit_records(spec, ledger.layout, rules, best.x, best.values, {})
    }
    for limit in spec.goal.limits:
        if len(limit.subject.terms) == 1 and np.isfinite(value := records[limit.text].value):
            ((factor, name),) = limit.subject.terms
            found.setdefault(name, (value - limit.subject.constant) / factor)
    return {name: found[name] for name in spec.goal.outputs if name in found}


def _with_values(ledger: Ledger, best: Best, values: Floats) -> Best:
    violation, f = ledger.score(best.unit[None], values[None]).key(0)
    return replace(best, values=values, violation=violation, f=f)
