"""From solvers to tables, ranks and plots."""

import re
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eabc_opt.bench import comparison_plots as plots
from eabc_opt.bench import comparison_tables as tables
from eabc_opt.bench import protocol
from eabc_opt.bench.cases import cases_for, problem_names
from eabc_opt.bench.folder import Folder, RunRecord, rows_of
from eabc_opt.bench.groups import Group, grouped
from eabc_opt.bench.guests import read_runs
from eabc_opt.bench.methods import Method, swept
from eabc_opt.bench.reuse import take_over
from eabc_opt.report.page import Picture, Section, as_svg, render
from eabc_opt.report.table_formats import Table
from eabc_opt.support import checks
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike, write_text
from eabc_opt.support.spreadsheets import csv_output, write_csv

MOST_DETAILED = 2  # with more methods, printing leaves each one's own table to the files
MEDIAN_RUNS = "The median run of each method. Gaps below 1e-8 are drawn at 1e-8."


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcome of `compare`. It prints as its tables.

    Attributes
    ----------
    runs : list of dict
        The rows of ``runs.csv``. pandas takes them as they are.
    tables : dict of Table
        By title. Each has ``header``, ``rows``, ``text()``, ``markdown()`` and ``latex()``.
    """

    runs: list[dict[str, Any]]
    tables: dict[str, Table]
    _printed: list[Table]

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._printed)


def compare(
    methods: str | Iterable[str] | Mapping[str, Any] = "eabc",
    problems: str | Iterable[str] | Mapping[str, Any] = "cec2010",
    *,
    dim: int | Iterable[int] = (10, 30),
    runs: int = 25,
    max_evals: int | None = None,
    evals_per_dim: int | None = None,
    seed: int = 0,
    sweep: str | Iterable[str] = (),
    against: PathLike | Iterable[PathLike] = (),
    plot: str | Iterable[str] = (),
    complexity: bool = True,
    out: PathLike | None = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
) -> Comparison:
    """Run solvers on problems under the CEC'2010 protocol, as ``eabc bench`` does.

    Parameters
    ----------
    methods : str, list of str or dict
        Names as for ``--method``, such as ``"adaptive"``, ``"eabc,n_sources=50"`` or
        ``"pymoo:DE"``. In a dict, each key labels a name or a function that returns a pymoo
        algorithm.
    problems : str, list of str or dict
        Names as for ``--problems``, or a dict of `Problem` or pymoo problems by name.
    dim : int or list of int
        For problems whose size is free.
    runs : int
        Per method and problem. Run k has the seed ``seed + k - 1``.
    max_evals : int, optional
        By default 20,000 per variable.
    evals_per_dim : int, optional
        In the place of `max_evals`, for small budgets: this many times D + 1 evaluations, from
        one random start that all methods share. It adds data profiles, and leaves out T1 and T2.
    sweep : str or list of str
        Such as ``"n_sources=25,50"``: adds each method with one parameter changed at a time.
    against : path or list of paths
        Other people's runs, in the layout of ``runs.csv``.
    plot : str or list of str
        The problems whose convergence is plotted.
    complexity : bool
        Also time a run of 10,000 evaluations per method and problem, for T1 and T2.
    out : path, optional
        The results folder. Runs that it holds are not made again. Without it nothing is kept.
    workers : int
        Local processes.
    executor : concurrent.futures.Executor or distributed.Client, optional
        In the place of `workers`.
    progress : bool
        Show a bar on standard error.
    """
    solvers = swept(_methods(methods), _listed(sweep))
    for solver in solvers:
        solver.check()
    cases = cases_for(problems, [checks.whole_number("dim", size, 1) for size in _listed(dim)])
    settings = {
        "max_evals": None if max_evals is None else checks.whole_number("max_evals", max_evals, 1),
        "seed": checks.whole_number("seed", seed, 0),
    }
    if evals_per_dim is not None:
        if max_evals is not None:
            raise InputError("max_evals and evals_per_dim both set the budget. Give one of them.")
        settings["evals_per_dim"] = checks.whole_number("evals_per_dim", evals_per_dim, 1)
        complexity = False
    trials = protocol.plan(
        solvers, cases, checks.whole_number("runs", runs, 1), settings, complexity
    )
    workers = checks.whole_number("workers", workers, 1)
    guests = _guests(against, {(case.name.lower(), case.dim) for case in cases})
    plotted = _plotted(plot, [case.name for case in cases])
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as path:
        folder = Folder(Path(path))
        with folder.exclusive():
            take_over(folder, settings, trials)
            protocol.carry_out(trials, folder, workers, executor, progress)
            return _summarise(folder, folder.scored_runs(), guests, plotted, write=out is not None)


def rebuild(
    folder: PathLike, *, against: PathLike | Iterable[PathLike] = (), plot: str | Iterable[str] = ()
) -> Comparison:
    """Write a results folder's tables, plots and page again, without running anything.

    `against` and `plot` are as for `compare`.
    """
    found = Folder(Path(folder))
    found.settings()
    found.write_csv()
    runs = found.scored_runs()
    guests = _guests(against, {(run["problem"].lower(), run["dim"]) for run in runs})
    plotted = _plotted(plot, [run["problem"] for run in runs])
    return _summarise(found, runs, guests, plotted, write=True)


def _summarise(
    folder: Folder, runs: list[RunRecord], guests: list[RunRecord], plotted: list[str], write: bool
) -> Comparison:
    groups = grouped(runs, folder.guests(guests))
    if not groups:
        raise InputError(f"{folder.path} holds no finished run yet.")
    per_dim = folder.settings().get("protocol", {}).get("evals_per_dim")
    found, printed, sections = [], [], []
    for group in groups:
        main = [tables.summary(group), tables.medians(group)]
        if per_dim:
            main.insert(0, tables.data_profile(group, per_dim))
        more = [tables.ranks(group)] * (len(group.methods) > 1) + [tables.complexity(group)]
        more = [table for table in more if table.rows]
        details = [tables.details(group, method) for method in group.methods]
        found += main + more + details
        printed += details * (len(details) <= MOST_DETAILED) + more + main[::-1]
        if write:
            sections += [Section(table.title, tables=[table]) for table in main]
            sections += _plot_sections(group, plotted, per_dim, folder.path)
            sections += [Section(t.title, tables=[t], is_folded=True) for t in more + details]
    if write:
        _write_tables(found, folder.path)
        lead = "Solved means feasible, and within 1e-4 max(1, |f*|) of the best known value f*."
        write_text(folder.path / "report.html", render("Comparison of solvers", lead, sections))
    return Comparison(rows_of(runs), {table.title: table for table in found}, printed)


def _plot_sections(
    group: Group, plotted: list[str], per_dim: int | None, path: Path
) -> list[Section]:
    drawn = [
        ("Solved", "The share of problems solved, over all runs.", plots.solved_share(group)),
        ("Convergence", MEDIAN_RUNS, plots.convergence(group, plotted)),
    ]
    if per_dim:
        figure = plots.data_profiles({group.label: group}, per_dim)
        drawn.insert(0, ("Data profiles", "The share of runs that have reached each goal.", figure))
    sections = []
    for title, caption, figure in drawn:
        if figure is not None:
            title, svg = f"{title}, {group.label}", as_svg(figure)
            write_text(path / f"{_file_name(title)}.svg", svg)
            sections.append(Section(title, pictures=[Picture(svg, caption)]))
    return sections


def _write_tables(found: list[Table], path: Path) -> None:
    write_text(path / "tables.md", "\n\n".join(table.markdown_section() for table in found) + "\n")
    write_text(path / "tables.tex", "\n\n".join(table.latex() for table in found) + "\n")
    (path / "tables").mkdir(exist_ok=True)
    for table in found:
        with csv_output(path / "tables" / f"{_file_name(table.title)}.csv") as file:
            write_csv(file, [table.header, *table.rows])


def _file_name(title: str) -> str:
    return re.sub(r"[^a-z0-9_.=]+", "-", title.lower()).strip("-.")[-200:]


def _methods(given: str | Iterable[str] | Mapping[str, Any]) -> list[Method]:
    if isinstance(given, Mapping):
        methods = [Method.labelled(str(label), method) for label, method in given.items()]
    else:
        methods = [Method.parse(text) for text in _listed(given)]
    if not methods:
        raise InputError("No methods were named. Try adaptive, eabc or pymoo:DE.")
    return methods


def _guests(
    against: PathLike | Iterable[PathLike], present: set[tuple[str, int]]
) -> list[RunRecord]:
    guests = []
    for path in _listed(against):
        runs = read_runs(Path(path))
        if present and not any((run["problem"], run["dim"]) in present for run in runs):
            theirs, ours = (runs[0]["problem"], runs[0]["dim"]), min(present)
            raise InputError(
                f"{path} has no run on these problems: it has {theirs[0]} at {theirs[1]}D, for "
                f"instance, and they include {ours[0]} at {ours[1]}D. Check its problem and dim."
            )
        guests += runs
    return guests


def _plotted(plot: str | Iterable[str], present: list[str]) -> list[str]:
    wanted = [
        name
        for text in _listed(plot)
        for name in ([text] if text in present else problem_names(text))
    ]
    for name in wanted:
        if name not in present:
            raise InputError(
                f"Cannot plot {name}: it has no runs. {checks.suggestion(name, present)}"
            )
    return wanted


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
