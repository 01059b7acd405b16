"""Constrained black-box optimisation with bee colonies."""

import importlib
import os
from typing import TYPE_CHECKING, Any

# In a checkout, adapters/ and problems/ lie one level up. pathlib would slow the import.
if not os.path.isdir(os.path.join(__path__[0], "adapters")):  # noqa: PTH112, PTH118
    __path__.append(os.path.dirname(__path__[0]))  # noqa: PTH120

if TYPE_CHECKING:
    from eabc_opt.analysis.surrogate import Surrogate
    from eabc_opt.api import load, minimize, sweep
    from eabc_opt.estimators.optimizers import (
        ABCOptimizer,
        AdaptiveEABCOptimizer,
        ConstrainedABCOptimizer,
        EABCOptimizer,
    )
    from eabc_opt.problem.problem import Problem
    from eabc_opt.report.plots import plot_convergence, plot_front, plot_sweep
    from eabc_opt.result import Batch, Result, Status
    from eabc_opt.space.choice import Choice
    from eabc_opt.space.variables import Discrete, Integer, Real
    from eabc_opt.study.errors import StudyError

__version__ = "0.2.1"

__all__ = [
    "ABCOptimizer",
    "AdaptiveEABCOptimizer",
    "Batch",
    "Choice",
    "ConstrainedABCOptimizer",
    "Discrete",
    "EABCOptimizer",
    "Integer",
    "Problem",
    "Real",
    "Result",
    "Status",
    "StudyError",
    "Surrogate",
    "load",
    "minimize",
    "plot_convergence",
    "plot_front",
    "plot_sweep",
    "sweep",
]

# Names load on first use, so that importing the package costs no scikit-learn or matplotlib.
_HOMES = {
    "analysis.surrogate": ("Surrogate",),
    "api": ("load", "minimize", "sweep"),
    "estimators.optimizers": tuple(name for name in __all__ if name.endswith("Optimizer")),
    "space.choice": ("Choice",),
    "problem.problem": ("Problem",),
    "report.plots": ("plot_convergence", "plot_front", "plot_sweep"),
    "result": ("Batch", "Result", "Status"),
    "study.errors": ("StudyError",),
    "space.variables": ("Discrete", "Integer", "Real"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
