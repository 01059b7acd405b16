"""A local descent: trust-region SQP on finite differences, as a state machine."""

from enum import IntEnum, auto

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.readings import BEYOND_USE
from eabc_opt.search import policy
from eabc_opt.search.blocks import SAME_F, BlockSearch
from eabc_opt.search.descent.bundle import KINKS_TO_BELIEVE, kink_evidence
from eabc_opt.search.descent.local_model import BOTH, EPSILON, FEASIBILITY, OBJECTIVE, LocalModel
from eabc_opt.search.descent.measuring import FiniteDifferences
from eabc_opt.search.descent.region import Region
from eabc_opt.search.descent.restoration import MAX_TRIES, Restoration
from eabc_opt.search.descent.stall_test import StallTest
from eabc_opt.search.descent.trial_step import TrialStep
from eabc_opt.search.descent.walls import WallSearch
from eabc_opt.search.descent.window import Window
from eabc_opt.search.protocol import Context, Role
from eabc_opt.support.arrays import Floats

# Judging a step, by the ratio of its gain to the forecast.
POOR_RATIO = 0.1  # below it the step is corrected, or the radius halved
GOOD_RATIO = 0.6  # above it the radius grows
GROWTH = 4  # bold, since new slopes cost far more than a step that fails
# A step that failed is shortened by a factor in this range, whatever the parabola says.
SHRINK_RANGE = (0.1, 0.5)
STRETCH_RANGE = (1.7, 3.0)  # a longer step is worth one more evaluation, and is still safe
LEAST_GAIN = 0.3  # A forecast below this share of the merit's noise could not be checked.
# A correction longer than this share of its step is no second-order effect.
LONGEST_CORRECTION = 0.7
LEAST_WALL_STEP = 1e-6  # shorter steps fail by rounding, and not by a jump
KINK_LENGTH = 30  # differences that a step must span for its end slopes to tell of a kink
# Giving up.
CONTENDER = 0.01  # within this share of the best f, a stalled descent gets a second chance
LOST_AFTER = 1.5  # infeasible steps in a row, per variable, before the objective is set aside
# A descent that closes less than this share of its gap to the best point in three steps has found a
# worse optimum.
SETTLED = 1e-3
# Outside the limits, gains below this share of f are lost once the constraints come in.
SETTLED_OUTSIDE = 1e-5
# A window of steps must close this share of the gap to the best point. A first stage needs less.
SLOW = 0.02
SLOW_FIRST_STAGE = 0.003
HUGE = 1e120  # beyond this, products of a score's slopes overflow, so it is taken in its own size
# A new stage begins with a radius in this range, since the last one says little.
RESTART_RADII = (1e-3, 0.1)


class Phase(IntEnum):
    """Says what the points that are out are for."""

    START = auto()
    PROBE = auto()  # of the noise
    SLOPES = auto()
    TRIAL = auto()
    STRETCH = auto()  # a longer trial
    WALL = auto()  # where the outputs jump
    RESTORATION = auto()  # a step into the feasible set


class Descent(BlockSearch, kind="adaptive.descent"):
    """Descends from the best of its `starts`, through its `stages` in turn."""

    def __init__(
        self,
        context: Context,
        role: Role,
        starts: Floats,
        stages: list[str],
        region: Region,
        allowance: int,
    ) -> None:
        super().__init__(context, role, starts.copy())
        dim = starts.shape[1]
        self.phase = Phase.START
        self.stages, self.region, self.allowance = stages, region, allowance
        self.starts_by_f = stages[0] == OBJECTIVE
        self.model = LocalModel(self.rules, dim, stages[0])
        self.differences, self.stall_test = FiniteDifferences(dim), StallTest(dim)
        self.window: Window | None = None  # if set, its own points are in that part of the cube
        self.point, self.values, self.violation = starts[0].copy(), np.zeros(0), np.inf
        self.units: Floats | None = None  # of the scores, if some are huge
        self.moved: Floats | None = None  # the step from where the slopes were taken
        self.rise = 0.0  # of f over that step
        self.trial = TrialStep(np.zeros(dim), 0.0, 0.0)
        self.held: Evaluated | None = None  # a good trial, while a longer one is out
        self.restoration: Restoration | None = None
        self.wall: WallSearch | None = None
        self.kinks = 0.0  # the evidence for them
        self.may_fall_back = True  # on seeking a feasible point alone
        self.was_cut = False  # by its allowance

    @property
    def is_kinked(self) -> bool:
        return self.kinks >= KINKS_TO_BELIEVE

    @property
    def _best_f(self) -> float:
        return self.context.best_f / (1.0 if self.units is None else self.units.item(0))

    def accept(self, answers: Evaluated) -> None:
        if self.phase == Phase.START:
            self.units = _units(answers.values[answers.best()], self.rules.n_ineq)
        if self.units is not None:
            answers = Evaluated(answers.points, answers.values / self.units, answers.violation)
        if self.window is not None:
            answers = Evaluated(
                self.window.inward(answers.points), answers.values, answers.violation
            )
        match self.phase:
            case Phase.SLOPES:
                self._after_slopes(answers)
            case Phase.TRIAL:
                self._after_trial(answers)
            case Phase.STRETCH:
                self._after_stretch(answers)
            case Phase.PROBE:
                self._after_probe(answers)
            case Phase.WALL:
                self._after_wall(answers)
            case Phase.RESTORATION:
                assert self.restoration is not None
                self.restoration.note(answers)
                self._go_on_restoring()
            case Phase.START:
                self.differences.direction = (
                    self.rng.uniform(0.3, 1, len(self.point)) * self.region.is_real
                )
                self._after_start(answers)

    def outcome(self) -> Evaluated:
        here = self._here()
        values = here.values if self.units is None else here.values * self.units
        return Evaluated(self._in_cube(here.points), values, here.violation)

    def _in_cube(self, points: Floats) -> Floats:
        return points if self.window is None else self.window.outward(points)

    def _linearise_known_limits(self) -> None:
        if self.context.has_known_limits:
            widths = 1.0 if self.window is None else self.window.width
            self.model.known.linearise(self._in_cube(self.point), self.cube, widths)

    def _here(self) -> Evaluated:
        return Evaluated(
            self.point[None].copy(), self.values[None].copy(), np.array([self.violation])
        )

    def _ask(self, phase: Phase, points: Floats) -> None:
        self.phase, self.block = phase, self._in_cube(points)

    def _move_to(self, answers: Evaluated) -> None:
        self.moved = answers.points[0] - self.point
        self.point, self.values = answers.points[0].copy(), answers.values[0].copy()
        self.violation = answers.violation.item(0)

    def _after_start(self, answers: Evaluated) -> None:
        self._move_to(answers.take([answers.f.argmin() if self.starts_by_f else answers.best()]))
        self.moved = None
        self._linearise_known_limits()
        if self.violation == np.inf:
            self.finish()
        elif self.region.has_reals and (
            self.context.is_rough is not False or self.window is not None
        ):
            self._begin_probe()
        else:
            self._begin_slopes()

    def _begin_probe(self) -> None:
        self._ask(Phase.PROBE, self.differences.begin_probe(self.point, self.values))

    def _after_probe(self, answers: Evaluated) -> None:
        if (more := self.differences.take_probe(answers.values, self.model)) is not None:
            self._ask(Phase.PROBE, more)
            return
        if self.context.is_rough is None and self.window is None and answers.f.max() < np.inf:
            self.context.is_rough = self.differences.resolution > 0
        self._begin_slopes()

    def _neighbours(self, point: Floats) -> Floats:
        return self.differences.begin_slopes(point, self.values, self.model, self.region)

    def _begin_slopes(self) -> None:
        self._ask(Phase.SLOPES, self._neighbours(self.point))

    def _after_slopes(self, answers: Evaluated) -> None:
        """Learn from the differences, and go on to a trial step or a restoration."""
        stencil, model, moved = self.differences.stencil, self.model, self.moved
        assert stencil is not None
        measured = stencil.accept(answers.points, answers.values, self.values)
        if measured is None:
            self._ask(Phase.SLOPES, stencil.points())
            return
        slopes, offsets = model.slopes.copy(), np.zeros(len(self.point))
        slopes[:, stencil.axes], offsets[stencil.axes] = measured
        if moved is not None and self._would_show_a_kink(moved, offsets):
            ends = float(model.slopes[0] @ moved), float(slopes[0] @ moved)
            self.kinks = max(0.0, self.kinks + kink_evidence(*ends, self.rise))
        model.learn(slopes, offsets, moved)
        self.moved, self.differences.stencil = None, None
        if self.is_kinked:
            self._restore()
        elif self._should_show_progress():
            self._restore(is_last=False)
        else:
            self._begin_trial()

    def _should_show_progress(self) -> bool:
        """Say whether to step into the feasible set now.

        A run may be cut short at any moment, and only a feasible point counts.
        """
        if self.violation == 0 or self.model.stage != BOTH:
            return False
        is_due = self.stall_test.is_restoration_due(self.spent, self.cycles, self.context.is_eager)
        return is_due and self.model.merit(self.values) < self._best_f

    def _would_show_a_kink(self, moved: Floats, offsets: Floats) -> bool:
        if (
            self.differences.resolution
            or self.model.stage != BOTH
            or self.region.levels_moved(moved)
        ):
            return False
        is_long = np.abs(moved).max() > KINK_LENGTH * np.abs(offsets * self.region.is_real).max()
        return bool(is_long) and (
            self._best_f < np.inf or self.stall_test.steps_outside < len(moved)
        )

    def _begin_trial(self) -> None:
        model, region = self.model, self.region
        if region.is_closed or (model.stage == FEASIBILITY and self.violation == 0):
            self._next_stage()
            return
        step = model.best_step(self.values, self.point, region)
        if step is not None:
            self.trial = TrialStep(step, *model.forecast(self.values[1:], step))
            if -self.trial.forecast > LEAST_GAIN * model.merit_noise(self.values) + 1e-250:
                self._try(Phase.TRIAL)
                return
        if region.has_reals and step is not None and region.levels_moved(step):
            region.hold_coarsest(step)
            self._begin_trial()
        else:
            self._stall()

    def _wants_slopes_with_trial(self) -> bool:
        return self.context.is_eager

    def _try(self, phase: Phase) -> None:
        points = np.minimum(np.maximum(self.point + self.trial.step, 0.0), 1.0)[None]
        if self._wants_slopes_with_trial():
            points = np.concatenate([points, self._neighbours(points[0].copy())])
        self._ask(phase, points)

    def _after_trial(self, answers: Evaluated) -> None:
        """Judge a trial step by the ratio of its gain to the forecast, and set the radius."""
        model, region, trial = self.model, self.region, self.trial
        change = model.merit(answers.values[0]) - model.merit(self.values)
        ratio, length = change / trial.forecast, trial.length
        if length > 1e-9 and change == 0 and (answers.points[0] == self.point).all():
            self._next_stage()  # the variables' formats cannot write so short a step
            return
        if ratio < POOR_RATIO and self._correct(answers.values[0], change):
            return
        multiple = trial.best_multiple(change)
        if not ratio > 0 and trial.has_met_a_jump(change) and self._may_seek_a_wall():
            self.wall = WallSearch(self.point, self.values, trial.step, trial.surprise)
            self._ask(Phase.WALL, self.wall.first_points())
            return
        if not ratio > 0:
            self._retreat(min(max(multiple, SHRINK_RANGE[0]), SHRINK_RANGE[1]))
            return
        if trial.backtracks:
            region.radius = min(region.radius, length / SHRINK_RANGE[0])
        elif ratio > POOR_RATIO:
            region.grow_to(GROWTH * length if ratio > GOOD_RATIO else length)
        else:
            region.radius = min(region.radius, length) / 2
        is_first_try = not trial.is_amended and len(answers) == 1
        if multiple > STRETCH_RANGE[0] and is_first_try and not region.levels_moved(trial.step):
            self.held, trial.step = answers.take([0]), trial.step * min(multiple, STRETCH_RANGE[1])
            self._try(Phase.STRETCH)
        else:
            self._advance(answers)

    def _may_seek_a_wall(self) -> bool:
        """Say whether a jump in the merit is worth tracing to one variable.

        Rough outputs jump everywhere, and one search in vain shows that no axis is at fault.
        """
        is_smooth = not self.differences.resolution and self.trial.length > LEAST_WALL_STEP
        if self.region.levels_moved(self.trial.step) or self.stall_test.stalls:
            return False
        return is_smooth and (self.wall is None or self.wall.axis is not None)

    def _after_wall(self, answers: Evaluated) -> None:
        wall = self.wall
        assert wall is not None
        more = wall.accept(answers.points, answers.values, self.model, self.context.is_eager)
        if more is not None:
            self._ask(Phase.WALL, more)
        elif wall.axis is None:
            self._retreat(SHRINK_RANGE[0])
        else:
            self.region.add_wall(wall.axis, wall.point[wall.axis] + wall.safe, wall.beyond > 0)
            self._begin_trial()

    def _retreat(self, shrink: float) -> None:
        """Shorten a failed step, or else shrink the region.

        Backtracking comes first, because a small box would inflate the multipliers.
        """
        region, trial = self.region, self.trial
        moves_integers = region.levels_moved(trial.step) > 0
        offsets = np.abs(self.model.offsets[region.is_real])
        can_resolve = trial.length * shrink > offsets.max(initial=0.0)
        if trial.may_backtrack and can_resolve and not moves_integers:
            trial.backtrack(shrink)
            self._try(Phase.TRIAL)
            return
        region.reject(trial.step, shrink)
        if not moves_integers and region.radius < max(1e-11, 0.1 * offsets.min(initial=1.0)):
            self._stall()
        else:
            self._begin_trial()

    def _correct(self, reached: Floats, change: float) -> bool:
        """Try a second-order correction, if the constraints' curvature is what spoilt the step."""
        model, region, trial, step = self.model, self.region, self.trial, self.trial.step
        if not trial.may_correct or change == np.inf or not region.has_reals:
            return False
        surprise = model.penalty(reached[1:]) - model.penalty_after(self.values[1:], step)
        if not surprise >= 0.5 * (change - trial.forecast):
            return False
        box = region.holding_integers(region.box(self.point, 1.5 * region.radius), step)
        better = model.corrected_step(step, reached, box)
        if (
            better is None
            or not 0 < np.abs(better - step).max() < LONGEST_CORRECTION * trial.length
        ):
            return False
        trial.correct(better)
        self._try(Phase.TRIAL)
        return True

    def _after_stretch(self, answers: Evaluated) -> None:
        assert self.held is not None
        held, self.held = self.held, None
        if self.model.merit(answers.values[0]) < self.model.merit(held.values[0]):
            held = answers
            self.region.grow_to(self.trial.length)
        self._advance(held)

    def _advance(self, answers: Evaluated) -> None:
        """Move to an accepted trial, and decide whether to go on."""
        model, region, best_f = self.model, self.region, self._best_f
        merit, is_outside = model.merit(answers.values[0]), answers.violation.item(0) > 0
        self.stall_test.note(model.merit(self.values) - merit, is_outside and model.stage == BOTH)
        self.rise = answers.f.item(0) - self.values.item(0)
        self._move_to(answers)
        self._linearise_known_limits()
        region.loosen()
        self.cycles += 1
        is_lost = (
            self.stall_test.steps_outside > LOST_AFTER * (len(self.point) + 5) and best_f == np.inf
        )
        if model.stage == OBJECTIVE and is_outside and self.spent >= self.allowance:
            self._next_stage()  # a low f is no lead while the constraints are ignored
        elif self._is_out_of_budget(merit <= best_f + SAME_F * abs(best_f)):
            self.was_cut = True
            self._restore()
        elif (is_lost and self.may_fall_back) or self._is_not_worth_more(merit):
            self._next_stage()
        elif region.radius < 0.01 * np.abs(model.offsets[region.is_real]).max(initial=0.0):
            self._stall()
        elif self.differences.is_stale(self.values.item(0), model):
            self._begin_probe()
        elif len(answers) > 1:
            self._after_slopes(answers.part(1, len(answers)))
        else:
            self._begin_slopes()

    def _is_out_of_budget(self, leads: bool) -> bool:
        allowance = self.allowance
        if leads or self.reached:
            usual = policy.usual_descent(len(self.point))
            allowance = max(allowance, policy.ALLOWANCES["leader"] * usual)
        return self.spent >= allowance or self.context.left < len(self.point) + MAX_TRIES + 1

    def _is_not_worth_more(self, merit: float) -> bool:
        """Say whether the latest steps have gained too little for this stage to go on."""
        stage, stall_test, is_outside = self.model.stage, self.stall_test, self.violation > 0
        behind = 0.0 if stage == FEASIBILITY else merit - self._best_f
        if stall_test.has_settled(behind, SETTLED) or stall_test.is_too_slow(
            abs(merit), 1e4 * EPSILON
        ):
            return True
        # With an offset in f every gain is a small share of it, so the whole descent's counts too.
        size = min(abs(merit), policy.OFFSET * stall_test.gained)
        if stage == BOTH and self.task.tol and stall_test.has_settled(size, self.task.tol):
            return True
        if (
            stage == OBJECTIVE
            and is_outside
            and stall_test.has_settled(abs(merit), SETTLED_OUTSIDE)
        ):
            return True
        gap = max(behind, self.model.penalty(self.values[1:]) if is_outside else 0.0)
        return stall_test.is_too_slow(gap, SLOW if stage == BOTH else SLOW_FIRST_STAGE)

    def _stall(self) -> None:
        """Go on when no step helps: measure better, then forget the curvature, then give up."""
        differences, stall_test, region = self.differences, self.stall_test, self.region
        is_contender = self.values.item(0) <= self._best_f + CONTENDER * abs(self._best_f)
        stall_test.stalls += 1
        if stall_test.stalls > (2 if is_contender else 1) or self._is_out_of_budget(is_contender):
            self._next_stage()
            return
        region.remove_walls()  # one that runs at a slant has moved on since
        wider = max(100 * region.radius, 1e-6, 10 * differences.resolution**0.5)
        region.radius = min(RESTART_RADII[1], wider)
        if differences.is_central:
            self.model.hessian = None
        differences.is_central = True
        if region.is_closed:
            self._next_stage()
        elif differences.resolution and is_contender and stall_test.stalls == 1:
            self._begin_probe()
        elif stall_test.stalls == 1 or self.moved is not None:
            self._begin_slopes()
        else:
            self._begin_trial()

    def _next_stage(self) -> None:
        """End the present stage, and begin the next one if that can still gain."""
        stage, self.stages = self.model.stage, self.stages[1:]
        if stage == FEASIBILITY:
            self.may_fall_back, is_over = False, self.violation > 0
        elif stage == OBJECTIVE:
            is_over = self.violation == 0 or self.values.item(0) > self._best_f
        else:  # while nothing is feasible, the objective may be what is in the way
            is_over = not (self.may_fall_back and self._best_f == np.inf)
            self.stages = [FEASIBILITY, BOTH]
        if is_over:
            self._restore()
            return
        self.model.begin_stage(self.stages[0])
        self.stall_test, self.differences.is_central = StallTest(len(self.point)), False
        self.region.radius = min(max(self.region.radius, RESTART_RADII[0]), RESTART_RADII[1])
        self.region.free_integers()
        if self.moved is None and not self.region.has_integers:  # the slopes are those of here
            self._begin_trial()
        else:
            self._begin_slopes()

    def _restore(self, is_last: bool = True) -> None:
        if self.model.stage == OBJECTIVE:
            self.finish()
        else:
            self.restoration = Restoration(self._here(), is_last)
            self._go_on_restoring()

    def _go_on_restoring(self) -> None:
        restoration = self.restoration
        assert restoration is not None
        if (point := restoration.next_point(self.model, self.region)) is not None:
            self._ask(Phase.RESTORATION, point[None])
        elif restoration.is_last:
            self._move_to(restoration.reached)
            self.finish()
        else:
            self.stall_test.note_restoration(self.spent, self.cycles)
            self._begin_trial()


def _units(values: Floats, n_ineq: int) -> Floats | None:
    """Return units for huge scores, or None if there are none.

    They are powers of 2, which cost no digits. An equality keeps the units of its tolerance.
    """
    sizes = np.abs(values)
    is_huge = (sizes > HUGE) & (sizes < BEYOND_USE) & (np.arange(len(values)) <= n_ineq)
    return np.ldexp(1.0, np.frexp(sizes)[1] * is_huge) if is_huge.any() else None
