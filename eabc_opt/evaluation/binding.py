"""Binding a goal's names to the outputs of simulations, and noticing those that never come."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

import numpy as np

from eabc_opt.evaluation.answers import Answers, scored
from eabc_opt.evaluation.derived import evaluation_of, with_definitions
from eabc_opt.evaluation.observations import Note, Observations
from eabc_opt.goal.goal import RAGGED, Goal
from eabc_opt.goal.operations import LengthError
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import ShapeError
from eabc_opt.syntax.columns import places_of, source_of

NEVER_GIVEN = 5  # simulations in a row, from the start, that lack a name before it is an error
NEAR_SPELLING = 0.75  # difflib's ratio, from which two names count as one and its misspelling
ECHO_TOLERANCE = 1e-6  # an output this close to the input of the same name only repeats it

# Whether a simulator knows of a name, although this simulation gave no value for it.
Mentions = Callable[[str, Note | None], bool]


def with_shown_matches(goal: Goal, x: Floats, observed: Observations, adds: bool) -> Goal:
    """Return the goal with its wildcards standing for the outputs of these simulations.

    If `adds` is true, the wildcards keep their earlier matches too.
    """
    derived, earlier = with_definitions(goal, x, observed)[0], {*(goal.names.matched or ())}
    is_open = goal.names.expects_outputs
    if goal.matching(derived.schema.outputs) == earlier and not is_open:
        return goal
    worked = np.flatnonzero(~scored(goal.with_matches(None), x, observed).failed).tolist()
    shown = {name for row in worked for name in goal.matching(derived.named(row))}
    shown.update(earlier if adds else ())
    is_new = bool(worked) and (is_open or (bool(shown) and shown != earlier))
    return goal.with_matches(shown) if is_new else goal


def shown_lengths(answers: Answers) -> dict[str, int]:
    """Return the length of each curve that formulas use or cut, as these simulations show it."""
    goal, lengths = answers.goal, dict(answers.goal.lengths)
    rows = (~answers.failed).nonzero()[0].tolist()
    for row in rows[: 1 if answers.observed.is_given is None else None]:
        places = places_of(answers.observed.row(row)[1].outputs)
        for name in (name for name in goal.outputs if goal.takes_curve(name) and name in places):
            if lengths.setdefault(name, len(places[name])) != len(places[name]):
                lengths[name] = RAGGED
    for row in rows if goal.definitions.has_ranges else ():
        x, outputs = answers.x[[row]], answers.observed.named(row)
        evaluation = evaluation_of(goal, x, Observations.by_name([outputs]))
        for text, node in goal.definitions.ranges(goal.formulas, goal.case_of(x[0])).items():
            with suppress(KeyError, LengthError):
                if lengths.setdefault(text, count := evaluation.of(node).shape[1]) != count:
                    lengths[text] = RAGGED
    return lengths


class NameCheck:
    """Tells a misspelt name from a simulation that failed halfway, before the budget is spent.

    A name is an error at once if it is spelt nearly like an output that nothing uses. Any other is
    an error once `NEVER_GIVEN` simulations that need it have all lacked it. A name that has been
    given once is bound for good, and a simulation that then lacks it is an ordinary failure.
    """

    def __init__(self, recorded: Collection[str] = ()) -> None:
        self._recorded = {*recorded}  # the outputs of an earlier part of the study
        self._bound: set[str] = set()
        self._n_lacking: Counter[str] = Counter()
        self._has_worked = bool(recorded)

    def check(self, answers: Answers, mentions: Mentions | None = None) -> None:
        """Raise `ShapeError` if these answers show that a name of the goal is wrong."""
        goal, observed = answers.goal, answers.observed
        if not goal.has_names or observed.schema.told_limits:
            return
        _require_echoes(answers)
        if self._has_worked and not (answers.causes or goal.only_in or answers.failed.any()):
            return
        for row in range(len(observed)):
            outputs, failure = observed.named(row), observed.failure_of(row)
            has_crashed = failure is not None and not failure.missing
            if outputs and not has_crashed and all(map(math.isfinite, outputs.values())):
                self._check_row(answers, row, outputs, mentions)

    def _check_row(
        self, answers: Answers, row: int, outputs: dict[str, float], mentions: Mentions | None
    ) -> None:
        goal, note = answers.goal, answers.observed.notes.get(row)
        needs = goal.needs_at(answers.x[row])
        lacking = needs.lacking(outputs)
        self._bound.update({*needs.outputs, *needs.patterns}.difference(lacking))
        optional = []
        if not self._has_worked:
            _require_measured_lengths(goal, outputs)
            optional = goal.needs_of_formulas.lacking(outputs)
        for name in dict.fromkeys([*lacking, *optional]):
            if name in self._bound or (mentions and mentions(name, note)):
                continue
            if self._recorded and name not in needs.lacking(self._recorded) + optional:
                continue
            if name in lacking:
                self._n_lacking[name] += 1
            hint = goal.spacing_hint(name, outputs) or near_name(goal, name, outputs)
            if hint or self._n_lacking[name] >= NEVER_GIVEN:
                hint = hint or "Give tolerances, which define it." * (name == PASS_RATE)
                hint = hint or suggestion(name, map(source_of, outputs), offer_all=False)
                raise ShapeError(
                    f"The objective, a limit or a formula names {name!r}, but the outputs are "
                    f"{listing(dict.fromkeys(map(source_of, outputs)))}. "
                    f"{hint or 'Correct the name, or give it too, as NaN where it has no value.'}"
                )
        if not (lacking or self._has_worked) and row in answers.causes:
            self._n_lacking[""] += 1  # all outputs are there, so a formula does not fit them
            if self._n_lacking[""] >= NEVER_GIVEN:
                raise ShapeError(f"No simulation can be scored: {answers.cause(row)}.")
        self._has_worked |= not answers.failed[row]


def near_name(goal: Goal, name: str, outputs: Collection[str]) -> str:
    """Return a sentence that offers what `name` is probably a misspelling of, or else nothing.

    ``stress_1`` is no misspelling of ``stress_2``, and no name is one of an output that the goal
    also uses, such as ``min_stress`` of ``max_stress``.
    """
    names = goal.names
    spare = [other for other in outputs if not goal.wants(other)]
    spare += [*names.variables, *names.columns, *names.defined] if len(name) > 2 else []
    if not name.endswith("]"):
        spare = list(map(source_of, spare))
    stems = {
        _stem(other): other for other in spare if "*" in name or _digits(other) == _digits(name)
    }
    close = difflib.get_close_matches(_stem(name), stems, n=1, cutoff=NEAR_SPELLING)
    return f"Did you mean {stems[close[0]]!r}?" if close else ""


def _stem(name: str) -> str:
    return re.sub(r"[\d*]", "", name).casefold()


def _digits(name: str) -> list[str]:
    return re.findall(r"\d+", name)


def _require_echoes(answers: Answers) -> None:
    """Refuse an output that has the name of an input which the goal uses, but another value."""
    goal, observed = answers.goal, answers.observed
    for name in goal.inputs.intersection(observed.schema.outputs):
        given = observed.table[:, observed.schema.outputs.index(name)]
        for row in np.flatnonzero(np.isfinite(given)).tolist():
            x, case = answers.x[[row]], goal.case_of(answers.x[row])
            value = goal.definitions.static([name], x, case)[name].item()
            if not math.isclose(given[row], value, rel_tol=ECHO_TOLERANCE):
                raise ShapeError(
                    f"{name} means two things: the simulation got {name} = {value:.8g}, and gave "
                    f"an output {name} = {given[row]:.8g}. Rename the output."
                )


def _require_measured_lengths(goal: Goal, outputs: Mapping[str, float]) -> None:
    places = places_of(tuple(outputs))
    for name, by_case in goal.definitions.measured.items():
        counts = {len(data["values"]) for data in by_case.values() if "along" not in data}
        if name in places and counts and len(places[name]) not in counts:
            raise ShapeError(
                f"The output {name} has {len(places[name])} entries, but {listing(counts)} are "
                "measured. Give it at the measured places, and mark a gap in those as NaN."
            )
