"""Evaluations pooled by point, so that repeats cost neither memory nor time in a fit."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models import readings
from eabc_opt.numerics.moments import with_value
from eabc_opt.support.arrays import Floats, Ints, Mask, point_keys
from eabc_opt.support.stored import Stored

COLUMNS = ("points", "count", "failures", "mean", "squares", "touched")
SITES_PER_VARIABLE, MOST_SITES = 14, 150
LATEST_SHARE = 1 / 3  # This share of a fit's sites goes to the points that were evaluated last.


def fitted_sites(dim: int) -> int:
    return min(SITES_PER_VARIABLE * (dim + 3), MOST_SITES + 2 * dim)


class Tally(Stored, kind="noisy.tally"):
    """Keeps a row for each distinct point, with the mean and the scatter of its repeats.

    Attributes
    ----------
    count, failures : its evaluations with values, and those without.
    mean, squares : of each output, and the sum of squared deviations from it.
    touched : the number of the last evaluation that it got.
    """

    TRANSIENT = ("_rows",)

    def __init__(self, dim: int, width: int) -> None:
        self.points = np.empty((0, dim))
        self.count, self.failures, self.touched = np.empty(0), np.empty(0), np.empty(0)
        self.mean, self.squares = np.empty((0, width)), np.empty((0, width))
        self.total = 0
        self._rows: dict[bytes, int] | None = None

    def __len__(self) -> int:
        return len(self.count)

    @property
    def works(self) -> Mask:
        """The points that gave values at least as often as not."""
        return self.count >= np.maximum(self.failures, 1)

    def add(self, answers: Evaluated) -> None:
        values, has_failed = self._usable(answers.values)
        rows = self._rows_for(answers.points)
        for row, one, is_failure in zip(rows, values, has_failed, strict=True):
            self.total += 1
            self.touched[row] = self.total
            if is_failure:
                self.failures[row] += 1
                continue
            self.count[row] += 1
            so_far = self.count[row], self.mean[row], self.squares[row]
            self.mean[row], self.squares[row] = with_value(*so_far, one)

    def take(self, rows: Ints) -> "Tally":
        part = Tally(0, 0)
        part.total = self.total
        for name in COLUMNS:
            setattr(part, name, getattr(self, name)[rows])
        return part

    def most_telling(self, centre: Floats, scales: Floats, is_choice: Mask, count: int) -> "Tally":
        """Return the points that were evaluated last, and those with many repeats near `centre`.

        Each label keeps one, or the models would be sure of what they have forgotten.
        """
        if len(self) <= count:
            return self
        distances = np.square((self.points - centre) / scales).sum(axis=1)
        latest = np.argsort(-self.touched, kind="stable")[: int(LATEST_SHARE * count)]
        worth = (self.count + self.failures) / (distances + np.median(distances[latest]) + 1e-300)
        order, top = np.argsort(-worth, kind="stable"), worth.max()
        for labels in self.points[order][:, is_choice].T:
            worth[order[np.unique(labels, return_index=True)[1]]] += top
        worth[latest] = np.inf
        return self.take(np.sort(np.argsort(-worth, kind="stable")[:count]))

    def means(self, rules: Rules) -> Evaluated:
        """Return the means, as if each were one evaluation."""
        return Evaluated(
            self.points, *rules.score(np.where(self.works[:, None], self.mean, np.nan))
        )

    def halved(self, most: int) -> "Tally":
        """Return a copy in which the `most` repeated points are two rows, an error to either side.

        A model learns the same of the mean from the halves, and its likelihood sees their noise.
        """
        rows = np.argsort(-self.count, kind="stable")[: min(most, np.count_nonzero(self.count > 1))]
        count = self.count[rows, None]
        error = np.sqrt(self.squares[rows] / (count * (count - 1)))
        both = self.take(np.r_[np.arange(len(self)), rows])
        for half, sign in ((rows, 1), (slice(len(self), None), -1)):
            both.count[half] /= 2
            both.mean[half] += sign * error
        return both

    def _usable(self, values: Floats) -> tuple[Floats, Mask]:
        """Return the values without stand-ins, and which rows count as failures.

        A stand-in such as 1e20 is a failure. One such as -1e20 becomes the least value seen.
        """
        if np.abs(values).max() < readings.LEAST_STAND_IN:
            return values, np.zeros(len(values), dtype=bool)
        known = self.mean[self.count > 0][-20:]
        is_stand_in = readings.stand_ins(np.concatenate([values, known]))[: len(values)]
        least = np.concatenate([np.where(is_stand_in, 0.0, values), known]).min(axis=0)
        least = np.where(least < 0, least, -1.0)
        has_failed = np.asarray((is_stand_in & (values > 0)).any(axis=1))
        return np.where(is_stand_in, least, values), has_failed

    def _rows_for(self, points: Floats) -> list[int]:
        if self._rows is None:
            self._rows = {key: row for row, key in enumerate(point_keys(self.points))}
        index = self._rows
        rows = [index.setdefault(key, len(index)) for key in point_keys(points)]
        if added := len(index) - len(self):
            for name in COLUMNS:
                old = getattr(self, name)
                setattr(self, name, np.concatenate([old, np.zeros((added, *old.shape[1:]))]))
            self.points[rows] = points
        return rows
