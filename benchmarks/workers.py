"""Asynchronous against synchronous runs: how busy the workers are, and how soon the answer comes.

Run times are log-normal. On the simulated clock nobody sleeps: a simulation takes its drawn time,
and the optimizer takes the processor time that it really used.
"""

import heapq
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from real_models import opamp, print_rows

from eabc_opt import AdaptiveEABCOptimizer, Problem
from eabc_opt.problems import welded_beam

MEDIAN_SECONDS, SIGMA = 1.0, 0.8
OPAMP_TARGET = 1.05 * 14.22e-6  # the best known power, in watts
OPAMP_BUDGET = 1000
EVALS_PER_WORKER = 30  # in the rows on the busy share


@dataclass
class Timetable:
    """When each simulation of one run began and ended."""

    n_workers: int
    spans: list[tuple[float, float]] = field(default_factory=list)
    reached_at: float = np.inf

    def note(self, began: float, ended: float, values: Any, target: float) -> None:
        self.spans.append((began, ended))
        f, g, _ = values
        if f[0] <= target and (g <= 0).all():
            self.reached_at = min(self.reached_at, ended)

    def busy_shares(self) -> tuple[float, float]:
        """Until the last point is handed out, and until its stragglers have ended."""
        began, ended = np.transpose(self.spans)
        return tuple(
            (np.minimum(ended, until) - began).sum() / (self.n_workers * until)
            for until in (began.max(), ended.max())
        )


@dataclass
class Setting:
    problem: Problem
    n_workers: int
    budget: int
    target: float = -np.inf

    def optimizer(self, seed: int) -> AdaptiveEABCOptimizer:
        return AdaptiveEABCOptimizer(
            max_evals=self.budget, batch_size=self.n_workers, surrogate=True, random_state=seed
        )


def run_times(seed: int) -> Iterator[float]:
    return iter(MEDIAN_SECONDS * np.random.default_rng(seed).lognormal(0, SIGMA, 10_000))


def simulated(setting: Setting, seed: int, asynchronous: bool) -> Timetable:
    problem, optimizer, times = setting.problem, setting.optimizer(seed), run_times(seed)
    optimizer.start(problem, asynchronous=asynchronous)
    table, now = Timetable(setting.n_workers), 0.0
    running: list[tuple[float, int, Any]] = []
    while not optimizer.done and now < table.reached_at:
        own = time.process_time()
        while running and running[0][0] <= now:
            _, point_id, values = heapq.heappop(running)
            optimizer.tell([point_id], *values)
        batch = optimizer.ask(setting.n_workers - len(running))
        now += time.process_time() - own
        for point_id, x in zip(batch.ids.tolist(), batch.x, strict=True):
            ended, values = now + next(times), problem.evaluate(x[None])
            heapq.heappush(running, (ended, point_id, values))
            table.note(now, ended, values, setting.target)
        now = max(now, running[0][0]) if running else now
    return table


def real(setting: Setting, seed: int, asynchronous: bool) -> Timetable:
    """On threads, with a study. Each simulation is padded to its drawn time by sleeping."""
    table, times, start = Timetable(setting.n_workers), run_times(seed), time.monotonic()

    def padded(x: np.ndarray) -> tuple[Any, ...]:
        began, seconds = time.monotonic(), next(times)
        values = setting.problem.evaluate(x[None])
        time.sleep(max(0.0, began + seconds - time.monotonic()))
        table.note(began - start, time.monotonic() - start, values, setting.target)
        return tuple(part[0] for part in values)

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(setting.n_workers) as pool:
        setting.optimizer(seed).minimize(
            Problem(padded, setting.problem.spec.space),
            executor=pool,
            asynchronous=asynchronous,
            checkpoint=Path(folder) / "study.eabc",
            callback=lambda _: table.reached_at < np.inf,
        )
    return table


def busy_row(n_workers: int, clock: Any, seeds: range) -> str:
    setting, parts = Setting(welded_beam(), n_workers, EVALS_PER_WORKER * n_workers), []
    for name, asynchronous in (("synchronous", False), ("asynchronous", True)):
        shares = [clock(setting, seed, asynchronous).busy_shares() for seed in seeds]
        working, whole = np.median(shares, axis=0)
        parts.append(f"{name} {working:.1%}, with the last stragglers {whole:.1%}")
    return "; ".join(parts)


def opamp_row(n_workers: int, clock: Any, seeds: range) -> str:
    setting, medians = Setting(opamp(), n_workers, OPAMP_BUDGET, OPAMP_TARGET), []
    for name, asynchronous in (("synchronous", False), ("asynchronous", True)):
        tables = [clock(setting, seed, asynchronous) for seed in seeds]
        seconds = [table.reached_at for table in tables]
        medians.append(np.median(seconds))
        print(
            f"  {name}: {' '.join(f'{s:.0f}' for s in seconds)} s; medians of "
            f"{np.median([len(table.spans) for table in tables]):.0f} simulations, and "
            f"{np.median([table.busy_shares()[0] for table in tables]):.1%} busy",
            flush=True,
        )
    return (
        f"{medians[1]:.1f} s against {medians[0]:.1f} s, a ratio of {medians[1] / medians[0]:.2f}"
    )


def main() -> None:
    rows = {
        f"{name}-{n_workers}{suffix}": partial(row, n_workers, clock)
        for suffix, clock in (("", simulated), ("-real", real))
        for name, row in (("busy", busy_row), ("opamp", opamp_row))
        for n_workers in (8, 32)
    }
    print_rows(rows, __doc__)


if __name__ == "__main__":
    main()
