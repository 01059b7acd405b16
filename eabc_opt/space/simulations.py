"""With cases, a point is a simulation: a design, and then the number of its case."""

import numpy as np

from eabc_opt.space.choice import Choice
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, Ints, Mask


class Simulations(Space):
    """The `designs` with one more variable. Only the cases that are `active` count."""

    def __init__(self, designs: Space, labels: list[str], active: Ints) -> None:
        self.case_name = "case"
        while self.case_name in designs.names:
            self.case_name += "_"
        variables = dict(zip(designs.names, designs.variables, strict=True))
        super().__init__({**variables, self.case_name: Choice(labels)}, designs.formats)
        self.designs, self.active, self.n_cases = designs, active, len(labels)
        self.moves_points = designs.moves_points
        self._box = None if designs.limits is None else Simulations(designs.box, labels, active)

    @property
    def is_whole_grid(self) -> bool:
        return self.designs.is_whole_grid and len(self.active) == self.n_cases

    def in_cases(self, designs: Floats) -> Floats:
        """Each design in every case."""
        cases = np.tile(self.active, len(designs))
        return np.column_stack([designs.repeat(len(self.active), axis=0), cases])

    def unit_of(self, designs: Floats, cases: Ints) -> Floats:
        """From points of the designs' cube."""
        return np.column_stack([designs, (cases + 0.5) / self.n_cases])[:, : self.dim]

    def decode(self, unit: Floats) -> Floats:
        cases = (
            np.minimum(unit[:, -1] * self.n_cases, self.n_cases - 1)
            if self.n_cases > 1
            else np.zeros(len(unit))
        )
        nearest = np.minimum(self.active.searchsorted(np.floor(cases)), len(self.active) - 1)
        return np.column_stack(
            [self.designs.decode(unit[:, : self.designs.dim]), self.active[nearest]]
        )

    def admits(self, x: Floats) -> Mask:
        return self.designs.admits(x[:, :-1]) & np.isin(x[:, -1], self.active)

    def legal_cells(self, most: int) -> Floats | None:
        cells = self.designs.legal_cells(most // len(self.active))
        if cells is None:
            return None
        return self.unit_of(
            cells.repeat(len(self.active), axis=0), np.tile(self.active, len(cells))
        )
