"""The competition's protocol: which runs to make, and making those that a folder lacks."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, Future, as_completed
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from eabc_opt.bench.cases import Case
from eabc_opt.bench.folder import TIMING, Folder, Key, RunRecord, key_of
from eabc_opt.bench.methods import Method
from eabc_opt.bench.referee import BudgetSpent, Referee
from eabc_opt.ledger.setup import EVALS_PER_VARIABLE
from eabc_opt.problem.problem import Problem
from eabc_opt.run.progress import progress_bar
from eabc_opt.run.workers import as_executor, process_pool
from eabc_opt.support.errors import InputError

TIMED_EVALS = 10_000
TIMED_BATCH = 100


@dataclass
class Trial:
    method: Method
    case: Case
    run: int
    seed: int
    budget: int
    has_common_start: bool = False

    @property
    def key(self) -> Key:
        return self.method.label, self.case.dim, self.case.name, self.run


def plan(
    methods: list[Method], cases: list[Case], runs: int, protocol: dict[str, Any], timing: bool
) -> list[Trial]:
    """Run by run, so that an unfinished folder already compares every method on every problem."""
    for case in cases:
        for method in methods:
            method.require_fit(case.name, len(case.problem.spec.goal.objectives))
    pairs = [
        (method, case)
        for case in cases
        for method in methods
        if method.name != "abc" or not any(case.problem._probe_layout())
    ]
    if not pairs:
        raise InputError(
            "The original ABC has no way to handle constraints, and every problem has some. "
            "Use the method constrained-abc."
        )
    seed, budget = protocol["seed"], protocol["max_evals"]
    per_dim = protocol.get("evals_per_dim")

    def trial(method: Method, case: Case, run: int) -> Trial:
        if per_dim:
            return Trial(method, case, run + 1, seed + run, per_dim * (case.dim + 1), True)
        return Trial(method, case, run + 1, seed + run, budget or EVALS_PER_VARIABLE * case.dim)

    trials = [trial(method, case, run) for run in range(runs) for method, case in pairs]
    return trials + [Trial(*pair, TIMING, seed, TIMED_EVALS) for pair in pairs if timing]


def carry_out(trials: list[Trial], folder: Folder, workers: int, executor: Any, show: bool) -> None:
    finished = {key_of(run) for run in folder.runs()}
    trials = list({trial.key: trial for trial in trials}.values())
    missing = [trial for trial in trials if trial.key not in finished]
    done = len(trials) - len(missing)
    with ExitStack() as stack:
        stack.callback(folder.write_csv)
        bar = progress_bar(len(trials), lambda: (done, "runs"))
        refresh = stack.enter_context(bar if show and missing else nullcontext(lambda: None))
        performed: Iterator[RunRecord] = map(perform, missing)
        if executor is not None:
            tasks = _submit(missing, as_executor(executor))
            stack.callback(lambda: [task.cancel() for task in tasks])
            performed = (task.result() for task in as_completed(tasks))
        elif workers > 1 and missing:
            pool = process_pool(workers, workers)
            stack.callback(pool.shutdown, kill_workers=True)
            performed = (task.result() for task in as_completed(_submit(missing, pool)))
        for run in performed:
            folder.add(run)
            done += 1
            refresh()


def _submit(trials: list[Trial], executor: Executor) -> list[Future[RunRecord]]:
    """Pickled here: an executor's own pickler may not send a user's module or lambda by value."""
    return [executor.submit(_perform_pickled, cloudpickle.dumps(trial)) for trial in trials]


def _perform_pickled(trial: bytes) -> RunRecord:
    return perform(cloudpickle.loads(trial))


def perform(trial: Trial) -> RunRecord:
    referee = Referee(trial.case.problem, trial.budget, trial.case.best_known)
    problem = Problem(referee, trial.case.problem.spec.space)
    problem.spec = spec = trial.case.problem.spec
    if trial.has_common_start and not len(spec.x0):
        # A stream of its own, or a solver's first random point would be the start again.
        start = np.random.default_rng([trial.seed, 1]).random((1, spec.space.dim))
        problem.spec = replace(spec, x0=spec.space.decode(start))
    with _quiet_and_single_threaded(trial.method):
        began = time.perf_counter()
        try:
            with suppress(BudgetSpent):
                trial.method.solve(problem, trial.seed, trial.budget)
            seconds = time.perf_counter() - began
            verdict = referee.verdict()
        except Exception as error:
            raise InputError(
                f"{trial.method.label} failed on {trial.case.name}: {type(error).__name__}: {error}"
            ) from error
        timing = {"t1": _time_evaluations(trial.case.problem)} if trial.run == TIMING else {}
    return {
        **dict(zip(("method", "dim", "problem", "run"), trial.key, strict=True)),
        "is_scalable": trial.case.is_scalable,
        "best_known": trial.case.best_known,
        "maximize": spec.maximize,
        "definition": trial.case.definition,
        "seconds": seconds,
        "problem_seconds": referee.problem_seconds,
        **timing,
        **verdict,
    }


def _quiet_and_single_threaded(method: Method) -> ExitStack:
    """One BLAS thread keeps results and timings the same however many workers there are."""
    stack = ExitStack()
    stack.enter_context(warnings.catch_warnings())
    warnings.simplefilter("ignore")
    stack.enter_context(np.errstate(all="ignore"))
    method.load()
    stack.enter_context(threadpool_limits(1))
    return stack


def _time_evaluations(problem: Problem) -> float:
    space = problem.spec.space
    batches = np.random.default_rng(0).random((TIMED_EVALS // TIMED_BATCH, TIMED_BATCH, space.dim))
    points = [space.decode(batch) for batch in batches]
    began = time.perf_counter()
    for batch in points:
        problem.evaluator.observe(batch)
    return time.perf_counter() - began
