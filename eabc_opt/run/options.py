"""Run options: how a run is carried out and when it stops early, never which points it picks."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any

from eabc_opt.result import Result
from eabc_opt.support import checks
from eabc_opt.support.files import PathLike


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

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "RunOptions":
        for name in given:
            if name not in RUN_OPTIONS:
                raise TypeError(f"Unknown keyword {name!r}. {checks.suggestion(name, RUN_OPTIONS)}")
        options = cls(**given)
        if options.callback is not None and not callable(options.callback):
            raise TypeError(f"callback must be callable, but is {options.callback!r}.")
        checks.flag("progress", options.progress)
        checks.one_of("on_error", options.on_error, ("raise", "skip"))
        if options.target is not None:
            checks.number("target", options.target)
        if options.max_time is not None:
            checks.number("max_time", options.max_time, low=0)
        if options.n_jobs not in (None, -1):
            options.n_jobs = checks.whole_number("n_jobs (-1 for all cores)", options.n_jobs, 1)
        executor = options.executor
        if not (executor is None or isinstance(executor, Executor) or is_dask_client(executor)):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a distributed.Client, but is "
                f"{executor!r}. For local processes, pass n_jobs."
            )
        return options


RUN_OPTIONS = [field.name for field in fields(RunOptions)]


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")
