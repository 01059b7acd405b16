"""The gain under tolerances: a better design among those whose parts pass often enough."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.trust_region import GOOD, POOR, TrustRegion
from eabc_opt.reliability.estimate import FINE_SAMPLE, LEAST_SHARE, ROUGH_SAMPLE, UNRATED_SHARE
from eabc_opt.reliability.failures import Failures, radius_of
from eabc_opt.reliability.part_models import PartModels
from eabc_opt.reliability.table import PartTable
from eabc_opt.search.surrogate.acquisition import Stepper
from eabc_opt.search.surrogate.loop import Gain, ModelSearch
from eabc_opt.search.surrogate.subproblem import Subproblem
from eabc_opt.search.tolerances.design_models import Aim, DesignModels
from eabc_opt.support.arrays import Floats

FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 0.08, 0.002, 0.3
SHRINK = 0.6
CAUTION, FINAL_CAUTION = 0.3, 0.8  # in standard errors of the models
SETBACK = 0.5  # A step is undone if it loses more than this share of what it promised.
PENALTY = 1.5  # In the merit, a missed level costs so many times its price.
SAFETY = 0.96  # Steps aim at this share of the allowed failures, against the sampling's error.
LEAST_GAIN = 5e-4  # of the objective, or
LEAST_LEVEL_GAIN = 0.02  # of the level, in standard deviations
SURE = 0.05  # The level is known once its standard error is less than this.


class Passing(Gain, kind="tolerances.passing"):
    """Moves a *leader* toward its aim, by steps on the models within a trust region.

    The leader itself is not simulated, but its parts are. So a step is judged at the next fit, by
    what the models then say of its two ends.

    Attributes
    ----------
    aims : the present one, and those that are still to come.
    base, promise : where the last step began, and the fall in merit that it was to bring.
    share : of the leader's parts that fail, as last estimated.
    idle : the steps in a row that had nothing to gain or to learn.
    """

    def __init__(self, loop: ModelSearch) -> None:
        super().__init__(loop)
        self.aims: list[Aim] = []
        self.leader = np.empty(0)
        self.base: Floats | None = None
        self.region = TrustRegion(loop.scales.copy(), FIRST_RADIUS)
        self.share, self.promise, self.price, self.idle = UNRATED_SHARE, 0.0, 0.0, 0
        self.value, self.is_met = np.inf, False  # the leader's objective, and its level's verdict

    @property
    def table(self) -> PartTable:
        assert self.context.parts is not None
        return self.context.parts

    @property
    def design(self) -> Floats:
        """The leader in the user's units."""
        return self.table.spec.designs.decode(self.leader[None])[0]

    @property
    def moves(self) -> bool:
        """Whether the goal asks for a pass rate. If not, the nominal answer is only rated."""
        return self.table.spec.goal.uses_pass_rate

    @property
    def aimed_share(self) -> float:
        """The share of failures at whose level the parts are studied."""
        wanted = self.aims[0].share
        return (
            float(np.clip(self.share, 10 * LEAST_SHARE, 0.5)) if wanted is None else SAFETY * wanted
        )

    def pursue(self, aims: list[Aim], start: Floats | None = None) -> None:
        """Turn to the first of `aims`, from its own start or from this one."""
        self.aims, self.leader = aims, aims[0].start if start is None else start
        self.base, self.region.radius, self.idle = None, FIRST_RADIUS, 0
        self.value, self.is_met = np.inf, False

    def outcome(self) -> Evaluated:
        assert self.loop.best is not None
        return self.loop.best

    def step(self, models: PartModels, is_final: bool) -> tuple[Failures, Floats]:
        """Move the leader. Return a sample of parts, and its shifts to the new leader."""
        failures, posed = self._posed(models, is_final)
        if not self.moves:
            self.value, self.idle = 0.0, self.idle + 1
            return failures, np.zeros(len(failures.rows))
        if self.base is not None and not is_final:
            ratio = -np.diff(self._merits(posed, self.base, self.leader)).item() / max(
                self.promise, 1e-300
            )
            length = self.region.length(self.leader - self.base)
            if ratio > GOOD:
                self.region.radius = min(max(self.region.radius, 2 * length), MOST_RADIUS)
            elif ratio < POOR and self.idle == 0:
                self.region.radius = max(
                    SHRINK * min(self.region.radius, max(length, self.region.radius / 2)),
                    LEAST_RADIUS,
                )
        point = self._solved(posed)
        if (
            self.base is not None
            and np.diff(self._merits(posed, self.base, point)).item()
            > max(self.promise, 0) * SETBACK
        ):
            # Even after its correction, the last step has led to a worse design.
            self.leader, self.base = self.base, None
            failures, posed = self._posed(models, is_final)
            point = self._solved(posed)
        self.base, self.leader = self.leader, point
        self.promise = -np.diff(self._merits(posed, self.base, point)).item()
        values, shifts = posed.values(point[None])[0], posed.shifts(point)
        if not is_final:  # values from samples of two sizes cannot be compared
            self.value, self.is_met = values.item(0), bool((values[1:] < 0.02).all())
        least = LEAST_LEVEL_GAIN if posed.is_centring else max(LEAST_GAIN, self.task.tol)
        doubt = failures.level(posed.share, shifts)[1] @ failures.errors if len(shifts) else 0.0
        self.idle = self.idle + 1 if abs(self.promise) < least and doubt < SURE else 0
        return failures, shifts

    def _posed(self, models: PartModels, is_final: bool) -> tuple[Failures, DesignModels]:
        count = FINE_SAMPLE if is_final else ROUGH_SAMPLE
        failures = Failures(models, self.design, radius_of(self.aimed_share), count)
        self.share = failures.share()[0]
        caution, radii = (
            FINAL_CAUTION if is_final else CAUTION,
            np.maximum(self.region.radii, self.cube.cells),
        )
        return failures, DesignModels(
            failures, self.aims[0], self.aimed_share, caution, self.leader, radii
        )

    def _solved(self, posed: DesignModels) -> Floats:
        stepper = Stepper(self.context, posed, self.leader, self.region.radii, posed.rules)
        radii = np.maximum(self.region.radii, self.cube.cells)
        subproblem = Subproblem(posed, posed.rules, self.cube, self.leader, radii)
        step, _ = stepper.solve(
            subproblem, subproblem.start, stepper.box_around(self.leader, radii)
        )
        units = subproblem.units
        if not posed.is_centring and not step.is_restoring:
            self.price = max(abs(step.multipliers.item(0)) * units[0] / units[1], self.price / 2)
        return stepper.legal(step.point[None])[0]

    def _merits(self, posed: DesignModels, *points: Floats) -> Floats:
        """Return the objective, plus the price of any level above 0."""
        values = posed.values(np.array(points))
        if posed.is_centring:
            return values[:, 0]
        return values[:, 0] + PENALTY * (self.price or 1.0) * np.maximum(values[:, 1], 0.0)
