"""Constrained black-box optimisation with bee colonies."""

import importlib
import os
from typing import TYPE_CHECKING, Any

# In a checkout, adapters/ and problems/ lie one level up. pathlib would slow the import.
if not os.path.isdir(os.path.join(__path__[0], "adapters")):  # noqa: PTH112, PTH118
    __path__.append(os.path.dirname(__path__[0]))  # noqa: PTH120

if TYPE_CHECKING:
    from eabc_opt.api import load, minimize
    from eabc_opt.estimators.colonies import (
        ABCOptimizer,
        AdaptiveEABCOptimizer,
        ConstrainedABCOptimizer,
        EABCOptimizer,
    )
    from eabc_opt.problem import Problem
    from eabc_opt.report.plots import plot_convergence
    from eabc_opt.result import Batch, Result, Status
    from eabc_opt.run.study import StudyError
    from eabc_opt.variables import Discrete, Integer, Real

__version__ = "0.1.0"

__all__ = [
    "ABCOptimizer",
    "AdaptiveEABCOptimizer",
    "Batch",
    "ConstrainedABCOptimizer",
    "Discrete",
    "EABCOptimizer",
    "Integer",
    "Problem",
    "Real",
    "Result",
    "Status",
    "StudyError",
    "load",
    "minimize",
    "plot_convergence",
]

# Names load on first use, so that importing the package costs no scikit-learn or matplotlib.
_HOMES = {
    "api": ("load", "minimize"),
    "estimators.colonies": tuple(name for name in __all__ if name.endswith("Optimizer")),
    "problem": ("Problem",),
    "report.plots": ("plot_convergence",),
    "result": ("Batch", "Result", "Status"),
    "run.study": ("StudyError",),
    "variables": ("Discrete", "Integer", "Real"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
