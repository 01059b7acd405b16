"""The employed bees: L-SHADE under the epsilon-constrained method, with Newton repair."""

import numpy as np

from eabc_opt.arrays import Floats, Ints
from eabc_opt.colonies.adaptive import moves, repair
from eabc_opt.colonies.adaptive.forager import Forager, Hints
from eabc_opt.colonies.base import Role, Sources, joined
from eabc_opt.colonies.operators import changed_coordinates, others
from eabc_opt.feasibility import Rules, beats, ranking

MEMORY = 6
LEADING_SHARE = 0.15
LAST_SIZE = 8
CYCLES = 60
PER_VARIABLE = 18
SLACK_UNTIL = 0.6
SLACK_POWER = 6
SLACK_QUANTILE = 0.5
REPAIRED_SHARE = 0.2
REPAIR_STEPS = 3
TURNED = 0.1
FIRST_RATE = 0.5
COLLAPSED = 1e-7
GUIDE = 0.5
LAST_SHARE = 0.0


def first_size(span: int, dim: int) -> int:
    return int(min(max(span / (CYCLES * dim**0.5), 12), max(PER_VARIABLE * dim, 24)))


class Swarm(Forager):
    """One global search of `span` evaluations. Its `sources` carry scaled violations."""

    def __init__(self, sample: Floats, span: int, is_greedy: bool, rules: Rules, cells: Floats) -> None:
        super().__init__(Role.INITIAL, sample)
        self.span, self.is_greedy = span, is_greedy
        self.rules, self.cells = rules, cells.copy()
        self.phase = "initial"
        self.first_size = len(sample)
        self.sources: Sources | None = None
        self.seeds: Sources | None = None
        self.archive = sample[:0].copy()
        self.units = np.ones(rules.n_constraints)
        self.first_slack = self.slack = 0.0
        # The means of successful reaches (F) and rates (MR): along coordinates, then along axes.
        self.reach_memory, self.rate_memory = np.full((2, MEMORY), 0.5), np.full((2, MEMORY), FIRST_RATE)
        self.slots = [0, 0]
        self.reach, self.rate = np.empty(0), np.empty(0)
        self.axes: Floats | None = None
        self.is_turned = False
        self.success = [1.0, 1.0]
        self.trials: Sources | None = None
        self.repaired: Ints = np.empty(0, dtype=np.int64)
        self.repairs_left = 0

    def adopt(self, outsiders: Sources) -> None:
        """They join when the next cycle begins."""
        self.seeds = joined(self.seeds, outsiders).top(LAST_SIZE)

    def accept(self, found: Sources, hints: Hints, rng: np.random.Generator) -> None:
        if self.phase == "initial":
            self._set_units(found)
            self.sources = joined(None, self._judged(found))
            finite = self.sources.violation[self.sources.violation < np.inf]
            self.first_slack = float(np.quantile(finite, SLACK_QUANTILE)) if len(finite) else 0.0
        elif self.phase == "slopes":
            assert self.trials is not None
            chosen = self.trials.take(self.repaired)
            steps = self._repair_steps(hints)
            moved = repair.newton_step(chosen.points, chosen.values, found.values, steps, self.rules)
            self.phase, self.request = "repaired", moved
            return
        else:
            found = self._judged(found)
            if self.phase == "trials":
                self._choose_repairs(found, rng)
            else:
                assert self.trials is not None
                self.trials.put(self.repaired, found, slice(None))
                self.repaired = self.repaired[self._is_repairable(found)]
                self.repairs_left -= 1
                found = self.trials
            if len(self.repaired) and self.repairs_left:
                self.trials = joined(None, found)
                points = found.points[self.repaired]
                self.role, self.phase = int(Role.REPAIR), "slopes"
                self.request = repair.neighbours(points, self._repair_steps(hints))
                return
            self._select(found)
        self._begin_cycle(rng)

    def outcome(self) -> Sources:
        assert self.sources is not None
        best = self.sources.top(1)
        return Sources(best.points, *self.rules.score(best.values))

    def _set_units(self, sample: Sources) -> None:
        """Each constraint counts in units of its typical size, so that none drowns the others."""
        values = sample.values[sample.violation < np.inf]
        for j, excess in enumerate(self.rules.excess(values).T):
            sizes = excess[excess > 0] if excess.any() else np.abs(values[:, 1 + j])
            typical = float(np.median(sizes)) if len(sizes) else 0.0
            self.units[j] = 1 / typical if 1e-300 < typical < np.inf else 1.0

    def _judged(self, found: Sources) -> Sources:
        if not len(self.units):
            return found
        return Sources(found.points, found.values, self.rules.excess(found.values) @ self.units)

    def _eased(self, violation: Floats) -> Floats:
        return np.where(violation <= self.slack, 0.0, violation) if self.slack else violation

    def _begin_cycle(self, rng: np.random.Generator) -> None:
        sources = self.sources
        assert sources is not None
        self.cycles += 1
        self.trials = None
        progress = self.spent / self.span
        if progress >= 1 or (self.cycles % 10 == 0 and self._has_collapsed()):
            self.finish()
            return
        if self.seeds is not None:
            sources, self.seeds = joined(sources, self._judged(self.seeds)), None
        self.slack = moves.slack(self.first_slack, progress, SLACK_UNTIL, SLACK_POWER)
        size = round(self.first_size + (max(LAST_SIZE, LAST_SHARE * self.first_size) - self.first_size) * progress)
        order = ranking(sources.f, self._eased(sources.violation))[:size]
        self.sources = sources = sources.take(order)
        size, dim = sources.points.shape
        draws = rng.random((7, size))
        leaders = (draws[0] * max(2, LEADING_SHARE * size)).astype(np.int64)
        if self.is_greedy and self.slack:
            leaders = np.where(draws[1] < GUIDE, sources.f.argsort(kind="stable")[leaders], leaders)
        x, pool = sources.points, np.concatenate([sources.points, self.archive])
        odds = min(max(self.success[1] / (sum(self.success) + 1e-300), TURNED), 0.9) if TURNED else 0
        self.is_turned = size > dim and rng.random() < odds
        if self.is_turned and (self.axes is None or self.cycles % 4 == 0):
            self.axes = moves.principal_axes(x[: max(size // 2, dim + 1)])
        slots, kind = (draws[2] * MEMORY).astype(np.int64), int(self.is_turned)
        reach = self.reach_memory[kind].take(slots) + 0.1 * np.tan(np.pi * (draws[3] - 0.5))
        self.reach = np.minimum(np.abs(reach), 1.0)
        self.rate = self.rate_memory[kind].take(slots) + 0.1 * rng.standard_normal(size)
        step = moves.guided_step(
            x,
            x.take(leaders, axis=0),
            x.take(others(np.arange(size), size, draws[4]), axis=0),
            pool.take((draws[5] * len(pool)).astype(np.int64), axis=0),
            self.reach,
        )
        changes = changed_coordinates(rng.random((size, dim)), self.rate[:, None], draws[6])
        trials = x + moves.masked(step, changes, self.axes if self.is_turned else None)
        self.role, self.phase = int(Role.EMPLOYED), "trials"
        self.request = moves.halfway_to_bounds(x, trials)

    def _has_collapsed(self) -> bool:
        assert self.sources is not None
        return bool((np.ptp(self.sources.points, axis=0) < np.maximum(COLLAPSED, self.cells / 2)).all())

    def _is_repairable(self, found: Sources) -> np.ndarray:
        return (found.violation > self.slack) & (found.violation < np.inf)

    def _choose_repairs(self, trials: Sources, rng: np.random.Generator) -> None:
        assert self.sources is not None
        self.repairs_left = 0
        if self.cycles % len(self.cells) == 0 and (self.rules.n_eq or self.sources.violation.min() > 0):
            drawn = rng.random(len(trials)) < REPAIRED_SHARE
            self.repaired = (drawn & self._is_repairable(trials)).nonzero()[0]
            self.repairs_left = REPAIR_STEPS

    def _repair_steps(self, hints: Hints) -> Floats:
        return np.where(self.cells > 0, self.cells, 1e-4 if hints.is_rough else 1e-8)

    def _select(self, trials: Sources) -> None:
        sources = self.sources
        assert sources is not None
        new, old = self._eased(trials.violation), self._eased(sources.violation)
        won = beats(trials.f, new, sources.f, old).nonzero()[0]
        kind, weight = int(self.is_turned), 0.0
        if len(won):
            losers = sources.points.take(won, axis=0)
            steps = trials.points.take(won, axis=0) - losers
            lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps)) + 1e-150
            reach, weight = self.reach.take(won) + 1e-9, float(lengths.sum())
            slot = self.slots[kind] = (self.slots[kind] + 1) % MEMORY
            self.reach_memory[kind, slot] = (lengths @ reach**2) / (lengths @ reach)
            self.rate_memory[kind, slot] = min(max(lengths @ self.rate.take(won) / weight, 0.0), 1.0)
            self.archive = np.concatenate([losers, self.archive])[: 2 * len(sources)]
            sources.put(won, trials, won)
        self.success[kind] += 0.2 * ((len(won) / len(sources)) ** 2 - self.success[kind])
