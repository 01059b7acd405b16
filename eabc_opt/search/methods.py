"""The algorithms. A colony knows nothing of users, files or workers."""

from eabc_opt.search.portfolio.portfolio import AdaptiveColony
from eabc_opt.search.protocol import Colony
from eabc_opt.search.published.classic import ConstrainedColony, OriginalColony
from eabc_opt.search.published.elitist import ElitistColony
from eabc_opt.search.published.hive import Hive
from eabc_opt.support.errors import InputError

COLONIES: dict[str, type[Colony]] = {
    "adaptive": AdaptiveColony,
    "eabc": ElitistColony,
    "constrained-abc": ConstrainedColony,
    "abc": OriginalColony,
}


def is_published(method: str) -> bool:
    """Such a colony gives the same points in every release, so it is told nothing new."""
    return issubclass(COLONIES[method], Hive)


def require_support(method: str, noisy: bool, asynchronous: bool) -> None:
    colony = COLONIES[method]
    if noisy and not colony.HANDLES_NOISE:
        lack = "trusts every single value, so it cannot take noisy=True"
    elif asynchronous and not colony.OVERLAPS:
        lack = "works in whole steps, so it cannot take asynchronous=True"
    else:
        return
    raise InputError(
        f"The method {method!r} {lack}. Use the adaptive colony: AdaptiveEABCOptimizer "
        "(method 'adaptive')."
    )


def require_constraint_handling(method: str) -> None:
    if not COLONIES[method].HANDLES_CONSTRAINTS:
        raise InputError(
            "The original ABC has no way to handle constraints. Use ConstrainedABCOptimizer "
            "(method 'constrained-abc'), or AdaptiveEABCOptimizer."
        )
