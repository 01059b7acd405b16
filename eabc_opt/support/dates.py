"""Dates and times of day, as loggers and spreadsheets write them."""

import re
from itertools import pairwise

from dateutil import parser

from eabc_opt.support.errors import InputError

DAY = 86_400.0
_MOMENT = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3,9}\.?,? \d|[A-Za-z]{3} \d+, \d")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")


def is_moment(text: str) -> bool:
    return bool(_MOMENT.search(text))


def seconds_from_first(texts: list[str], what: str) -> list[float]:
    """Return how long after the first each moment lies. Times of day may pass midnight.

    Whether the day or the month comes first must follow from the dates themselves.
    """
    if all(map(_TIME_OF_DAY.fullmatch, texts)):
        if all(text.count(":") == 1 for text in texts) and not any(t[-1].isalpha() for t in texts):
            raise InputError(
                f"{what} has times like {texts[-1]}, which may be hours or minutes. Write them as "
                "hh:mm:ss, or as seconds."
            )
        seconds = _seconds(texts, False, what)
        for k in range(1, len(seconds)):
            seconds[k] += DAY * round((seconds[k - 1] - seconds[k]) / DAY + 0.25)
        return seconds
    has_year_first = bool(re.match(r"\d{4}\D", texts[0]))
    orders = (
        [False] if has_year_first else [True] if re.match(r"\d+\.", texts[0]) else [False, True]
    )
    readings = [_seconds(texts, day_first, what) for day_first in orders]
    numbers = [re.match(r"(\d+)\D(\d+)", text) for text in texts]
    if len(readings) > 1 and (
        places := {k for n in numbers if n for k in (1, 2) if int(n[k]) > 12}
    ):
        return readings[1 in places]
    rising = [own for own in readings if all(a <= b for a, b in pairwise(own))] or readings
    if rising[0] != rising[-1]:
        raise InputError(
            f"{what} has dates like {texts[-1]}, in which the day or the month may come first. "
            "Write them as year-month-day."
        )
    return rising[0]


def _seconds(texts: list[str], day_first: bool, what: str) -> list[float]:
    moments = []
    for text in texts:
        try:
            moments.append(parser.parse(text, dayfirst=day_first))
            (moments[-1] - moments[0]).total_seconds()
        except (ValueError, OverflowError, TypeError):
            raise InputError(
                f"{what} has {text!r}, which is no date like the first, {texts[0]!r}."
            ) from None
    return [(moment - moments[0]).total_seconds() for moment in moments]
