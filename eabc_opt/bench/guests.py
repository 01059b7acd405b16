"""Other people's figures: runs from a CSV file, and the published results of E-ABC."""

import csv
import math
import unicodedata
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from eabc_opt.bench.folder import CSV_COLUMNS, Key, RunRecord
from eabc_opt.support.errors import InputError
from eabc_opt.support.spreadsheets import Sheet, read_table, without_apostrophe


def read_runs(path: Path) -> list[RunRecord]:
    """Runs in the layout of runs.csv. Without a `method` column, the file's name is the method."""
    sheet = read_table(path, CSV_COLUMNS[1:], CSV_COLUMNS[:1], "file of runs")
    runs: dict[Key, dict[int, dict[str, Any]]] = {}
    spellings: dict[str, str] = {}  # one method typed in two ways keeps its first spelling
    for row in range(len(sheet.lines)):
        dim, run, evals, violated = (
            sheet.whole_number(n, row) for n in ("dim", "run", "evals", "violated")
        )
        method = (
            without_apostrophe(sheet.columns["method"][row]) if "method" in sheet.columns else ""
        )
        method = spellings.setdefault(unicodedata.normalize("NFKC", method).casefold(), method)
        problem = without_apostrophe(sheet.columns["problem"][row])
        if not problem:
            raise sheet.error("problem", row, "is empty. Name the problem on every row")
        f, violation = _measure(sheet, "f", row), _measure(sheet, "mean_violation", row)
        standing = {"evals": evals, "f": f, "violated": violated, "mean_violation": violation}
        standings = runs.setdefault((method or path.stem, dim, problem.lower(), run), {})
        if standings.setdefault(evals, standing) != standing:
            raise sheet.error(
                "run", row, "appears twice with different values. Number the runs apart"
            )
    if not runs:
        raise InputError(f"{path} holds no runs.")
    return [
        {
            **dict(zip(CSV_COLUMNS[:4], key, strict=True)),
            "standings": [standings[evals] for evals in sorted(standings)],
        }
        for key, standings in runs.items()
    ]


def _measure(sheet: Sheet, name: str, row: int) -> float:
    return math.inf if sheet.columns[name][row].lower() == "inf" else sheet.number(name, row)


@cache
def published() -> dict[tuple[int, str, int], dict[str, float]]:
    """The E-ABC paper's figures by dimension, problem and evaluations."""
    text = (resources.files("eabc_opt.problems.data") / "eabc_published.csv").read_text("utf-8")
    return {
        (int(row.pop("dim")), row.pop("problem"), int(row.pop("evals"))): {
            name: float(cell or "nan") for name, cell in row.items()
        }
        for row in csv.DictReader(text.splitlines())
    }
