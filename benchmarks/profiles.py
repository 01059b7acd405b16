"""Small budgets beside other solvers: data profiles on two suites, and medians on rough plants.

Runs that the folder holds are not made again, unless they are ours and the search has changed.
The peers need the extra `bench`, and Optuna's sampler needs torch as well.
"""

import argparse
import math
import statistics
from pathlib import Path

from eabc_opt.bench import compare
from eabc_opt.bench.comparison_plots import data_profiles
from eabc_opt.bench.comparison_tables import data_profile
from eabc_opt.bench.folder import Folder, RunRecord
from eabc_opt.bench.groups import grouped
from eabc_opt.report.page import as_svg
from eabc_opt.report.table_formats import Table

EVALS_PER_DIM = 20
ROUGH_READINGS = (50, 100, 200)
TITLES = {"fixed size": "CEC 2006", "10D": "bbob-constrained"}
# Of each of COCO's nine objectives, the versions with 3 and with 16 constraints.
BBOB = [f"bbob-constrained:f{first + k}" for first in range(0, 54, 6) for k in (2, 4)]
CEC2006 = ["G01-G19", "G21", "G23", "G24"]
SMALLEST = ["G06", "G08", "G11", "G24"]  # two variables each, for the slowest peer

# The number of runs, by folder and method. Slow peers get fewer.
QUICK = {"adaptive": 10, "eabc": 10, "nlopt:cobyla": 10, "scipy:slsqp-scaled": 10}
PLANS = {
    "suites": (CEC2006 + BBOB, {**QUICK, "scipy:cobyqa": 1, "nomad": 1}),
    "smallest": (SMALLEST, {**QUICK, "scipy:cobyqa": 10, "nomad": 2, "optuna:gp": 2}),
    "rough": (["rough"], dict.fromkeys([*QUICK, "scipy:cobyqa", "nomad"], 1)),
}
FEWER_PROBLEMS = {("suites", "nomad"): CEC2006}


def best_after(run: RunRecord, evals: int) -> float:
    feasible = [f for spent, f, violation in run["trace"] if spent <= evals and violation == 0]
    return min(feasible, default=math.inf)


def rough_table(runs: list[RunRecord]) -> Table:
    rows = []
    for method in dict.fromkeys(run["method"] for run in runs):
        own = [run for run in runs if run["method"] == method]
        medians = [statistics.median(best_after(run, n) for run in own) for n in ROUGH_READINGS]
        rows.append([method, len(own), *(f"{median:.2f}" for median in medians)])
    return Table("Rough", ["method", "plants", *(f"after {n}" for n in ROUGH_READINGS)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plans", nargs="*", choices=PLANS, default=PLANS)
    parser.add_argument("--only", nargs="*", metavar="METHOD", help="run no others")
    parser.add_argument("--runs", type=int, default=10, help="the most of any method")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--picture", type=Path, help="such as docs/profiles.svg")
    given = parser.parse_args()
    for name in given.plans:
        problems, methods = PLANS[name]
        folder = given.folder / name
        options = {"dim": 10, "complexity": False, "workers": given.workers, "out": folder}
        if name == "rough":
            options["max_evals"] = ROUGH_READINGS[-1]
        else:
            options["evals_per_dim"] = EVALS_PER_DIM
        for method, runs in methods.items():
            if given.only is None or method in given.only:
                own = FEWER_PROBLEMS.get((name, method), problems)
                compare(method, own, runs=min(runs, given.runs), **options)
        runs = sorted(Folder(folder).runs(), key=lambda run: list(methods).index(run["method"]))
        if name == "rough":
            print(f"{rough_table(runs).markdown()}\n")
            continue
        groups = {TITLES[group.label]: group for group in grouped(runs, [])[::-1]}
        for title, group in groups.items():
            print(f"{title} ({name})\n\n{data_profile(group, EVALS_PER_DIM).markdown()}\n")
        if given.picture and name == "suites":
            svg = as_svg(data_profiles(groups, EVALS_PER_DIM), keep_text=True)
            given.picture.write_text(svg, encoding="utf-8")


if __name__ == "__main__":
    main()
