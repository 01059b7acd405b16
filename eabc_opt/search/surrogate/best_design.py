"""The gain for one objective: a better design. Local searches seek it, one after another."""

import statistics

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import ranking
from eabc_opt.models import readings
from eabc_opt.models.fitter import Fitter
from eabc_opt.models.models import Models
from eabc_opt.numerics.trust_region import FIRST_RADIUS, TrustRegion
from eabc_opt.search import policy
from eabc_opt.search.surrogate import restarts, starts
from eabc_opt.search.surrogate.candidate import PROBE, START, STEP, Candidate, Focus, Selection
from eabc_opt.search.surrogate.fit_probes import fit_probes
from eabc_opt.search.surrogate.level_moves import LevelMoves
from eabc_opt.search.surrogate.local import FINE_TOL, LEAST_GAIN, LocalSearch
from eabc_opt.search.surrogate.loop import Gain, ModelSearch
from eabc_opt.search.surrogate.margins import NoisyAcquisition
from eabc_opt.search.surrogate.optima import HOMEWARD, SAME, Optima
from eabc_opt.search.surrogate.options import Options
from eabc_opt.support.arrays import Floats

RESTART_SAMPLES = 3  # So many promising points are simulated, and the best begins the next search.
RANDOM_RESTART_PERIOD = 3  # Every third restart is random, in case the global model is wrong.
EARLY_RESTARTS = 6  # Later, two in three are random, since the global fits cost much time.
FRESH_START = 3  # If a prior misleads within so many evaluations, its start is given up too.
PROBED_AGAIN = 0.05  # A fit whose misfit is lower by this share gets probes of its own.
SEEN_SHARE = 0.2  # A gain of less than this share of the last printed digit seldom shows.
NO_RUN = -1  # marks a point that belongs to no local search
PRIOR_RETRIES = 1  # After so many failed steps by a prior's slopes, an axis is measured.


class BestDesign(Gain, kind="surrogate.best_design"):
    """Runs a trust-region search until it converges, and then begins another elsewhere.

    Attributes
    ----------
    local : the present local search, or None between two of them.
    run : its number.
    converged_at : the count of answers when the search that holds the best point ended.
    mark : the best (violation, f) at the last gain.
    probes : of a calibration, those still to be simulated around the fit of misfit `probed_f`.
    global_fitter : fits the whole box, to choose restarts. `n_sampled` of those are simulated.
    """

    def __init__(self, loop: ModelSearch) -> None:
        super().__init__(loop)
        self.local: LocalSearch | None = None
        self.level_moves = LevelMoves(self.context) if self.task.levels.any() else None
        self.run, self.first_radius = 0, FIRST_RADIUS
        self.optima, self.options = Optima(loop.scales, self.cube.is_choice), Options()
        self.mark = [np.inf, np.inf]
        self.global_fitter: Fitter | None = None
        self.trusts_global_fit = restarts.suits(self.cube)
        self.n_sampled = self.converged_at = 0
        self.probes, self.probed_f = np.empty((0, self.task.dim)), np.inf

    def plug_into(self, loop: ModelSearch) -> None:
        super().plug_into(loop)
        if self.level_moves is not None:
            self.level_moves.attach(self.context)
        if self.global_fitter is not None:
            self.global_fitter.attach(self.context.goal)

    @property
    def is_owed_time(self) -> bool:
        return self.options.are_due

    def opening_step(self, batch: Selection) -> tuple[Evaluated | None, float] | None:
        search, options = self.local, self.options
        if search is None:  # only beside a start that is still out
            is_beside_start = bool(batch.out) and self.loop.opening.first is not None
            is_wanted = is_beside_start and (not self.loop.n_answers or options.are_due)
            return (None, FIRST_RADIUS) if is_wanted else None
        if not options.are_due:
            if self._steps_by_prior(search):
                return None
        elif self.optima.beat(search, self.task.tol) and options.is_in_vain(
            search.centre.points[0], self.cube
        ):
            self._end(search)
        if self.local is None:
            return None
        has_stepped = search.merit is not None  # by a prior's slopes
        return search.centre, min(
            search.region.radius, FIRST_RADIUS
        ) if has_stepped else FIRST_RADIUS

    def focus(self, batch: Selection) -> Focus | None:
        search = self.local
        if self._add_fit_probes(batch):
            return None
        if search is None or self._wants_more_starts(search):
            batch.chosen += self._starts(batch)
            return None
        centre = search.centre.points[0]
        search.held = self.options.held(centre, self.cube)
        if self.level_moves is not None and not self.options.are_due:
            batch.chosen += self.level_moves.propose(search, batch, self.fitter)
            if batch.chosen:
                return None
        home = self.optima.home(search, centre, SAME)
        if search.is_finished or home is not None:
            self._end(search, home)
            return None
        focus = search.focus(batch, self.rng)
        focus.known = self.options.alike(self.known, centre, self.cube)
        return focus

    def propose(self, models: Models, batch: Selection) -> None:
        search = self.local
        assert search is not None
        spread = self._f_spread(search)
        least_noise = max(policy.GAIN_IN_F, self.task.tol) * self._f_size(search, spread)
        search.propose(
            self.context,
            models,
            batch,
            self._least_gain(search, spread),
            least_noise,
            self.fitter.valley(search.centre.points[0]),
        )
        for step in (c for c in batch.chosen if c.purpose == STEP):
            if (home := self.optima.home(search, step.point, HOMEWARD)) is not None:
                self._end(search, home)
                batch.chosen = []
                return

    def judge(self, chosen: list[Candidate], answers: Evaluated) -> None:
        for row in range(len(chosen)) if chosen else [answers.best()]:
            self._note_best(answers.take([row]))
        if self.options.unused:
            self.fitter.forget()  # it must not take in other options' points
        if self.level_moves is not None:
            self.level_moves.note(answers)
        if chosen:
            rows = [row for row, candidate in enumerate(chosen) if candidate.run == self.run]
            answers = answers.take(rows)
            if self.local is not None and rows:
                self.local.judge([chosen[row] for row in rows], answers, self.task.tol)
        if self.local is None or self.local.merit is None:
            self._choose_start(answers)
        self._follow_best()

    def note_ignored(self, axis: int, point: Floats) -> None:
        self.options.note_unused(axis, point, self.cube)
        if self.options.are_due:
            self.loop.opening.skip(self.cube.is_choice)

    def leaders(self, acquisition: NoisyAcquisition, centre: Floats, count: int) -> Floats:
        """Step from the simulated point that the models like best, or from the last `centre`."""
        points = np.vstack([acquisition.posterior.sites.points, centre])
        merit = acquisition.merit(points)
        start = points[merit.argmin()]
        step = acquisition.step(start)[None]
        return step if acquisition.merit(step)[0] <= merit.min() else start[None]

    def outcome(self) -> Evaluated:
        assert self.loop.best is not None
        return joined(self.optima.kept, self.loop.best)

    def endings(self) -> Evaluated | None:
        return self.optima.endings

    def since_convergence(self) -> float:
        search = self.local
        is_under_way = search is not None and (
            search.merit is not None or not self.optima.beat(search, self.task.tol)
        )
        if self.optima.kept is None or is_under_way or self.options.are_due:
            return 0.0
        if self.optima.kept.violation[0] > 0 and self.run < policy.INFEASIBLE_SEARCHES:
            return 0.0
        return self.loop.n_answers - self.converged_at

    def _steps_by_prior(self, search: LocalSearch) -> bool:
        """Say whether steps by a prior's slopes should take the opening's place for now."""
        prior, fitter, opening = self.context.prior, self.fitter, self.loop.opening
        if prior is None or not fitter.takes(prior, len(self.known)):
            return False
        fitter.fit(self.known, search.centre, search.region, prior=prior)
        if fitter.is_misled:
            is_only_start = len(self.known) <= FRESH_START and len(self.task.starts) == 1
            if fitter.is_misplaced and is_only_start:
                self.local = None
                opening.begin(None, opening.all_axes())
            return False
        is_varied = np.ptp(prior.points, axis=0) > 0
        opening.put_last(is_varied)
        lacks_output = np.isnan(self.context.goal.modelled(prior)).all(axis=0).any()
        if lacks_output or not is_varied[opening.axes[0][0]]:
            return False
        if search.failures > PRIOR_RETRIES or search.idle:
            search.revive()
            return False
        return True

    def _add_fit_probes(self, batch: Selection) -> bool:
        """Once a calibration has settled, add points for its intervals. Say if there were any.

        They wait for the end of a short budget, since a better fit may yet be found elsewhere.
        """
        loop, best, dim = self.loop, self.loop.best, self.task.dim
        if not self.context.goal.is_least_squares or best is None:
            return False
        has_settled = self.since_convergence() or loop.n_answers - loop.last_gain > dim
        is_short = batch.left <= policy.LEAST_LEFT[0] * (dim + 1)
        is_time = batch.left <= 2 * dim + batch.size if is_short else self.optima.kept is not None
        if has_settled and is_time and best.f[0] < (1 - PROBED_AGAIN) * self.probed_f:
            self.probes, self.probed_f = fit_probes(self.context, self.fitter, best), best.f[0]
        points, self.probes = self.probes[: batch.room], self.probes[batch.room :]
        batch.chosen += [Candidate(point, PROBE, NO_RUN) for point in points]
        return len(points) > 0

    def _wants_more_starts(self, search: LocalSearch) -> bool:
        is_waiting = 0 < self.n_sampled < RESTART_SAMPLES and search.merit is None
        return is_waiting and self.optima.beat(search, self.task.tol)

    def _starts(self, batch: Selection) -> list[Candidate]:
        """Return where the next local search might begin."""
        loop, optima = self.loop, self.optima.kept
        if loop.opening.first is None and not self.run:
            return [Candidate(loop.opening.draw_first(), START, self.run)]
        if optima is None:
            return [loop.far_start(batch.out)]
        if self.options.are_due:
            return self._next_option(optima.points[0])
        if self.global_fitter is None:
            self.global_fitter = Fitter(
                self.context.goal, self.fitter.learnt, least_points=restarts.LEAST_POINTS
            )
            points = restarts.free_start(self.context, self.fitter, optima.take([0]), loop.scales)
            if len(points):
                return [Candidate(points[0], START, self.run)]
        if not self.trusts_global_fit:
            return [self._restart(batch, self.run)]
        turn = self.run % RANDOM_RESTART_PERIOD
        is_random = turn == 0 if self.run < EARLY_RESTARTS else turn != 1
        if is_random or self.n_sampled >= RESTART_SAMPLES * batch.size + len(batch.out):
            return [self._restart(batch, self.run // RANDOM_RESTART_PERIOD - 1)]
        taken = np.array([c.point for c in batch.out]).reshape(-1, self.task.dim)
        points = taken[:0]
        if not self.n_sampled and self.run < RANDOM_RESTART_PERIOD and not self.fitter.is_misled:
            points = starts.from_prior(self.context.prior, self.known.points, self.cube)
        if not len(points):
            points = restarts.promising(
                self.context, self.global_fitter, optima, taken, loop.scales, batch.size
            )
        self.n_sampled += len(points)
        return [Candidate(point, START, self.run) for point in points]

    def _restart(self, batch: Selection, turn: int) -> Candidate:
        loop, kind = self.loop, starts.RESTARTS[turn % len(starts.RESTARTS)]
        assert loop.best is not None
        points, radius = starts.candidates(
            kind, loop.best.points[0], loop.scales, self.cube, self.rng
        )
        self.first_radius = radius if self.local is None else self.first_radius
        return loop.far_start(batch.out, points)

    def _next_option(self, best: Floats) -> list[Candidate]:
        """Open a search for the next untried option. After the last one, `best` goes on."""
        start, axes = self.options.next_trial(best, self.known, self.cube), []
        first = best if start is None else starts.legal(start[None], self.cube)[0]
        if start is not None:  # the variables that the first option ignored come first
            ordered = np.flatnonzero(~self.cube.is_choice).tolist()
            axes = sorted(ordered, key=lambda axis: axis not in self.options.spare)
        self.loop.opening.begin(first, axes)
        self.loop.forget_models()
        self.loop.note_gain()
        if (row := self.context.archive.find_placed(first[None], self.cube))[0] < 0:
            return [Candidate(first, START, self.run)]
        self._choose_start(self.known.take(row))
        return []

    def _end(self, search: LocalSearch, home: Evaluated | None = None) -> None:
        if not self.optima.beat(search, self.task.tol):
            self.converged_at = self.loop.n_answers
        self.optima.note(search, home, self.task.tol)
        self.local, self.run, self.first_radius = None, self.run + 1, FIRST_RADIUS
        self.loop.opening.begin(self.loop.opening.first, [])
        self.n_sampled = 0
        if search.poll is not None:  # on rough outputs, random starts do better
            self.trusts_global_fit = False

    def _least_gain(self, search: LocalSearch, spread: float) -> float:
        """Return the least gain in f that is worth a simulation."""
        tol = self.task.tol
        # Near 0 every gain is a large share of f, so its spread sets a floor.
        floor = tol * spread if spread < np.inf else 0.0
        size = max(self._f_size(search, policy.OFFSET * spread), floor)
        # A printed value cannot show a gain of much less than its last digit.
        printed = SEEN_SHARE * readings.last_digit(np.unique(self.known.f)[: readings.COMPARED])
        # On a limit that binds, finer gains are lost in the margin that keeps a step inside it.
        finest = FINE_TOL if search.multipliers.any() else LEAST_GAIN
        return max(finest * self._f_size(search, spread), tol * size, printed)

    def _f_size(self, search: LocalSearch, spread: float) -> float:
        """Return what gains are compared with: f itself, unless most of it is an offset."""
        return min(abs(search.centre.f.item(0)), spread)

    def _f_spread(self, search: LocalSearch) -> float:
        """Return how far the first values of f typically lie from the present one."""
        first = self.known.f[: 3 * self.task.dim + 3]
        return float(statistics.median(np.abs(first - search.centre.f.item(0)).tolist()))

    def _note_best(self, answer: Evaluated) -> None:
        loop, (violation, f) = self.loop, answer.key(0)
        if f == np.inf or (loop.best is not None and (violation, f) >= loop.best.key(0)):
            return
        loop.note_best(answer)
        old_violation, old_f = self.mark
        is_lower = violation == 0 and not old_f - f <= policy.GAIN_IN_F * abs(f)
        if is_lower or violation < (1 - policy.GAIN_IN_VIOLATION) * old_violation:
            self.mark = [violation, f]
            loop.note_gain()

    def _choose_start(self, answers: Evaluated) -> None:
        """Begin a local search at the best of these points, before any model can judge them.

        Each constraint's miss is measured in its typical size, so that none outweighs the others.
        """
        pool = answers if self.local is None else joined(self.local.centre, answers)
        pool = pool.take((pool.f < np.inf).nonzero()[0])
        if not len(pool):
            return
        sizes = np.median(np.abs(self.known.values[self.known.f < np.inf, 1:]), axis=0)
        violation = self.rules.excess(pool.values) @ (1 / np.where(sizes > 0, sizes, 1.0))
        start = pool.take(ranking(pool.f, violation)[:1])
        region = TrustRegion(self.loop.scales.copy(), self.first_radius)
        self.local = LocalSearch(self.run, start, region)

    def _follow_best(self) -> None:
        """Move the local search to a new best feasible point that it has not found itself."""
        search, best, optima = self.local, self.loop.best, self.optima.kept
        if search is None or best is None or best.violation[0] > 0:
            return
        if best.key(0) < search.best.key(0) and (optima is None or best.key(0) < optima.key(0)):
            search.centre = search.best = best
            search.revive()
