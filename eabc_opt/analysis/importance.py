"""Which variables matter to each output, and how far the models can be trusted to say so."""

import numpy as np
from scipy.stats import qmc

from eabc_opt.analysis.forecasts import Forecaster
from eabc_opt.numerics.confidence import Z_OF_LEVEL
from eabc_opt.support.arrays import Floats

# The Sobol indices take about so many forecasts of an output, within these numbers of base points.
WORK, FEWEST_POINTS, MOST_POINTS = 400_000, 128, 2048
ERROR_POINTS = 64  # at which the models' own errors are averaged
CONSTANT = 1e-9  # An output that varies by less than this share of its size does not vary.


def region(forecaster: Forecaster, within: float | None) -> tuple[Floats, Floats]:
    """Return the lower and upper corner in the cube. Near the answer, a choice keeps its label."""
    space = forecaster.spec.designs
    centre = space.encode(forecaster.answer[None])[0]
    reach = 1.0 if within is None else np.where(space.is_choice[space.free], 0.0, within)
    return np.maximum(centre - reach, 0.0), np.minimum(centre + reach, 1.0)


@np.errstate(all="ignore")
def importance(forecaster: Forecaster, within: float | None) -> tuple[Floats, Floats]:
    """Return the total Sobol indices (names x axes), and each name's accuracy.

    The estimator is Jansen's: half the mean squared change when one variable alone is drawn anew,
    over the variance. It is exactly 0 for a variable that has no effect.
    """
    box, (low, high) = forecaster.spec.designs.box, region(forecaster, within)
    each = (box.dim + 1) * len(forecaster.cases) * len(forecaster.records.names)
    count = int(np.clip(WORK // each, FEWEST_POINTS, MOST_POINTS))
    sample = qmc.Sobol(2 * box.dim, rng=0).random_base2(count.bit_length() - 1)
    first, second = (box.decode(low + half * (high - low)) for half in np.hsplit(sample, 2))
    base = _finite(forecaster.outcome(first).outputs)
    variance, changes = base.var(axis=0).filled(np.nan), []
    for j in box.free:
        moved = np.where(np.arange(len(box.names)) == j, second, first)
        squares = np.square(_finite(forecaster.outcome(moved).outputs) - base)
        changes.append(squares.mean(axis=0).filled(np.nan) / 2)
    least = np.square(CONSTANT * np.abs(base).max(axis=0).filled(np.nan))
    indices = np.where(variance > least, np.clip(np.array(changes) / variance, 0, 1), 0.0)
    missed = _squared_error(forecaster, first[:ERROR_POINTS], low, high)
    accuracy = np.where(missed <= least, 1.0, np.clip(1 - missed / variance, 0, 1))
    return np.nan_to_num(indices.T), np.nan_to_num(accuracy)


def _squared_error(forecaster: Forecaster, designs: Floats, low: Floats, high: Floats) -> Floats:
    """Return each name's mean squared error in a region, of which `designs` are a sample.

    It is the larger of what the unseen simulations there show and of what the intervals expect,
    since a search may have left most of the region empty.
    """
    forecast, space = forecaster.forecast(designs), forecaster.spec.designs
    widths = np.array([forecast.high[name] - forecast.low[name] for name in forecaster.names]).T
    expected = np.ma.filled(np.square(_finite(widths) / (2 * Z_OF_LEVEL)).mean(axis=0), np.nan)
    rows, (simulated, unseen) = forecaster.regression.rows, forecaster.validation
    points = space.encode(forecaster.spec.goal.designs(forecaster.records.x[rows]))
    weights = forecaster.regression.weights * ((points >= low) & (points <= high)).all(axis=1)
    squares = np.square(_finite(simulated - unseen))
    shown: Floats = np.ma.filled(np.ma.average(squares, axis=0, weights=weights), 0.0)
    return np.asarray(np.maximum(expected, shown))


def _finite(table: Floats) -> np.ma.MaskedArray:
    """Leave out what has no value, as a formula has none outside its domain."""
    return np.ma.masked_invalid(table)
