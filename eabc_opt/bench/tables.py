"""The tables of a comparison."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from eabc_opt.bench import statistics as stats
from eabc_opt.bench.guests import published
from eabc_opt.bench.protocol import TIMED_BATCH, TIMED_EVALS
from eabc_opt.bench.results import Results
from eabc_opt.bench.statistics import Outcome
from eabc_opt.report.table import Table, shown

PLACES = ("best", "median", "worst")


def summary(results: Results) -> Table:
    first, ranks = results.methods[0], _ranks(results)
    rows = []
    for method in results.methods:
        finals = {
            p: results.finals(method, p) for p in results.problems if p in results.runs[method]
        }
        medians = {problem: stats.median(runs) for problem, runs in finals.items()}
        pairs = [
            (results.finals(first, p), runs)
            for p, runs in finals.items()
            if p in results.runs[first]
        ]
        pairs = pairs if method != first else []
        counts = sorted({len(runs) for runs in finals.values()})
        rows.append(
            [
                method,
                counts[0] if len(counts) == 1 else f"{counts[0]} to {counts[-1]}",
                f"{sum(not m['violated'] for m in medians.values())} of {len(medians)}",
                sum(stats.is_solved(m, results.best_known[p]) for p, m in medians.items()),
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
    for method in sorted(results.unequal):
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
    return Table(f"Summary, {results.label}", header, rows, note)


def medians(results: Results) -> Table:
    rows = [
        [problem, results.best_known[problem]]
        + [
            _cell(stats.median(runs)) if (runs := results.finals(m, problem)) else None
            for m in results.methods
        ]
        for problem in results.problems
    ]
    note = "The median run's f. In brackets: how many constraints it violates."
    return Table(
        f"Medians, {results.label}", ["problem", "best known", *results.methods], rows, note
    )


def ranks(results: Results) -> Table:
    rows = [[problem, *found.values()] for problem, found in _ranks(results).items()]
    note = "By the competition's rule, on the problems that every method has run."
    return Table(f"Ranks, {results.label}", ["problem", *results.methods], rows, note)


def complexity(results: Results) -> Table:
    rows = []
    for method in results.methods:
        timed = [run for run in results.timings if run["method"] == method]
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
    return Table(f"Complexity, {results.label}", header, rows, note, digits=3)


def details(results: Results, method: str) -> Table:
    """The competition's table, with the E-ABC paper's row under ours wherever it has one."""
    rows = []
    for problem, runs in sorted(results.runs[method].items()):
        for evals in [standing["evals"] for standing in runs[0]["standings"]]:
            outcomes = [s for run in runs for s in run["standings"] if s["evals"] == evals]
            rows.append([problem, evals, "this run", *_statistics(outcomes)])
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
    return Table(f"{method}, {results.label}", header, rows, note)


def _statistics(outcomes: list[Outcome]) -> list[Any]:
    ordered, median = sorted(outcomes, key=stats.order_key), stats.median(outcomes)
    f = np.array([outcome["f"] for outcome in outcomes])
    with np.errstate(all="ignore"):
        spread = [float(f.mean()), float(f.std(ddof=1)) if len(f) > 1 else None]
    return [
        *map(_cell, (ordered[0], median, ordered[-1])),
        ", ".join(map(str, median.get("c", []))),
        float(median["mean_violation"]),
        *spread,
        _percent(stats.feasibility_rate(outcomes)),
    ]


def _ranks(results: Results) -> dict[str, dict[str, float]]:
    return {
        problem: stats.competition_ranks({m: results.finals(m, problem) for m in results.methods})
        for problem in results.problems
        if all(problem in results.runs[method] for method in results.methods)
    }


def _cell(outcome: Outcome) -> Any:
    return f"{shown(outcome['f'])} ({outcome['violated']})" if outcome["violated"] else outcome["f"]


def _percent(share: Any) -> str:
    """Only all is 100%."""
    return f"{int(100 * share + 1e-9)}%"


def _tally(verdicts: Iterable[int]) -> str:
    listed = list(verdicts)
    return " / ".join(str(listed.count(verdict)) for verdict in (1, 0, -1)) if listed else ""
