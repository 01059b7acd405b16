"""The goal composed on the models of the outputs, which gives models of the scores."""

from collections.abc import Iterable, Iterator

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.models.models import Models
from eabc_opt.models.warps import Warps
from eabc_opt.support.arrays import Floats

# The goal's own curvature is measured over this share of the fitted points' extent.
DIFFERENCE = 1e-4
UNDEFINED = 1e100  # the score where the models put a formula outside its domain
SAMPLED = 24  # At most so many of the fitted points show a composed score's spread.


def composed(outputs: Models, goal: Composition, centre: Floats, values: Floats | None) -> Models:
    """Return models of the scores, which are exact at `centre` if its `values` are given."""
    if not len(goal.composed):
        return outputs
    models = ComposedModels(outputs, goal, centre)
    if values is not None:
        is_known = np.abs(values) < UNDEFINED
        is_known[goal.direct] = False
        models.pin(centre, values, is_known)
    return models


class ComposedModels(Models):
    """Forecasts the scores from models of the outputs.

    A score that is an output keeps that output's model and warp. The others follow by the chain
    rule.
    """

    def __init__(self, outputs: Models, goal: Composition, centre: Floats) -> None:
        self.outputs, self.goal = outputs, goal
        warps = Warps(self._placed(outputs.warps.origin), self._placed(outputs.warps.scale))
        is_flag = self._placed(outputs.is_flag) > 0
        super().__init__([], warps, outputs.classifiers, is_flag, outputs.points)
        self.owners = goal.owners
        self._last: tuple[Floats, tuple[Floats, Floats]] | None = None
        self._length = DIFFERENCE * np.abs(outputs.points - centre).max(initial=1e-6)
        noise = self._spread_out(centre[None], outputs.values(centre[None]), outputs.noise)
        self.noise = self._placed(outputs.noise, noise[0])
        sample = outputs.points[:: len(outputs.points) // SAMPLED + 1]
        values = self.values(sample)[:, goal.composed]
        spread = np.where(values < UNDEFINED / 2, values, values.min(axis=0)).std(axis=0)
        self.spread = self._placed(outputs.spread, spread)

    def values(self, points: Floats) -> Floats:
        return self._scores(points, self.outputs.values(points), False)

    def values_with_pieces(self, points: Floats) -> Floats:
        return self._scores(points, self.outputs.values(points), True)

    def errors(self, points: Floats) -> Floats:
        errors = self.outputs.errors(points)
        return self._placed(errors, self._spread_out(points, self.outputs.values(points), errors))

    def tangents(self, point: Floats, with_pieces: bool = False) -> tuple[Floats, Floats]:
        warped, slopes = self._output_tangents(point)
        modelled, count = self.outputs.warps.undone(warped), len(self.goal.composed)
        rates = slopes / self.outputs.warps.slope(modelled)[:, None]
        rows = _finite(self.goal.push(point, modelled, rates, with_pieces))
        values = self._scores(point[None], warped[None], with_pieces)[0]
        return values, np.concatenate([self._placed(slopes.T, rows[:count].T).T, rows[count:]])

    def curvature(self, point: Floats, weights: Floats, slopes: Floats) -> Floats:
        """Return the models' curvature plus the goal's on their tangents, as in Gauss-Newton."""
        warped, slopes = self._output_tangents(point)
        steps, width = self._length * np.eye(len(point) + 1, len(point), -1), len(self.offset)
        of_rows = np.concatenate([weights[self.goal.composed], weights[width:]])
        by_outputs, by_axes = next(
            self._gradients(point + steps, warped + steps @ slopes.T, [of_rows])
        )
        gradients = by_outputs @ slopes + by_axes
        of_goal = (gradients[1:] - gradients[0]) / self._length
        pulls = by_outputs[0]
        pulls[: len(self.goal.direct)] += weights[self.goal.direct]
        return self.outputs.curvature(point, pulls, slopes) + (of_goal + of_goal.T) / 2

    def residuals(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the residuals of a misfit, and their slopes."""
        warped, slopes = self._output_tangents(point)
        modelled = self.outputs.warps.undone(warped)
        return self.goal.residuals(
            point, modelled, slopes / self.outputs.warps.slope(modelled)[:, None]
        )

    def _output_tangents(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the outputs' tangents. The last are kept, since the curvature needs them again."""
        if self._last is None or (self._last[0] != point).any():
            self._last = point.copy(), self.outputs.tangents(point)
        return self._last[1]

    def _placed(self, of_outputs: np.ndarray, of_composed: Floats | float = 0.0) -> Floats:
        """Arrange values of the outputs and of the composed scores in the scores' order."""
        goal = self.goal
        scores = np.empty((*of_outputs.shape[:-1], len(goal.direct) + len(goal.composed)))
        scores[..., goal.direct] = of_outputs[..., : len(goal.direct)]
        scores[..., goal.composed] = of_composed
        return scores

    def _scores(self, points: Floats, warped: Floats, with_pieces: bool) -> Floats:
        rows = self.goal.rows(points, self.outputs.warps.undone(warped), with_pieces)
        rows = np.where(np.abs(rows) < UNDEFINED, rows, UNDEFINED)
        scores, pieces = rows[:, : len(self.goal.composed)], rows[:, len(self.goal.composed) :]
        scores = self._placed(warped, scores) + self.offset
        return (
            np.column_stack([scores, pieces + self.offset[self.owners]]) if with_pieces else scores
        )

    def _gradients(
        self, points: Floats, warped: Floats, weightings: Iterable[Floats]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the gradient of each weighted sum of rows, by the warped outputs and the axes."""
        modelled = self.outputs.warps.undone(warped)
        stretch = self.outputs.warps.slope(modelled)
        for by_outputs, by_axes in self.goal.pull(points, modelled, weightings):
            yield _finite(by_outputs / stretch), _finite(by_axes)

    def _spread_out(self, points: Floats, warped: Floats, errors: Floats) -> Floats:
        """Carry the outputs' errors to the composed scores, to first order and as independent."""
        gradients = self._gradients(points, warped, np.eye(len(self.goal.composed)))
        return np.transpose(
            [np.linalg.norm(gradient * errors, axis=1) for gradient, _ in gradients]
        )


def _finite(slopes: Floats) -> Floats:
    return np.where(np.abs(slopes) < UNDEFINED, slopes, 0.0)
