"""The one counting wrapper that judges every solver, at exact numbers of evaluations."""

import math
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from eabc_opt.bench import fronts
from eabc_opt.bench.profiles import Milestones
from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.feasibility import Rules, best_index
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.problem import Problem
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import InputError, ShapeError

CHECKPOINT_SHARES = (0.1, 0.5, 1.0)
TRACE_POINTS = 80
BACKLOG_ROWS = 4096
MISS_CLASSES = (1.0, 0.01, 0.0001)  # the competition's c counts misses above each of these


class BudgetSpent(BaseException):
    """Ends a solver in mid-step. Not an Exception, so that no solver can swallow it."""


class Referee(Evaluator):
    """Evaluates for a solver, and notes the best point so far at each mark."""

    vectorized = True

    def __init__(self, problem: Problem, budget: int, best_known: float | None = None) -> None:
        self.problem, self.budget = problem, budget
        self.has_constraints = problem.evaluator.has_constraints
        self.spent = 0
        self.problem_seconds = 0.0
        self.checkpoints = checkpoints(budget)
        spread = (
            np.geomspace(1, budget, TRACE_POINTS // 2),
            np.linspace(1, budget, TRACE_POINTS // 2),
        )
        self._marks = sorted({*self.checkpoints, *np.concatenate(spread).astype(int).tolist()})
        self._standings: dict[int, dict[str, Any]] = {}
        self._backlog: list[tuple[Floats, Floats]] = []  # points and their values
        self._layout: Layout | None = None
        self._milestones = Milestones(best_known)
        self._witness: dict[str, list[float]] = {}
        self._judged = 0
        self._rules: Rules | None = None
        self._best_key = (math.inf, math.inf)
        self._best: dict[str, Any] = {}
        self._front: Floats | None = None
        self._fronts: dict[int, Floats] = {}  # by mark

    def observe(self, x: Floats) -> Observations:
        if self.spent >= self.budget:
            raise BudgetSpent
        began = perf_counter()
        answers = self.problem._answers(x[: self.budget - self.spent])
        self.problem_seconds += perf_counter() - began
        if answers.layout != self._layout:
            answers = self._at_full_width(answers)
        self._backlog.append((x[: len(answers.values)].copy(), answers.values.copy()))
        self.spent += len(answers.values)
        if len(answers.values) < len(x):
            raise BudgetSpent
        if self.spent - self._judged >= BACKLOG_ROWS:
            self._catch_up()
        return answers.observed

    def for_probing(self) -> Evaluator:
        return self.problem.evaluator

    def verdict(self) -> dict[str, Any]:
        """The fields of the run's line in a results folder."""
        self._catch_up()
        if not self._best:
            raise InputError("The solver evaluated no point.")
        standings = {mark: self._standings.get(mark, self._best) for mark in self._marks}
        trace: list[list[float]] = []
        for mark, standing in standings.items():
            if not trace or trace[-1][1:] != [standing["f"], standing["mean_violation"]]:
                trace.append([mark, standing["f"], standing["mean_violation"]])
        listed = [{"evals": mark, **standings[mark]} for mark in self.checkpoints]
        if self._front is not None:
            for own in listed:
                own["front"] = fronts.listed(self._fronts.get(own["evals"], self._front))
        return {
            "standings": listed,
            "trace": trace,
            "milestones": self._milestones.reached,
            "witness": self._witness,
        }

    def _at_full_width(self, answers: Answers) -> Answers:
        """A failure may be a bare NaN, but a solver needs every column every time."""
        is_open = bool(self.problem.spec.goal.patterns)
        is_bare = (answers.layout.width == 1 or is_open) and answers.failed.all()
        if self._layout is None:
            self._layout = self.problem._probe_layout() if is_bare else answers.layout
            self._rules = self.problem.spec.rules(*self._layout.counts)
        if answers.layout.counts == self._layout.counts:
            return answers
        if not answers.failed.all():
            raise ShapeError(
                f"It gave {answers.layout.counts} inequalities and equalities, after "
                f"{self._layout.counts} at another point."
            )
        values = np.full((len(answers.values), self._layout.width), np.nan)
        others = self._layout.without(answers.goal.layout.names)
        observed = answers.observed.with_constraints(values[:, 1 : others.width], others)
        return replace(answers, values=values, layout=self._layout, observed=observed)

    def _catch_up(self) -> None:
        if not self._backlog:
            return
        assert self._rules is not None
        x, given = (np.concatenate(part) for part in zip(*self._backlog, strict=True))
        with np.errstate(all="ignore"):
            values, violation = self._rules.score(given, self.problem.spec.maximize)
            self._milestones.note(values, self._rules, self._judged)
        cuts = {mark - self._judged for mark in self._marks if self._judged < mark <= self.spent}
        start = 0
        for stop in sorted({*cuts, len(values)}):
            row = start + best_index(values[start:stop, 0], violation[start:stop])
            key = (violation.item(row), values.item(row, 0))
            if key < self._best_key or not self._best:
                self._best_key, self._best = key, standing(values[row], self._rules)
                self._witness = {"x": x[row].tolist(), "values": given[row].tolist()}
            if self._rules.n_further:
                feasible = values[start:stop][violation[start:stop] == 0]
                self._front = fronts.extended(self._front, self._rules.objectives(feasible))
                if self._judged + stop in self.checkpoints:
                    self._fronts[self._judged + stop] = self._front
            if stop in cuts:
                self._standings[self._judged + stop] = self._best
            start = stop
        self._backlog, self._judged = [], self.spent


def checkpoints(budget: int) -> list[int]:
    return sorted({max(1, round(share * budget)) for share in CHECKPOINT_SHARES})


def standing(values: Floats, rules: Rules) -> dict[str, Any]:
    """A point as the competition reports it: a missed equality counts with all of its size."""
    misses = np.where(rules.excess(values) > 0, np.abs(values[1:]), 0.0)[rules.n_further :]
    if values[0] == math.inf and not len(misses):
        misses = np.array([math.inf])  # a failed point is never feasible
    above = [int((misses > size).sum()) for size in MISS_CLASSES]
    return {
        "f": values.item(0),
        "violated": int((misses > 0).sum()),
        "mean_violation": float(misses.mean()) if len(misses) else 0.0,
        "c": np.diff([0, *above]).tolist(),
    }
