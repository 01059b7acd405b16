"""Reading a study or a table from another model of the same design."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt.evaluation.observations import Observations, plain_schema
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.prior import Prior
from eabc_opt.problem.spec import Spec
from eabc_opt.run.run import Run
from eabc_opt.space.simulations import Simulations
from eabc_opt.space.space import Space
from eabc_opt.study.database import is_meant_as_study
from eabc_opt.study.rows import FAILED
from eabc_opt.support.checks import listing, shortened
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import records
from eabc_opt.support.spreadsheets import Sheet, folded, read_table
from eabc_opt.syntax.columns import source_of
from eabc_opt.syntax.wildcards import matches
from eabc_opt.tables import reading
from eabc_opt.tables.importing import ImportReport, import_source
from eabc_opt.tables.telling import Naming

PLACE = ""  # the key under which a row of a table says where it stands


def read_prior(source: Any, spec: Spec) -> Prior:
    """Variables and outputs match by name. A variable that the source lacks stands at its start."""
    if isinstance(source, str | os.PathLike) and is_meant_as_study(Path(source)):
        source = Run.open(source)
    rows = _rows_of_run(source) if isinstance(source, Run) else _rows_of_table(source, spec)
    space, goal = spec.designs, spec.goal
    names = {name for row in rows for name in row}
    if rows and not names.intersection(space.names):
        raise InputError(
            f"The prior has none of the variables {listing(space.names)}. They match by name."
        )
    usual = spec.x0[0] if len(spec.x0) else space.decode(np.full((1, space.dim), 0.5))[0]
    x = np.tile(usual, (len(rows), 1))
    for j, name in enumerate(space.names):
        if name in names:
            x[:, j] = [_number(space, name, row.get(name)) for row in rows]
    outputs = [
        {n: float(v) for n, v in row.items() if isinstance(v, float | int) and n not in space.names}
        for row in rows
    ]
    is_used = goal.wants if goal.has_names else "f".__eq__
    kept = [
        k for k, own in enumerate(outputs) if np.isfinite(x[k]).all() and any(map(is_used, own))
    ]
    if not rows and isinstance(source, Run) and source.path is None and not goal.has_names:
        raise InputError("The prior has kept no evaluations: run it with checkpoint=.")
    if not kept:
        raise InputError(
            "The prior has no simulation with an output that the goal uses "
            f"({listing(goal.outputs if goal.has_names else 'f')}). They match by name."
        )
    if left := [rows[k][PLACE] for k in np.delete(range(len(rows)), kept) if PLACE in rows[k]]:
        warnings.warn(
            f"The prior's {listing(left)} had no readable value for a variable, or for any output "
            "that the goal uses, and so were left out.",
            stacklevel=2,
        )
    observed = _observations([outputs[k] for k in kept], goal.has_names)
    if (
        isinstance(source, Run)
        and source.spec.cases
        and isinstance(cases := source.spec.space, Simulations)
    ):
        labels = [str(rows[k][cases.case_name]) for k in kept]
        return Prior.of_cases(spec, x[kept], observed, labels)
    return Prior.of(spec, x[kept], observed)


def _number(space: Space, name: str, value: Any) -> float:
    if name in space.choices:
        labels = [folded(str(label)) for label in space.choices[name].labels]
        return labels.index(text) if (text := folded(str(value))) in labels else np.nan
    return value if isinstance(value, float | int) else np.nan


def _observations(rows: list[dict[str, float]], has_names: bool) -> Observations:
    names = list(dict.fromkeys(name for row in rows for name in row))
    if has_names:
        return Observations.by_name(rows)
    layout = Layout(*(tuple(n for n in names if source_of(n) == letter) for letter in "gh"))
    table = [[row.get(name, np.nan) for name in ("f", *layout.names)] for row in rows]
    return Observations(np.array(table), plain_schema(layout))


def _rows_of_run(run: Run) -> list[dict[str, Any]]:
    rows, numbered = [], ("f", *Layout.numbered(*run.layout.counts).names)
    for chunk in run.kept_chunks():
        for k in np.flatnonzero(
            (chunk.status != FAILED) & run.spec.space.is_nominal(chunk.x)
        ).tolist():
            scores = np.r_[chunk.f[k], chunk.g[k], chunk.h[k]].tolist()
            given = chunk.outputs[k] or dict(zip(numbered, scores, strict=True))
            rows.append(given | run.spec.space.params(chunk.x[k]))
    return rows


def _rows_of_table(source: Any, spec: Spec) -> list[dict[str, Any]]:
    wanted = [*spec.designs.names, *(spec.goal.outputs if spec.goal.has_names else "f")]
    spelt = {folded(name): name for name in [*wanted, "status"]}

    def named(label: str) -> str:
        """In any letter case, also where a wildcard stands for it."""
        if label in wanted or folded(label) in spelt:
            return label if label in wanted else spelt[folded(label)]
        is_lower = any(p.islower() and matches(p, [label.lower()]) for p in spec.goal.patterns)
        return label.lower() if is_lower else label

    if isinstance(source, str | os.PathLike):
        sheet = read_table(Path(source), [], wanted, "prior", others=True, units=spec.unit_labels)
        rows = [
            {named(n): _cell(sheet, n, k, named(n) in spec.designs.choices) for n in sheet.columns}
            | {PLACE: f"line {line}"}
            for k, line in enumerate(sheet.lines)
        ]
    elif (found := records(source, "The prior")) is not None:
        rows = [
            {PLACE: f"row {k}"} | {named(str(n)): value for n, value in row.items()}
            for k, row in enumerate(found)
        ]
    else:
        raise InputError(
            f"prior must be a study, a table or their path, but is {shortened(repr(source))}."
        )
    statuses = (next((v for n, v in r.items() if folded(n) == reading.STATUS), "") for r in rows)
    pairs = zip(rows, statuses, strict=True)
    return [row for row, status in pairs if not reading.FAILED.fullmatch(folded(str(status)))]


def _cell(sheet: Sheet, name: str, row: int, is_label: bool) -> Any:
    return (
        sheet.number(name, row)
        if not is_label and sheet.readings(name, row)
        else sheet.text(name, row)
    )


def import_or_learn(
    run: Run, source: Any, naming: Naming | None = None, **how: Any
) -> ImportReport:
    """As `import_source`. With cases, rows without the label of one are only a prior."""
    spec = run.spec
    if not isinstance(spec.space, Simulations) or spec.cases is None:
        return import_source(run, source, naming, **how)
    if isinstance(source, str | os.PathLike) and is_meant_as_study(Path(source)):
        source = Run.open(source)
    rows = _rows_of_run(source) if isinstance(source, Run) else _rows_of_table(source, spec)
    labels = [
        next((v for n, v in row.items() if folded(n) == spec.space.case_name), None) for row in rows
    ]
    unlabelled = [row for row, label in zip(rows, labels, strict=True) if label in (None, "")]
    report = ImportReport()
    if len(unlabelled) < len(rows) or not rows:
        report = import_source(run, source, naming, **how)
    if unlabelled:
        run.learn_from(read_prior(unlabelled, spec))
    return replace(report, as_prior=len(unlabelled))
