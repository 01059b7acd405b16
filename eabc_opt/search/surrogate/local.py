"""A trust-region search on the models. `propose` makes one step, and `judge` judges it."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.models import Models
from eabc_opt.numerics.trust_region import FIRST_RADIUS, POOR, TrustRegion
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import batches
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import (
    POLL,
    RESTORATION,
    STEP,
    Candidate,
    Focus,
    Selection,
)
from eabc_opt.search.surrogate.poll import Poll, poll_if_rough
from eabc_opt.search.surrogate.step_merit import StepMerit
from eabc_opt.search.surrogate.subproblem import Iterate
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

RETRIES = 1  # A failed step is retried so often, since its point alone often mends the models.
SHRINK = 0.5  # After more failures than that, the radius shrinks by this factor.
LEAST_RELIEF = 1e-3  # A step toward the limits must promise to remove this share of the violation.
IDLE_SHRINK = 0.3  # when the models see nothing to gain, they look closer
COARSE_SHRINK = 0.8  # but under `tol`, what they would find there does not matter
# The search has converged after so many fits in a row that see nothing to gain.
IDLE_FITS, MOST_IDLE_FITS = 2, 8
FINE_TOL = 1e-6  # Two optima that differ by less than this share of f are equally good.
LEAST_GAIN = 1e-10  # No step is ever made for less than this share of f.
LEAST_RADIUS = 1e-9
LAST_EVALUATIONS = 3  # The last few evaluations are worth nothing unless they are feasible.
# A restoration is due after so many answers without a better feasible point, and then at this
# interval.
RESTORE_AFTER, RESTORE_PAUSE = 4, 2


class LocalSearch(Stored, kind="surrogate.local_search"):
    """Follows the models downhill from one start, within a trust region.

    `centre` is its best point by merit, and `best` is its best by the feasibility rules.
    """

    def __init__(self, number: int, start: Evaluated, region: TrustRegion) -> None:
        self.number, self.region = number, region
        self.centre = self.best = start
        self.start = start.points[0]
        self.held: list[int] = []  # the axes that change nothing
        self.merit: StepMerit | None = None
        self.poll: Poll | None = None  # once the outputs have been found to be rough
        self.n_polls = 0  # of the points that the present fit is for
        self.multipliers = np.zeros(start.values.shape[1] - 1)
        self.failures = 0  # steps in a row that gained too little
        self.missed: Floats | None = None  # the last of those, until a probe has followed it
        self.idle = 0  # fits in a row that saw nothing to gain
        self.since_feasible = 0  # answers since `best` last became a better feasible point

    @property
    def has_converged(self) -> bool:
        patience = IDLE_FITS + self.centre.points.shape[1] // 5
        return self.region.radius < LEAST_RADIUS or self.idle > min(patience, MOST_IDLE_FITS)

    @property
    def is_finished(self) -> bool:
        return self.has_converged and (self.poll is None or self.poll.has_given_up)

    def revive(self) -> None:
        """Forget the steps that failed or saw nothing to gain, since something has changed."""
        self.idle = self.failures = 0

    def focus(self, batch: Selection, rng: np.random.Generator) -> Focus:
        """Return where the models must hold for the next `batch`."""
        # 1. Fit a model to each output around the centre, and compose the goal on the models.
        poll, count, is_ending = self.poll, batch.room, batch.left < LAST_EVALUATIONS + batch.room
        if poll is None or (is_ending and self.centre.violation[0] > 0):
            self.n_polls = 0
        else:
            self.n_polls = count if self.has_converged else int(rng.binomial(count, poll.share))
        if poll is not None and self.n_polls == count:
            return Focus(self.centre, TrustRegion(self.region.scales, poll.radius), smooths=True)
        return Focus(self.centre, self.region)

    def propose(
        self,
        context: Context,
        models: Models,
        batch: Selection,
        least_gain: float,
        least_noise: float,
        valley: Floats | None,
    ) -> None:
        """Fill `batch`. It stays short if the centre or the radius calls for another fit.

        A step must promise `least_gain` in f, and noise counts from `least_noise` in f.
        `valley` is as `Fitter.valley` returns it.
        """
        region, n_polls = self.region, self.n_polls
        acquisition = self._acquisition(context, models)

        # 2. Where steps keep failing, try random ones, mend the models, or narrow the region.
        if self.poll is None:
            self.poll = poll_if_rough(acquisition, region, least_noise)
        elif n_polls:
            points = self.poll.propose(acquisition, region.scales, n_polls, context.rng, valley)
            batch.chosen += [Candidate(p, POLL, self.number, self.best) for p in points]
        if self.failures > RETRIES and batch.room and self.missed is not None:
            missed, self.missed = self.missed, None
            is_real = not context.cube.levels.any()
            if is_real and batches.add_mending_probe(
                batch, acquisition, region, missed, valley, self.number
            ):
                self.failures -= 1
        if self.failures > RETRIES and batch.room:
            self.failures = 0
            region.narrow(region.radius, SHRINK)
            acquisition = self._acquisition(context, models)
        if not batch.room:
            return

        # 3. Solve the subproblem: the models' best point within the trust region.
        subproblem, count, workers = acquisition.subproblem, batch.room, batch.n_workers
        subproblem.start.multipliers[: len(self.multipliers)] = self.multipliers
        is_ending = batch.left < LAST_EVALUATIONS + count
        step = acquisition.step(subproblem.start, caution=3.0 if is_ending and count == 1 else 1.0)

        # 4. Its multipliers weigh the constraints in the merit function, which will judge it.
        self.multipliers = step.multipliers[: len(self.multipliers)].copy()
        if step.is_restoring:
            self.multipliers[:] = 0.0
        self.merit = merit = StepMerit(subproblem, step, self.merit)
        is_best_ahead = merit.of(self.best.values[0]) < merit.of(self.centre.values[0])
        if self.best.violation[0] == 0 and is_best_ahead:
            self.centre = self.best
            return

        # 5. Evaluate the step if it promises a gain. Spare workers get variants and probes.
        was_waiting = bool(batches.steps_under_way(batch))
        if (back := self._restoration(acquisition, step, is_ending, workers)) is not None:
            batches.add_step(
                batch, self._candidate(acquisition, back, RESTORATION), acquisition, self.region
            )
        lead = self._candidate(acquisition, step, STEP)
        is_idle = self._is_idle(acquisition, lead, step.is_restoring, least_gain)
        if not is_idle or self.idle == 0:
            batches.add_step(batch, lead, acquisition, self.region)
        if not is_idle:
            self.idle = 0
            for factor, caution in batches.VARIANTS[: workers // batches.WORKERS_PER_VARIANT]:
                if not batch.room:
                    break
                variant = acquisition.step(step, factor, caution)
                batches.add_step(
                    batch,
                    self._candidate(acquisition, variant, STEP, factor),
                    acquisition,
                    self.region,
                )
        elif not was_waiting:
            self.idle += (count + 1) // 2  # a batch of probes settles it sooner
            if batch.room == count:
                shrink = COARSE_SHRINK if context.task.tol > FINE_TOL else IDLE_SHRINK
                self.region.narrow(self.region.radius, shrink)
        batches.add_probes(
            batch, acquisition, self.region, None if is_idle else lead.point, self.number
        )

    def judge(self, candidates: list[Candidate], answers: Evaluated, tol: float) -> None:
        """Take answers that arrived together."""
        self.since_feasible += len(answers)
        if self.poll is not None:
            self._note_gains(self.poll, candidates, answers, tol)
        best = answers.take([answers.best()])
        if best.key(0) < self.best.key(0):
            self.best = best
            if best.violation[0] == 0:
                self.since_feasible = 0
        if self.merit is None:
            return

        # 6. The point of least merit becomes the centre.
        before, merits = self.centre, [self.merit.of(values) for values in answers.values]
        row = int(np.argmin(merits))
        if merits[row] < self.merit.of(before.values[0]):
            self.centre = answers.take([row])
        steps = [(merits[k], k) for k, c in enumerate(candidates) if c.purpose == STEP]
        if not steps:
            return

        # 7. The radius follows the ratio of the step's true gain to the forecast one.
        step = candidates[min(steps)[1]]
        assert step.base is not None and step.forecast is not None
        base = self.merit.of(step.base.values[0])
        hoped = base - self.merit.of(step.forecast)
        if not hoped > 0 and np.array_equal(step.point, self.best.points[0]):
            return  # its margins were meant to cost more than it gained, and it is feasible
        ratio = (base - merits[row]) / max(hoped, 1e-300)
        if ratio > POOR and self.centre is not before:
            self.failures = 0
            self.region.widen(self.centre.points[0] - step.base.points[0], ratio, step.radius)
        elif not ratio > POOR and (len(answers) > 1 or step.radius <= 1.01 * self.region.radius):
            self.missed = step.point - step.base.points[0]
            self.failures += min(len(answers), RETRIES + 1)

    def _acquisition(self, context: Context, models: Models) -> Acquisition:
        acquisition = Acquisition(
            context, models, self.centre.points[0], self.best, self.region.radii
        )
        acquisition.hold(self.held)
        return acquisition

    def _note_gains(
        self, poll: Poll, candidates: list[Candidate], answers: Evaluated, tol: float
    ) -> None:
        """Tell the poll its gains. One that gains has left a ripple, so the region reopens."""
        gains = np.where(answers.violation == 0, np.maximum(self.best.f[0] - answers.f, 0.0), 0.0)
        gains[gains < tol * abs(self.best.f[0])] = 0.0
        for candidate, gain in zip(candidates, gains.tolist(), strict=True):
            poll.note(candidate, gain)
            if candidate.purpose == POLL and gain > 0:
                length = self.region.length(candidate.point - self.best.points[0])
                self.region.radius = max(self.region.radius, min(length, FIRST_RADIUS))
                self.revive()

    def _candidate(
        self, acquisition: Acquisition, step: Iterate, purpose: str, factor: float = 1.0
    ) -> Candidate:
        point, forecast = acquisition.forecast(step)
        return Candidate(
            point, purpose, self.number, self.centre, forecast, factor * self.region.radius
        )

    def _is_idle(
        self, acquisition: Acquisition, lead: Candidate, is_restoring: bool, least_gain: float
    ) -> bool:
        """Say whether the step promises too little to be worth an evaluation."""
        assert self.merit is not None and lead.forecast is not None
        is_short = self.region.length(lead.point - acquisition.centre) < LEAST_RADIUS
        if acquisition.is_known(lead.point, self.region.scales) or (
            is_short and self.centre.violation[0] == 0
        ):
            return True
        values = self.centre.values[0]
        here = self.merit.of(values)
        hoped = here - self.merit.of(lead.forecast)
        if is_restoring:
            return not hoped > LEAST_RELIEF * here
        least = least_gain * self.merit.warps.slope(values)[0] / self.merit.units[0]
        return not hoped > least and acquisition.objective(self.best) - here < 10 * least

    def _restoration(
        self, acquisition: Acquisition, step: Iterate, is_ending: bool, workers: int
    ) -> Iterate | None:
        """Return a short step back into the feasible set, if one is due.

        It is needed now and then, because steps end just outside curved limits.
        """
        patience = RESTORE_AFTER + len(acquisition.centre) // 3
        is_due = is_ending or self.since_feasible >= patience or workers > 3
        if not is_due or self.centre.violation[0] == 0 or step.is_restoring:
            return None
        back = acquisition.step(acquisition.subproblem.start, caution=1.5, f_weight=0.0)
        lengths = [self.region.length(s.point - acquisition.centre) for s in (back, step)]
        gain = acquisition.objective(self.best) - back.values[0]
        is_cheap = gain > back.values[0] - step.values[0] and lengths[0] <= lengths[1] / 2
        # Among ripples the steps never come to an end, so it cannot wait for one.
        is_overdue = is_ending or (self.poll is not None and self.since_feasible >= 2 * patience)
        if back.is_restoring or not gain > 0 or not (is_cheap or is_overdue):
            return None
        self.since_feasible -= RESTORE_PAUSE
        return back
