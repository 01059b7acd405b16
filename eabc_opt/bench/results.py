"""A folder's runs, grouped for tables and plots."""

from collections import defaultdict
from typing import Any

from eabc_opt.bench.folder import TIMING, Run
from eabc_opt.bench.statistics import Outcome


class Results:
    """The runs at one size. Problems of a fixed size share the group "fixed size"."""

    def __init__(self, label: str, own: list[Run], guests: list[Run]) -> None:
        self.label = label
        self.timings = [run for run in own if run["run"] == TIMING]
        self.runs: dict[str, dict[str, list[Run]]] = defaultdict(dict)  # by method and problem
        self.best_known: dict[str, float | None] = {}
        self.budgets: dict[str, int] = {}
        self.unequal: set[str] = set()  # guests with no figures at our budget
        names = {}
        for run in own:
            if run["run"] != TIMING:
                problem = names[run["problem"].lower(), run["dim"]] = run["problem"]
                self.runs[run["method"]].setdefault(problem, []).append(run)
                self.best_known[problem] = run["best_known"]
                self.budgets[problem] = run["standings"][-1]["evals"]
        own_methods = set(self.runs)
        for run in guests:
            if (problem := names.get((run["problem"], run["dim"]))) is not None:
                method = run["method"] + " (file)" * (run["method"] in own_methods)
                self.runs[method].setdefault(problem, []).append(self._cut(run, method, problem))
        self.problems, self.methods = sorted(self.budgets), list(self.runs)

    def finals(self, method: str, problem: str) -> list[Outcome]:
        return [run["standings"][-1] for run in self.runs[method].get(problem, [])]

    def _cut(self, run: Run, method: str, problem: str) -> Run:
        """A guest's run up to our budget, if it has a figure there."""
        standings = [s for s in run["standings"] if s["evals"] <= self.budgets[problem]]
        if not standings or standings[-1]["evals"] != self.budgets[problem]:
            self.unequal.add(method)
            standings = run["standings"]
        trace = [
            [s["evals"], s["f"], s["mean_violation"] if s["violated"] else 0] for s in standings
        ]
        return {**run, "standings": standings, "trace": trace}


def grouped(own: list[Run], guests: list[Run]) -> list[Results]:
    groups: dict[Any, list[Run]] = defaultdict(list)
    for run in own:
        groups[run["dim"] if run["is_scalable"] else None].append(run)
    return [
        Results("fixed size" if dim is None else f"{dim}D", groups[dim], guests)
        for dim in sorted(groups, key=lambda dim: (dim is None, dim))
        if any(run["run"] != TIMING for run in groups[dim])
    ]
