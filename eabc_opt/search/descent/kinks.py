"""A descent along kinks: a trust-region bundle method within the same SQP."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.differences import Stencil
from eabc_opt.search.descent.bundle import BundleModel
from eabc_opt.search.descent.descent import POOR_RATIO, Descent, Phase
from eabc_opt.search.descent.local_model import BOTH
from eabc_opt.search.descent.region import Region
from eabc_opt.search.protocol import Context, Role
from eabc_opt.support.arrays import Floats


class KinkDescent(Descent, kind="adaptive.kink_descent"):
    """Descends along kinks. A failed trial still adds its plane, and integers stay as they are."""

    model: BundleModel

    def __init__(
        self, context: Context, role: Role, start: Floats, region: Region, allowance: int
    ) -> None:
        super().__init__(context, role, start[None], [BOTH], region, allowance)
        self.model = BundleModel(self.rules, len(start))
        self.may_fall_back = False
        self.is_aside = False  # the slopes now out are those of a rejected trial
        region.hold_for_good(~region.is_real)

    def _after_start(self, answers: Evaluated) -> None:
        self._move_to(answers)
        self.moved = None
        self._linearise_known_limits()
        self._begin_slopes()

    def _begin_slopes(self, aside: Floats | None = None) -> None:
        """Measure slopes a little off the point, since on a kink they would mix its pieces."""
        self.is_aside = aside is not None
        point = self.point if aside is None else aside
        axes = self.region.is_real.nonzero()[0]
        step = min(1e-8, max(1e-12, self.region.radius * 1e-5))
        self.differences.direction[axes] = np.roll(self.differences.direction[axes], 1)
        point = (
            point + np.where(point > 0.5, -30, 30) * len(axes) * step * self.differences.direction
        )
        self.differences.stencil = Stencil(
            point, axes, np.full(len(axes), step), False, self.region.bounds
        )
        self._ask(Phase.SLOPES, np.concatenate([point[None], self.differences.stencil.points()]))

    def _after_slopes(self, answers: Evaluated) -> None:
        model, stencil = self.model, self.differences.stencil
        assert stencil is not None
        measured = None
        if answers.f.max() < np.inf:
            measured = stencil.accept(answers.points[1:], answers.values[1:], answers.values[0])
        if measured is None:
            self.finish()
            return
        slopes = np.zeros_like(model.slopes)
        slopes[:, stencil.axes] = measured[0]
        model.add_plane(answers.points[0], answers.f.item(0), slopes[0])
        if not self.is_aside:
            model.learn(slopes, model.offsets, self.moved)
        model.centre_on(self.point, self.values.item(0))
        self.moved = None
        self._begin_trial()

    def _wants_slopes_with_trial(self) -> bool:
        return False

    def _after_trial(self, answers: Evaluated) -> None:
        model, region, values = self.model, self.region, answers.values[0]
        change = model.merit(values) - model.merit(self.values)
        ratio, length = change / self.trial.forecast, self.trial.length
        surprise = values.item(0) - self.values.item(0) - model.rise(self.trial.step)
        if -self.trial.forecast < 1e-10 * model.sizes[0] or self._is_out_of_budget(True):
            self._next_stage()
        elif ratio < POOR_RATIO and self._correct(values, change):
            return
        elif ratio > 0.01:
            region.grow_to(2 * length if ratio > 0.5 else 0.0)
            self._advance(answers)
        elif change < np.inf and surprise > 0.3 * (change - self.trial.linear):
            region.radius *= 0.9
            self._begin_slopes(aside=answers.points[0])
        else:
            region.reject(self.trial.step, 1 / 3)
            self._begin_trial()

    def _stall(self) -> None:
        self._next_stage()
