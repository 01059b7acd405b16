"""The goal composed on the models of the outputs, which gives models of the scores."""

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.models.models import Models
from eabc_opt.models.warps import Warps
from eabc_opt.support.arrays import Floats

DIFFERENCE = 1e-4  # of the fitted points' extent, for the curvature that the goal itself adds


def composed(outputs: Models, goal: Composition, centre: Floats, values: Floats | None) -> Models:
    """Exact at `centre`, if its `values` are given."""
    if not len(goal.composed):
        return outputs
    models = ComposedModels(outputs, goal, centre)
    if values is not None:
        models.pin(centre, values, np.isin(np.arange(len(values)), goal.composed))
    return models


class ComposedModels(Models):
    """A direct score keeps its output's model and warp. The others follow by the chain rule."""

    def __init__(self, outputs: Models, goal: Composition, centre: Floats) -> None:
        self.outputs, self.goal = outputs, goal
        warps = Warps(self._placed(outputs.warps.origin), self._placed(outputs.warps.scale))
        is_flag = self._placed(outputs.is_flag) > 0
        super().__init__([], warps, outputs.classifiers, is_flag, outputs.points)
        self._length = DIFFERENCE * np.abs(outputs.points - centre).max(initial=1e-6)
        rates = self._jacobian(centre, outputs.values(centre[None])[0])[0]
        self.noise = self._placed(outputs.noise, np.linalg.norm(rates * outputs.noise, axis=1))
        self.spread = self._placed(
            outputs.spread, self.values(outputs.points).std(axis=0)[goal.composed]
        )

    def values(self, points: Floats) -> Floats:
        return self._scores(points, self.outputs.values(points))

    def errors(self, points: Floats) -> Floats:
        """To first order, with the outputs' errors taken for independent."""
        warped, errors = self.outputs.values(points), self.outputs.errors(points)
        each = [
            np.linalg.norm(self._gradients(points, warped, weights)[0] * errors, axis=1)
            for weights in np.eye(len(self.goal.composed))
        ]
        return self._placed(errors, np.transpose(each))

    def tangents(self, point: Floats) -> tuple[Floats, Floats]:
        warped, slopes = self.outputs.tangents(point)
        by_outputs, by_axes = self._jacobian(point, warped)
        values = self._scores(point[None], warped[None])[0]
        return values, self._placed(slopes.T, (by_outputs @ slopes + by_axes).T).T

    def curvature(self, point: Floats, weights: Floats, slopes: Floats) -> Floats:
        """The models' own, plus that of the goal on their tangents, as in Gauss-Newton."""
        warped, slopes = self.outputs.tangents(point)
        steps = self._length * np.eye(len(point) + 1, len(point), -1)
        by_outputs, by_axes = self._gradients(
            point + steps, warped + steps @ slopes.T, weights[self.goal.composed]
        )
        gradients = by_outputs @ slopes + by_axes
        own = (gradients[1:] - gradients[0]) / self._length
        pulls = by_outputs[0]
        pulls[: len(self.goal.direct)] += weights[self.goal.direct]
        return self.outputs.curvature(point, pulls, slopes) + (own + own.T) / 2

    def _placed(self, of_outputs: np.ndarray, of_composed: Floats | float = 0.0) -> Floats:
        """By score, along the last axis."""
        goal = self.goal
        found = np.empty((*of_outputs.shape[:-1], len(goal.direct) + len(goal.composed)))
        found[..., goal.direct] = of_outputs[..., : len(goal.direct)]
        found[..., goal.composed] = of_composed
        return found

    def _scores(self, points: Floats, warped: Floats) -> Floats:
        scores = self.goal.scores(points, self.outputs.warps.undone(warped))
        return self._placed(warped, scores) + self.offset

    def _gradients(self, points: Floats, warped: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Of the composed scores' weighted sum, by the warped outputs and by the axes."""
        modelled = self.outputs.warps.undone(warped)
        weights = np.broadcast_to(weights, (len(points), len(self.goal.composed)))
        by_outputs, by_axes = self.goal.gradients(points, modelled, weights)
        return by_outputs / self.outputs.warps.slope(modelled), by_axes

    def _jacobian(self, point: Floats, warped: Floats) -> tuple[Floats, Floats]:
        count = len(self.goal.composed)
        points, rows = (np.broadcast_to(own, (count, len(own))) for own in (point, warped))
        return self._gradients(points, rows, np.eye(count))
