"""Runs on random problems, judged by the true means: the tables of docs/noise.md.

Each finished run is a line in the log, and runs that it holds are not made again. Start a new log
after changing the search. The peer needs the extra `bench`.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt import minimize
from eabc_opt.problems.stochastic import SPREAD_SAMPLE, TRUTHS, RandomBenchmark, queue, stochastic
from eabc_opt.support.arrays import Floats

EVALS_PER_VARIABLE = 150
MEAN_OF = 10
PENALTY = 3.0  # pycma did better with it than with 10, or with its augmented Lagrangian
CASES: dict[str, Callable[..., RandomBenchmark]] = {
    **{
        f"{name} {noise:.0%}": partial(stochastic, name, noise)
        for name in TRUTHS
        for noise in (0.01, 0.1)
    },
    "queue": queue,
}

Record = dict[str, Any]


def ours(problem: RandomBenchmark, budget: int, seed: int) -> tuple[Floats, Record]:
    result = minimize(problem, max_evals=budget, random_state=seed)
    error = abs(result.fun - problem.truth.evaluate(result.x)[0].item())
    is_covered = error <= 2 * result.stderr.fun + 1e-12 * abs(result.fun)
    return result.x, {
        "claimed": result.feasible,
        "covered": bool(is_covered),
        "repeats": result.n_repeats,
    }


def on_means(problem: RandomBenchmark, budget: int, seed: int) -> tuple[Floats, Record]:
    """The search without `noisy`, which takes each mean for the truth."""

    def mean(x: Floats) -> tuple[float, Floats]:
        values = problem.evaluator.observe(np.tile(x, (MEAN_OF, 1))).table.mean(axis=0)
        return values[0], values[1:]

    result = minimize(mean, problem.spec.space, max_evals=budget // MEAN_OF, random_state=seed)
    return result.x, {"claimed": result.feasible}


def pycma(problem: RandomBenchmark, budget: int, seed: int) -> tuple[Floats, Record]:
    """With its noise handler, on a penalty. Its answer is the distribution's mean.

    It is given each output in units of its spread, and integers by their levels.
    """
    import cma

    space, sizes = problem.spec.space, spreads(problem)
    widths, offsets = np.maximum(space.levels, 1), 0.5 * (space.levels > 0)
    values: list[Floats] = []

    def decoded(point: Floats) -> Floats:
        return space.decode(np.clip((point + offsets) / widths, 0, 1)[None])

    def penalised(point: Floats) -> float:
        values.append(problem.evaluator.observe(decoded(point)).table[0] / sizes)
        return values[-1][0] + PENALTY * np.maximum(values[-1][1:], 0).sum()

    start = widths * np.random.default_rng(seed).uniform(0.25, 0.75, space.dim) - offsets
    options = {
        "bounds": [-offsets, widths - offsets],
        "CMA_stds": widths,
        "integer_variables": space.levels.nonzero()[0].tolist(),
        "termination_callback": lambda _: len(values) >= budget,
        "tolstagnation": 0,
        "seed": seed + 1,
        "verbose": -9,
    }
    handler = cma.NoiseHandler(space.dim, maxevals=[1, 1, 30], aggregate=np.mean)
    with warnings.catch_warnings(action="ignore"):  # of repeats that it is not told of
        _, search = cma.fmin2(penalised, start, 0.25, options, noise_handler=handler)
    return decoded(search.result.xfavorite)[0], {}


METHODS = {"noisy=True": ours, "means of 10": on_means, "pycma": pycma}


def spreads(problem: RandomBenchmark) -> Floats:
    """Each true output's standard deviation over the box."""
    unit = np.random.default_rng(0).random((SPREAD_SAMPLE, len(problem.names)))
    return np.column_stack(problem.truth.evaluate(problem.spec.space.decode(unit))).std(axis=0)


def run(method: str, case: str, seed: int) -> Record:
    problem = CASES[case](seed=seed)
    budget, began = EVALS_PER_VARIABLE * len(problem.names), time.process_time()
    x, record = METHODS[method](problem, budget, seed)
    record |= {"ms": 1000 * (time.process_time() - began) / budget}
    truth, best = np.column_stack(problem.truth.evaluate(x))[0], problem.truth.best_known
    shares = np.r_[truth[0] - best, np.maximum(truth[1:], 0)] / spreads(problem)
    record |= {"gap": shares[0], "miss": shares[1:].sum(), "excess": truth[0] / best - 1}
    return {"method": method, "case": case, "seed": seed, **record}


def gap(record: Record) -> float:
    """A design that truly breaks a limit is worse than any that does not."""
    return np.inf if record["miss"] > 0 else record["gap"]


def distance(record: Record) -> float:
    """Lenient: breaking a limit by some share of its spread is like that share of f's."""
    return abs(record["gap"]) + record["miss"]


def tables(records: list[Record], cases: list[str]) -> Iterator[str]:
    def column(method: str, case: str, measure: Callable[[Record], Any]) -> list[Any]:
        return [measure(r) for r in records if r["method"] == method and r["case"] == case]

    def share(flags: list[Any]) -> str:
        return f"{100 * np.mean(flags):.0f}" if flags else ""

    own = [r for r in records if r["method"] == "noisy=True"]
    claimed = [r for r in own if r["claimed"]]
    yield f"{len(own)} runs with noisy=True"
    yield f"called feasible and truly so: {sum(r['miss'] == 0 for r in claimed)} of {len(claimed)}"
    yield f"true f within two standard errors: {sum(r['covered'] for r in own)}"
    if excess := column("noisy=True", "queue", lambda r: r["excess"]):
        yield f"queue, median cost above the optimum: {np.median(excess):.2%}"
    yield "\n| problem | called feasible | covered | ms | truly feasible | gap | distance |"
    yield "| --- " * 7 + "|"
    wins = np.zeros(2, dtype=int)
    for case in cases:
        present = [m for m in METHODS if column(m, case, gap)]
        medians = np.array(
            [[np.median(column(m, case, k)) for m in present] for k in (gap, distance)]
        )
        wins += (medians[:, :1] < medians[:, 1:]).all(axis=1)
        cells = [
            share(column(present[0], case, lambda r, k=k: r.get(k, 0)))
            for k in ("claimed", "covered")
        ]
        cells.append(f"{np.mean(column(present[0], case, lambda r: r['ms'])):.2f}")
        cells.append(" / ".join(share(column(m, case, lambda r: r["miss"] == 0)) for m in present))
        cells += [
            " / ".join(f"{100 * one:.2f}".replace("inf", "x") for one in row) for row in medians
        ]
        yield f"| {case} | {' | '.join(cells)} |"
    yield f"\nAhead of both on {wins[0]} of {len(cases)} by gap, and on {wins[1]} by distance."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="*", choices=METHODS, default=METHODS, help="run no others")
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES), metavar="CASE")
    given = parser.parse_args()
    lines = given.log.read_text().splitlines() if given.log.exists() else []
    records = [json.loads(line) for line in lines]
    done = {(r["method"], r["case"], r["seed"]) for r in records}
    with given.log.open("a", buffering=1) as log:
        for seed in range(given.first_seed, given.first_seed + given.seeds):
            for key in ((method, case, seed) for method in given.only for case in given.cases):
                if key not in done:
                    records.append(run(*key))
                    log.write(json.dumps(records[-1]) + "\n")
    print(*tables([r for r in records if r["case"] in given.cases], given.cases), sep="\n")


if __name__ == "__main__":
    main()
