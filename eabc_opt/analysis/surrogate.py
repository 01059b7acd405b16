"""Our kriging as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from eabc_opt.analysis.forecasts import Forecaster
from eabc_opt.analysis.records import averaged
from eabc_opt.analysis.regression import Regression
from eabc_opt.numerics.confidence import Z_OF_LEVEL
from eabc_opt.space.cube import Cube
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats
from eabc_opt.support.blas import one_blas_thread
from eabc_opt.support.labelled import is_frame


class Surrogate(RegressorMixin, BaseEstimator):
    """Forecasts one output by kriging, with an error that was checked on unseen points.

    It chooses its own scales, so the data need no preparing. Of more than about 300 points it
    fits those that are spread best.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(1, 3, (30, 2))
    >>> model = Surrogate().fit(X, X[:, 0] / X[:, 1] ** 2)
    >>> model.predict([[2.0, 2.0]]).round(3)
    array([0.5])
    """

    _model: "_OfTable | _OfStudy"

    @one_blas_thread
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the values `y` at the points `X` (n x D), and return the model."""
        X, y = validate_data(self, X, y, y_numeric=True, dtype=float, ensure_min_samples=2)
        self._model = _OfTable(X, np.asarray(y, dtype=float))
        return self

    @one_blas_thread
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the forecasts at `X`, and with `return_std` their standard errors too.

        Without enough points to tell, the errors are infinite.
        """
        check_is_fitted(self)
        if isinstance(self._model, _OfTable):
            X = validate_data(self, X, reset=False, dtype=float)
        values, low, high = self._model.interval(X)
        return (values, (high - low) / (2 * Z_OF_LEVEL)) if return_std else values


def of_study(forecaster: Forecaster, output: str) -> Surrogate:
    """Return the model that is fitted to a study's output. It takes designs as `predict` does."""
    surrogate = Surrogate()
    surrogate._model = _OfStudy(forecaster, output)
    surrogate.n_features_in_ = len(forecaster.spec.designs.names)
    return surrogate


class _OfTable:
    def __init__(self, X: Floats, y: Floats) -> None:
        low, high = X.min(axis=0), X.max(axis=0)
        high = np.where(high > low, high, low + np.maximum(np.abs(low), 1.0))
        self.space = Space.from_bounds(list(zip(low.tolist(), high.tolist(), strict=True)))
        points, table = averaged(self.space.encode(X), y[:, None])
        self.regression = Regression(Cube(self.space), points, table, np.zeros(len(points), bool))
        self.is_blind = not self.regression.is_modelled[0]
        self.regression.is_modelled[0] = True  # a regressor must answer, if only by a plane

    def interval(self, X: Floats) -> Floats:
        means, errors = self.regression.distribution(self.space.encode(X, clip=False), True)
        reach, forecasts = Z_OF_LEVEL * errors, self.regression.restrained(means, errors)
        ends = self.regression.undone(np.array([forecasts, means - reach, means + reach]))
        if self.is_blind:
            ends[1], ends[2] = -np.inf, np.inf
        return ends[:, :, 0]


class _OfStudy:
    def __init__(self, forecaster: Forecaster, output: str) -> None:
        self.forecaster, self.output = forecaster, output

    def interval(self, X: Any) -> Floats:
        designs = self.forecaster.designs(X if is_frame(X) else np.atleast_2d(X))
        forecast = self.forecaster.forecast(designs)
        return np.array(
            [own[self.output] for own in (forecast.outputs, forecast.low, forecast.high)]
        )
