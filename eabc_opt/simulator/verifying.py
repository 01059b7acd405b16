"""One design in many cases, outside any study: its worst margins, and the share that pass."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from eabc_opt.evaluation.binding import NameCheck
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.cases import WEIGHT, Cases, Values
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


def jobs_with_samples(path: Path, samples: Path) -> tuple[list[Job], list[str]]:
    """Return jobs whose cases are the samples, and remarks on what that changes.

    If the samples give every column of the job's own cases, they take their place in one job.
    Otherwise each sample gets a job, with its values in every one of the job's own cases.
    """
    document = read_job_file(path)
    own = cases_of(document, path.parent)
    cases = read_cases(samples, document.simulator.encoding.get(samples.name))
    cases = cases.spelt_as([*document.define, *(own.columns if own else ())])
    exact = document.simulator.model_copy(update={"noisy": False})

    def job_in(rows: dict[str, Values], limits: list[str]) -> Job:
        changes = {"cases": rows, "subject_to": limits, "simulator": exact}
        return job_of(document.model_copy(update=changes), path)

    def applies(text: str) -> bool:
        patterns = parse_limit(text)[0].cases
        return all(p in cases.labels or wildcards.matches(p, cases.labels) for p in patterns)

    if own and {*own.columns} - {*cases.columns, WEIGHT}:
        corners, limits = own.by_label().items(), document.subject_to
        jobs = [job_in({k: row | sample for k, row in corners}, limits) for sample in cases.rows]
        remarks = [f"Each sample is simulated in all {len(corners):,} cases of the job."]
    else:
        jobs = [job_in(cases.by_label(), list(filter(applies, document.subject_to)))]
        remarks = [f"{text}: left out." for text in document.subject_to if not applies(text)]
    _require_used(jobs[0], cases, samples)
    return jobs, remarks


def _require_used(job: Job, samples: Cases, path: Path) -> None:
    """Refuse a column of numbers that changes nothing, since the yield would be too good."""
    goal, cases = job.problem.spec.goal, job.problem.spec.cases
    assert cases is not None
    used = {*(cases.columns if cases.given is None else cases.given), *goal.scored, WEIGHT}
    used.update(*goal.definitions.uses.values())
    unused = [name for name in samples.numeric if name not in used]
    if cases.given is None:  # the program gets every column, so only a near miss shows a slip
        named = {*goal.scored, *(n for uses in goal.definitions.uses.values() for n in uses)}
        meant = [*named, *job.problem.spec.define]
        unused = [
            n for n in samples.numeric if n not in meant and suggestion(n, meant, offer_all=False)
        ]
    if unused or not used.intersection(samples.columns):
        unused = unused or samples.columns
        raise InputError(
            f"No marker or formula uses {listing(unused)} of {path}, so that would change no "
            "simulation. Name the columns as the job does, or remove them. "
            + suggestion(unused[0], goal.names.defined, offer_all=False)
        )


def verify_samples(jobs: list[Job], design: Floats, workers: int) -> Verification:
    """Verify a design in what `jobs_with_samples` gave. A sample must pass in all its cases."""
    parts = [verify(job, design, workers) for job in jobs]
    if len(parts) == 1:
        return parts[0]
    ends = {name: [part.ranges[name] for part in parts if part.ranges] for name in parts[0].ranges}
    return Verification(
        len(parts),
        sum(part.n_passed == part.n_cases for part in parts),
        _worst([record for part in parts for record, _, _ in part.worst]),
        [part.causes[0] for part in parts if part.causes],
        {name: (np.min(pairs), np.max(pairs)) for name, pairs in ends.items()},
    )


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
    return Verification(len(x), n_passed, _worst(records), causes, ranges)


def _worst(records: list[LimitRecord]) -> list[tuple[LimitRecord, int, int]]:
    """Return each written limit's worst record, with the numbers of its passes and its records."""
    worst = []
    for k in tightest(records):
        met = [record.margin >= 0 for record in records if record.written == records[k].written]
        worst.append((records[k], sum(met), len(met)))
    return worst
