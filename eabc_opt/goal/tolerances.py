"""Tolerances: how the parts that are built from a design scatter around it.

A tolerance belongs to a variable, or else to a *condition*: a name, such as a load, which
the simulator gets and the search does not choose. A simulation's row of `x` holds the built value
of each variable, then that of each condition, and last the number of any case.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from eabc_opt.support.arrays import Floats

PASS_RATE = "pass_rate"
NORMAL, UNIFORM, TABLE = "sigma", "within", "quantiles"
TABLE_SCORES = np.linspace(-6, 6, 241)  # the normal scores at which a table holds its quantiles


@dataclass(frozen=True)
class Tolerance:
    """Describes the scatter of one name. Its `width` is a share of the nominal if it `is_share`."""

    kind: str
    width: float
    is_share: bool = False
    quantiles: tuple[float, ...] = ()  # of any other distribution, in widths from its mean

    def deviations(self, scores: Floats) -> Floats:
        """Return the deviations, in widths, that are as rare as these standard normal `scores`."""
        if self.kind == TABLE:
            return np.interp(scores, TABLE_SCORES, self.quantiles)
        return scores if self.kind == NORMAL else 2 * scipy.special.ndtr(scores) - 1

    @property
    def text(self) -> str:
        width = f"{100 * self.width:.4g}%" if self.is_share else f"{self.width:.4g}"
        return f"{UNIFORM if self.kind == UNIFORM else NORMAL} {width}"

    @property
    def sigma(self) -> float:
        """The standard deviation, in widths."""
        return 3**-0.5 if self.kind == UNIFORM else 1.0


@dataclass(frozen=True)
class Tolerances:
    """Holds the tolerances by name. It is false if there are none.

    Attributes
    ----------
    means : the conditions' nominal values, in the order of their columns. A study never loses a
        column, so a condition stays here when its tolerance is taken away.
    former : the value that each condition had in simulations from before it got its column.
    """

    by_name: dict[str, Tolerance] = field(default_factory=dict)
    means: dict[str, float] = field(default_factory=dict)
    former: dict[str, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.by_name)

    def __iter__(self) -> Iterator[Tolerance]:
        return iter(self.by_name.values())

    @property
    def conditions(self) -> dict[str, float]:
        """The nominal values of the conditions that scatter."""
        return {name: mean for name, mean in self.means.items() if name in self.by_name}

    def deviations(self, scores: Floats) -> Floats:
        """Return `Tolerance.deviations` for a table with a column for each tolerance."""
        return np.stack([own.deviations(scores[..., k]) for k, own in enumerate(self)], axis=-1)

    def widths(self, nominal: Floats) -> Floats:
        """Return each tolerance's width in its own units, at these `nominal` values."""
        is_share, widths = np.array([(own.is_share, own.width) for own in self]).T
        return np.asarray(widths * np.where(is_share, np.abs(nominal), 1.0))

    def after(
        self, old: "Tolerances", was_defined: Mapping[str, Any], defined: Mapping[str, Any]
    ) -> "Tolerances":
        """Return the same tolerances with the columns of a study that had the `old` ones.

        A condition may have been a defined number before, or become one now.
        """

        def number(numbers: Mapping[str, Any], name: str, otherwise: float) -> float:
            return value if isinstance(value := numbers.get(name), float) else otherwise

        means = {name: number(defined, name, mean) for name, mean in old.means.items()}
        former = {name: number(was_defined, name, mean) for name, mean in self.means.items()}
        return replace(self, means=means | self.means, former=former | old.former)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Tolerances":
        by_name = {
            name: Tolerance(**own | {"quantiles": tuple(own["quantiles"])})
            for name, own in fields.get("by_name", {}).items()
        }
        return cls(by_name, fields.get("means", {}), fields.get("former", {}))
