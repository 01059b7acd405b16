"""A folder's runs, grouped for tables and plots."""

from collections import defaultdict
from typing import Any

from eabc_opt.bench.folder import TIMING, RunRecord, maximised
from eabc_opt.bench.statistics import Outcome


class Group:
    """The runs at one size. Problems of a fixed size share the group "fixed size"."""

    def __init__(self, label: str, own: list[RunRecord], guests: list[RunRecord]) -> None:
        self.label = label
        self.timings = [run for run in own if run["run"] == TIMING]
        self.runs: dict[str, dict[str, list[RunRecord]]] = defaultdict(
            dict
        )  # by method and problem
        self.best_known: dict[str, float | None] = {}
        self.budgets: dict[str, int] = {}
        self.unequal: set[str] = set()  # guests with no figures at our budget
        self.fronts = {run["problem"] for run in own if "front" in run["standings"][-1]}
        self._turned = maximised(own)
        names = {}
        for run in own:
            if run["run"] != TIMING:
                problem = names[run["problem"].lower(), run["dim"]] = run["problem"]
                self.runs[run["method"]].setdefault(problem, []).append(run)
                self.best_known[problem] = run["best_known"]
                self.budgets[problem] = run["standings"][-1]["evals"]
        own_methods = set(self.runs)
        for run in guests:
            # Another folder's hypervolumes are shares of another front.
            problem = names.get((run["problem"], run["dim"]))
            if problem is not None and problem not in self.fronts:
                method = run["method"] + " (file)" * (run["method"] in own_methods)
                self.runs[method].setdefault(problem, []).append(self._cut(run, method, problem))
        self.problems, self.methods = sorted(self.budgets), list(self.runs)

    def finals(self, method: str, problem: str) -> list[Outcome]:
        return [run["standings"][-1] for run in self.runs[method].get(problem, [])]

    def in_users_sign(self, problem: str, f: Any) -> Any:
        return -f if f is not None and problem in self._turned else f

    def profiled(self, method: str) -> list[list[RunRecord]]:
        """Its runs by problem, where a best value is known. A guest's runs have no milestones."""
        return [
            runs
            for problem, runs in self.runs[method].items()
            if self.best_known[problem] is not None and "milestones" in runs[0]
        ]

    def _cut(self, run: RunRecord, method: str, problem: str) -> RunRecord:
        """A guest's run up to our budget, if it has a figure there, with f as it is minimised."""
        standings = [s for s in run["standings"] if s["evals"] <= self.budgets[problem]]
        if not standings or standings[-1]["evals"] != self.budgets[problem]:
            self.unequal.add(method)
            standings = run["standings"]
        standings = [{**s, "f": self.in_users_sign(problem, s["f"])} for s in standings]
        trace = [
            [s["evals"], s["f"], s["mean_violation"] if s["violated"] else 0] for s in standings
        ]
        return {**run, "standings": standings, "trace": trace}


def grouped(own: list[RunRecord], guests: list[RunRecord]) -> list[Group]:
    groups: dict[Any, list[RunRecord]] = defaultdict(list)
    for run in own:
        groups[run["dim"] if run["is_scalable"] else None].append(run)
    return [
        Group("fixed size" if dim is None else f"{dim}D", groups[dim], guests)
        for dim in sorted(groups, key=lambda dim: (dim is None, dim))
        if any(run["run"] != TIMING for run in groups[dim])
    ]
