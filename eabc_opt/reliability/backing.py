"""Whether real simulations back a pass rate, and which parts would have to be simulated if not.

The models are believed only where they have been tested. So simulated parts must lie near each
point of failure that matters. They must also reach out along every tolerance, both ways, since a
simulator may fail, or an output turn, where no model expects it.
"""

from typing import NamedTuple

import numpy as np

from eabc_opt.reliability.failures import Failures
from eabc_opt.reliability.part_models import FAILURE
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing

NEAR = 3.0  # A simulation is near within the shell and so many further standard deviations.
REACHED, BEYOND = 0.8, 0.2  # of the way to the shell; and how far past it a probe goes, as a score
MATTERS = 0.1  # A row needs backing from this share of the failures on.
SHORT, PAST = 1.2, 4.0  # in a row's units: how far from its level a backing simulation may lie
UNEXPLAINED_ODDS = -1.0  # A failure that the classifier gives lower log odds is unexplained.


class Part(NamedTuple):
    """Describes a part to be simulated. `row` is the way to fail that it tests, if there is one."""

    deviations: Floats
    case: int
    row: int | None
    reason: str = ""  # why it is needed


def near_simulations(failures: Failures) -> tuple[np.ndarray, Floats]:
    """Return the archive's rows that lie near the design, and their deviations in widths."""
    models, table = failures.models, failures.table
    assert table.archive.evaluated is not None
    points, count = table.archive.evaluated.points, len(failures.sigmas)
    centre = table.points(failures.design[None], np.zeros((1, count)), table.cases[0])[0]
    distances = np.abs(points - centre) / np.where(table.cube.is_choice, 1e-9, models.sigmas)
    if len(table.cases) > 1:
        distances = distances[:, :-1]
    # A skewed scatter reaches further than so many standard deviations.
    furthest = np.abs(_ends(failures, failures.radius + BEYOND)).max(axis=0) / failures.sigmas
    reach = np.full(distances.shape[1], failures.radius + NEAR)
    reach[table.axes] = np.maximum(furthest, failures.radius) + NEAR
    rows = np.flatnonzero((distances <= reach).all(axis=1))
    columns = table.space.free[table.axes]
    nominal = table.parts(failures.design[None], np.zeros((1, count)), table.cases[0])[0, columns]
    gaps = table.space.between_levels(points[rows])[:, columns] - nominal
    return rows, gaps / (failures.tolerances.widths(nominal) + 1e-300)


def lacking_parts(failures: Failures, share: float) -> list[Part]:
    """Return the parts that must be simulated before this share of failures counts as backed."""
    rows, deviations = near_simulations(failures)
    table, parts = failures.table, _at_failures(failures, share, rows)
    assert table.archive.evaluated is not None
    cases = table.cases_at(table.archive.evaluated.points[rows])
    for case in table.special_cases:
        parts += _along_tolerances(failures, deviations[cases == case], case)
    urgent = failures.rows.cases.item(0) if len(failures.rows) else table.cases[0]
    return parts + ([] if table.special_cases else _along_tolerances(failures, deviations, urgent))


def unexplained_share(failures: Failures) -> float:
    """Return the share of the near simulations that failed where the models expect them to work."""
    known, rows = failures.table.archive.evaluated, near_simulations(failures)[0]
    assert known is not None
    classifiers = failures.models.in_case(failures.table.cases[0]).models.classifiers
    failed = known.points[rows[known.f[rows] == np.inf]]
    odds = (
        classifiers[0].log_odds(failed)
        if classifiers and len(failed)
        else np.full(len(failed), -np.inf)
    )
    return float((odds < UNEXPLAINED_ODDS).sum() / max(len(rows), 1))


def _at_failures(failures: Failures, share: float, near: np.ndarray) -> list[Part]:
    table, rows, parts = failures.table, failures.rows, list[Part]()
    assert table.archive.evaluated is not None
    if not len(rows):
        return parts
    level, shares = failures.level(share, failures.errors)
    if level < -SHORT:  # no part comes near to failing, even if the models are off
        return parts
    points, levels = table.archive.evaluated.points[near], failures.own_levels(share)
    cases = table.cases_at(points)
    weights = np.bincount(failures.leaders, shares, len(rows))
    for leader in np.flatnonzero(weights > MATTERS).tolist():
        row = int(np.where(failures.leaders == leader, shares, -1).argmax())
        case, own = rows.cases.item(row), rows.take(np.array([row]))
        tested = points[cases == case]
        excess = own.excess(failures.models.in_case(case).values(tested)) if len(tested) else tested
        gaps = excess / failures.units[row] - min(levels[row], 0.0)
        if not ((gaps > -SHORT) & (gaps < PAST)).any():
            score = rows.scores.item(row)
            what = (
                "the simulator fails"
                if score == FAILURE
                else f"{table.layout.names[score - 1]} is missed"
            )
            parts.append(Part(_on_edge(failures, row), case, row, f"near where {what}"))
    return parts


def _on_edge(failures: Failures, row: int) -> Floats:
    """Return a row's likeliest point of failure, drawn in if the parts fail well before it."""
    nominal, reach = failures.nominal[row], failures.slopes[row] @ failures.shell[row]
    return failures.shell[row] * np.clip(-nominal / (reach + 1e-300), 0.3, 1.0)


def _along_tolerances(failures: Failures, deviations: Floats, case: int) -> list[Part]:
    needed, probes = (
        REACHED * _ends(failures, failures.radius),
        _ends(failures, failures.radius + BEYOND),
    )
    lacks_low, lacks_high = (
        ~(deviations <= needed[0]).any(axis=0),
        ~(deviations >= needed[1]).any(axis=0),
    )
    # A mix of signs also tests how the tolerances act together.
    is_low_first = lacks_low & (~lacks_high | (np.arange(len(lacks_low)) % 2 == 1))
    first = np.where(is_low_first, probes[0], probes[1] * lacks_high)
    second = np.where(is_low_first, probes[1], probes[0]) * (lacks_low & lacks_high)
    names = np.array([*failures.tolerances.by_name])
    return [
        Part(own, case, None, f"far enough out in {listing(names[own != 0], 4)}")
        for own in (first, second)
        if own.any()
    ]


def _ends(failures: Failures, score: float) -> Floats:
    """Return the deviations at minus and plus this score, as 2 x tolerances."""
    return failures.tolerances.deviations(np.outer([-score, score], np.ones(len(failures.sigmas))))
