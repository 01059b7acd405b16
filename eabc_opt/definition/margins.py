"""How one point stands to each of its limits, in the user's units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LimitRecord:
    """One constraint at the best point.

    Attributes
    ----------
    text : str
        The limit as it was written, or the constraint's name.
    value : float
        What is limited: the side that is not a plain number, or else g or h.
    margin : float
        The room that is left, negative where the limit is missed.
    binding : bool
        Whether the limit holds the objective back.
    price : float or None
        The objective's gain per unit by which the limit is relaxed, if the data tell.
    unit : str
        Of `value` and `margin`, if one was given.
    """

    text: str
    value: float
    margin: float
    binding: bool
    price: float | None = None
    unit: str = ""
