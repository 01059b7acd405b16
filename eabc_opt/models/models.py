"""The fitted models of all outputs, as functions of a point of the cube."""

from dataclasses import dataclass

import numpy as np
import scipy

from eabc_opt.models.classifier import FailureClassifier
from eabc_opt.models.components import Components
from eabc_opt.models.features import Features
from eabc_opt.models.kernel import Sites
from eabc_opt.models.kriging import Kriging, Trend
from eabc_opt.models.lean import Lean
from eabc_opt.models.warps import Warps
from eabc_opt.support.arrays import Floats, Ints, Mask


class Frame:
    """Centres and scales the features for one fit, so that its points fill the unit ball.

    Each feature is stretched by its axis's scale, or else all are turned by the matrix `tilt`.
    """

    def __init__(
        self,
        features: Features,
        points: Floats,
        centre: Floats,
        scales: Floats,
        tilt: Floats | None = None,
    ) -> None:
        self.features, self.origin, self.tilt = features, features.of(centre[None])[0], tilt
        self.unit = scales[features.axes] if tilt is None else np.ones(len(tilt))
        if tilt is None:
            rates = np.where(features.is_ordered, features.derivatives(centre)[0], 1)
            self.unit[: features.dim] *= rates
        z = self.of(points)
        size = max(np.sqrt((z * z).sum(axis=1).max()), 1e-100)
        self.unit, self.sites = self.unit * size, Sites(z / size, features.has_levels)

    @property
    def matrix(self) -> Floats:
        """What `of` does to a move in the features, as features x coordinates of the frame."""
        return (np.eye(len(self.unit)) if self.tilt is None else self.tilt) / self.unit

    def of(self, points: Floats) -> Floats:
        moves = self.features.of(points) - self.origin
        return (moves if self.tilt is None else moves @ self.tilt) / self.unit

    def by_features(self, slopes: Floats) -> Floats:
        """Return rows of slopes in the frame as slopes by each axis's own feature."""
        slopes = slopes / self.unit
        return slopes[:, : self.features.dim] if self.tilt is None else slopes @ self.tilt.T


@dataclass
class Part:
    """Holds the model of some outputs that were fitted together. One of them may `lean`."""

    frame: Frame
    model: Trend
    outputs: Ints
    lean: Lean | None = None

    def with_points(self, points: Floats, warped: Floats) -> "Part":
        values = warped[:, self.outputs]
        if self.lean is not None:
            values[:, self.outputs == self.lean.output] -= self.lean.of(warped)[:, None]
        model = self.model.with_points(self.frame.of(points), values)
        return Part(self.frame, model, self.outputs, self.lean)


class Models:
    """Forecasts the *warped* outputs. Unless they smooth, the models are exact at the centre.

    Attributes
    ----------
    is_flag : the outputs that have a classifier in place of a model.
    points : those that the models were fitted to.
    spread : each output's standard deviation over them.
    noise : each output's scatter around its model.
    owners : where a score is the largest of smooth pieces, the score of each piece.
    """

    def __init__(
        self,
        parts: list[Part],
        warps: Warps,
        classifiers: list[FailureClassifier],
        is_flag: Mask,
        points: Floats,
    ) -> None:
        self.parts, self.warps, self.classifiers = parts, warps, classifiers
        self.is_flag, self.points, self.owners = is_flag, points, np.empty(0, dtype=np.int64)
        self.offset, self.spread, self.noise = np.zeros((3, len(is_flag)))
        self.frames = list({id(part.frame): part.frame for part in parts}.values())
        self.leans = [part.lean for part in parts if part.lean is not None]
        for part in parts:
            self.noise[part.outputs], self.spread[part.outputs] = (
                part.model.noise,
                part.model.spread,
            )

    def pin(self, centre: Floats, values: Floats, is_known: Mask) -> None:
        """Shift the models so that they give `values` at `centre`, to the last digit."""
        missed = self.warps.of(values) - self.values(centre[None])[0]
        self.offset += np.where(is_known, missed, 0.0)

    def values(self, points: Floats) -> Floats:
        """Return the forecasts, as points x outputs."""
        forecasts = np.zeros((len(points), len(self.offset)))
        for part in self.parts:
            forecasts[:, part.outputs] = part.model.values(part.frame.of(points))
        for lean in self.leans:
            forecasts[:, lean.output] += lean.of(forecasts)
        return forecasts + self.offset

    def values_with_pieces(self, points: Floats) -> Floats:
        """Return the forecasts, and then those of the pieces."""
        return self.values(points)

    def errors(self, points: Floats) -> Floats:
        """Return the standard errors of `values`, without the noise."""
        errors = np.zeros((len(points), len(self.offset)))
        for part in self.parts:
            errors[:, part.outputs] = part.model.errors(part.frame.of(points))
        for lean in self.leans:
            errors[:, lean.output] = np.hypot(errors[:, lean.output], lean.error_of(errors))
        return errors

    def noise_at(self, points: Floats) -> Floats:
        """Return the standard deviations of the noise, which grow away from the centre."""
        noise = np.zeros((len(points), len(self.offset)))
        for part in self.parts:
            noise[:, part.outputs] = part.model.noise_at(part.frame.of(points))
        return noise

    def chance_to_pass(self, points: Floats) -> Floats:
        """Return the chance that the simulation works, and that every flag says yes."""
        return np.prod(
            [np.ones(len(points))]
            + [scipy.special.expit(-h.log_odds(points)) for h in self.classifiers],
            0,
        )

    def tangents(self, point: Floats, with_pieces: bool = False) -> tuple[Floats, Floats]:
        """Return the values at one point, and the slopes as outputs x axes. Pieces come last."""
        dim = len(point)
        values, slopes = np.zeros(len(self.offset)), np.zeros((len(self.offset), dim))
        for frame in self.frames:
            z = frame.of(point[None])[0]
            rate = frame.features.derivatives(point)[0]
            for part in self.parts:
                if part.frame is frame:
                    part_values, own_slopes = part.model.tangents(z)
                    values[part.outputs] = part_values
                    slopes[part.outputs] = frame.by_features(own_slopes) * rate
        for lean in self.leans:
            values[lean.output] += lean.of(values)
            slopes[lean.output] += lean.of(slopes.T)
        return values + self.offset, slopes

    def curvature(self, point: Floats, weights: Floats, slopes: Floats) -> Floats:
        """Return the Hessian of the outputs' weighted sum. `slopes` come from `tangents`."""
        dim = len(point)
        hessian = np.zeros((dim, dim))
        for lean in self.leans:
            weights, slopes = weights.copy(), slopes.copy()
            weights[lean.others] += weights[lean.output] * lean.weights
            slopes[lean.output] -= lean.of(slopes.T)
        for part in self.parts:
            part_weights, frame = weights[part.outputs], part.frame
            if not part_weights.any():
                continue
            first, second = frame.features.derivatives(point)
            if isinstance(part.model, Kriging | Components):
                inner = part.model.curvature(frame.of(point[None])[0], part_weights)
                hessian += frame.by_features(frame.by_features(inner).T) * first * first[:, None]
            if second.any():
                hessian.flat[:: dim + 1] += (
                    part_weights @ slopes[part.outputs] * second / (first + 1e-300)
                )
        return hessian
