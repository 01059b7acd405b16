"""The first points of a search on models: the starts, and then one step along each axis."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.search.protocol import Context, Searcher
from eabc_opt.search.surrogate import starts
from eabc_opt.support.arrays import Floats

RETRY_SHARE = -0.5  # A step that failed is tried once more, with its length multiplied by this.


class Opening(Searcher, kind="surrogate.opening"):
    """Keeps the points that are due before the first fit.

    Attributes
    ----------
    given : the user's starts that have not been handed out.
    first : the point that the steps leave from, until a better one is known.
    axes : those still to be stepped along, each with its step as a share of the usual one.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.given = self.task.starts.copy()
        self.begin(None, self.all_axes())

    def all_axes(self) -> list[int]:
        """Return the axes in random order, with choices last so that all others share labels."""
        return sorted(self.rng.permutation(self.task.dim).tolist(), key=self.cube.is_choice.item)

    def begin(self, first: Floats | None, axes: list[int]) -> None:
        self.first, self.axes = first, [(axis, 1.0) for axis in axes]

    def move_to(self, first: Floats) -> None:
        self.first = first

    def next_given(self) -> Floats:
        point, self.given = self.given[0], self.given[1:]
        self.first = point if self.first is None else self.first
        return point

    def draw_first(self) -> Floats:
        self.first = starts.first_start(self.cube, self.rng)
        return self.first

    def next_step(self, base: Floats, radii: Floats) -> tuple[Floats, float]:
        """Return the step from `base` along the next axis, and its signed length."""
        axis, share = self.axes.pop(0)
        length = share * radii.item(axis)
        return starts.along_axis(base, axis, length, self.cube, self.rng), length

    def retry(self, axis: int) -> None:
        self.axes.append((axis, RETRY_SHARE))

    def skip(self, is_skipped: np.ndarray) -> None:
        """Drop the steps along these axes."""
        self.axes = [entry for entry in self.axes if not is_skipped[entry[0]]]

    def skip_most_moved(self, moves: Floats) -> None:
        """Let a step that made these `moves` stand for the one along the axis it moved most."""
        self.axes.remove(max(self.axes, key=lambda entry: moves[entry[0]]))

    def skip_explored(self, known: Evaluated) -> None:
        """Drop the steps that points from elsewhere make needless."""
        usable = known.points[known.f < np.inf]
        if len(usable) > self.task.dim:
            self.skip(np.ptp(usable, axis=0) > 0)

    def put_last(self, is_late: np.ndarray) -> None:
        self.axes.sort(key=lambda entry: is_late.item(entry[0]))
