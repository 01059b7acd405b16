"""The plots of a comparison."""

import math
from typing import Any

import numpy as np

from eabc_opt.bench import profiles
from eabc_opt.bench import statistics as stats
from eabc_opt.bench.folder import RunRecord
from eabc_opt.bench.groups import Group
from eabc_opt.report.plots import add_legend, colour, draw_steps, new_figure

PAPER_PLOTS = ("C09", "C10", "C14", "C15", "C17", "C18")
COLUMNS = 3
PROFILE_STEPS = 40
SMALLEST_ERROR = 1e-8


def convergence(group: Group, wanted: list[str]) -> Any:
    """Each method's median run. By default the paper's problems, or else the first six."""
    problems = [p for p in group.problems if p in (wanted or PAPER_PLOTS)] or group.problems[:6]
    columns, rows = min(COLUMNS, len(problems)), math.ceil(len(problems) / COLUMNS)
    figure = new_figure(max(6.5, 3.4 * columns), 2.7 * rows + _legend_height(group))
    lines = {}
    for place, problem in enumerate(problems, 1):
        ax, best = figure.add_subplot(rows, columns, place), group.best_known[problem]
        for k, method in enumerate(group.methods):
            if finals := group.finals(method, problem):
                run = group.runs[method][problem][stats.median_index(finals)]
                evals, f, violation = np.array(run["trace"], dtype=float).T
                y = group.in_users_sign(problem, f)
                if best is not None:
                    y = np.maximum(np.abs(f - best), SMALLEST_ERROR)
                end = run["standings"][-1]["evals"]
                lines[method] = draw_steps(ax, evals, y, violation == 0, end, colour(k))
        ax.set_title(problem, parse_math=False)
        ax.set(xscale="log", yscale="linear" if best is None else "log", xlabel="evaluations")
        ax.set_xlim(left=group.budgets[problem] / 1000 + 1)
        name = "hypervolume (%)" if problem in group.fronts else "f"
        ax.set_ylabel(name if best is None else "|f - best known|")
        ax.grid(alpha=0.25)
    add_legend(figure, lines, True, loc="outside lower center", ncols=min(3, columns + 1))
    return figure


def solved_share(group: Group) -> Any | None:
    """The share of runs that have solved their problem, each problem weighing the same."""
    problems = [p for p in group.problems if group.best_known[p] is not None]
    if not problems:
        return None
    budget = max(group.budgets.values())
    grid = np.geomspace(max(1, budget / 2000), budget, 200)
    figure = new_figure(8.5, 3.8)
    ax, lines = figure.add_subplot(), {}
    for k, method in enumerate(group.methods):
        shares = [
            np.mean([_solved_at(run, group.best_known[p]) <= grid for run in runs], axis=0)
            for p in problems
            if (runs := group.runs[method].get(p))
        ]
        if shares:
            lines[method] = ax.step(
                grid, 100 * np.mean(shares, axis=0), where="post", color=colour(k)
            )[0]
    ax.set(xscale="log", ylim=(-2, 102), xlabel="evaluations", ylabel="problems solved (%)")
    ax.grid(alpha=0.25)
    add_legend(figure, lines, False, loc="outside right upper")
    return figure


def data_profiles(groups: dict[str, Group], per_dim: int) -> Any | None:
    """A row of panels for each titled group, with one for each goal."""
    methods = list(dict.fromkeys(m for g in groups.values() for m in g.methods if g.profiled(m)))
    if not methods:
        return None
    units = np.linspace(0, per_dim, PROFILE_STEPS + 1)
    figure, lines = new_figure(9, 0.9 + 2.3 * len(groups)), {}
    grid = figure.subplots(
        len(groups), len(profiles.GOALS), sharex=True, sharey=True, squeeze=False
    )
    for row, (title, group) in zip(grid, groups.items(), strict=True):
        for ax, goal in zip(row, profiles.GOALS, strict=True):
            for k, method in enumerate(methods):
                if method in group.methods and (runs := group.profiled(method)):
                    (lines[method],) = ax.plot(
                        units,
                        profiles.profile(runs, goal, units),
                        color=colour(k),
                        linewidth=1.3 if k else 2.4,
                        zorder=2 if k else 3,
                    )
            ax.set_title(f"{title}: {goal}", fontsize=10, parse_math=False)
            ax.set(xlim=(0, per_dim), ylim=(0, 101))
            ax.grid(alpha=0.25)
        row[0].set_ylabel("runs (%)")
    grid[-1, 1].set_xlabel("evaluations, in units of D + 1")
    add_legend(figure, lines, False, loc="outside lower center", ncols=min(5, len(methods)))
    return figure


def _solved_at(run: RunRecord, best_known: float | None) -> float:
    for evals, f, violation in run["trace"]:
        if stats.is_solved({"f": f, "violated": violation > 0}, best_known):
            return evals
    return math.inf


def _legend_height(group: Group) -> float:
    return 0.3 + 0.12 * len(group.methods)
