"""The columns of a table of scores: f, then the inequalities, then the equalities."""

from collections.abc import Collection
from typing import NamedTuple

from eabc_opt.goal import feasibility
from eabc_opt.support.arrays import Floats


class Layout(NamedTuple):
    """The names of the columns that follow f."""

    g: tuple[str, ...] = ()
    h: tuple[str, ...] = ()

    @classmethod
    def numbered(cls, n_ineq: int, n_eq: int) -> "Layout":
        return cls(tuple(f"g[{i}]" for i in range(n_ineq)), tuple(f"h[{i}]" for i in range(n_eq)))

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.g), len(self.h)

    @property
    def width(self) -> int:
        """Of a row of values."""
        return 1 + len(self.g) + len(self.h)

    @property
    def names(self) -> tuple[str, ...]:
        return self.g + self.h

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        return feasibility.split(values, len(self.g))

    def then(self, other: "Layout") -> "Layout":
        return Layout(self.g + other.g, self.h + other.h)

    def without(self, names: Collection[str]) -> "Layout":
        if not names:
            return self
        return Layout(*(tuple(name for name in side if name not in names) for side in self))

    def place(self, name: str, is_equality: bool) -> int:
        """A constraint's index among g and h together, or -1."""
        side = self.h if is_equality else self.g
        return side.index(name) + len(self.g) * is_equality if name in side else -1
