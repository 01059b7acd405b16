"""Finished evaluations from a table, a file or another run, for `observe` and ``eabc import``."""

import os
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import Note, Observations
from eabc_opt.goal.goal import UNNAMED
from eabc_opt.goal.layout import Layout
from eabc_opt.run.run import Run
from eabc_opt.study.database import is_meant_as_study
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import is_frame, is_series
from eabc_opt.syntax.columns import source_of
from eabc_opt.tables import reading
from eabc_opt.tables.reading import Row
from eabc_opt.tables.telling import Naming, named, observations_at


@dataclass(frozen=True, repr=False)
class ImportReport:
    """What was taken, and what was left.

    Attributes
    ----------
    added, duplicates : int
        Evaluations that are new, and those that the run already had.
    outside : int
        Of those added, the ones beyond the bounds or a known limit, which only inform.
    failed : int
        Rows that were read as failed evaluations.
    left : dict
        By reason, the rows that were left out.
    """

    added: int = 0
    duplicates: int = 0
    outside: int = 0
    failed: int = 0
    left: dict[str, list[str]] = field(default_factory=dict)
    as_prior: int = 0  # rows without the label of a case

    def text(self) -> str:
        counts = {
            "Already known, and skipped": self.duplicates,
            "Outside the bounds or a known limit, so only informing the search": self.outside,
            "Without a case's label, so only a prior": self.as_prior,
            "Read as failed": self.failed,
        }
        lines = [f"Added {self.added:,} evaluation{'s' * (self.added != 1)}."]
        lines += [f"{what}: {count:,}." for what, count in counts.items() if count]
        lines += [f"Left out {listing(places)}: {why}." for why, places in self.left.items()]
        return "\n".join(lines)

    __repr__ = text


def import_answers(run: Run, naming: Naming, points: Any, f: Any, g: Any, h: Any) -> ImportReport:
    """Points and their answers, given apart. Anything wrong refuses them all."""
    space = run.spec.space
    x = space.points(points, "X")
    is_between = (space.lower < x) & (x < space.upper)
    is_unplaced = ~np.isfinite(x) | (~space.is_legal(x) & (space.is_choice | is_between))
    if is_unplaced.any():
        i, j = np.argwhere(is_unplaced)[0]
        raise InputError(
            f"X has {space.names[j]} = {x[i, j]}, which is no value of {space.variables[j]}."
        )
    if not len(x):
        return ImportReport()
    f, g, h = (_aligned(points, answer) for answer in (f, g, h))
    return _added(run, x, observations_at(run, naming, x, f, g, h), {})


def import_source(
    run: Run,
    source: Any,
    naming: Naming | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> ImportReport:
    """A row that is no evaluation of this problem is left out and reported."""
    naming = naming or Naming()
    wanted = reading.Wanted(run.spec, _constraint_columns(run, naming))
    if isinstance(source, str | os.PathLike) and is_meant_as_study(Path(source)):
        source = Run.open(source)
    if isinstance(source, Run):
        rows = reading.of_run(source, wanted)
    elif isinstance(source, str | os.PathLike):
        rows = reading.of_file(Path(source), wanted, sheet, encoding)
    else:
        rows = reading.of_table(source, wanted)
    left, taken = defaultdict(list), []
    reading.mark_summaries(listed := list(rows))
    for row in listed:
        if row.reason:
            left[row.reason].append(row.place)
        else:
            taken.append(row)
    if not taken:
        return ImportReport(left=dict(left))
    x = run.spec.space.points([row.x for row in taken], "The table")
    found = _observations(run, wanted.constraints, taken)
    return _added(run, x, named(run, naming, x, found), dict(left))


def _added(run: Run, x: Floats, found: Observations, left: dict[str, list[str]]) -> ImportReport:
    return ImportReport(*run.import_points(x, found), left)


def _constraint_columns(run: Run, naming: Naming) -> Layout:
    """Those that a table must give itself, as far as they are known, since no limit does."""
    layout = naming.declared if run.rules is None else run.layout
    return layout.without(["", *run.spec.goal.layout.names])


def _observations(run: Run, constraints: Layout, rows: list[Row]) -> Observations:
    has_names = run.spec.goal.has_names
    if run.rules is None:
        given = dict.fromkeys(name for row in rows for name in row.values)
        unclaimed = [name for name in given if not (has_names and run.spec.goal.wants(name))]
        constraints = _columns_of(constraints, unclaimed, has_names)
    outputs = [
        {name: value for name, value in row.values.items() if name not in constraints.names}
        if has_names
        else {UNNAMED: row.values.get("f", np.nan)}
        for row in rows
    ]
    notes = {k: Note(row.failure) for k, row in enumerate(rows) if row.failure}
    table = np.array([[row.values.get(name, np.nan) for name in constraints.names] for row in rows])
    return Observations.by_name(outputs, notes).with_constraints(table, constraints)


def _columns_of(declared: Layout, given: list[str], has_names: bool) -> Layout:
    """Before the first success, the table itself shows how many columns each constraint has.

    Among named outputs, ``g`` and ``h`` are names like any other; only ``g[0]`` is a constraint.
    """

    def belongs(name: str, letter: str, side: tuple[str, ...]) -> bool:
        is_unnamed = source_of(name) == letter and (name != letter or not has_names)
        return is_unnamed or source_of(name) in side

    names, sides = dict.fromkeys(given), zip("gh", declared, strict=True)
    return Layout(*(tuple(n for n in names if belongs(n, *side)) for side in sides))


def _aligned(points: Any, answer: Any) -> Any:
    """pandas' rows go by their index, where both have the same labels."""
    if not (is_frame(points) and (is_frame(answer) or is_series(answer))):
        return answer
    is_permuted = points.index.is_unique and set(points.index) == set(answer.index)
    return answer.loc[points.index] if is_permuted and answer.index.is_unique else answer
