"""The sampling for a noisy simulator: an opening, rounds that grow, and then a confirmation."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.models import Models
from eabc_opt.models.posterior import Posterior
from eabc_opt.models.smoothing import smoothed
from eabc_opt.models.tally import Tally, fitted_sites
from eabc_opt.numerics.trust_region import FIRST_RADIUS, TrustRegion
from eabc_opt.search.noisy import placement
from eabc_opt.search.noisy.confirmation import Confirmation
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.candidate import AXIS, PROBE, REPEAT, Candidate, Focus, Selection
from eabc_opt.search.surrogate.loop import ModelSearch, Sampling
from eabc_opt.search.surrogate.margins import NoisyAcquisition
from eabc_opt.support.arrays import Floats

OPENING_PER_VARIABLE, LEAST_OPENING = 2, 10  # evaluations
OPENING_SHARES = (0.08, 0.3)  # The opening takes at least and at most these shares of the budget.
OPENING_REPEATS = 3  # So many of the opening's points are repeated, to show the noise.
GROWTH = 0.15  # a round's evaluations, as a share of those before it
SITE_TURNOVER = 1 / 10  # a round's distinct points, as a share of those that a fit takes
KEPT_FITS = 3  # The tally keeps as many points as so many fits take.
POINTS_PER_LEADER = 3  # In a round, each design of a front that is studied gets so many points.
# Shares of the budget for the confirmation: where a noisy limit binds, and where none does.
BINDING_SHARE, FREE_SHARE = 1 / 3, 0.06
USUAL_REPEATS = 16  # So many repeats give a standard error that can be trusted.
LEAST_REPEATS = 2
LONGEST_STEP = 256  # points that are handed out together
LEAST_FALLBACK = 4  # With fewer repeats left, it is too late to confirm another design.
DOUBTFUL = 0.4  # A confirmation with less chance than this looks for a safer design,
SAFER = 0.25  # and leaves for one whose chance is greater by this.


class Repeated(Sampling, kind="noisy.repeated"):
    """Spends repeats where they tell most about the gain's leaders, and then confirms those.

    Attributes
    ----------
    centre : the leader around which the models are fitted.
    reach : how far from a leader the designs lie that may beat it.
    tally : the mean and the scatter at each point.
    queue, owed : the points of the present round, and the repeats that each is still to get.
    reserve : the evaluations that are kept for the confirmation.
    confirmations : one for each design of the answer, once their repeats have begun.
    given_up : the designs whose confirmation went badly.
    """

    TRANSIENT = ("context", "loop", "_posterior")
    MAY_HAND_OVER = False

    def __init__(self, loop: ModelSearch) -> None:
        super().__init__(loop)
        task = self.task
        self.centre: Floats | None = task.starts[0] if len(task.starts) else None
        self.reach = FIRST_RADIUS
        self.tally: Tally | None = None
        self.fitted_at = 0  # the tally's total at the last fit
        self.queue, self.owed = np.empty((0, task.dim)), np.empty(0, dtype=np.int64)
        self.reserve = self._repeats(BINDING_SHARE)
        self.confirmations: list[Confirmation] = []
        self.given_up = np.empty((0, task.dim))
        self._posterior: Posterior | None = None  # of the last fit

    @property
    def n_ready(self) -> int:
        left, size = self.context.left, self.task.batch_size
        if not self.confirmations:
            count = min(int(self.owed.sum()), left - self.reserve)
        elif self._may_fall_back:
            count = min(self.confirmations[0].next_look - self.confirmations[0].issued, left)
        else:
            count = left
        return min(count, LONGEST_STEP) // size * size

    def open(self, batch: Selection) -> Focus | None:
        if self.confirmations and not self._is_going_badly(batch.left):
            self._confirm(batch)
        elif self._is_time_to_confirm(batch):
            return self._focus()
        elif self.owed.any():
            self._hand_out(batch)
        elif (missing := self._opening_size() - self._total) > 0 or self.loop.best is None:
            self._plan_opening(max(missing, batch.size))
            self._hand_out(batch)
        else:
            return self._focus()
        return None

    def fit(self, focus: Focus) -> Models | None:
        tally = self.tally
        assert tally is not None
        learns = tally.total > self.fitted_at
        posterior = smoothed(self.fitter, tally, focus.centre.points[0], focus.region, learns)
        self._posterior = posterior
        if posterior is None:
            return None
        self.fitted_at = tally.total
        return posterior.models

    def propose(self, models: Models | None, batch: Selection) -> None:
        if self._is_time_to_confirm(batch):
            self._choose_answer(batch.left)
            self._confirm(batch)
            return
        if self._posterior is None:
            self._plan_opening(batch.size)
        else:
            self._plan_round(self._posterior, batch)
        self._hand_out(batch)

    def judge(self, chosen: list[Candidate], answers: Evaluated) -> None:
        self.adopt(answers)
        for confirmation in self.confirmations:
            rows = [
                row
                for row, candidate in enumerate(chosen)
                if candidate.purpose == REPEAT
                and np.array_equal(candidate.point, confirmation.point)
            ]
            if rows:
                confirmation.repeats.add(answers.take(rows))

    def adopt(self, outsiders: Evaluated) -> None:
        tally = self.tally = self.tally or Tally(self.task.dim, 1 + self.rules.n_constraints)
        tally.add(outsiders)
        if not self.fitted_at and tally.works.any():  # before any model, the means must do
            best = tally.means(self.rules).top(1)
            self.centre = best.points[0]
            self.loop.note_best(best)
        kept = KEPT_FITS * fitted_sites(self.task.dim)
        if len(tally) > 2 * kept and self.centre is not None:
            self.tally = tally.most_telling(
                self.centre, self.loop.scales, self.cube.is_choice, kept
            )

    def outcome(self) -> Evaluated:
        assert self.loop.best is not None
        return self.loop.best

    @property
    def _total(self) -> int:
        return self.tally.total if self.tally else 0

    @property
    def _may_fall_back(self) -> bool:
        """Whether a failing confirmation must be replaced. A front just loses that design."""
        return self.task.n_objectives == 1

    def _focus(self) -> Focus:
        assert self.loop.best is not None and self.centre is not None
        centre = self.loop.best.take([0])
        centre.points[0] = self.centre
        return Focus(centre, self._region(), smooths=True)

    def _region(self) -> TrustRegion:
        return TrustRegion(self.loop.scales, min(2 * self.reach, FIRST_RADIUS))

    def _repeats(self, share: float) -> int:
        """Return the size of a confirmation that gets this `share` of the whole study's budget."""
        whole = max(self.task.budget, self.context.left + self._total)
        usual = min(USUAL_REPEATS, whole // 3)
        return max(min(max(int(share * whole), usual), self.task.budget * 2 // 3), LEAST_REPEATS)

    def _is_time_to_confirm(self, batch: Selection) -> bool:
        """The confirmation begins with the batch that brings it nearest to its share."""
        left, count = batch.left, batch.size
        is_due = left - count // 2 <= self.reserve or left - count < LEAST_REPEATS
        return bool(self.confirmations) or (is_due and self.loop.best is not None)

    def _opening_size(self) -> int:
        dim, (least_share, most_share) = self.task.dim, OPENING_SHARES
        size = max(least_share * self.task.budget, LEAST_OPENING + OPENING_PER_VARIABLE * dim)
        return max(int(min(size, most_share * self.task.budget, fitted_sites(dim) / 2)), dim + 3)

    def _plan_opening(self, size: int) -> None:
        """Queue a Latin hypercube, with some points twice. Half of it lies near a known start."""
        size, scales = max(size, OPENING_REPEATS), self.loop.scales
        repeats = min(OPENING_REPEATS, size // 3)
        count = size - repeats
        strata = self.rng.random((count, self.task.dim)).argsort(axis=0)
        points = (strata + self.rng.random(strata.shape)) / count
        if self.centre is not None:
            near = self.centre + 2 * FIRST_RADIUS * scales * (points - 0.5)
            is_near = (np.arange(count) % 2 == 0)[:, None] | (scales < 1)
            points = np.where(is_near & ~self.cube.is_choice, near, points)
        self.queue = starts.legal(points, self.cube)
        self.owed = 1 + (np.arange(count) < repeats)

    def _plan_round(self, posterior: Posterior, batch: Selection) -> None:
        """Queue the points that tell most about the designs which may beat the leaders."""
        acquisition, leaders = self._leaders(posterior, self.reserve)
        binds = self.task.n_objectives > 1 or acquisition.has_noisy_limit(leaders[0])
        self.reserve = self._repeats(BINDING_SHARE if binds else FREE_SHARE)
        wanted = min(int(GROWTH * self._total) + 1, batch.left - self.reserve)
        size = max(wanted, batch.size, LEAST_REPEATS)
        count = min(size, int(SITE_TURNOVER * fitted_sites(self.task.dim)))
        if len(leaders) > 1:  # each round studies some of them
            leaders = self.rng.permutation(leaders)[: max(1, count // POINTS_PER_LEADER)]
        queues, reaches = [], []
        for leader, share in zip(leaders, np.array_split(range(count), len(leaders)), strict=True):
            around = acquisition.holding(leader)
            pool = placement.rivals(around, leader, self.reach * self.loop.scales, self.rng)
            points, promise = placement.picks(around, pool, len(share), size // count)
            distances = np.abs((pool - leader) / self.loop.scales).max(axis=1)
            reaches.append(np.average(np.log(distances + 1e-3 * self.reach), weights=promise))
            queues.append(points)
        self.centre, self.queue = leaders[0], np.concatenate(queues)
        self.owed = (size + np.arange(count)[::-1]) // count
        least = max(self.reach / 2, 1e-6)
        self.reach = float(np.clip(np.exp(np.mean(reaches)), least, FIRST_RADIUS))

    def _leaders(self, posterior: Posterior, n_repeats: int) -> tuple[NoisyAcquisition, Floats]:
        """Return the designs that would be the answer, if `n_repeats` were left to confirm them."""
        assert self.centre is not None
        count, radii = self.loop.gain.n_leaders(n_repeats), self._region().radii
        acquisition = NoisyAcquisition(
            self.context, posterior, self.centre, radii, n_repeats // count
        )
        sites = posterior.sites.points
        believed = sites[[acquisition.merit(sites).argmin()]]
        values = posterior.models.values(believed)
        self.loop.note_best(Evaluated(believed, values, self.rules.violation(values)))
        return acquisition, self.loop.gain.leaders(acquisition, self.centre, count)

    def _hand_out(self, batch: Selection) -> None:
        while batch.room and self.owed.any():
            row = self.owed.argmax()  # the points take turns
            self.owed[row] -= 1
            batch.chosen.append(Candidate(self.queue[row], PROBE if self.fitted_at else AXIS))

    def _confirm(self, batch: Selection) -> None:
        while batch.room:
            batch.chosen.append(min(self.confirmations, key=lambda one: one.issued).issue())

    def _is_going_badly(self, left: int) -> bool:
        """Say whether the confirmation is so likely to fail that a safer design is worth a fit."""
        confirmation = self.confirmations[0]
        if not self._may_fall_back or left < LEAST_FALLBACK or not confirmation.take_look(left):
            return False
        if confirmation.chance(self.rules, left) > DOUBTFUL:
            return False
        confirmation.postpone_look(left)
        return True

    def _choose_answer(self, left: int) -> None:
        """Begin the confirmation, or leave one that is going badly for a safer design."""
        best, posterior = self.loop.best, self._posterior
        assert best is not None
        width, old = best.values.shape[1], next(iter(self.confirmations), None)
        if posterior is None:
            self.confirmations = [old or Confirmation(best.points[0], width, None)]
            return
        acquisition, leaders = self._leaders(posterior, left)
        self.centre = leaders[0]
        if not self._may_fall_back:
            self.confirmations = [Confirmation(point, width, None) for point in leaders]
            return
        barred = self.given_up if old is None else np.vstack([self.given_up, old.point])
        pool = placement.rivals(acquisition, leaders[0], self.reach * self.loop.scales, self.rng)
        point = acquisition.choice(leaders[0], pool, barred)
        if point is None:
            return
        if old is None or acquisition.chance(point) > old.chance(self.rules, left) + SAFER:
            forecast = np.array(posterior.forecast(point))
            self.confirmations, self.given_up = [Confirmation(point, width, forecast)], barred
