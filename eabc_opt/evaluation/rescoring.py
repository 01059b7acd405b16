"""Values that one goal gave, under another. The columns of ``ineq`` and ``eq`` are carried over."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eabc_opt.evaluation.answers import Answers, Note
from eabc_opt.goal.goal import Goal, outlasts_its_goal
from eabc_opt.goal.layout import Layout
from eabc_opt.support.arrays import Floats


def under(
    goal: Goal,
    old: Goal,
    x: Floats,
    stored: Answers,
    outputs: Sequence[Mapping[str, float]],
    causes: Sequence[str] | None,
) -> Answers:
    values = goal.score(x, outputs)
    # A row that was told as f, g and h has no outputs, but what is unchanged still holds.
    is_bare = np.array([not row for row in outputs], dtype=bool)
    for column, (source, factor) in _unchanged(goal, old, stored.layout).items():
        is_wanting = is_bare & np.isnan(values[:, column])
        values[is_wanting, column] = stored.values[is_wanting, source] * factor
    stays_failed = stored.failed
    if causes is not None:
        stays_failed &= is_bare | np.array([outlasts_its_goal(cause) for cause in causes], bool)
    values[stays_failed, 0] = np.nan
    return Answers(values, goal.layout).beside(stored, without=old.layout)


def with_wildcards(goal: Goal, x: Floats, answers: Answers) -> Answers:
    """Workers score what is written out. The matches' columns are added here."""
    if goal.matched is None or not any(note.outputs for note in answers.notes.values()):
        return answers
    notes = [answers.notes.get(row) or Note() for row in range(len(x))]
    for row, note in enumerate(notes):
        if not note.cause and (late := goal.matching(note.outputs) - {*goal.matched}):
            notes[row] = replace(note, cause=_late_miss(goal, x[row], note.outputs, late))
    scored = goal.answers(x, notes).beside(answers, without=goal.layout)
    scored.values[answers.failed & ~scored.failed, 0] = np.nan
    return replace(scored, seconds=answers.seconds)


def _late_miss(goal: Goal, x: Floats, outputs: Mapping[str, float], late: set[str]) -> str:
    """An output that the first success lacked has no column, but its limit must still hold."""
    whole = goal.with_matches(late)
    values = whole.score(x[None], [outputs])[0]
    room = np.concatenate([np.zeros(len(whole.layout.g)), whole.eq_tol])
    for limit, value, most in zip(whole.limits, values[1:], room, strict=True):
        is_met = (abs(value) if limit.is_equality else value) <= most
        if not is_met and not late.isdisjoint(limit.names):
            return f"misses {limit.text}, whose output the first simulation did not give"
    return ""


def _unchanged(goal: Goal, old: Goal, layout: Layout) -> dict[int, tuple[int, float]]:
    """By new column: the stored column that means the same, and the ratio of their scales."""
    found = {0: (0, 1.0)} if goal.objective == old.objective else {}
    old_scales = dict(zip(old.layout.names, old.scales, strict=True))
    for j, (limit, scale) in enumerate(zip(goal.limits, goal.scales, strict=True)):
        place = layout.place(limit.text, limit.is_equality)
        if place >= 0 and limit.text in old_scales:
            found[1 + j] = (1 + place, old_scales[limit.text] / scale)
    return found
