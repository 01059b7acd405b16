"""How a design's simulations stand to the measurements, and how well those fix the variables."""

import itertools
from collections.abc import Mapping

import numpy as np

from eabc_opt.analysis.calibration.comparisons import Comparison, Key
from eabc_opt.problem.margins import unit_of
from eabc_opt.problem.spec import Spec
from eabc_opt.report.table_formats import Table
from eabc_opt.result import Result

LARGEST_MATRIX = 8


def residual_table(spec: Spec, found: Mapping[Key, Comparison]) -> Table:
    """The worst fit first."""
    total, rows = sum(own.misfit for own in found.values()), []
    for (name, label), own in sorted(found.items(), key=lambda item: -item[1].misfit):
        gaps, is_number = own.gaps, len(own.gaps) == 1
        measured = own.series.as_given(own.series.values)
        rows.append(
            [
                *(name, label, None if is_number else len(gaps)),
                *((measured.item(), (measured + gaps).item()) if is_number else [None] * 2),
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
