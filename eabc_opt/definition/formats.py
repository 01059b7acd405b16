"""How a variable's value is written for a simulator. The study holds it as written."""

from decimal import Decimal

from eabc_opt.support.errors import InputError

DEFAULT_WIDTH = 20  # CalculiX reads no more characters of a number, and does not complain


def written(value: float, spec: str) -> str:
    """`spec` is one of Python's formats; or a bare width, or empty, for all the digits that fit.

    Without a precision, a real number always has a point, and an integer has none.
    """
    if spec[-1:].isalpha():
        return format(value, spec)
    width = int(spec.lstrip("<>") or DEFAULT_WIDTH)
    text = _with_point(repr(value))
    if len(text) > width and isinstance(value, float):
        text = _shortened(value, width)
    if len(text) > width:
        raise InputError(f"{value!r} does not fit in {width} characters. Give the field more.")
    return format(text, spec if spec.startswith(("<", ">")) or not spec else f">{spec}")


def rounded_toward(value: float, spec: str, direction: int) -> float:
    """The nearest number that `spec` writes exactly, from `value` upward (1) or downward (-1)."""
    nearest = float(written(value, spec))
    # The last digit's place depends on the format, so try each from far below the value's own.
    place = Decimal(value).adjusted() - 17
    while (nearest - value) * direction < 0:
        nearest = float(written(value + direction * 10.0**place, spec))
        place += 1
    return nearest


def _with_point(text: str) -> str:
    mantissa, e, exponent = text.partition("e")
    return f"{mantissa}.0e{exponent}" if e and "." not in mantissa else text


def _shortened(value: float, width: int) -> str:
    for digits in range(16, 0, -1):
        scientific = f"{value:#.{digits - 1}e}"
        mantissa, _, exponent = scientific.partition("e")
        plain = _with_point(repr(float(scientific)))
        for text in (plain, plain.removesuffix("0") if plain.endswith(".0") else plain):
            if len(text) <= width:
                return text
        # Each character of the exponent costs a digit, which matters in a narrow field.
        compact = f"{mantissa}e{int(exponent)}"
        if len(compact) <= width < DEFAULT_WIDTH:
            return compact
    return compact
