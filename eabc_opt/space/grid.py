"""The values of a real variable that has a step."""

import math
from fractions import Fraction

import numpy as np

from eabc_opt.support.arrays import Floats

EXACT = 2**53  # floats hold every integer up to here
LARGEST_DENOMINATOR = 10**6  # of a step such as 1/3
ROUNDING = 1e-15  # relative: what a step or a bound may have lost in the user's own arithmetic


class Grid:
    """``low + k * step``, worked out in fractions, so that steps of 0.1 give 1.3."""

    def __init__(self, low: float, high: float, step: float) -> None:
        start, stride = Fraction(repr(low)), Fraction(step).limit_denominator(LARGEST_DENOMINATOR)
        if len(repr(step)) < 15 or not math.isclose(stride, step, rel_tol=ROUNDING):
            stride = Fraction(f"{step:.15g}")
        reach = Fraction(repr(high)) + Fraction(ROUNDING * max(-low, high))
        self.count = int((reach - start) // stride) + 1
        self._denominator = math.lcm(start.denominator, stride.denominator)
        self._start, self._stride = (int(each * self._denominator) for each in (start, stride))
        self._high = high
        self.last = float(self.values(np.array([self.count - 1.0]))[0])

    def values(self, levels: Floats) -> Floats:
        start, stride, denominator = self._start, self._stride, self._denominator
        if max(abs(start) + stride * self.count, denominator) <= EXACT:
            values = (start + levels * stride) / denominator
        else:
            whole = map(int, np.nan_to_num(levels).tolist())
            values = np.array([(start + k * stride) / denominator for k in whole])
        return np.minimum(values, self._high)
