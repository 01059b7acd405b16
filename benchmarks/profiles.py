"""Data profiles on CEC 2006 and bbob-constrained, as tables and as a picture.

Runs that the folder holds are not made again, unless they are ours and the search has changed.
The peers need the extra `bench`, and Optuna's sampler needs torch as well.
"""

import argparse
from pathlib import Path

from eabc_opt.bench import compare
from eabc_opt.bench.comparison_plots import data_profiles
from eabc_opt.bench.comparison_tables import data_profile
from eabc_opt.bench.folder import Folder
from eabc_opt.bench.groups import grouped
from eabc_opt.report.page import as_svg

EVALS_PER_DIM = 20
TITLES = {"fixed size": "CEC 2006", "10D": "bbob-constrained"}
# Of each of COCO's nine objectives, the versions with 3 and with 16 constraints.
BBOB = [f"bbob-constrained:f{first + k}" for first in range(0, 54, 6) for k in (2, 4)]
SUITES = ["G01-G19", "G21", "G23", "G24", *BBOB]
SMALLEST = ["G06", "G08", "G11", "G24"]  # two variables each, for the slowest peer

# The number of runs, by folder and method. Slow peers get fewer.
OURS = {"adaptive": 10, "eabc": 10}
QUICK_PEERS = {"nlopt:cobyla": 10, "scipy:slsqp-scaled": 10}
PLANS = {
    "suites": (SUITES, {**OURS, **QUICK_PEERS, "scipy:cobyqa": 3, "nomad": 1}),
    "smallest": (SMALLEST, {**OURS, **QUICK_PEERS, "scipy:cobyqa": 10, "nomad": 3, "optuna:gp": 2}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="*", metavar="METHOD", help="run no others")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--picture", type=Path, help="such as docs/profiles.svg")
    given = parser.parse_args()
    for name, (problems, methods) in PLANS.items():
        folder = given.folder / name
        for method, runs in methods.items():
            if given.only is None or method in given.only:
                options = {"evals_per_dim": EVALS_PER_DIM, "workers": given.workers, "out": folder}
                compare(method, problems, dim=10, runs=runs, **options)
        groups = {TITLES[group.label]: group for group in grouped(Folder(folder).runs(), [])[::-1]}
        for title, group in groups.items():
            print(f"{title} ({name})\n\n{data_profile(group, EVALS_PER_DIM).markdown()}\n")
        if given.picture and name == "suites":
            svg = as_svg(data_profiles(groups, EVALS_PER_DIM), keep_text=True)
            given.picture.write_text(svg, encoding="utf-8")


if __name__ == "__main__":
    main()
