"""The CEC'2010 constrained suite as problems: formulas, with the official shifts and matrices."""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.problems.cec_formulas import SUITE, Formula, Values
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import one_of, whole_number
from eabc_opt.support.errors import InputError

OFFICIAL_DIMS = (10, 30)

# The lowest values seen at 10D and 30D, in the winner's logs, the E-ABC paper and our own runs.
# The other problems have their optimum at 0.
LOWEST_SEEN = {
    "C01": (-0.7473104, -0.8218844),
    "C02": (-2.277711, -2.280969),
    "C04": (-1.0e-5, -3.33e-6),
    "C05": (-483.6106, -483.6106),
    "C06": (-578.6624, -530.6378),
    "C11": (-0.001522713, -0.0003923),
    "C12": (-570.0899, -882.638),
    "C13": (-68.42937, -68.42937),
}


def cec2010(name: str, dim: int = 10) -> Benchmark:
    """One problem of the CEC'2010 competition on constrained optimisation.

    Parameters
    ----------
    name : str
        ``"C01"`` to ``"C18"``.
    dim : int
        10 or 30. Problems without a matrix also take any size from 2 to 30 (C04: an even one).

    Examples
    --------
    >>> cec2010("C01", dim=10)
    <Benchmark C01: 10 variables>
    """
    name = one_of("The problem", name.upper() if isinstance(name, str) else name, SUITE)
    dim = whole_number("dim", dim, 2)
    data = _data()
    is_rotated = f"{name}_matrix10" in data
    if is_rotated and dim not in OFFICIAL_DIMS:
        raise InputError(f"{name} has matrices for dim 10 and 30 only, but dim is {dim}.")
    if dim > 30 or (name == "C04" and dim % 2):
        raise InputError(
            f"{name} takes {'an even' if name == 'C04' else 'a'} dim from 2 to 30, but got {dim}."
        )
    formula, low, high = SUITE[name]
    matrix = data[f"{name}_matrix{dim}"] if is_rotated else np.eye(0)
    best_known: float | None = 0.0
    if name in LOWEST_SEEN:
        best_known = dict(zip(OFFICIAL_DIMS, LOWEST_SEEN[name], strict=True)).get(dim)
    function = _Shifted(formula, shift(name)[:dim], matrix)
    return Benchmark(name, function, [(low, high)] * dim, best_known)


def shift(name: str) -> Floats:
    return _data()[f"{name}_shift"].copy()


@dataclass
class _Shifted:
    formula: Formula
    shift: Floats
    matrix: Floats

    def __call__(self, x: Floats) -> Values:
        return self.formula(x - self.shift, self.matrix)


@cache
def _data() -> dict[str, Floats]:
    with (resources.files("eabc_opt.problems.data") / "cec2010.npz").open("rb") as file:
        return dict(np.load(file))
