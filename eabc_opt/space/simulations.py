"""The space of simulations: a design, then the values of any conditions, and last any case."""

from collections.abc import Mapping

import numpy as np

from eabc_opt.space.choice import Choice
from eabc_opt.space.space import Space
from eabc_opt.space.variables import Real, Variable
from eabc_opt.support.arrays import Floats, Ints, Mask


class Simulations(Space):
    """Adds further variables to the `designs`. It holds only the nominal simulations.

    So each of the `conditions` is fixed at its mean, and has no axis. Of the cases with these
    `labels`, only those that are `active` count.
    """

    def __init__(
        self, designs: Space, conditions: Mapping[str, float], labels: list[str], active: Ints
    ) -> None:
        variables: dict[str, Variable] = dict(zip(designs.names, designs.variables, strict=True))
        variables |= {name: Real(mean, mean) for name, mean in conditions.items()}
        self.case_name = "case"
        while self.case_name in variables:
            self.case_name += "_"
        if labels:
            variables[self.case_name] = Choice(labels)
        super().__init__(variables, designs.formats, designs.pins)
        self.designs, self.active, self.n_cases = designs, active, len(labels)
        self.moves_points, self._means = designs.moves_points, np.array([*conditions.values()])
        self._box = None
        if designs.limits is not None:
            self._box = Simulations(designs.box, conditions, labels, active)

    @property
    def is_whole_grid(self) -> bool:
        return self.designs.is_whole_grid and len(self.active) == self.n_cases

    def of(self, designs: Floats, cases: Ints | None) -> Floats:
        """Return the nominal simulation of each design, in the case beside it."""
        columns = [designs, np.tile(self._means, (len(designs), 1))]
        return np.column_stack([*columns, cases] if self.n_cases and cases is not None else columns)

    def in_cases(self, designs: Floats) -> Floats:
        """Return the nominal simulations of each design in every case."""
        cases = np.tile(self.active, len(designs))
        return self.of(designs.repeat(max(len(self.active), 1), axis=0), cases)

    def unit_of(self, designs: Floats, cases: Ints) -> Floats:
        """Return points of this cube, from points of the designs' cube."""
        if self.n_cases < 2:
            return designs
        return np.column_stack([designs, (cases + 0.5) / self.n_cases])

    def decode(self, unit: Floats) -> Floats:
        cases = np.full(len(unit), self.active[0]) if self.n_cases else None
        if self.n_cases > 1:
            places = np.floor(np.minimum(unit[:, -1] * self.n_cases, self.n_cases - 1))
            cases = self.active[np.minimum(self.active.searchsorted(places), len(self.active) - 1)]
        return self.of(self.designs.decode(unit[:, : self.designs.dim]), cases)

    def is_nominal(self, x: Floats) -> Mask:
        conditions = x[:, len(self.designs.names) :][:, : len(self._means)]
        return np.asarray((conditions == self._means).all(axis=1))

    def admits(self, x: Floats) -> Mask:
        is_admitted = self.designs.admits(x[:, : len(self.designs.names)]) & self.is_nominal(x)
        return is_admitted & np.isin(x[:, -1], self.active) if self.n_cases else is_admitted

    def legal_cells(self, most: int) -> Floats | None:
        count = max(len(self.active), 1)
        if (cells := self.designs.legal_cells(most // count)) is None:
            return None
        return self.unit_of(cells.repeat(count, axis=0), np.tile(self.active, len(cells)))
