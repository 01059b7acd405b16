"""A local descent: trust-region SQP on finite differences, as a state machine."""

import numpy as np

from eabc_opt.colonies.adaptive.forager import Forager, Hints
from eabc_opt.colonies.adaptive.sqp.bundle import KINKS_TO_BELIEVE, kink_evidence
from eabc_opt.colonies.adaptive.sqp.local_model import (
    BOTH,
    EPSILON,
    FEASIBILITY,
    OBJECTIVE,
    LocalModel,
)
from eabc_opt.colonies.adaptive.sqp.noise import Probe
from eabc_opt.colonies.adaptive.sqp.pace import Pace
from eabc_opt.colonies.adaptive.sqp.region import Region
from eabc_opt.colonies.adaptive.sqp.slopes import Stencil, difference_steps
from eabc_opt.colonies.base import Role, Sources
from eabc_opt.definition.feasibility import Rules
from eabc_opt.support.arrays import Floats

MAX_CORRECTIONS = 2
MAX_BACKTRACKS = 3
MAX_LANDINGS = 4
LEADER_ALLOWANCE = 3  # times the usual, for a descent that holds the best point
LOST_AFTER = 1.5  # infeasible steps in a row, per variable, before the objective is set aside
SLOW = 0.02  # of the gap to the best point per window of steps; a first aim gets more patience
SLOW_FIRST_AIM = 0.003


class Descent(Forager, kind="adaptive.descent"):
    """Goes through its `aims` in turn, from the best of its `starts`.

    `phase` names what the points now out are for: start, probe (of the noise), slopes, trial,
    stretch (a longer trial) or landing (a last step into the feasible set).
    """

    def __init__(
        self,
        role: Role,
        starts: Floats,
        aims: list[str],
        region: Region,
        allowance: int,
        rules: Rules,
    ) -> None:
        super().__init__(role, starts.copy())
        dim = starts.shape[1]
        self.phase = "start"
        self.aims, self.region, self.allowance = aims, region, allowance
        self.starts_by_f = aims[0] == OBJECTIVE
        self.model = LocalModel(rules, dim, aims[0])
        self.pace = Pace(dim)
        self.point, self.values, self.violation = starts[0].copy(), np.zeros(0), np.inf
        self.moved: Floats | None = None  # the step from where the slopes were taken
        self.rise = 0.0  # of f over that step
        # Measuring.
        self.direction = np.zeros(dim)
        self.probe: Probe | None = None
        self.probed_f = self.blur = 0.0
        self.stencil: Stencil | None = None
        self.is_central = False
        # The trial that is out.
        self.step, self.uncorrected = np.zeros(dim), np.zeros(dim)
        self.forecast = [0.0, 0.0]
        self.corrections = self.backtracks = self.landings = 0
        self.held: Sources | None = None  # a good trial, while a longer one is out
        # Signs that this descent should give way.
        self.stalls = self.steps_outside = 0
        self.kinks = 0.0
        self.may_fall_back = True
        self.was_cut = False

    @property
    def is_kinked(self) -> bool:
        return self.kinks >= KINKS_TO_BELIEVE

    def accept(self, found: Sources, hints: Hints, rng: np.random.Generator) -> None:
        if self.phase == "start":
            self.direction = rng.uniform(0.3, 1, len(self.point)) * self.region.is_real
        getattr(self, f"_after_{self.phase}")(found, hints)

    def outcome(self) -> Sources:
        return Sources(
            self.point[None].copy(), self.values[None].copy(), np.array([self.violation])
        )

    def _ask(self, phase: str, points: Floats) -> None:
        self.phase, self.request = phase, points

    def _move_to(self, found: Sources) -> None:
        self.moved = found.points[0] - self.point
        self.point, self.values = found.points[0].copy(), found.values[0].copy()
        self.violation = found.violation.item(0)

    def _after_start(self, found: Sources, hints: Hints) -> None:
        self._move_to(found.take([found.f.argmin() if self.starts_by_f else found.best()]))
        self.moved = None
        if self.violation == np.inf:
            self.finish()
        elif hints.is_rough is not False and self.region.has_reals:
            self._begin_probe()
        else:
            self._begin_slopes()

    def _begin_probe(self) -> None:
        self.probe = Probe(self.point, self.values, self.direction)
        self.probed_f = abs(self.values.item(0))
        self._ask("probe", self.probe.points())

    def _after_probe(self, found: Sources, hints: Hints) -> None:
        assert self.probe is not None
        if not self.probe.accept(found.values):
            self._ask("probe", self.probe.points())
            return
        self.model.noise, self.blur, self.probe = self.probe.noise, self.probe.blur, None
        if hints.is_rough is None and found.f.max() < np.inf:
            hints.is_rough = self.blur > 0
        self._begin_slopes()

    def _stencil_at(self, point: Floats) -> Stencil:
        model, region = self.model, self.region
        bend = None if model.hessian is None or model.is_fresh else model.hessian.diagonal()
        noise = model.merit_noise(self.values)
        steps = difference_steps(len(point), noise, bend, self.blur, self.is_central)
        axes = np.arange(len(point))
        if region.has_integers:
            downhill = np.where(model.weights @ model.slopes > 0, -region.cells, region.cells)
            axes = axes[region.is_real | region.is_loose]
            steps = np.where(region.is_real, steps, downhill)[axes]
        return Stencil(point, axes, steps, self.is_central)

    def _begin_slopes(self) -> None:
        self.stencil = self._stencil_at(self.point)
        self._ask("slopes", self.stencil.points())

    def _after_slopes(self, found: Sources, hints: Hints) -> None:
        stencil, model, moved = self.stencil, self.model, self.moved
        assert stencil is not None
        measured = stencil.accept(found.points, found.values, self.values)
        if measured is None:
            self._ask("slopes", stencil.points())
            return
        slopes, lean = model.slopes.copy(), np.zeros(len(self.point))
        slopes[:, stencil.axes], lean[stencil.axes] = measured
        if moved is not None and self._would_show_a_kink(moved, lean, hints):
            ends = float(model.slopes[0] @ moved), float(slopes[0] @ moved)
            self.kinks = max(0.0, self.kinks + kink_evidence(*ends, self.rise))
        model.learn(slopes, lean, moved)
        self.moved, self.stencil = None, None
        if self.is_kinked:
            self._land()
        else:
            self._begin_trial(hints)

    def _would_show_a_kink(self, moved: Floats, lean: Floats, hints: Hints) -> bool:
        if self.blur or self.model.aim != BOTH or self.region.levels_moved(moved):
            return False
        is_long = np.abs(moved).max() > 30 * np.abs(lean * self.region.is_real).max()
        return bool(is_long) and (hints.best_f < np.inf or self.steps_outside < len(moved))

    def _begin_trial(self, hints: Hints) -> None:
        model, region = self.model, self.region
        if region.is_closed or (model.aim == FEASIBILITY and self.violation == 0):
            self._next_aim(hints)
            return
        step = model.best_step(self.values, self.point, region)
        if step is not None:
            self.forecast = list(model.forecast(self.values[1:], step))
            if -sum(self.forecast) > 0.3 * model.merit_noise(self.values) + 1e-250:
                self.corrections, self.backtracks, self.uncorrected = 0, 0, step
                self._try(step, "trial", hints)
                return
        if region.has_reals and step is not None and region.levels_moved(step):
            region.hold_coarsest(step)
            self._begin_trial(hints)
        else:
            self._stall(hints)

    def _wants_slopes_with_trial(self, hints: Hints) -> bool:
        return hints.is_eager

    def _try(self, step: Floats, phase: str, hints: Hints) -> None:
        self.step = step
        points = np.minimum(np.maximum(self.point + step, 0.0), 1.0)[None]
        if self._wants_slopes_with_trial(hints):
            self.stencil = self._stencil_at(points[0].copy())
            points = np.concatenate([points, self.stencil.points()])
        self._ask(phase, points)

    def _after_trial(self, found: Sources, hints: Hints) -> None:
        model, region, (linear, bend) = self.model, self.region, self.forecast
        change = model.merit(found.values[0]) - model.merit(self.values)
        ratio, length = change / (linear + bend), float(np.abs(self.step).max())
        if length > 1e-9 and change == 0 and (found.points[0] == self.point).all():
            self._next_aim(hints)  # the variables' formats cannot write so short a step
            return
        if ratio < 0.1 and self._correct(found.values[0], change, hints):
            return
        # Where the parabola through what is known along the step is lowest.
        lowest = linear / min(2 * (linear - change), -1e-300) if change < np.inf else 0.3
        if not ratio > 0:
            self._retreat(min(max(lowest, 0.1), 0.5), length, hints)
            return
        if self.backtracks:
            region.radius = min(region.radius, 10 * length)
        elif ratio > 0.1:
            region.grow_to(4 * length if ratio > 0.6 else length)
        else:
            region.radius = min(region.radius, length) / 2
        is_first_try = self.corrections == self.backtracks == 0 and len(found) == 1
        if lowest > 1.7 and is_first_try and not region.levels_moved(self.step):
            self.held = found.take([0])
            self._try(self.step * min(lowest, 3.0), "stretch", hints)
        else:
            self._advance(found, hints)

    def _retreat(self, shrink: float, length: float, hints: Hints) -> None:
        """Back along the step first: a small box would inflate the multipliers."""
        region, moves_integers = self.region, self.region.levels_moved(self.step) > 0
        differences = np.abs(self.model.lean[region.is_real])
        can_resolve = length * shrink > differences.max(initial=0.0)
        if self.backtracks < MAX_BACKTRACKS and can_resolve and not moves_integers:
            self.backtracks, self.corrections = self.backtracks + 1, MAX_CORRECTIONS
            self.uncorrected = self.uncorrected * shrink
            self.forecast = [self.forecast[0] * shrink, self.forecast[1] * shrink**2]
            self._try(self.uncorrected, "trial", hints)
            return
        region.reject(self.step, shrink)
        if not moves_integers and region.radius < max(1e-11, 0.1 * differences.min(initial=1.0)):
            self._stall(hints)
        else:
            self._begin_trial(hints)

    def _correct(self, reached: Floats, change: float, hints: Hints) -> bool:
        """Try a second-order correction, if the constraints' bend is what spoilt the step."""
        model, region, step = self.model, self.region, self.step
        if self.corrections >= MAX_CORRECTIONS or change == np.inf or not region.has_reals:
            return False
        surprise = model.penalty(reached[1:]) - model.penalty_after(self.values[1:], step)
        if not surprise >= 0.5 * (change - sum(self.forecast)):
            return False
        box = region.holding_integers(region.box(self.point, 1.5 * region.radius), step)
        better = model.corrected_step(step, reached, box)
        if better is None or not 0 < np.abs(better - step).max() < 0.7 * np.abs(step).max():
            return False
        self.corrections += 1
        self._try(better, "trial", hints)
        return True

    def _after_stretch(self, found: Sources, hints: Hints) -> None:
        assert self.held is not None
        held, self.held = self.held, None
        if self.model.merit(found.values[0]) < self.model.merit(held.values[0]):
            held = found
            self.region.grow_to(float(np.abs(self.step).max()))
        self._advance(held, hints)

    def _advance(self, found: Sources, hints: Hints) -> None:
        """Move to an accepted trial, and decide whether to go on."""
        model, merit = self.model, self.model.merit(found.values[0])
        self.pace.note(model.merit(self.values) - merit)
        self.rise = found.f.item(0) - self.values.item(0)
        self._move_to(found)
        self.region.loosen()
        self.cycles += 1
        self.steps_outside = (self.steps_outside + 1) * (model.aim == BOTH and self.violation > 0)
        is_lost = self.steps_outside > LOST_AFTER * (len(self.point) + 5) and hints.best_f == np.inf
        if self._is_out_of_budget(merit <= hints.best_f + 1e-6 * abs(hints.best_f), hints):
            self.was_cut = True
            self._land()
        elif (is_lost and self.may_fall_back) or self._is_not_worth_more(merit, hints):
            self._next_aim(hints)
        elif self.region.radius < 0.01 * np.abs(model.lean[self.region.is_real]).max(initial=0.0):
            self._stall(hints)
        elif model.noise[0] and abs(self.values.item(0)) < self.probed_f / 30:
            self._begin_probe()  # rounding to so many digits is finer down here
        elif len(found) > 1:
            self._after_slopes(found.part(1, len(found)), hints)
        else:
            self._begin_slopes()

    def _is_out_of_budget(self, leads: bool, hints: Hints) -> bool:
        allowance = self.allowance * (LEADER_ALLOWANCE if leads or self.reached else 1)
        return self.spent >= allowance or hints.left < len(self.point) + MAX_LANDINGS + 1

    def _is_not_worth_more(self, merit: float, hints: Hints) -> bool:
        aim, pace, is_outside = self.model.aim, self.pace, self.violation > 0
        behind = 0.0 if aim == FEASIBILITY else merit - hints.best_f
        if pace.has_settled(behind, 1e-3) or pace.is_too_slow(abs(merit), 1e4 * EPSILON):
            return True
        if aim == OBJECTIVE and is_outside and pace.has_settled(abs(merit), 1e-5):
            return True  # further digits are lost once the constraints come in
        gap = max(behind, self.model.penalty(self.values[1:]) if is_outside else 0.0)
        return pace.is_too_slow(gap, SLOW if aim == BOTH else SLOW_FIRST_AIM)

    def _stall(self, hints: Hints) -> None:
        """No step helps: measure better, then forget the curvature, then give up."""
        is_contender = self.values.item(0) <= hints.best_f + 0.01 * abs(hints.best_f)
        self.stalls += 1
        if self.stalls > 1 + is_contender or self._is_out_of_budget(is_contender, hints):
            self._next_aim(hints)
            return
        self.region.radius = min(0.1, max(100 * self.region.radius, 1e-6, 10 * self.blur**0.5))
        if self.is_central:
            self.model.hessian = None
        self.is_central = True
        if self.region.is_closed:
            self._next_aim(hints)
        elif self.blur and is_contender and self.stalls == 1:
            self._begin_probe()
        elif self.stalls == 1 or self.moved is not None:
            self._begin_slopes()
        else:
            self._begin_trial(hints)

    def _next_aim(self, hints: Hints) -> None:
        aim, self.aims = self.model.aim, self.aims[1:]
        if aim == FEASIBILITY:
            self.may_fall_back, is_over = False, self.violation > 0
        elif aim == OBJECTIVE:
            is_over = self.violation == 0 or self.values.item(0) > hints.best_f
        else:  # while nothing is feasible, the objective may be what is in the way
            is_over = not (self.may_fall_back and hints.best_f == np.inf)
            self.aims = [FEASIBILITY, BOTH]
        if is_over:
            self._land()
            return
        self.model.change_aim(self.aims[0])
        self.pace, self.is_central = Pace(len(self.point)), False
        self.stalls = self.steps_outside = 0
        self.region.radius = min(max(self.region.radius, 1e-3), 0.1)
        self.region.free_integers()
        self._begin_slopes()

    def _land(self) -> None:
        """SQP comes from outside, so a descent that stops early first steps back in."""
        model, region, step = self.model, self.region, None
        if self.violation > 0 and self.landings < MAX_LANDINGS and model.aim != OBJECTIVE:
            model.set_margins(caution=10.0**self.landings)
            reach = 10 * (model.misses(self.values[1:]) / (model.sizes[1:] + 1e-100)).max()
            box = region.holding_integers(region.box(self.point, min(reach, 1.0)), 0.0)
            step = model.step_inside(self.values, box)
        if step is None:
            self.finish()
        else:
            self.landings += 1
            self._ask("landing", np.clip(self.point + step, 0.0, 1.0)[None])

    def _after_landing(self, found: Sources, hints: Hints) -> None:
        if found.violation.item(0) < self.violation:
            self._move_to(found)
        self._land()
