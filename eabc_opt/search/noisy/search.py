"""The search under noise: an opening, rounds that grow with the data, and a confirmation."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics.trust_region import FIRST_RADIUS, TrustRegion
from eabc_opt.search.noisy import design
from eabc_opt.search.noisy.acquisition import NoisyAcquisition
from eabc_opt.search.noisy.confirmation import Confirmation, Repeat
from eabc_opt.search.noisy.posterior import Posterior
from eabc_opt.search.noisy.sensitivity import at_design
from eabc_opt.search.noisy.smoothing import smoothed
from eabc_opt.search.noisy.tally import Tally, fitted_sites
from eabc_opt.search.protocol import Context, Sensitivity
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.candidate import AXIS, GIVEN, PROBE, Candidate, CandidateSearch
from eabc_opt.support.arrays import Floats

OPENING_PER_VARIABLE, LEAST_OPENING = 2, 10
OPENING_SHARES = (0.08, 0.3)  # of the budget
OPENING_REPEATS = 3
GROWTH = 0.15  # a round's evaluations, as a share of those before it
SITE_TURNOVER = 1 / 10  # a round's points, as a share of a fit's
KEPT_FITS = 3  # the tally holds the sites of so many fits
# Shares of the budget for the confirmation: where a noisy limit binds, and where none does.
BINDING_SHARE, FREE_SHARE = 1 / 3, 0.06
USUAL_REPEATS = 16  # for a standard error that can be trusted, if a third of the budget allows
LEAST_REPEATS = 2
LONGEST_STEP = 256
LEAST_FALLBACK = 4  # repeats
DOUBTFUL = 0.4  # a confirmation with less chance than this looks for a safer design
SAFER = 0.25  # and leaves for one whose chance is greater by this


class NoisySearch(CandidateSearch, kind="noisy.search"):
    """It leads until the budget ends. `best` is the evaluated point that the models like best."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        task = self.task
        self.centre: Floats | None = self.given[0] if len(self.given) else None
        self.reach = FIRST_RADIUS  # how far from the centre its rivals lie
        self.tally: Tally | None = None
        self.fitted_at = 0  # the tally's total
        self.queue, self.owed = np.empty((0, task.dim)), np.empty(0, dtype=np.int64)
        self.left = task.budget
        self.reserve = self._repeats(BINDING_SHARE)  # of those left, for the confirmation
        self.confirmation: Confirmation | None = None
        self.given_up = np.empty((0, task.dim))

    @property
    def n_ready(self) -> int:
        """How many points it has that wait for no answer: the starts, or whole batches."""
        if (confirmation := self.confirmation) is not None:
            count = min(confirmation.next_look - confirmation.issued, self.left)
        else:
            count = min(int(self.owed.sum()), self.left - self.reserve)
        return (
            len(self.given)
            or min(count, LONGEST_STEP) // self.task.batch_size * self.task.batch_size
        )

    def propose(self, count: int) -> list[Candidate]:
        left = self.context.left
        self.left = left - count
        chosen = [Candidate(point, GIVEN) for point in self.given[:count]]
        self.given = self.given[count:]
        while (wanted := count - len(chosen)) > 0:
            own_left = left - len(chosen)
            if self._is_time_to_confirm(wanted, own_left):
                self._watch(own_left)
            if self.confirmation is not None:
                return chosen + self.confirmation.issue(wanted)
            if not self.owed.any():
                self._plan(wanted, own_left)
            while len(chosen) < count and self.owed.any():
                row = self.owed.argmax()  # the points take turns
                self.owed[row] -= 1
                chosen.append(Candidate(self.queue[row], PROBE if self.fitted_at else AXIS))
        return chosen

    def accept(self, chosen: list[Candidate], found: Evaluated) -> None:
        self.adopt(found)
        if (confirmation := self.confirmation) is not None:
            rows = [
                row
                for row, candidate in enumerate(chosen)
                if isinstance(candidate, Repeat)
                and np.array_equal(candidate.point, confirmation.point)
            ]
            if rows:
                confirmation.repeats.add(found.take(rows))

    def adopt(self, outsiders: Evaluated) -> None:
        rules = self.rules
        if self.tally is None:
            self.tally = Tally(self.task.dim, 1 + rules.n_constraints)
            self.fitter = Fitter(self.context.goal, self.task.learnt)
        self.tally.add(outsiders)
        if not self.fitted_at:
            self._follow_means(self.tally, rules)
        kept = KEPT_FITS * fitted_sites(self.task.dim)
        if len(self.tally) > 2 * kept and self.centre is not None:
            self.tally = self.tally.most_telling(
                self.centre, self.scales, self.cube.is_choice, kept
            )

    def outcome(self) -> Evaluated:
        assert self.best is not None
        return self.best

    def sensitivity(self, best: Evaluated) -> Sensitivity | None:
        """From a fit that learns nothing, so that the run stays as it is."""
        if self.tally is None or self.fitter is None or not self.fitted_at:
            return None
        point, radius = best.points[0], self.reach
        posterior = smoothed(
            self.fitter, self.tally, point, TrustRegion(self.scales, radius), False
        )
        if posterior is None:
            return None
        repeats = self.reserve if self.confirmation is None else self.confirmation.issued
        return at_design(
            NoisyAcquisition(posterior, self.cube, repeats, radius * self.scales), point
        )

    def _repeats(self, share: float) -> int:
        """Its `share` is also of the evaluations that were made before this search began."""
        whole = max(self.task.budget, self.left + (self.tally.total if self.tally else 0))
        usual = min(USUAL_REPEATS, whole // 3)
        return max(min(max(int(share * whole), usual), self.task.budget * 2 // 3), LEAST_REPEATS)

    def _is_time_to_confirm(self, count: int, left: int) -> bool:
        """It begins with the batch that brings it nearest to its share."""
        is_due = left - count // 2 <= self.reserve or left - count < LEAST_REPEATS
        return self.confirmation is not None or (is_due and self.best is not None)

    def _follow_means(self, tally: Tally, rules: Rules) -> None:
        """Before any model."""
        if tally.works.any():
            self.best = tally.means(rules).top(1)
            self.centre = self.best.points[0]

    def _plan(self, least: int, left: int) -> None:
        """Queue a round."""
        total = self.tally.total if self.tally else 0
        least_share, most_share = OPENING_SHARES
        opening = max(
            least_share * self.task.budget, LEAST_OPENING + OPENING_PER_VARIABLE * self.task.dim
        )
        opening = min(opening, most_share * self.task.budget, fitted_sites(self.task.dim) / 2)
        missing = max(int(opening), self.task.dim + 3) - total
        acquisition = self._fit(self.reserve) if missing <= 0 else None
        if acquisition is None:
            self._open(max(missing, least, OPENING_REPEATS))
            return
        centre = self._move(acquisition)
        is_blurred = acquisition.blur(centre[None])[0] > 0
        binds = (acquisition.may_bind(centre) & is_blurred).any()
        self.reserve = max(self._repeats(FREE_SHARE), self._repeats(BINDING_SHARE) * bool(binds))
        size = max(min(int(GROWTH * total) + 1, left - self.reserve), least, LEAST_REPEATS)
        count = min(size, int(SITE_TURNOVER * fitted_sites(self.task.dim)))
        pool = design.rivals(acquisition, centre, self.reach * self.scales, self.rng)
        self.queue, promise = design.picks(acquisition, pool, count, size // count)
        self.owed = (size + np.arange(count)[::-1]) // count
        distances = np.abs((pool - centre) / self.scales).max(axis=1)
        reach = np.exp(np.average(np.log(distances + 1e-3 * self.reach), weights=promise))
        self.reach = float(np.clip(reach, max(self.reach / 2, 1e-6), FIRST_RADIUS))

    def _open(self, size: int) -> None:
        """A Latin hypercube, of which some points are repeated. Half lies near a known start."""
        repeats = min(OPENING_REPEATS, size // 3)
        count = size - repeats
        strata = self.rng.random((count, self.task.dim)).argsort(axis=0)
        points = (strata + self.rng.random(strata.shape)) / count
        if self.centre is not None:
            near = self.centre + 2 * FIRST_RADIUS * self.scales * (points - 0.5)
            is_near = (np.arange(count) % 2 == 0)[:, None] | (self.scales < 1)
            points = np.where(is_near & ~self.cube.is_choice, near, points)
        self.queue = starts.legal(points, self.cube)
        self.owed = 1 + (np.arange(count) < repeats)

    def _fit(self, repeats: int) -> NoisyAcquisition | None:
        tally, centre = self.tally, self.centre
        if tally is None or self.fitter is None or centre is None or not tally.works.any():
            return None
        radius = min(2 * self.reach, FIRST_RADIUS)
        posterior = smoothed(
            self.fitter,
            tally,
            centre,
            TrustRegion(self.scales, radius),
            tally.total > self.fitted_at,
        )
        if posterior is None:
            return None
        self.fitted_at = tally.total
        return NoisyAcquisition(posterior, self.cube, repeats, radius * self.scales)

    def _move(self, acquisition: NoisyAcquisition) -> Floats:
        """Step from the evaluated point that the models like best, or from the last centre."""
        assert self.centre is not None
        known = acquisition.posterior.sites.points
        merit = acquisition.merit(np.vstack([known, self.centre]))
        self._believe(acquisition.posterior, known[merit[:-1].argmin()])
        start = known[merit.argmin()] if merit.argmin() < len(known) else self.centre
        step = acquisition.step(start)
        self.centre = step if acquisition.merit(step[None])[0] <= merit.min() else start
        return self.centre

    def _believe(self, posterior: Posterior, point: Floats) -> None:
        values = posterior.unwarped(point)[0][None]
        self.best = Evaluated(point[None], values, posterior.rules.violation(values))

    def _watch(self, left: int) -> None:
        """Begin the confirmation, or leave one that is going badly for a safer design."""
        assert self.best is not None
        old, chance = self.confirmation, 0.0
        if old is not None:
            if old.repeats.total < old.next_look or left < LEAST_FALLBACK:
                return
            old.next_look = old.repeats.total + 1 + min(left // 20, old.repeats.total)
            if (chance := old.chance(self.rules, left)) > DOUBTFUL:
                return
            old.next_look += old.repeats.total + left // 4
        acquisition, width = self._fit(left), self.best.values.shape[1]
        if acquisition is None:
            self.confirmation = old or Confirmation(self.best.points[0], width, None)
            return
        centre = self._move(acquisition)
        barred = self.given_up if old is None else np.vstack([self.given_up, old.point])
        pool = design.rivals(acquisition, centre, self.reach * self.scales, self.rng)
        point = acquisition.choice(centre, pool, barred)
        if point is not None and (old is None or acquisition.chance(point) > chance + SAFER):
            forecast = np.array(acquisition.posterior.unwarped(point))
            self.confirmation = Confirmation(point, width, forecast)
            self.given_up = barred
