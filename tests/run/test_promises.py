"""The promises of every door, on random problems with the models on."""

import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Choice, Discrete, Integer, Problem, Real, load
from tests.conftest import assert_same_result

KINDS = [
    (0.0, 4.0),
    (0.0, 4.0),
    Real(0.01, 4, log=True),
    Integer(0, 4),
    Discrete([0, 0.5, 2, 3.25]),
    (1.5, 1.5),
]
WOODS = {"oak": 0.3, "ash": 0.0, "élan": 0.7}
# Each known limit, as text and as the test's own check.
KNOWN = {
    "a < b + 1": lambda p: p["a"] < p["b"] + 1,
    "a + 2*b <= 7": lambda p: p["a"] + 2 * p["b"] <= 7 + 1e-12,
    "a - b == 0.5": lambda p: abs(p["a"] - p["b"] - 0.5) <= 5e-5,
}


@dataclass
class Case:
    """A small problem, and what its function was called with."""

    bounds: dict
    known: list
    maximize: bool
    noisy: bool
    fails_above: float
    least_load: float = 3.0
    calls: list = field(default_factory=list)
    stops: set = field(default_factory=set)  # the numbers of calls at which Ctrl-C comes

    @classmethod
    def drawn(cls, rng):
        known = [text for text in KNOWN if rng.random() < 0.25]
        bounds = {name: KINDS[rng.integers(len(KINDS))] for name in "abc"[: rng.integers(2, 4)]}
        if "a - b == 0.5" in known:
            bounds["a"] = bounds["b"] = KINDS[0]
        if rng.random() < 0.4:
            rows = {wood: {"price": price} for wood, price in WOODS.items()}
            bounds["wood"] = Choice(rows if rng.random() < 0.5 else list(WOODS))
        return cls(bounds, known, *(rng.random(2) < 0.25), rng.choice([2.0, 3.0, 9.0]))

    def outputs(self, p):
        if p["a"] > self.fails_above:
            return None
        cost = (p["a"] - 1) ** 2 + p["b"] * (1 + p.get("c", 0)) + WOODS.get(p.get("wood"), 0)
        return {"cost": -cost if self.maximize else cost, "load": p["a"] + p["b"] ** 2}

    def __call__(self, p):
        if len(self.calls) in self.stops:
            self.stops.remove(len(self.calls))
            raise KeyboardInterrupt
        self.calls.append(p)
        return self.answer(p, len(self.calls) - 1)

    def answer(self, p, number):
        found = self.outputs(p)
        if found and self.noisy:
            found["load"] += np.random.default_rng(number).normal(0, 0.05)
        return found

    @property
    def problem(self):
        limits = [f"load >= {self.least_load}", *self.known]
        options = {"maximize": self.maximize, "noisy": self.noisy}
        return Problem(self, self.bounds, objective="cost", subject_to=limits, **options)

    def is_legal(self, p):
        space = self.problem.spec.space.box
        return space.is_legal(space.points(p, "p")).all() and all(KNOWN[k](p) for k in self.known)

    def check(self, result, paid, observed=()):
        """The budget is exact, and the result is the best legal point with its own values."""
        assert result.nfev == len(paid)
        assert result.n_failed == sum(self.outputs(p) is None for p in paid)
        if self.noisy:
            return
        ranks = [
            (max(0, self.least_load - out["load"]), -out["cost"] if self.maximize else out["cost"])
            for p in (*paid, *observed)
            if (out := self.outputs(p)) and self.is_legal(p)
        ]
        if not ranks:
            assert not result.feasible and np.isnan(result.fun)
            return
        assert result.outputs == self.outputs(result.params) and self.is_legal(result.params)
        assert result.feasible == (min(ranks)[0] == 0)
        if result.feasible:
            assert result.fun == (-1 if self.maximize else 1) * min(ranks)[1]


def drawn_optimizer(rng, seed):
    return AdaptiveEABCOptimizer(
        max_evals=int(rng.integers(15, 45)),
        batch_size=int(rng.choice([1, 1, 3, 8])),
        surrogate=bool(rng.random() < 0.85),
        random_state=seed,
    )


def n_distinct(points):
    return len({tuple(p.values()) for p in points})


@pytest.mark.parametrize("seed", range(6))
def test_stopped_resumed_or_told_in_any_order_it_is_the_same_run(seed, tmp_path):
    rng = np.random.default_rng(seed)
    case, optimizer = Case.drawn(rng), drawn_optimizer(rng, seed)
    expected = optimizer.minimize(case.problem)
    points, case.calls = case.calls, []
    assert len(points) == optimizer.max_evals or expected.status == "exhausted"
    assert all(map(case.is_legal, points)) and (case.noisy or n_distinct(points) == len(points))
    case.check(expected, points)

    case.stops = set(rng.integers(len(points), size=3).tolist())
    options = {"checkpoint": tmp_path / "a.eabc", "recheck": False}
    while (result := optimizer.minimize(case.problem, **options)).status == "interrupted":
        pass
    assert case.calls == points
    assert_same_result(result, expected)
    assert result.limits == expected.limits == load(tmp_path / "a.eabc").result().limits

    asked = []
    optimizer.start(case.problem, checkpoint=tmp_path / "b.eabc")
    while not optimizer.done:
        asked += optimizer.ask(int(rng.integers(1, 6))).params
        if rng.random() < 0.3:
            optimizer.result()
            is_stored = rng.random() < 0.7
            optimizer = (
                load(tmp_path / "b.eabc") if is_stored else pickle.loads(pickle.dumps(optimizer))
            )
        out = optimizer.pending
        some = out[rng.permutation(len(out))[: rng.integers(1, 5)]]
        optimizer.tell(some, list(map(case.answer, some.params, some.ids)))
    assert asked == points
    assert_same_result(optimizer.result(), expected)


@pytest.mark.parametrize("seed", range(6))
def test_nothing_is_lost_whatever_is_filled_observed_or_changed(seed, tmp_path):
    rng, path = np.random.default_rng([seed, 1]), tmp_path / "study.eabc"
    case, optimizer = Case.drawn(rng), drawn_optimizer(rng, seed)
    is_asynchronous, paid, observed = bool(rng.random() < 0.5), [], []
    optimizer.start(case.problem, checkpoint=path, asynchronous=is_asynchronous)
    for turn in range(500):
        if optimizer.done:
            break
        batch = optimizer.ask(int(rng.integers(1, 7)), fill=bool(rng.random() < 0.4))
        assert all(map(case.is_legal, batch.params))
        out = optimizer.pending
        some = out[rng.permutation(len(out))[: rng.integers(0, 6)]]
        optimizer.tell(some, list(map(case.answer, some.params, some.ids)))
        paid += some.params
        event = rng.integers(10) if turn < 20 else None
        if event == 0:
            space = case.problem.spec.space.box
            elsewhere = space.params(space.decode(rng.random((1, space.dim)))[0])
            elsewhere["b"] += 4 * (rng.random() < 0.3)
            added = optimizer.observe([elsewhere], [case.answer(elsewhere, 1000 + turn)]).added
            observed += [elsewhere] * added
        elif event == 1:
            optimizer = load(path)
        elif event in (2, 3, 4):
            if event == 2:
                case.least_load = float(rng.choice([1, 5, 12]))
            elif event == 3 and case.bounds["b"] in (KINDS[0], KINDS[3]):
                case.bounds["b"] = Integer(0, 2) if case.bounds["b"] == KINDS[3] else (0.0, 2.0)
            optimizer.set_params(max_evals=optimizer.max_evals + int(rng.choice([0, 5])))
            optimizer.start(case.problem, checkpoint=path)
        if turn % 5 == 0 or event in range(5):
            case.check(optimizer.result(), paid, observed)
    result = load(path).result()
    assert result.status in ("max_evals", "exhausted", "all_failed")
    assert result.nfev == optimizer.max_evals or result.status == "exhausted"
    assert len(optimizer.evaluations().id) == len(paid) + len(observed)
    assert case.noisy or n_distinct(paid) == len(paid)
    case.check(result, paid, observed)
