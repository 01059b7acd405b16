"""The best design for each value of one limit, from one budget and one store of evaluations."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from typing import Any

from eabc_opt.estimators.base import Optimizer, opened_run
from eabc_opt.problem.problem import Problem
from eabc_opt.problem.spec import Spec
from eabc_opt.result import Result, Status
from eabc_opt.run.options import RunOptions
from eabc_opt.run.run import Run
from eabc_opt.run.workers import worker_count
from eabc_opt.study.journal import KEPT_ROWS
from eabc_opt.support import checks
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike
from eabc_opt.sweeps.turns import Turns
from eabc_opt.syntax.limits import Limit, parse_limit

ENDS_THE_SWEEP = (
    Status.MAX_TIME,
    Status.CALLBACK,
    Status.INTERRUPTED,
    Status.ALL_FAILED,
    Status.OUTAGE,
)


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
    specs = {value: _spec_at(problem.spec, limit, value) for value in _checked(values)}
    problem.evaluator.check(options.executor is None)
    with (
        _study(options.checkpoint, optimizer.max_evals) as path,
        opened_run(
            optimizer,
            problem,
            path,
            worker_count(options),
            asynchronous=options.asynchronous,
            evaluator=problem.evaluator,
            recheck=options.recheck,
        ) as run,
    ):
        if run.point_to_recheck() is not None:
            checked = optimizer._drive(problem, replace(options, max_time=0))
            if checked.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
        own = (limit.right if limit.left.terms else limit.left).constant
        searched = _search_each(
            optimizer, problem, run, {v: specs[v] for v in _outward(specs, own)}, options
        )
        last = next(reversed(searched.values()), None)
        return {
            value: _final(run, spec, searched.get(value), last) for value, spec in specs.items()
        }


def _search_each(
    optimizer: Optimizer, problem: Problem, run: Run, specs: dict[float, Spec], options: RunOptions
) -> dict[float, Result]:
    """Each value's latest result, in the order in which those ended."""
    began, turns = monotonic(), Turns(list(specs), run)
    while turn := turns.next():
        value, n_evals = turn
        left = options.max_time and max(0.0, options.max_time - (monotonic() - began))
        with run.pursuing(specs[value], n_evals):
            result = optimizer._drive(problem, replace(options, max_time=left))
        turns.note(value, result)
        if result.status in ENDS_THE_SWEEP:
            break
    return turns.results


def _final(run: Run, spec: Spec, own: Result | None, last: Result | None) -> Result:
    """Judged by every evaluation, also the later ones. A confirmed noisy answer stands."""
    if own is not None and own.n_repeats:
        return replace(own, nfev=run.nfev)
    with run.pursuing(spec, 0):
        if last is not None and last.status in ENDS_THE_SWEEP:
            run.stop(last.status)
        elif own is not None and own.status is Status.TARGET:
            run.stop(own.status)
        result = run.result()
    # The search that ended at this very point had the best view of its prices.
    is_same = own is not None and (own.x == result.x).all()
    return replace(result, limits=own.limits) if own and is_same else result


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
