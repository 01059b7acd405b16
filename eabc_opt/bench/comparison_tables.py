"""The tables of a comparison."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from eabc_opt.bench import profiles
from eabc_opt.bench import statistics as stats
from eabc_opt.bench.groups import Group
from eabc_opt.bench.guests import published
from eabc_opt.bench.protocol import TIMED_BATCH, TIMED_EVALS
from eabc_opt.bench.statistics import Outcome
from eabc_opt.report.table_formats import Table, shown

PLACES = ("best", "median", "worst")


def summary(group: Group) -> Table:
    first, ranks = group.methods[0], _ranks(group)
    rows = []
    for method in group.methods:
        finals = {p: group.finals(method, p) for p in group.problems if p in group.runs[method]}
        medians = {problem: stats.median(runs) for problem, runs in finals.items()}
        pairs = [
            (group.finals(first, p), runs) for p, runs in finals.items() if p in group.runs[first]
        ]
        pairs = pairs if method != first else []
        rows.append(
            [
                method,
                _run_counts(finals.values()),
                f"{sum(not m['violated'] for m in medians.values())} of {len(medians)}",
                sum(stats.is_solved(m, group.best_known[p]) for p, m in medians.items()),
                _percent(np.mean([stats.feasibility_rate(runs) for runs in finals.values()])),
                round(float(np.mean([r[method] for r in ranks.values()])), 2) if ranks else None,
                _tally(stats.rank_sum_verdict(*pair) for pair in pairs),
                _tally(stats.compare_medians(*map(stats.median, pair)) for pair in pairs),
            ]
        )
    note = (
        "Feasible and solved count problems by their median run. The last two columns are the "
        f"wins/ties/losses of {first} against that row: by the rank-sum test at 5%, and by "
        "medians within 1e-4."
    )
    for method in sorted(group.unequal):
        note += f" {method} has no figures at this budget, and is shown at its own."
    header = [
        "method",
        "runs",
        "feasible",
        "solved",
        "feasible runs",
        "mean rank",
        "test",
        "medians",
    ]
    return Table(f"Summary, {group.label}", header, rows, note)


def data_profile(group: Group, per_dim: int) -> Table:
    """Read after a quarter, half and all of the budget."""
    units = per_dim * np.array([0.25, 0.5, 1])
    rows = []
    for method in group.methods:
        if runs := group.profiled(method):
            shares = np.array([profiles.profile(runs, goal, units) for goal in profiles.GOALS])
            cells = [" / ".join(f"{share:.0f}" for share in column) for column in shares.T]
            rows.append([method, len(runs), _run_counts(runs), *cells])
    header = ["method", "problems", "runs", *(f"after {unit:g} (D + 1)" for unit in units)]
    note = f"The percentage of runs that are {' / '.join(profiles.GOALS)} of the best known f."
    return Table(f"Data profile, {group.label}", header, rows, note)


def medians(group: Group) -> Table:
    rows = [
        [problem, group.in_users_sign(problem, group.best_known[problem])]
        + [
            _cell(_as_given(group, problem, stats.median(runs)))
            if (runs := group.finals(m, problem))
            else None
            for m in group.methods
        ]
        for problem in group.problems
    ]
    note = "The median run's f. In brackets: how many constraints it violates."
    if group.fronts:
        note += " With several objectives, f is the hypervolume in percent of that of all runs."
    return Table(f"Medians, {group.label}", ["problem", "best known", *group.methods], rows, note)


def ranks(group: Group) -> Table:
    rows = [[problem, *found.values()] for problem, found in _ranks(group).items()]
    note = "By the competition's rule, on the problems that every method has run."
    return Table(f"Ranks, {group.label}", ["problem", *group.methods], rows, note)


def complexity(group: Group) -> Table:
    rows = []
    for method in group.methods:
        timed = [run for run in group.timings if run["method"] == method]
        if timed:
            t1, t2, inside = (
                float(np.mean([r[k] for r in timed])) for k in ("t1", "seconds", "problem_seconds")
            )
            rows.append([method, t1, t2, (t2 - t1) / t1, (t2 - inside) / TIMED_EVALS * 1e6])
    note = (
        f"Mean seconds for {TIMED_EVALS:,} evaluations: T1 of the problem alone, in batches of "
        f"{TIMED_BATCH}; T2 of a whole run. Own time is spent outside the problem."
    )
    header = ["method", "T1", "T2", "(T2 - T1) / T1", "own microseconds per evaluation"]
    return Table(f"Complexity, {group.label}", header, rows, note, digits=3)


def details(group: Group, method: str) -> Table:
    """The competition's table, with the E-ABC paper's row under ours wherever it has one."""
    rows = []
    for problem, runs in sorted(group.runs[method].items()):
        for evals in [standing["evals"] for standing in runs[0]["standings"]]:
            outcomes = [s for run in runs for s in run["standings"] if s["evals"] == evals]
            rows.append([problem, evals, "this run", *_statistics(group, problem, outcomes)])
            if paper := published().get((runs[0]["dim"], problem, evals)):
                places = [
                    _cell({"f": paper[p], "violated": int(paper[f"{p}_violated"])}) for p in PLACES
                ]
                c = ", ".join(f"{paper[f'c{k}']:.0f}" for k in (1, 2, 3))
                rest = [paper[name] for name in ("mean_violation", "mean", "std")]
                rows.append([problem, evals, "E-ABC paper", *places, c, *rest, None])
    header = [
        "problem",
        "evaluations",
        "source",
        *PLACES,
        "c",
        "mean violation",
        "mean",
        "std",
        "feasibility rate",
    ]
    note = (
        "In brackets: violated constraints. c counts the median run's misses above 1, from 0.01 "
        "to 1, and from 0.0001 to 0.01."
    )
    return Table(f"{method}, {group.label}", header, rows, note)


def _as_given(group: Group, problem: str, outcome: Outcome) -> Outcome:
    return {**outcome, "f": group.in_users_sign(problem, outcome["f"])}


def _statistics(group: Group, problem: str, outcomes: list[Outcome]) -> list[Any]:
    ordered, median = sorted(outcomes, key=stats.order_key), stats.median(outcomes)
    f = group.in_users_sign(problem, np.array([outcome["f"] for outcome in outcomes]))
    with np.errstate(all="ignore"):
        spread = [float(f.mean()), float(f.std(ddof=1)) if len(f) > 1 else None]
    return [
        *(_cell(_as_given(group, problem, run)) for run in (ordered[0], median, ordered[-1])),
        ", ".join(map(str, median.get("c", []))),
        float(median["mean_violation"]),
        *spread,
        _percent(stats.feasibility_rate(outcomes)),
    ]


def _ranks(group: Group) -> dict[str, dict[str, float]]:
    return {
        problem: stats.competition_ranks({m: group.finals(m, problem) for m in group.methods})
        for problem in group.problems
        if all(problem in group.runs[method] for method in group.methods)
    }


def _run_counts(runs_by_problem: Iterable[list[Any]]) -> int | str:
    counts = sorted({len(runs) for runs in runs_by_problem})
    return counts[0] if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"


def _cell(outcome: Outcome) -> Any:
    return f"{shown(outcome['f'])} ({outcome['violated']})" if outcome["violated"] else outcome["f"]


def _percent(share: Any) -> str:
    """Only all is 100%."""
    return f"{int(100 * share + 1e-9)}%"


def _tally(verdicts: Iterable[int]) -> str:
    listed = list(verdicts)
    return " / ".join(str(listed.count(verdict)) for verdict in (1, 0, -1)) if listed else ""
