"""The best design for each value of one limit, from one budget and one store of evaluations."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

from eabc_opt.estimators.base import Optimizer, opened_run
from eabc_opt.ledger.sweep import Sweep
from eabc_opt.problem.problem import Problem
from eabc_opt.problem.spec import Spec
from eabc_opt.result import Result, Status
from eabc_opt.run.options import RunOptions
from eabc_opt.run.run import Run
from eabc_opt.run.workers import worker_count
from eabc_opt.study.journal import KEPT_ROWS
from eabc_opt.study.snapshot import Ending
from eabc_opt.support import checks
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike
from eabc_opt.sweeps import legs
from eabc_opt.syntax.limits import Limit, parse_limit

ENDS_THE_SWEEP = (Status.MAX_TIME, Status.CALLBACK, Status.INTERRUPTED, Status.OUTAGE)
ENDS_A_LEG = (Status.TARGET, Status.CONVERGED, Status.EXHAUSTED)  # and that value's search
NOT_SETTLED = "This value is not settled: a larger max_evals may find a better design."


def swept_limit(spec: Spec, name: str) -> Limit:
    """The one limit against a number that `name` stands for: its text, or what it limits."""
    limits = _links(spec)
    if not limits:
        raise InputError("A sweep varies one of the limits in subject_to, but there are none.")
    if not isinstance(name, str):
        raise InputError(f"The limit to sweep is a name or a limit's text, but is {name!r}.")
    found = [limit for limit in limits if name.strip() in (limit.text, *limit.names)]
    if not found and any(sign in name for sign in "<>=≤≥"):
        meant = {(limit.excess, limit.is_equality) for limit in parse_limit(name)}
        found = [limit for limit in limits if (limit.excess, limit.is_equality) in meant]
    if not found:
        valid = dict.fromkeys(word for limit in limits for word in (*limit.names, limit.text))
        raise InputError(f"There is no limit {name!r}. {checks.suggestion(name, valid)}")
    numbered = [
        limit for limit in dict.fromkeys(found) if not (limit.left.terms and limit.right.terms)
    ]
    if not numbered:
        raise InputError(
            f"The limit {found[0].text} has no side that is a plain number, so there is nothing "
            "to sweep. Write it as in a - b <= 0."
        )
    if len(numbered) > 1:
        texts = checks.listing(repr(limit.text) for limit in numbered)
        raise InputError(f"{name} has several limits: {texts}. Give the text of the one to sweep.")
    return numbered[0]


def sweep_with(
    optimizer: Optimizer, problem: Problem, name: str, values: Any, options: RunOptions
) -> dict[float, Result]:
    limit = swept_limit(problem.spec, name)
    if problem.spec.goal.n_further:
        raise InputError(
            "A sweep needs one objective. Keep one, or make the limit's name a further objective."
        )
    specs = {value: _spec_at(problem.spec, limit, value) for value in _checked(values)}
    options.require_fit(problem.spec)
    problem.evaluator.check(options.executor is None)
    with (
        _study(options.checkpoint, optimizer.max_evals) as path,
        opened_run(
            optimizer,
            problem,
            path,
            worker_count(options),
            guidance=options.guidance(problem.evaluator),
            asynchronous=options.asynchronous,
            evaluator=problem.evaluator,
            recheck=options.recheck,
        ) as run,
    ):
        key = repr((problem.spec.to_json(), limit.text, sorted(specs)))
        record = run.sweep(hashlib.sha256(key.encode()).hexdigest())
        sweeping = _Sweeping(run, limit, specs, lambda own: optimizer._drive(problem, own))
        sweeping.search(record, options)
        return {value: sweeping.result(value) for value in specs}


class _Sweeping:
    def __init__(
        self,
        run: Run,
        limit: Limit,
        specs: dict[float, Spec],
        drive: Callable[[RunOptions], Result],
    ) -> None:
        self.run, self.limit, self.specs, self.drive = run, limit, specs, drive
        self.values = _outward(specs, (limit.right if limit.left.terms else limit.left).constant)
        self.loosest = min(specs, key=lambda value: limit.against(value).excess.constant)
        self.searched: dict[float, Result] = {}  # each value's latest leg in this call
        self.ending, self.round_began = Ending(), -1

    def search(self, record: Sweep, options: RunOptions) -> None:
        run, began = self.run, monotonic()
        if run.points_to_recheck() is not None:
            checked = self.drive(replace(options, max_time=0))
            if checked.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            self.ending = run.ending if checked.status is Status.OUTAGE else Ending()
        self.record = record = run.begin_sweep(record)
        while self.ending.status is None and self._has_leg():
            value, count = record.legs[0]
            spec = self.specs[self.loosest if value is None else value]
            left = options.max_time and max(0.0, options.max_time - (monotonic() - began))
            with run.pursuing(spec, count, record, self._span() if value is None else None):
                result = self.drive(replace(options, max_time=left))
                if result.status in ENDS_THE_SWEEP:
                    self.ending = run.ending
                else:
                    self._note(value, count, result)

    def result(self, value: float) -> Result:
        """Judged by every evaluation, also the later ones. A confirmed noisy answer stands."""
        own, ending = self.searched.get(value), self.ending
        if own is not None and ending.status is None and own.status in ENDS_A_LEG:
            ending = Ending(own.status)
        result = self.run.under(
            self.specs[value], self.record.repeats.get(repr(value), []), ending
        ).result()
        if self._is_settled(value, result):
            return result
        return replace(result, settled=False, message=f"{result.message} {NOT_SETTLED}")

    def _has_leg(self) -> bool:
        run, record = self.run, self.record
        left = run.budget - run.nfev
        if not record.legs and left > 0 and record.rounds == 0:
            record.legs = legs.first_round(run, self.values, self._span() is not None)
            record.rounds = 1
        elif not record.legs and left > 0 and not run.done and run.nfev > self.round_began:
            self.round_began = run.nfev
            ended = {v for v, own in self.searched.items() if own.status in ENDS_A_LEG}
            going = [value for value in self.values if value not in ended]
            unsettled = [value for value in going if not self.result(value).settled]
            record.legs = legs.shared(left, unsettled or going) if going else []
        return bool(record.legs) and left > 0

    def _note(self, value: float | None, count: int, result: Result) -> None:
        del self.record.legs[0]
        if value is None:
            return
        self.searched[value] = result
        if legs.has_settled(self.run, result, count):
            self.record.settled[repr(value)] = [result.maxcv, result.fun]
        if result.n_repeats:
            self.record.repeats[repr(value)] = self.run.repeats

    def _is_settled(self, value: float, result: Result) -> bool:
        earlier = self.record.settled.get(repr(value))
        if result.status is Status.EXHAUSTED or earlier is None:
            return result.status is Status.EXHAUSTED
        return self.run.spec.noisy or legs.is_near(earlier, result)

    def _span(self) -> list[float] | None:
        """The limit's column under the loosest value, and its score at the tightest one.

        None unless it is one simulated inequality.
        """
        spec = self.specs[self.loosest]
        goal, limit = spec.goal, self.limit.against(self.loosest)
        is_known = all(map(goal.definitions.is_static, limit.names))
        if spec.cases or is_known or limit.text not in goal.layout.g:
            return None
        width = max(self.specs) - min(self.specs)
        return [1 + goal.layout.g.index(limit.text), -width / goal.sizes[limit.text]]


def _links(spec: Spec) -> list[Limit]:
    return [limit for text in spec.subject_to for limit in parse_limit(text)]


def _spec_at(spec: Spec, limit: Limit, value: float) -> Spec:
    links = [limit.against(value) if link == limit else link for link in _links(spec)]
    return spec.revised(subject_to=[link.text for link in links], moves_x0=True)


def _checked(values: Any) -> list[float]:
    listed = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    if not listed:
        raise InputError(f"A sweep needs a list of one or more numbers, but got {values!r}.")
    return [checks.number("Each value of a sweep", value) for value in listed]


def _outward(values: Iterable[float], own: float) -> list[float]:
    """From the value nearest to the problem's own, so that each search has a neighbour done."""
    rising = sorted(values)
    first = rising.index(min(rising, key=lambda value: abs(value - own)))
    return rising[first:] + rising[:first][::-1]


@contextmanager
def _study(checkpoint: PathLike | None, budget: Any) -> Iterator[PathLike | None]:
    """Every evaluation must be scored again, and a run without a file keeps only so many."""
    if checkpoint is not None or (isinstance(budget, int | float) and budget <= KEPT_ROWS):
        yield checkpoint
        return
    with TemporaryDirectory(prefix="eabc-sweep-") as folder:
        yield Path(folder) / "sweep.eabc"
