"""Observations under a goal: their scores, and which of them count as failures."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from eabc_opt.evaluation.derived import evaluation_of, with_definitions
from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.goal import curves, feasibility
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.goal import UNNAMED, Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.goal.misfit import MISFIT
from eabc_opt.support.arrays import Floats, Ints, Mask, all_finite
from eabc_opt.support.checks import listing
from eabc_opt.syntax.columns import places_of


@dataclass
class Answers:
    """`values` are the scores (f, g..., h...), with f in the user's sign.

    `observed` is what the simulations at `x` gave, and `derived` also has the defined names.
    """

    values: Floats
    layout: Layout
    observed: Observations
    goal: Goal
    x: Floats
    derived: Observations
    causes: dict[int, str] = field(default_factory=dict)  # of the failures that `values` hide

    @property
    def failed(self) -> Mask:
        return feasibility.failed(self.values, len(self.layout.g))

    def has_crashed(self, row: int) -> bool:
        """As against a function that ran to its end, and returned NaN for f, g or h."""
        return row in self.causes or bool(self._unusable_output(row))

    def cause(self, row: int) -> str:
        """Why the simulation in `row` failed, for a person to read."""
        cause, values = self.causes.get(row) or self._unusable_output(row), self.values[row]
        for column in np.flatnonzero(feasibility.unusable(values, len(self.layout.g))):
            cause = cause or _was(("f", *self.layout.names)[column], values[column])
        if cause and (cases := self.goal.cases):
            return f"in the case {cases.labels[int(self.x[row, -1])]}: {cause}"
        return cause

    def take(self, rows: Ints) -> "Answers":
        own = {new: self.causes[old] for new, old in enumerate(rows.tolist()) if old in self.causes}
        observed = self.observed.take(rows)
        derived = observed if self.derived is self.observed else self.derived.take(rows)
        return Answers(
            self.values[rows], self.layout, observed, self.goal, self.x[rows], derived, own
        )

    def _unusable_output(self, row: int) -> str:
        goal = self.goal
        if not goal.has_names or self.observed.schema.told_limits:
            return ""
        outputs = self.observed.named(row)
        if missing := goal.needs_at(self.x[row]).lacking(outputs):
            hint = goal.spacing_hint(missing[0], outputs)
            return f"missing {listing(missing)}. {hint}".rstrip(". ")
        for name, value in outputs.items():
            if not math.isfinite(value) and goal.wants(name):
                return _was(name, value)
        derived, definitions = self.derived.named(row), goal.definitions
        if MISFIT in goal.formulas and (cause := _unmatched_reading(goal, self.x[row], derived)):
            return cause
        for name in goal.scored:
            if (owner := goal.names.owner(name)) and not math.isfinite(derived.get(name, 0.0)):
                culprits = (n for n in goal.names.defined if n in definitions.through[owner])
                first = next((n for n in culprits if not math.isfinite(derived.get(n, 0.0))), owner)
                return _was(f"the formula {definitions.text(first)}", derived.get(first, math.nan))
        return ""


def scored(goal: Goal, x: Floats, observed: Observations) -> Answers:
    """The goal's own columns come first among g and among h. What needs a missing output is NaN."""
    schema, derived = observed.schema, observed
    if not goal.has_names and schema.outputs == (UNNAMED,):
        answers = Answers(observed.table, schema.constraints, observed, goal, x, observed)
    else:
        derived, faults = with_definitions(goal, x, observed)
        answers = Answers(*composed_scores(goal, x, derived), observed, goal, x, derived, faults)
    for row, note in observed.notes.items():
        failure = note.failure
        if failure is None:
            continue
        needs = goal.needs_at(x[row])
        if not failure.missing or any(n in needs or n in needs.patterns for n in failure.missing):
            answers.causes[row] = failure.message
    for row in range(len(observed) if goal.patterns and not schema.told_limits else 0):
        if cause := _wildcard_fault(goal, x[row], derived.named(row)):
            answers.causes.setdefault(row, cause)
    if goal.formulas and not all_finite(observed.table):  # 1 / y or min(y, 1) would hide it
        for row in np.flatnonzero(np.isinf(observed.table).any(axis=1)).tolist():
            for name, value in observed.named(row).items():
                if math.isinf(value) and goal.wants(name):
                    answers.causes.setdefault(row, _was(name, value))
    if answers.causes:
        answers.values = answers.values.copy()
        answers.values[[row for row in answers.causes if not answers.failed[row]], 0] = np.nan
    return answers


def as_told(goal: Goal, plain: Observations) -> Observations:
    """f, g and h that a caller gave in place of the outputs. The limits are their first columns."""
    if not goal.has_names:
        return plain
    scales = goal.sizes
    told = tuple((name, scales[name]) for name in plain.schema.constraints.names if name in scales)
    return replace(plain, schema=Schema(tuple(goal.objectives), plain.schema.constraints, told))


def composed_scores(goal: Goal, x: Floats, observed: Observations) -> tuple[Floats, Layout]:
    """Return the scores of observations that have their formulas' values, and their layout."""
    schema, given = observed.schema, observed.constraints
    places = places_of(schema.outputs)
    padded = np.concatenate([observed.table, np.full((len(observed), 1), np.nan)], axis=1)
    values = goal.score(x, padded[:, [_place(places, name) for name in goal.scored]])
    told, sides = dict(schema.told_limits), schema.constraints
    for j, limit in enumerate(goal.limits if told else ()):
        if limit.text in told:
            column = given[:, sides.place(limit.text, limit.is_equality)]
            values[:, len(goal.objectives) + j] = column * (told[limit.text] / goal.scales[j])
    if sides.width == 1:
        return values, goal.layout
    others = sides.without(told)
    rest = given[:, [j for j, name in enumerate(sides.names) if name not in told]]
    (f, g, h), n_ineq = goal.layout.split(values), len(others.g)
    return np.column_stack([f, g, rest[:, :n_ineq], h, rest[:, n_ineq:]]), goal.layout.then(others)


def _place(places: dict[str, list[int]], name: str) -> int:
    """A whole curve is no number."""
    own = places.get(name, [])
    return own[0] if len(own) == 1 else -1


def _wildcard_fault(goal: Goal, x: Floats, outputs: dict[str, float]) -> str:
    """A wildcard must match something, and its limit holds also for a match without a column."""
    needs = goal.needs_at(x)
    if unmatched := needs.unmatched(outputs):
        return f"missing {listing(needs.lacking(outputs) or unmatched)}"
    late = goal.matching(outputs).difference(goal.outputs, goal.scored)
    for name in sorted(late):
        if math.isnan(outputs[name]):
            return _was(name, outputs[name])
    if not late or goal.names.matched is None:
        return ""
    whole = goal.with_matches(late)
    values = whole.score(x[None], np.array([[outputs.get(n, np.nan) for n in whole.scored]]))[0]
    is_met = (
        Rules(len(whole.layout.g), np.array(whole.eq_tol)).excess(values)[goal.n_further :] == 0
    )
    missed = (k for k, ok in zip(whole.limits, is_met, strict=True) if not ok and late & {*k.names})
    return next((f"misses {limit.text}" for limit in missed), "")


def _unmatched_reading(goal: Goal, x: Floats, outputs: dict[str, float]) -> str:
    """Say why a simulated curve has no value at some reading, if that is so."""
    definitions, case = goal.definitions.covering(outputs), goal.case_of(x)
    if not definitions.measured or math.isfinite(outputs.get(MISFIT, 0.0)):
        return ""
    evaluation = evaluation_of(goal, x[None], Observations.by_name([outputs]))
    for series in definitions.misfit(case).series:
        name, along = series.name, series.along
        if not len(places := series.places[~np.isfinite(evaluation.of(series.simulated)[0])]):
            continue
        steps = evaluation.of(definitions.node(along, case))[0] if along else places
        if along and min((np.diff(steps) > 0).sum(), (np.diff(steps) < 0).sum()):
            return f"{along} turns back, so {name} cannot be measured along it"
        if along and not curves.reaches(steps, places[:1])[0]:
            return (
                f"{name} is measured at {along} = {places[0]:g}, but simulated only from "
                f"{steps[0]:g} to {steps[-1]:g} (between = [low, high] leaves readings out)"
            )
        if series.is_log:
            return f"{name} is not above 0 at every reading, so it has no logarithm"
    return ""


def _was(name: str, value: float) -> str:
    return f"{name} was {'NaN' if math.isnan(value) else value}"
