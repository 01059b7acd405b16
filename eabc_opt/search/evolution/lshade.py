"""L-SHADE under the epsilon-constrained method, with Newton repair."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import beats, ranking
from eabc_opt.numerics.variation import changed_coordinates, others
from eabc_opt.search.blocks import BlockSearch
from eabc_opt.search.evolution import moves, repair
from eabc_opt.search.evolution.success import SuccessHistory
from eabc_opt.search.protocol import Context, Role
from eabc_opt.support.arrays import Floats, Ints, Mask

# Leaders are drawn from this share of the members, which is about L-SHADE's p.
LEADING_SHARE = 0.12
FEWEST = 8  # members, below which differences lose their variety
COLLAPSED = 1e-7  # Once the members lie this close, a descent finds the remaining digits sooner.
NEW_LABELS = 0.1  # the share of changed choices that are drawn afresh
# Repair, as in the epsilon-constrained method. Each step costs a point's slopes.
REPAIRED_SHARE = 0.2
REPAIR_STEPS = 3
REPAIR_DIFFERENCES = {False: 1e-8, True: 1e-4, None: 1e-6}  # by whether outputs are rough
MOST_SLOPES = 1_000_000  # numbers in one round of repairs, which bounds the memory


def sizes(span: int, dim: int) -> tuple[int, int]:
    """Return the first and last size of a population, so that it lasts hundreds of cycles."""
    affordable, most = span / (60 * dim**0.5), max(18 * dim, 24)
    return int(min(max(affordable, 12), most)), int(
        max(min(affordable - most, 1.5 * most) / 6, FEWEST)
    )


class LShade(BlockSearch, kind="adaptive.population"):
    """Evolves `sample` for `span` evaluations. Its members carry scaled violations.

    While violations are forgiven, a greedy one picks half of its leaders by the objective alone.
    """

    def __init__(self, context: Context, sample: Floats, span: int, is_greedy: bool) -> None:
        super().__init__(context, Role.INITIAL, sample)
        self.span, self.is_greedy = span, is_greedy
        self.awaits_slopes = False  # of the trials under repair
        self.sizes = [len(sample), sizes(span, self.task.dim)[1]]
        self.members: Evaluated | None = None
        self.newcomers: Evaluated | None = None
        self.archive = sample[:0].copy()  # replaced members
        self.units = np.ones(self.rules.n_constraints)
        self.first_slack = self.slack = 0.0
        self.history = SuccessHistory()
        # The cycle that is out.
        self.factor, self.rate = np.empty(0), np.empty(0)
        self.trials: Evaluated | None = None
        self.repaired: Ints = np.empty(0, dtype=np.int64)
        self.repairs_left = 0

    def adopt(self, outsiders: Evaluated) -> None:
        """Keep the best of these points, to join when the next cycle begins."""
        self.newcomers = joined(self.newcomers, outsiders).top(FEWEST)

    def outcome(self) -> Evaluated:
        assert self.members is not None
        best = self.members.top(1)
        return Evaluated(best.points, *self.rules.score(best.values))

    def accept(self, answers: Evaluated) -> None:
        if self.members is None:
            self._open(answers)
        elif self.awaits_slopes:
            assert self.trials is not None
            chosen, steps = self.trials.take(self.repaired), self._repair_steps()
            moved = repair.newton_step(
                chosen.points, chosen.values, answers.values, steps, self.rules
            )
            self.awaits_slopes, self.block = False, moved
            return
        else:
            trials = self._with_repairs(self._judged(answers))
            if self.repairs_left and len(self.repaired):
                self.trials = joined(None, trials)
                self.role, self.awaits_slopes = int(Role.REPAIR), True
                self.block = repair.neighbours(trials.points[self.repaired], self._repair_steps())
                return
            self._select(trials)
        self.cycles += 1
        if self.spent < self.span and not self._has_collapsed():
            self._begin_cycle(self.cube.is_choice)

    def _open(self, sample: Evaluated) -> None:
        """Take the first sample, and scale each constraint by its size, so that none dominates."""
        values = sample.values[sample.violation < np.inf]
        for j, excess in enumerate(self.rules.excess(values).T):
            seen = excess[excess > 0] if excess.any() else np.abs(values[:, 1 + j])
            typical = float(np.median(seen)) if len(seen) else 0.0
            self.units[j] = 1 / typical if 1e-290 < typical < 1e290 else 1.0
        self.members = joined(None, self._judged(sample))
        finite = self.members.violation[self.members.violation < np.inf]
        self.first_slack = float(np.median(finite)) if len(finite) else 0.0

    def _judged(self, answers: Evaluated) -> Evaluated:
        if not len(self.units):
            return answers
        return Evaluated(
            answers.points, answers.values, self.rules.excess(answers.values) @ self.units
        )

    def _eased(self, violation: Floats) -> Floats:
        return np.where(violation <= self.slack, 0.0, violation) if self.slack else violation

    def _has_collapsed(self) -> bool:
        if self.members is None or self.cycles % 10:
            return False
        spread = np.ptp(self.members.points, axis=0)
        return bool((spread < np.maximum(COLLAPSED, self.cube.cells / 2)).all())

    def _begin_cycle(self, is_choice: Mask) -> None:
        members, progress = self.members, self.spent / self.span
        assert members is not None
        if self.newcomers is not None:
            members, self.newcomers = joined(members, self._judged(self.newcomers)), None
        self.slack = moves.slack(self.first_slack, progress)
        size = round(self.sizes[0] + (self.sizes[1] - self.sizes[0]) * progress)
        self.members = members.take(ranking(members.f, self._eased(members.violation))[:size])
        self.role, self.trials = int(Role.EMPLOYED), None
        self.block = self._trial_points(self.members, is_choice)

    def _trial_points(self, members: Evaluated, is_choice: Mask) -> Floats:
        """Return a trial point for each of the `members`, which come best first."""
        x, (size, dim) = members.points, members.points.shape
        draws = self.rng.random((7, size))
        leaders = (draws[0] * max(2, LEADING_SHARE * size)).astype(np.int64)
        if self.is_greedy and self.slack:
            leaders = np.where(draws[1] < 0.5, members.f.argsort(kind="stable")[leaders], leaders)
        self.factor, self.rate = self.history.draw(
            draws[2], draws[3], self.rng.standard_normal((size,))
        )
        pool = np.concatenate([x, self.archive])
        step = moves.guided_step(
            x,
            x.take(leaders, axis=0),
            x.take(others(np.arange(size), size, draws[4]), axis=0),
            pool.take((draws[5] * len(pool)).astype(np.int64), axis=0),
            self.factor,
        )
        if is_choice.any():  # labels have no differences: take another member's, or any
            donors = np.where(
                self.rng.random(x.shape) < NEW_LABELS,
                self.rng.random(x.shape),
                self.rng.permutation(x),
            )
            step = np.where(is_choice, donors - x, step)
        changes = changed_coordinates(self.rng.random((size, dim)), self.rate[:, None], draws[6])
        return moves.halfway_to_bounds(x, x + step * changes)

    def _with_repairs(self, answers: Evaluated) -> Evaluated:
        """Return the cycle's trials as they now stand, and note which are to be repaired next."""
        assert self.members is not None
        if self.trials is not None:
            self.trials.put(self.repaired, answers, slice(None))
            self.repaired = self.repaired[self._is_repairable(answers)]
            self.repairs_left -= 1
            return self.trials
        self.repairs_left = 0
        if self.cycles % max(self.task.dim, 5) == 0 and (
            self.rules.n_eq or self.members.violation.min() > 0
        ):
            drawn = self.rng.random(len(answers)) < REPAIRED_SHARE
            most = max(1, MOST_SLOPES // (self.task.dim * answers.values.shape[1]))
            self.repaired = (drawn & self._is_repairable(answers)).nonzero()[0][:most]
            self.repairs_left = REPAIR_STEPS
        return answers

    def _is_repairable(self, answers: Evaluated) -> Mask:
        return (answers.violation > self.slack) & (answers.violation < np.inf)

    def _repair_steps(self) -> Floats:
        return np.where(
            self.cube.cells > 0, self.cube.cells, REPAIR_DIFFERENCES[self.context.is_rough]
        )

    def _select(self, trials: Evaluated) -> None:
        members = self.members
        assert members is not None
        new, old = self._eased(trials.violation), self._eased(members.violation)
        won = beats(trials.f, new, members.f, old).nonzero()[0]
        losers, winners = members.points.take(won, axis=0), trials.take(won)
        steps = winners.points - losers
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        self.history.note(self.factor.take(won), self.rate.take(won), lengths)
        self.archive = np.concatenate([losers, self.archive])[: 2 * len(members)]
        members.put(won, winners, slice(None))
