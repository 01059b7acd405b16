"""What points are expected to add to the front's hypervolume."""

import numpy as np
import scipy

from eabc_opt.numerics import pareto
from eabc_opt.search.front.forecast import Forecast
from eabc_opt.support.arrays import Floats

DRAWS = 8  # Each point's objectives are drawn so many times, in opposite pairs.
# The draws spread by this share of the models' errors, and less in a narrowed region.
OPTIMISM = 0.4
BEYOND = 0.15  # the reference point's distance from the front, as a share of its range
# A front without a range is given this share of an objective's usual distance from its best.
LEAST_SPAN = 0.01
FURTHEST = 0.3  # A draw counts only up to this share of the range beyond the best forecast.
NOTHING = 1e-12
EXACT = 1e-7  # An output whose error is less than this share of its spread is linear.


class Prospects:
    """Estimates the hypervolume that points would add, from draws of their objectives.

    The scale comes from the front, together with the `hoped` objectives.
    """

    def __init__(self, forecast: Forecast, hoped: Floats, is_wide: bool = False) -> None:
        self.forecast, rng, count = forecast, forecast.context.rng, len(forecast.objectives)
        both = np.concatenate([forecast.front, hoped])
        best = both[pareto.nondominated(both)]
        self.ideal = best.min(axis=0)
        worst = np.maximum(best.max(axis=0), np.quantile(hoped, 0.95 if is_wide else 0.0, axis=0))
        usual = np.median(np.abs(forecast.seen - self.ideal), axis=0)
        self.span = (1 + BEYOND) * np.maximum(worst - self.ideal, LEAST_SPAN * usual + 1e-150)
        self.volume = pareto.Volume(count, rng)
        self.believe(forecast.front)
        half = rng.standard_normal((DRAWS // 2, 1, count))
        optimism = 1.0 if is_wide else OPTIMISM * forecast.region.radius
        self.draws = optimism * np.concatenate([half, -half]) / np.sqrt((half**2).mean(axis=0))

    def believe(self, objectives: Floats) -> None:
        """Count these objectives as reached, so that later points gain nothing by them."""
        self.volume.add(self._scaled(objectives))

    def of(self, points: Floats, doubt: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return draws of the points' objectives, and the log of their chance to be feasible.

        `doubt` is added to the models' errors, except to those of a linear output.
        """
        forecast, models = self.forecast, self.forecast.models
        values, columns, whole = models.values(points), forecast.objectives.columns, forecast.whole
        errors = whole.forecast_errors(points) + 1e-12 * models.spread + 1e-150
        errors += doubt * (errors > EXACT * models.spread)
        drawn = forecast.unwarped(values[:, columns] + self.draws * errors[:, columns])
        odds = scipy.special.log_ndtr(np.clip(whole.room(values) / errors[:, 1:], -1e6, 1e6))
        # No step meets an equality at once. Each further one costs a point, and squares the miss.
        bands = whole.ceilings - whole.floors
        odds -= np.log1p(np.log1p(errors[:, 1:] / (bands + 1e-150)))
        odds = odds.sum(axis=1) - 1e3 * whole.known_misses(points).sum(axis=1)
        return self._scaled(drawn), odds + np.log(models.chance_to_pass(points) + 1e-300)

    def log_gains(self, drawn: Floats) -> Floats:
        """Return the log of the mean hypervolume that each point's draws would add."""
        return np.log(self.volume.gains(drawn).mean(axis=0) + NOTHING)

    def _scaled(self, objectives: Floats) -> Floats:
        return np.maximum((objectives - self.ideal) / self.span, -FURTHEST)
