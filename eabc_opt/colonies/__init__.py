"""The algorithms. A colony knows nothing of users, files or workers."""

from eabc_opt.colonies.adaptive.colony import AdaptiveColony
from eabc_opt.colonies.base import Colony
from eabc_opt.colonies.published.classic import ConstrainedColony, OriginalColony
from eabc_opt.colonies.published.elitist import ElitistColony
from eabc_opt.support.errors import InputError

COLONIES: dict[str, type[Colony]] = {
    "adaptive": AdaptiveColony,
    "eabc": ElitistColony,
    "constrained-abc": ConstrainedColony,
    "abc": OriginalColony,
}


def require_constraint_handling(method: str) -> None:
    if not COLONIES[method].HANDLES_CONSTRAINTS:
        raise InputError(
            "The original ABC has no way to handle constraints. Use ConstrainedABCOptimizer "
            "(method 'constrained-abc'), or AdaptiveEABCOptimizer."
        )
