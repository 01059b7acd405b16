"""A problem that carries what is known of it, for reports. No optimizer reads that."""

from collections.abc import Callable
from typing import Any

from eabc_opt.problem.problem import Problem


class Benchmark(Problem):
    """A vectorised `Problem` with a name and its lowest known value.

    Attributes
    ----------
    name : str
    best_known : float or None
        The lowest feasible value seen; not a proven optimum.
    """

    def __init__(
        self,
        name: str,
        fun: Callable[..., Any],
        bounds: Any,
        best_known: float | None,
        **keywords: Any,
    ) -> None:
        super().__init__(fun, bounds, vectorized=True, **keywords)
        self.name = name
        self.best_known = best_known

    def __repr__(self) -> str:
        return f"<Benchmark {self.name}: {len(self.names)} variables>"
