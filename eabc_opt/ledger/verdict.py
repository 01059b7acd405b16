"""Which designs are the answer, and how far noise lets us trust them."""

from dataclasses import dataclass, replace

import numpy as np

from eabc_opt.goal import confidence
from eabc_opt.ledger.design import Design, Outputs, Simulations, joined_design, weighted_sum
from eabc_opt.ledger.front import Front
from eabc_opt.ledger.history import History
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import ANSWERED
from eabc_opt.ledger.rated import with_rating
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.numerics import pareto
from eabc_opt.problem.margins import limit_records
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats

MOST_CONTENDERS = 20  # unfinished designs in cases that may yet become the answer


@dataclass(frozen=True)
class Confirmed:
    """Says how well fresh repeats have fixed a design's means."""

    count: int  # of the repeats in each case
    n_failed: int
    errors: Floats  # the standard errors of the scores
    output_errors: Outputs


@dataclass(frozen=True)
class Verdict:
    """Holds a design, and by how much it misses each constraint: under noise, at 95% confidence."""

    design: Design
    excess: Floats
    confirmed: Confirmed | None = None


def verdict(ledger: Ledger, history: History) -> Verdict | None:
    """Return the result's own design, or None before the first success.

    Of a front it is a balanced one. Under noise, one value's luck never decides.
    """
    best, rules = history.best, ledger.rules
    if best is None or rules is None:
        return None
    if not ledger.spec.noisy:
        design = leading_design(ledger, history)
        return Verdict(design, rules.excess(design.values))
    if front := confirmed_front(ledger):
        return front[pareto.balanced(_objectives(ledger, front))]
    if verdicts := confirmed_designs(ledger):
        passed = (one for one in verdicts if not one.excess.any())
        nearest = (
            min(verdicts, key=lambda one: one.excess.sum()) if rules.n_further else verdicts[0]
        )
        return next(passed, nearest)
    design = _believed(ledger, best)
    return Verdict(design, rules.excess(design.values))


def leading_design(ledger: Ledger, history: History) -> Design:
    """Return the best design of a history that has one, or its front's balanced design."""
    assert history.best is not None
    if not history.front:
        return history.best
    return design_in(ledger, history.front, pareto.balanced(history.front.objectives))


def design_in(ledger: Ledger, front: Front, row: int, with_cases: bool = True) -> Design:
    """Return one design of a front. Looking up its cases' outputs takes time, so it is optional."""
    x, f = front.x[row], front.objectives.item(row, 0)
    unit = ledger.spec.designs.encode(x[None])[0]
    design = Design(front.ids.item(row), x, unit, front.values[row], 0.0, f, front.outputs[row])
    if (table := ledger.answer.cases) is not None:
        design.by_case = ledger.answer.design_of(table.of(x), with_cases).by_case
    if (rating := ledger.answer.rated.rating_at(x)) is not None and ledger.rules is not None:
        return with_rating(design, rating, ledger.spec, ledger.rules)
    return design


def own_design(ledger: Ledger) -> Design | None:
    """Return the best design that the run itself has simulated, leaving imports aside.

    While no design has all its cases, it is the one that has most.
    """
    history, table = ledger.standing(without_imports=True), ledger.answer.cases
    if ledger.answer.rated.history.best and ledger.answer.imports.own is None:
        history = ledger.standing()
    if table is not None and history.front and not all(map(table.has, history.front.x)):
        return history.best
    if history.best is not None:
        return leading_design(ledger, history)
    records = table.records.values() if table and ledger.rules else ()
    usable = [r for r in records if r.cases and not (r.imported or r.has_failed)]
    record = max(usable, key=lambda r: len(r.cases), default=None)
    return ledger.answer.design_of(record) if record else None


def confirmed_designs(ledger: Ledger) -> list[Verdict]:
    """Return the designs with fresh repeats in every case, the latest first.

    A confirmation that was cut short does not count: it might have been ended at a lucky moment.
    """
    has_ended, groups = ledger.budget.nfev >= ledger.stage.end, dict[object, list[Repeats]]()
    for repeats in sorted(ledger.answer.repeats, key=lambda repeats: repeats.id):
        if repeats.count > 1 and (has_ended or repeats.stage < ledger.stage.number):
            x = ledger.spec.goal.designs(repeats.x)
            groups.setdefault((repeats.stage, x.tobytes()), []).append(repeats)
    whole = (group for group in reversed(groups.values()) if len(group) == ledger.spec.n_cases)
    return [_of_repeats(ledger, group) for group in whole]


def confirmed_front(ledger: Ledger) -> list[Verdict]:
    """Under noise, return the confirmed, feasible designs whose means no other's beat."""
    if not ledger.spec.goal.n_further:
        return []
    latest = {one.design.x.tobytes(): one for one in reversed(confirmed_designs(ledger))}
    passed = [one for one in latest.values() if not one.excess.any()]
    return [passed[k] for k in pareto.nondominated(_objectives(ledger, passed))] if passed else []


def contenders(ledger: Ledger) -> set[int]:
    """Return the ids of the simulations that are part of the answer, or may yet become so."""
    answer, table, history = ledger.answer, ledger.answer.cases, ledger.standing()
    unsettled = ledger.unsettled.table
    is_answered = unsettled.state == ANSWERED
    if ledger.spec.noisy:
        is_repeat = is_answered & (unsettled.roles == Role.CONFIRMATION)
        return {*(repeats.id for repeats in answer.repeats), *unsettled.ids[is_repeat].tolist()}
    if answer.parts is not None:  # the latest nominal simulations may be about to get a rating
        latest = [own[0] for own in [*answer.parts.nominal.values()][-ledger.spec.n_cases :]]
        designs = filter(None, [history.best, *answer.rated.designs.values()])
        waiting = unsettled.ids[is_answered & (unsettled.roles != Role.PART)].tolist()
        return {*latest, *waiting, *(k for own in designs for k in own.simulations.ids.tolist())}
    if table is None:
        ids = history.front.ids.tolist() if history.front else []
        return {*ids, *([history.best.id] if history.best else [])}
    records = [*map(table.of, answer.designs())]
    unfinished = [r for r in table.records.values() if not (table.is_whole(r) or r.has_failed)]
    if history.best is not None and not history.front and not table.scoring.is_summed.any():
        best = history.best.violation, history.best.f  # further cases can only make one worse
        unfinished = [record for record in unfinished if table.key(record) < best]
    records += sorted(unfinished, key=table.key)[:MOST_CONTENDERS]
    return {*(k for record in records for k in record.ids), *unsettled.ids[is_answered].tolist()}


def _objectives(ledger: Ledger, verdicts: list[Verdict]) -> Floats:
    assert ledger.rules is not None
    values = np.array([one.design.values for one in verdicts])
    return ledger.rules.objectives(ledger.rules.score(values, ledger.spec.maximize)[0])


def _of_repeats(ledger: Ledger, group: list[Repeats]) -> Verdict:
    """Judge one design by its repeats in each case. Every case must pass its own test."""
    spec, rules, table = ledger.spec, ledger.rules, ledger.answer.cases
    assert rules is not None
    group = sorted(group, key=lambda repeats: repeats.x.item(-1))
    moments = [repeats.values for repeats in group if repeats.values is not None]
    means, variances = np.array([m.mean for m in moments]), np.array([m.variance for m in moments])
    counts = np.array([m.count for m in moments])
    bounds = confidence.pessimistic(rules, means, variances, counts)
    squares = variances / counts[:, None]  # of the standard errors
    outputs = [{name: m.mean.item() for name, m in r.outputs.items()} for r in group]
    output_squares = [
        {
            name: (m.variance / m.count).item() if m.count > 1 else np.nan
            for name, m in r.outputs.items()
        }
        for r in group
    ]
    x, unit = spec.goal.designs(group[0].x), group[0].unit[: spec.designs.dim]
    if table is None:
        violation, f = ledger.score(unit[None], means).key(0)
        design = Design(group[0].id, x, unit, means[0], violation, f, outputs[0])
        bound, square, output_square = bounds[0], squares[0], output_squares[0]
    else:
        joining, cases = table.scoring, np.array([int(repeats.x[-1]) for repeats in group])
        by_case = Simulations(cases, np.array([repeats.id for repeats in group]), means, outputs)
        design = joined_design(spec, joining, ledger.layout, x, unit, by_case)
        bound, worst = joining.as_given(bounds, cases), joining.worst_rows(means)
        summed = (joining.weights[cases] ** 2 * squares).sum(axis=0)
        square = np.where(joining.is_summed, summed, squares[worst, np.arange(len(worst))])
        output_square = output_squares[worst[0]]
        if joining.is_summed[0]:
            output_square = weighted_sum(output_squares, spec, cases, power=2)
        pairs = zip(spec.goal.objectives, square.tolist(), strict=False)
        output_square = output_square | {name: own for name, own in pairs if name in design.outputs}
    errors = {name: value**0.5 for name, value in output_square.items()}
    n_failed = sum(repeats.n_failed for repeats in group)
    confirmed = Confirmed(int(counts.min()), n_failed, np.sqrt(square), errors)
    return Verdict(design, rules.excess(bound), confirmed)


def _believed(ledger: Ledger, luckiest: Design) -> Design:
    """Return the simulated design that the models like best, with their estimates of its values."""
    believed = ledger.search.incumbent() if ledger.search else None
    if not believed:
        return luckiest
    unit, values, design = believed.points[0], believed.values[0].copy(), luckiest
    values[0] *= -1 if ledger.spec.maximize else 1
    if not np.array_equal(unit, luckiest.unit):
        design = replace(design, id=-1, x=ledger.decoded(unit[None])[0], unit=unit)
    violation, f = ledger.score(unit[None], values[None]).key(0)
    design = replace(design, values=values, violation=violation, f=f, by_case=None)
    design.outputs = _outputs_from_values(ledger, design)
    return design


def _outputs_from_values(ledger: Ledger, design: Design) -> Outputs:
    """Return estimates of the outputs that stand alone in an objective or in a limit."""
    spec, rules, goal = ledger.spec, ledger.rules, ledger.spec.goal
    if not goal.has_names or rules is None:
        return {}
    objectives = np.atleast_1d(goal.as_given(ledger.layout, design.values)[0]).tolist()
    outputs = dict(zip(goal.objectives, objectives, strict=True))
    records = limit_records(spec, ledger.layout, rules, design.x, design.values, {})
    by_text = {record.text: record.value for record in records}
    for limit in goal.limits:
        if len(limit.subject.terms) == 1 and np.isfinite(value := by_text[limit.text]):
            ((factor, name),) = limit.subject.terms
            outputs.setdefault(name, (value - limit.subject.constant) / factor)
    return {name: outputs[name] for name in goal.outputs if name in outputs}
