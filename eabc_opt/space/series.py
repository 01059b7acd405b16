"""The preferred numbers of stock parts: IEC 60063's E series and ISO 3's R series."""

import math

from eabc_opt.support import checks
from eabc_opt.support.errors import InputError

# One decade of the finest series of each family, in hundredths. A coarser one skips values.
_E24 = [
    *(100, 110, 120, 130, 150, 160, 180, 200, 220, 240, 270, 300),
    *(330, 360, 390, 430, 470, 510, 560, 620, 680, 750, 820, 910),
]
# These follow from their formula, except that the standard has 9.20 for 9.19.
_E192 = [920 if k == 185 else round(100 * 10 ** (k / 192)) for k in range(192)]
_R40 = [
    *(100, 106, 112, 118, 125, 132, 140, 150, 160, 170, 180, 190, 200, 212, 224, 236, 250, 265),
    *(280, 300, 315, 335, 355, 375, 400, 425, 450, 475, 500, 530, 560, 600, 630, 670, 710, 750),
    *(800, 850, 900, 950),
]
SERIES = {
    f"{letter}{len(finest) // stride}": finest[::stride]
    for letter, finest, strides in (
        ("E", _E24, (4, 2, 1)),
        ("E", _E192, (4, 2, 1)),
        ("R", _R40, (8, 4, 2, 1)),
    )
    for stride in strides
}
MOST_DECADES = 30


def series_values(name: str, low: float, high: float) -> list[float]:
    """Return the values of a series from `low` to `high`, both included."""
    decade = SERIES[checks.one_of("The series", str(name).strip().upper(), SERIES)]
    low, high = checks.positive("low of a series", low), checks.positive("high of a series", high)
    first, last = math.floor(math.log10(low)), math.floor(math.log10(high))
    if last - first > MOST_DECADES:
        raise InputError(
            f"A series may span {MOST_DECADES} decades, but {low:g} to {high:g} are more."
        )
    # They are read from their decimals, so that 4.7e-9 is the very number that a user types.
    values = [
        float(f"{value}e{power - 2}") for power in range(first - 1, last + 2) for value in decade
    ]
    if not (
        within := [value for value in values if low * (1 - 1e-9) <= value <= high * (1 + 1e-9)]
    ):
        raise InputError(f"{name} has no value from {low:g} to {high:g}. Widen the range.")
    return within
