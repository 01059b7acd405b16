"""What is known of one design's pass rate."""

from dataclasses import dataclass, field

from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


@dataclass
class Rating(Stored, kind="reliability.rating"):
    """Holds the estimated pass rate of the design `x`, and what causes its failures.

    Attributes
    ----------
    low, high : the ends of a 95% interval, for the sampling and for the models' errors.
    doubt : why the simulations do not back the estimate. It is empty if they do.
    by_limit, by_tolerance : shares of the failures, and of the scatter that causes them.
    histograms : by limit, the margins of the built parts in its own units: the middles of some
        bins, and the share of the parts in each.
    """

    x: Floats
    rate: float = 0.0
    low: float = 0.0
    high: float = 1.0
    doubt: str = "no built part has been simulated yet"
    by_limit: dict[str, float] = field(default_factory=dict)
    by_tolerance: dict[str, float] = field(default_factory=dict)
    histograms: dict[str, Floats] = field(default_factory=dict)
