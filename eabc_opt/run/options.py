"""Run options: how a run is carried out, and when it stops early."""

import sys
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.ledger.history import USUAL_TOL
from eabc_opt.problem.spec import Spec
from eabc_opt.result import Result
from eabc_opt.support import checks
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike

MOST_EXPLORED = 100_000


@dataclass(frozen=True)
class Guidance:
    """Holds the options that guide a search, through whichever door it is driven.

    A study keeps its `tol`, `prior` and `explore` unless they are given. A new one takes
    `usual_tol`.
    `may_be_cut` says that a host will end the run, at a moment that is not known.
    """

    tol: float | None = None
    patience: int | None = None
    prior: Any = None
    usual_tol: float = 0.0
    may_be_cut: bool = False
    explore: int | None = None

    def __post_init__(self) -> None:
        if self.tol is not None:
            checks.number("tol", self.tol, 0, 1)
        if self.patience is not None:
            checks.whole_number("patience", self.patience, 1)
        if self.explore is not None:
            checks.number(
                "explore", checks.whole_number("explore", self.explore, 0), 0, MOST_EXPLORED
            )


@dataclass
class RunOptions:
    callback: Callable[[Result], Any] | None = None
    progress: bool = False
    target: float | None = None
    max_time: float | None = None
    n_jobs: int | None = None
    executor: Any = None
    checkpoint: PathLike | None = None
    on_error: str = "raise"
    asynchronous: bool = False
    recheck: bool = True
    tol: float | None = None
    patience: int | None = None
    prior: Any = None
    explore: int | None = None

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "RunOptions":
        for name in given:
            if name not in RUN_OPTIONS:
                raise TypeError(f"Unknown keyword {name!r}. {checks.suggestion(name, RUN_OPTIONS)}")
        options = cls(**given)
        if options.callback is not None and not callable(options.callback):
            raise TypeError(f"callback must be callable, but is {options.callback!r}.")
        Guidance(options.tol, options.patience, explore=options.explore)
        checks.flag("recheck", options.recheck)
        checks.flag("progress", options.progress)
        checks.flag("asynchronous", options.asynchronous)
        checks.one_of("on_error", options.on_error, ("raise", "skip"))
        if options.target is not None:
            checks.number("target", options.target)
        if options.max_time is not None:
            checks.number("max_time", options.max_time, low=0)
        options.n_jobs = _checked_n_jobs(options.n_jobs, options.executor)
        executor = options.executor
        if not (executor is None or isinstance(executor, Executor) or is_dask_client(executor)):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a distributed.Client, but is "
                f"{executor!r}. For local processes, pass n_jobs."
            )
        return options

    def guidance(self, evaluator: Evaluator) -> Guidance:
        """Nobody builds to the seventh digit, so a job's new study has a `tol`."""
        usual_tol = USUAL_TOL if evaluator.runs_programs else 0.0
        return Guidance(self.tol, self.patience, self.prior, usual_tol, explore=self.explore)

    def require_fit(self, spec: Spec) -> None:
        if self.target is not None and spec.goal.n_further:
            raise InputError("target needs one objective. To end a front early, use patience.")
        if self.patience is not None and spec.noisy:
            raise InputError(
                "patience cannot work with noisy=True, where the end of the budget confirms the "
                "answer. Lower max_evals instead."
            )


RUN_OPTIONS = [field.name for field in fields(RunOptions)]


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def dask_client(executor: Any) -> Any:
    """The client that `executor` is or stands for, else None."""
    client = getattr(executor, "_client", executor)  # Dask's executor keeps its client there
    return client if is_dask_client(client) else None


def _checked_n_jobs(n_jobs: Any, executor: Any) -> int | None:
    """As in scikit-learn: -2 is every core but one, and None defers to `joblib.parallel_config`."""
    if n_jobs is None:
        if executor is not None:
            return None
        # joblib is slow to import, and has no configuration unless the user has imported it.
        return int(sys.modules["joblib"].effective_n_jobs(None)) if "joblib" in sys.modules else 1
    if isinstance(n_jobs, Integral) and int(n_jobs) < 0:
        from joblib import cpu_count

        return max(1, int(cpu_count()) + 1 + int(n_jobs))
    return checks.whole_number("n_jobs (or -1 for all cores, -2 for all but one)", n_jobs, 1)
