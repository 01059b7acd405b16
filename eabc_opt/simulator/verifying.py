"""One design in many cases, outside any study: its worst margins, and the share that pass."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from eabc_opt.evaluation.binding import NameCheck
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.cases import WEIGHT
from eabc_opt.goal.definitions import MISFIT
from eabc_opt.problem.margins import LimitRecord, limit_records, tightest
from eabc_opt.problem.stated import read_cases
from eabc_opt.run.run import Run
from eabc_opt.simulator.job import Job, cases_of, job_of
from eabc_opt.simulator.schema import read_job_file
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.limits import parse_limit


@dataclass
class Verification:
    n_cases: int
    n_passed: int
    worst: list[tuple[LimitRecord, int, int]]  # by written limit; with its passes and its cases
    causes: list[str]  # of the simulations that failed
    ranges: dict[str, tuple[float, float]]  # of the objectives

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, at 95%, for the share that pass."""
        low, high = binomtest(self.n_passed, self.n_cases).proportion_ci()
        return low, high


def job_with_samples(path: Path, samples: Path) -> tuple[Job, list[str]]:
    """The job with other cases, and remarks on what that changes.

    A column takes the place of a constant in [define]. One that is lacking is the first case's.
    """
    document = read_job_file(path)
    cases, own = (
        read_cases(samples, document.simulator.encoding.get(samples.name)),
        cases_of(document, path.parent),
    )
    cases = cases.spelt_as([*document.define, *(own.columns if own else ())])
    lent = (
        {n: v for n, v in own.rows[0].items() if n not in (*cases.columns, WEIGHT)} if own else {}
    )
    remarks = [f"{listing(lent)}: as in the case {own.labels[0]}."] if own and lent else []

    def applies(text: str) -> bool:
        patterns = parse_limit(text)[0].cases
        return all(p in cases.labels or wildcards.matches(p, cases.labels) for p in patterns)

    remarks += [f"{text}: left out." for text in document.subject_to if not applies(text)]
    changes = {
        "cases": {label: lent | row for label, row in cases.by_label().items()},
        "subject_to": list(filter(applies, document.subject_to)),
        "simulator": document.simulator.model_copy(update={"noisy": False}),
    }
    job = job_of(document.model_copy(update=changes), path)
    given = job.problem.spec.cases
    used = {*(given.given or given.columns), *job.problem.spec.goal.scored} if given else set()
    used.update(*job.problem.spec.goal.definitions.uses.values())
    if (given and given.given == ()) or not used.intersection(cases.columns):
        raise InputError(
            f"No marker or formula uses a column of {samples} ({listing(cases.columns)}), so all "
            "its simulations would be alike. Name the columns as the job does."
        )
    return job, remarks


def design_at(job: Job, at: str | None) -> Floats:
    """``best``, an id, or ``name=value,...``. What is not named is the start's, or mid-range."""
    spec = job.problem.spec
    space = spec.designs
    x = spec.x0[0] if len(spec.x0) else space.decode(np.full((1, space.dim), 0.5))[0]
    if at is None:
        return x
    if "=" not in at:
        return space.checked_points(_of_study(job, at.strip()), "The study's design")[0]
    params = space.params(x)
    for pair in filter(str.strip, at.split(",")):
        name, _, value = (part.strip() for part in pair.partition("="))
        if name not in params:
            raise InputError(
                f"--at names {name!r}, which is no variable. {suggestion(name, params)} Write "
                "name=value,name=value, with decimal points."
            )
        try:
            params[name] = value if name in space.choices else float(value)
        except ValueError:
            raise InputError(f"--at has {name}={value}, which is not a number.") from None
    return space.checked_points(params, "--at")[0]


def _of_study(job: Job, at: str) -> dict[str, object]:
    if at.casefold() != "best" and not (at.isdecimal() and len(at) < 18):
        raise InputError(f"--at takes best, a simulation's id or name=value,..., but is {at!r}.")
    run = Run.open(job.study)
    x = run.points(np.array([int(at)])).get(int(at)) if at.isdecimal() else run.best and run.best.x
    if not isinstance(x, np.ndarray):
        what = f"simulation {at}" if at.isdecimal() else "best design yet"
        raise InputError(f"{job.study} has no {what}. eabc export lists what it has.")
    return run.spec.designs.params(run.spec.goal.designs(x))


def verify(job: Job, design: Floats, workers: int) -> Verification:
    """A simulation that fails does not pass."""
    spec, evaluator = job.problem.spec, job.evaluator
    x = spec.simulations(design[None])
    assert spec.cases is not None
    labels = spec.cases.labels
    evaluator.check(is_local=True)
    evaluator.open(None, is_local=True)
    with ThreadPoolExecutor(workers) as pool, closing(evaluator):
        try:
            replies = list(pool.map(evaluator.reply_with_seed, x, range(1, len(x) + 1)))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    answers = spec.scored(x, Observations.stacked(replies))
    NameCheck().check(answers, evaluator.mentions)
    spec = spec.bound_to(answers.goal)
    rules, records = spec.rules(*answers.layout.counts), list[LimitRecord]()
    worked, n_passed = np.flatnonzero(~answers.failed), 0
    for row in worked.tolist():
        values, outputs = answers.values[row], answers.derived.named(row)
        own = limit_records(spec, answers.layout, rules, x[row], values, outputs)
        records += [replace(own[k], case=labels[row]) for k in tightest(own)]
        n_passed += all(record.margin >= 0 for record in own)
    records = [replace(record, binding=False) for record in records if record.margin < np.inf]
    worst = []
    for k in tightest(records):
        met = [record.margin >= 0 for record in records if record.written == records[k].written]
        worst.append((records[k], sum(met), len(met)))
    objectives = answers.goal.as_given(answers.layout, answers.values[worked])[0]
    columns = zip(
        spec.goal.objectives,
        objectives.reshape(len(worked), -1).T if len(worked) else (),
        strict=False,
    )
    ranges = {name: (own.min(), own.max()) for name, own in columns}
    if MISFIT in ranges and spec.measured:
        total = np.sum([answers.derived.named(row)[MISFIT] for row in worked.tolist()])
        ranges[MISFIT] = total, total
    causes = [answers.cause(row) for row in np.flatnonzero(answers.failed).tolist()]
    return Verification(len(x), n_passed, worst, causes, ranges)
