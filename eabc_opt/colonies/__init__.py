"""The algorithms. A colony knows nothing of users, files or workers."""

from eabc_opt.colonies.adaptive.colony import AdaptiveColony
from eabc_opt.colonies.base import Colony
from eabc_opt.colonies.classic import ConstrainedColony, OriginalColony
from eabc_opt.colonies.elitist import ElitistColony

COLONIES: dict[str, type[Colony]] = {
    "adaptive": AdaptiveColony,
    "eabc": ElitistColony,
    "constrained-abc": ConstrainedColony,
    "abc": OriginalColony,
}


def require_constraint_handling(method: str) -> None:
    if not COLONIES[method].HANDLES_CONSTRAINTS:
        raise ValueError(
            "The original ABC has no way to handle constraints. Use ConstrainedABCOptimizer "
            "(method 'constrained-abc'), or AdaptiveEABCOptimizer."
        )
