"""What successes show of the outputs: the matches of wildcards, and the lengths of curves."""

import numpy as np

from eabc_opt.evaluation.answers import Answers, scored
from eabc_opt.evaluation.derived import with_definitions
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.goal import RAGGED, Goal
from eabc_opt.support.arrays import Floats
from eabc_opt.syntax.columns import places_of


def with_shown_matches(goal: Goal, x: Floats, observed: Observations, adds: bool) -> Goal:
    derived = with_definitions(goal, x, observed)[0]
    if goal.matched is not None and goal.matching(derived.schema.outputs) == {*goal.matched}:
        return goal
    worked = np.flatnonzero(~scored(goal.with_matches(None), x, observed).failed).tolist()
    shown = {name for row in worked for name in goal.matching(derived.named(row))}
    shown.update(goal.matched if goal.matched and adds else ())
    return goal.with_matches(shown) if shown and shown != {*(goal.matched or ())} else goal


def shown_lengths(answers: Answers) -> dict[str, int]:
    """Of the curves that formulas use, after these successes."""
    goal, lengths = answers.goal, dict(answers.goal.lengths)
    rows = np.flatnonzero(~answers.failed).tolist()
    for row in rows[: 1 if answers.observed.is_given is None else None]:
        places = places_of(answers.observed.row(row)[1].outputs)
        for name in (name for name in goal.outputs if goal.takes_curve(name) and name in places):
            if lengths.setdefault(name, len(places[name])) != len(places[name]):
                lengths[name] = RAGGED
    return lengths
