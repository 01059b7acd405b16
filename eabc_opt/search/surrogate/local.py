"""One local search on the models: its centre, its trust region, and when it has converged."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.geometry import Coverage
from eabc_opt.numerics.trust_region import FIRST_RADIUS, POOR, TrustRegion
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import LANDING, POLL, PROBE, STEP, Candidate
from eabc_opt.search.surrogate.poll import Poll
from eabc_opt.search.surrogate.step_merit import StepMerit
from eabc_opt.search.surrogate.subproblem import Iterate
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

RETRIES = 1  # of a failed step, whose point alone often mends the models
THIN = 4.0  # the novelty of a direction so poorly covered that it may explain the failures
SHRINK, SHRINK_WITH_PROBE = 0.5, 0.9  # of the radius, without such a direction and with one
LEAST_RELIEF = 1e-3  # of the violation; a step that promises less is not made
IDLE_SHRINK = 0.3  # when the models see nothing to gain, they look closer
IDLE_FITS, MOST_IDLE_FITS = 2, 8  # in a row, after which the search has converged
LEAST_RADIUS = 1e-9
LAST_EVALUATIONS = 3  # which are worth nothing unless they are feasible
LANDING_PATIENCE, LANDING_PAUSE = 4, 2  # answers without a better feasible point; and between tries
# With workers to spare: other radii and cautions than the usual step's.
VARIANTS = ((2.0, 1.0), (0.4, 1.5), (8.0, 1.0))
WORKERS_PER_VARIANT = 2
PROBE_LENGTH, LEAST_PROBE = 0.5, 0.1  # as shares of the step, and of the radius
APART = 0.2  # of its length: a step nearer than this to one that is out adds nothing


class LocalSearch(Stored, kind="surrogate.local_search"):
    """`centre` is its best point by merit, and `anchor` its best by the feasibility rules."""

    def __init__(self, number: int, start: Evaluated, region: TrustRegion) -> None:
        self.number, self.region = number, region
        self.centre = self.anchor = start
        self.judge: StepMerit | None = None
        self.poll: Poll | None = None  # once the outputs have been found to be rough
        self.multipliers = np.zeros(start.values.shape[1] - 1)
        self.failures = 0  # steps in a row that gained too little
        self.idle = 0  # fits in a row that saw nothing to gain
        self.since_feasible = 0  # answers since the anchor last became a better feasible point

    @property
    def has_converged(self) -> bool:
        patience = IDLE_FITS + self.centre.points.shape[1] // 5
        return self.region.radius < LEAST_RADIUS or self.idle > min(patience, MOST_IDLE_FITS)

    def probe_or_narrow(self, outlook: Acquisition) -> list[Candidate]:
        """After failures: either the models lack a direction, or the radius is too large."""
        self.failures = 0
        point, novelty = outlook.probe(self._coverage(outlook, outlook.centre, self.region.radius))
        if novelty < THIN:
            self.region.narrow(self.region.radius, SHRINK)
            return []
        self.region.narrow(self.region.radius, SHRINK_WITH_PROBE)
        return [Candidate(point, PROBE, self.number)]

    def propose(
        self,
        outlook: Acquisition,
        count: int,
        pending: list[Candidate],
        left: int,
        least_gain: float,
    ) -> list[Candidate]:
        """Up to `count` points. There are none if the centre has to be fitted anew."""
        subproblem = outlook.subproblem
        subproblem.start.multipliers[: len(self.multipliers)] = self.multipliers
        is_ending = left < LAST_EVALUATIONS + count
        step = outlook.step(subproblem.start, caution=3.0 if is_ending and count == 1 else 1.0)
        self.multipliers = step.multipliers[: len(self.multipliers)] * (not step.is_restoring)
        self.judge = judge = StepMerit(subproblem, step, self.judge)
        here = judge.of(self.centre.values[0])
        if self.anchor.violation[0] == 0 and judge.of(self.anchor.values[0]) < here:
            self.centre = self.anchor
            return []
        trials: list[Candidate] = []
        if (landing := self._landing(outlook, step, is_ending, count + len(pending))) is not None:
            self._add(trials, self._trial(outlook, landing, LANDING), outlook, pending)
        lead = self._trial(outlook, step, STEP)
        is_idle = self._is_idle(outlook, lead, step.is_restoring, least_gain)
        if len(trials) < count and (not is_idle or self.idle == 0):
            self._add(trials, lead, outlook, pending)
        if not is_idle:
            self.idle = 0
        elif not any(trial.purpose in (STEP, LANDING) for trial in pending):
            self.idle += (count + 1) // 2  # a batch of probes settles it sooner
            if not trials:
                self.region.narrow(self.region.radius, IDLE_SHRINK)
        for factor, caution in VARIANTS[
            : 0 if is_idle else (count + len(pending)) // WORKERS_PER_VARIANT
        ]:
            if len(trials) < count:
                variant = self._trial(outlook, outlook.step(step, factor, caution), STEP, factor)
                self._add(trials, variant, outlook, pending)
        if len(trials) < count:
            trials += self._probes(outlook, lead, count - len(trials), pending + trials, is_idle)
        return trials

    def accept(self, trials: list[Candidate], found: Evaluated) -> None:
        """Take answers that arrived together."""
        self.since_feasible += len(found)
        if self.poll is not None:
            self._note_gains(self.poll, trials, found)
        best = found.take([found.best()])
        if best.key(0) < self.anchor.key(0):
            self.anchor = best
            self.since_feasible *= best.violation.item(0) > 0
        if self.judge is None:
            return
        before, merits = self.centre, [self.judge.of(values) for values in found.values]
        row = int(np.argmin(merits))
        if merits[row] < self.judge.of(before.values[0]):
            self.centre = found.take([row])
        steps = [(merits[k], k) for k, trial in enumerate(trials) if trial.purpose == STEP]
        if not steps:
            return
        trial = trials[min(steps)[1]]
        assert trial.base is not None and trial.forecast is not None
        base = self.judge.of(trial.base.values[0])
        hoped = base - self.judge.of(trial.forecast)
        if not hoped > 0 and np.array_equal(trial.point, self.anchor.points[0]):
            return  # its margins were meant to cost more than it gained, and it is feasible
        ratio = (base - merits[row]) / max(hoped, 1e-300)
        if ratio > POOR and self.centre is not before:
            self.failures = 0
            self.region.widen(self.centre.points[0] - trial.base.points[0], ratio, trial.radius)
        elif not ratio > POOR and (len(trials) > 1 or trial.radius <= 1.01 * self.region.radius):
            self.failures += min(len(trials), RETRIES + 1)

    def _note_gains(self, poll: Poll, trials: list[Candidate], found: Evaluated) -> None:
        """A poll that gains has left the ripple in which the trust region had shrunk."""
        gains = np.where(found.violation == 0, np.maximum(self.anchor.f[0] - found.f, 0.0), 0.0)
        for trial, gain in zip(trials, gains.tolist(), strict=True):
            poll.note(trial, gain)
            if trial.purpose == POLL and gain > 0:
                length = self.region.length(trial.point - self.anchor.points[0])
                self.region.radius = max(self.region.radius, min(length, FIRST_RADIUS))
                self.idle = self.failures = 0

    def _trial(
        self, outlook: Acquisition, step: Iterate, purpose: str, factor: float = 1.0
    ) -> Candidate:
        models, point = outlook.models, starts.legal(step.point[None], outlook.cube)[0]
        if np.array_equal(point, step.point):
            subproblem, width = outlook.subproblem, outlook.subproblem.width
            warped = (step.values * subproblem.units + subproblem.origin)[:width]
        else:
            warped = models.values(point[None])[0]
        forecast, radius = models.warps.undone(warped), factor * self.region.radius
        return Candidate(point, purpose, self.number, self.centre, forecast, radius)

    def _add(
        self,
        trials: list[Candidate],
        new: Candidate,
        outlook: Acquisition,
        pending: list[Candidate],
    ) -> None:
        """Unless it has been evaluated, or one much like it is out."""
        apart = APART * self.region.length(new.point - outlook.centre)
        rivals = [t.point for t in pending + trials if t.purpose in (STEP, LANDING)]
        is_apart = all(self.region.length(new.point - rival) > apart for rival in rivals)
        if is_apart and outlook.archive.find_placed(new.point[None], outlook.cube)[0] < 0:
            trials.append(new)

    def _is_idle(
        self, outlook: Acquisition, lead: Candidate, is_restoring: bool, least_gain: float
    ) -> bool:
        assert self.judge is not None and lead.forecast is not None
        if outlook.archive.find_placed(lead.point[None], outlook.cube)[0] >= 0:
            return True
        values = self.centre.values[0]
        if (
            self.centre.violation[0] == 0
            and self.region.length(lead.point - outlook.centre) < LEAST_RADIUS
        ):
            return True
        here = self.judge.of(values)
        hoped = here - self.judge.of(lead.forecast)
        if is_restoring:
            return not hoped > LEAST_RELIEF * here
        least = least_gain * self.judge.warps.slope(values)[0] / self.judge.units[0]
        return not hoped > least and outlook.objective(self.anchor) - here < 10 * least

    def _landing(
        self, outlook: Acquisition, step: Iterate, is_ending: bool, workers: int
    ) -> Iterate | None:
        """Steps end just outside curved limits, so now and then a short one goes back in."""
        patience = LANDING_PATIENCE + len(outlook.centre) // 3
        is_due = is_ending or self.since_feasible >= patience or workers > 3
        if not is_due or self.centre.violation[0] == 0 or step.is_restoring:
            return None
        landing = outlook.step(outlook.subproblem.start, caution=1.5, aim=0.0)
        lengths = [self.region.length(s.point - outlook.centre) for s in (landing, step)]
        gain = outlook.objective(self.anchor) - landing.values[0]
        is_cheap = gain > landing.values[0] - step.values[0] and lengths[0] <= lengths[1] / 2
        # Among ripples the steps never come to an end, so a landing cannot wait for one.
        is_overdue = is_ending or (self.poll is not None and self.since_feasible >= 2 * patience)
        if landing.is_restoring or not gain > 0 or not (is_cheap or is_overdue):
            return None
        self.since_feasible -= LANDING_PAUSE
        return landing

    def _probes(
        self, outlook: Acquisition, lead: Candidate, count: int, out: list[Candidate], is_idle: bool
    ) -> list[Candidate]:
        """Around where the search is going, so that the next models are good there."""
        radius, centre = self.region.radius, outlook.centre
        if not is_idle:
            length = self.region.length(lead.point - centre)
            radius, centre = (
                min(max(PROBE_LENGTH * length, LEAST_PROBE * radius), radius),
                lead.point,
            )
        coverage = self._coverage(outlook, centre, radius)
        coverage.add(np.array([trial.point for trial in out]).reshape(-1, len(centre)))
        probes: list[Candidate] = []
        while len(probes) < count:
            point, novelty = outlook.probe(coverage)
            is_alone = count == 1 and not out  # then it delays the next step
            if novelty <= (1.0 if is_alone else 0.0):
                break
            probes.append(Candidate(point, PROBE, self.number))
            coverage.add(point[None])
        return probes

    def _coverage(self, outlook: Acquisition, centre: Floats, radius: float) -> Coverage:
        radii = np.maximum(radius * self.region.scales, outlook.cells)
        return Coverage(outlook.models.points, centre, radii)
