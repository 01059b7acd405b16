"""The plots of a comparison."""

import math
from typing import Any

import numpy as np

from eabc_opt.bench import statistics as stats
from eabc_opt.bench.folder import Run
from eabc_opt.bench.results import Results
from eabc_opt.report.plots import add_legend, colour, draw_steps, new_figure

PAPER_PLOTS = ("C09", "C10", "C14", "C15", "C17", "C18")
COLUMNS = 3
SMALLEST_ERROR = 1e-8


def convergence(results: Results, wanted: list[str]) -> Any:
    """Each method's median run. By default the paper's problems, or else the first six."""
    problems = [p for p in results.problems if p in (wanted or PAPER_PLOTS)] or results.problems[:6]
    columns, rows = min(COLUMNS, len(problems)), math.ceil(len(problems) / COLUMNS)
    figure = new_figure(max(6.5, 3.4 * columns), 2.7 * rows + _legend_height(results))
    lines = {}
    for place, problem in enumerate(problems, 1):
        ax, best = figure.add_subplot(rows, columns, place), results.best_known[problem]
        for k, method in enumerate(results.methods):
            if finals := results.finals(method, problem):
                run = results.runs[method][problem][stats.median_index(finals)]
                evals, f, violation = np.array(run["trace"], dtype=float).T
                y = f if best is None else np.maximum(np.abs(f - best), SMALLEST_ERROR)
                end = run["standings"][-1]["evals"]
                lines[method] = draw_steps(ax, evals, y, violation == 0, end, colour(k))
        ax.set_title(problem, parse_math=False)
        ax.set(xscale="log", yscale="linear" if best is None else "log", xlabel="evaluations")
        ax.set_xlim(left=results.budgets[problem] / 1000 + 1)
        ax.set_ylabel("f" if best is None else "|f - best known|")
        ax.grid(alpha=0.25)
    add_legend(figure, lines, True, loc="outside lower center", ncols=min(3, columns + 1))
    return figure


def solved_share(results: Results) -> Any | None:
    """The share of runs that have solved their problem, each problem weighing the same."""
    problems = [p for p in results.problems if results.best_known[p] is not None]
    if not problems:
        return None
    budget = max(results.budgets.values())
    grid = np.geomspace(max(1, budget / 2000), budget, 200)
    figure = new_figure(8.5, 3.8)
    ax, lines = figure.add_subplot(), {}
    for k, method in enumerate(results.methods):
        shares = [
            np.mean([_solved_at(run, results.best_known[p]) <= grid for run in runs], axis=0)
            for p in problems
            if (runs := results.runs[method].get(p))
        ]
        if shares:
            lines[method] = ax.step(
                grid, 100 * np.mean(shares, axis=0), where="post", color=colour(k)
            )[0]
    ax.set(xscale="log", ylim=(-2, 102), xlabel="evaluations", ylabel="problems solved (%)")
    ax.grid(alpha=0.25)
    add_legend(figure, lines, False, loc="outside right upper")
    return figure


def _solved_at(run: Run, best_known: float | None) -> float:
    for evals, f, violation in run["trace"]:
        if stats.is_solved({"f": f, "violated": violation > 0}, best_known):
            return evals
    return math.inf


def _legend_height(results: Results) -> float:
    return 0.3 + 0.12 * len(results.methods)
