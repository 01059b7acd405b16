"""How a design's simulations stand to the measurements, and how well those fix the variables."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from eabc_opt.evaluation.derived import evaluation_of
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.definitions import EVERY_CASE
from eabc_opt.goal.operations import LengthError
from eabc_opt.problem.margins import unit_of
from eabc_opt.problem.spec import Spec
from eabc_opt.report.table_formats import Table
from eabc_opt.result import Result
from eabc_opt.support.arrays import Floats

LARGEST_MATRIX = 8

Key = tuple[str, str]  # an output, and a case's label


@dataclass
class Comparison:
    """One measurement without its gaps, and what a simulation gave for it."""

    along: str  # what the `places` are
    places: Floats
    measured: Floats
    sigma: Floats | None
    residuals: Floats  # simulated less measured, over sigma
    curve: tuple[Floats, Floats]  # at the simulator's own places

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def gaps(self) -> Floats:
        return self.residuals if self.sigma is None else self.residuals * self.sigma


def comparisons(
    spec: Spec, x: Floats, by_case: Mapping[str, Mapping[str, float]]
) -> dict[Key, Comparison]:
    """Of the design `x`, from its outputs by label. Without cases, that is `EVERY_CASE`."""
    numbers = {spec.cases.labels[k]: k for k in spec.cases.active.tolist()} if spec.cases else {}
    found = {}
    for label, outputs in by_case.items() if spec.measured else ():
        try:
            for name, own in _compared(spec, x, outputs, label, numbers.get(label)):
                found[name, label] = own
        except (KeyError, LengthError):  # possible where the goal does not need the misfit
            continue
    return found


def residual_table(spec: Spec, found: Mapping[Key, Comparison]) -> Table:
    """The worst fit first."""
    total, rows = sum(own.misfit for own in found.values()), []
    for (name, label), own in sorted(found.items(), key=lambda item: -item[1].misfit):
        gaps, is_number = own.gaps, len(own.gaps) == 1
        rows.append(
            [
                *(name, label, None if is_number else len(gaps)),
                *((own.measured.item(), (own.measured + gaps).item()) if is_number else [None] * 2),
                None if is_number else f"{np.sqrt(np.mean(gaps**2)):.3g}",
                f"{gaps[np.abs(gaps).argmax()]:+.3g}",
                unit_of(spec.unit_labels, name),
                f"{own.misfit / total:.1%}" if total > 0 and len(found) > 1 else None,
            ]
        )
    header = ["output", "case", "points", "measured", "best", "rms residual", "largest residual"]
    return Table("Residuals", [*header, "unit", "share of misfit"], rows, digits=5)


def correlation_table(result: Result) -> Table:
    """A triangle for a few variables, and else the pairs, the strongest first."""
    names, matrix = list(result.params), result.correlation
    known = [] if matrix is None else np.flatnonzero(np.isfinite(matrix.diagonal())).tolist()
    if matrix is None or len(known) < 2:
        return Table("Correlations", [], [])
    if len(known) <= LARGEST_MATRIX:
        rows = [
            [names[i], *(f"{matrix[i, j]:+.3f}" * (j < i) for j in known[:-1])] for i in known[1:]
        ]
        return Table("Correlations", ["", *(names[j] for j in known[:-1])], rows)
    pairs = sorted(itertools.combinations(known, 2), key=lambda pair: -abs(matrix[pair]))
    rows = [[names[i], names[j], f"{matrix[i, j]:+.3f}"] for i, j in pairs]
    return Table("Correlations", ["variable", "with", "correlation"], rows)


def _compared(
    spec: Spec, x: Floats, outputs: Mapping[str, float], label: str, case: int | None
) -> Iterator[tuple[str, Comparison]]:
    goal, definitions = spec.goal, spec.goal.definitions
    definitions = definitions.covering(outputs)
    evaluation = evaluation_of(goal, x[None], Observations.by_name([outputs]))
    residuals = iter(definitions.residuals(case).args)

    def curve(name: str) -> Floats:
        return evaluation.of(definitions.node(name, case))[0]

    for name, by_case in spec.measured.items():
        if (own := by_case.get(label, by_case.get(EVERY_CASE))) is None:
            continue
        values, node = np.array(own["values"], dtype=float), next(residuals)
        if not len(rows := np.flatnonzero(np.isfinite(values))):
            continue
        places, simulated = np.array(own.get("at", range(len(values))), dtype=float), curve(name)
        steps = curve(own["along"]) if "along" in own else places
        sigma = np.broadcast_to(np.array(own.get("sigma", 1.0), dtype=float), values.shape)
        yield (
            name,
            Comparison(
                own.get("along", "entry"),
                places[rows],
                values[rows],
                sigma[rows] if "sigma" in own else None,
                evaluation.of(node)[0],
                (steps, np.broadcast_to(simulated, steps.shape)),
            ),
        )
