"""Writing a number so that it fits its field."""

import re
from collections.abc import Iterator

DEFAULT_WIDTH = 20  # CalculiX reads no further, and other Fortran programs not much
ALL_DIGITS = 17
FORMAT = re.compile(
    r"(?P<flags>[<>]?[+ ]?)(?P<point>#?)(?P<width>0?\d{0,3})(?:\.(?P<digits>\d{1,2}))?"
    r"(?P<kind>[eEfFgGd]?)"
)


def written(value: float, spec: str) -> str:
    """As `format`, but giving up last digits to stay within the width, as far as that can.

    A `spec` without a letter gives the shortest exact decimal, with a point, and integers bare.
    The empty one has the default width, unpadded.
    """
    width = field_width(spec)
    spellings = _spellings(value, spec)
    first = next(spellings)
    if len(first) <= width:
        return first
    return next((text for text in spellings if len(text) <= width), first)


def field_width(spec: str) -> float:
    parts = FORMAT.fullmatch(spec)
    return DEFAULT_WIDTH if not spec else (parts and int(parts["width"] or 0)) or float("inf")


def _spellings(value: float, spec: str) -> Iterator[str]:
    """From most digits to fewest."""
    yield format(value, spec) if spec[-1:].isalpha() else _shortest(value, spec)
    parts = FORMAT.fullmatch(spec)
    if parts is None or parts["kind"] == "d" or (isinstance(value, int) and not parts["kind"]):
        return
    if parts["kind"]:
        for digits in reversed(range(int(parts["digits"] or 6))):
            # Without a point, a Fortran field would put in one of its own.
            yield format(value, f"{parts['flags']}#{parts['width']}.{digits}{parts['kind']}")
    else:
        for digits in reversed(range(ALL_DIGITS)):
            rounded = format(value, f"#.{digits}e")
            if abs(float(rounded)) < float("inf"):
                yield _shortest(float(rounded), spec)
                yield format(value, f"{parts['flags']}#{parts['width']}.{digits}e")
                if spec:  # in a narrow field, each character that is saved is a digit
                    yield from _terse(
                        float(rounded), digits, parts["flags"], int(field_width(spec))
                    )


def _terse(value: float, digits: int, flags: str, width: int) -> Iterator[str]:
    """As 1234568. and 1.2346e7."""
    sign, layout = flags.lstrip("<>"), f"{'<' if '<' in flags else '>'}{width}"
    if value.is_integer():
        yield format(format(value, f"{sign}#.0f"), layout)
    mantissa, _, exponent = format(value, f"{sign}#.{digits}e").partition("e")
    yield format(f"{mantissa}e{int(exponent)}", layout)


def _shortest(value: float, spec: str) -> str:
    text = format(value, spec)
    if "e" in text and "." not in text:
        return format(value, f"{spec}.1e")
    return text
