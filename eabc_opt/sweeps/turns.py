"""How the values of a sweep share its budget."""

from eabc_opt.result import Result, Status
from eabc_opt.run.run import Run
from eabc_opt.search.methods import is_published

COLD_SHARES = 2.5  # a search from nothing, against one that starts from a neighbour's answer
TURNS_PER_SHARE = 3.5
LEAST_ROUNDS = 8  # in a turn, since each must first find its trust radius
LAST_TURN = 1.5  # usual turns: the last takes up a rest that is too short to be one of its own
LEAST_GAIN = 1e-4  # of f; values that gain less take their turns in rotation
FADING = 0.5  # of a value's claim per turn, or one that cannot be met would take them all


class Turns:
    """Every value gets a short search, and further ones go to the values that still gain.

    Some values need a few evaluations and others dozens, which nobody knows beforehand. A published
    colony or a noisy search loses too much by beginning again, so those get one even turn each.
    """

    def __init__(self, values: list[float], run: Run) -> None:
        self.run, self.waiting = run, list(values)
        self.is_split = not (is_published(run.setup.method) or run.spec.noisy or len(values) == 1)
        self.results: dict[float, Result] = {}
        self.claims: dict[float, float] = {}
        self.taken = dict.fromkeys(values, 0)
        self.length = self.began = 0
        self.has_begun_warm = False  # from then on, turns keep their length

    def next(self) -> tuple[float, int] | None:
        """A value, and the most evaluations for it."""
        run = self.run
        left, self.began = run.budget - run.nfev, run.nfev
        if not self.waiting:
            if not (self.claims and left > 0):
                return None
            value = max(self.claims, key=self.claims.__getitem__)
            return value, self.length if left >= LAST_TURN * self.length else left
        value = self.waiting.pop(0)
        shares = COLD_SHARES if run.best is None else 1.0
        share = left / (shares + len(self.waiting))
        least = min(share, LEAST_ROUNDS * run.setup.batch_size)
        if self.is_split and (run.best is None or not self.has_begun_warm):
            self.length = max(1, round(max(share / TURNS_PER_SHARE, least)))
        if run.best is None or not self.is_split:
            return value, round(shares * share)
        self.has_begun_warm = True
        return value, min(self.length, round(share))

    def note(self, value: float, result: Result) -> None:
        self.results.pop(value, None)
        self.results[value] = result
        self.claims.pop(value, None)
        self.taken[value] += 1
        if self.is_split and result.status is Status.MAX_EVALS and result.nfev > self.began:
            since = max(self.began, result.nfev - self.length)
            gain = max(_gain(result, since), LEAST_GAIN)
            self.claims[value] = gain * FADING ** self.taken[value]


def _gain(result: Result, since: int) -> float:
    """In f, as a share of it, after `since` evaluations. It is 1 if nothing was feasible then."""
    history = result.history
    before = history.fun[(history.nfev <= since) & (history.maxcv == 0)]
    if not len(before):
        return 1.0
    return min(1.0, abs(before[-1] - result.fun) / max(abs(before[-1]), 1e-300))
