"""Simulating one design of a job in many cases or samples, outside any study."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.binding import NameCheck
from eabc_opt.evaluation.observations import Observations, Reply
from eabc_opt.goal.cases import WEIGHT, Cases, Values
from eabc_opt.problem.counting import counted
from eabc_opt.problem.stated import read_cases
from eabc_opt.problem.verification import Verification, verification, worst_of
from eabc_opt.simulator.job import Job, cases_of, job_of
from eabc_opt.simulator.keeping import folder_names
from eabc_opt.simulator.schema import read_job_file
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.limits import parse_limit

PART_LABELS = ("id", "part", "sample", "no")  # columns that only number the rows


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
    samples = samples.spelt_as(used)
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


def verify_samples(
    jobs: list[Job], design: Floats, workers: int, keep: Path | None, is_sample: bool
) -> Verification:
    """Verify a design in what `jobs_with_samples` gave. A sample must pass in all its cases."""
    homes = (
        [keep] if len(jobs) == 1 else [keep and keep / f"sample-{k + 1}" for k in range(len(jobs))]
    )
    parts = [verify(job, design, workers, home) for job, home in zip(jobs, homes, strict=True)]
    if len(parts) == 1:
        return replace(parts[0], is_sample=is_sample)
    ends = {name: [part.ranges[name] for part in parts if part.ranges] for name in parts[0].ranges}
    return Verification(
        len(parts),
        sum(part.n_passed == part.n_cases for part in parts),
        worst_of([record for part in parts for record, _, _ in part.worst]),
        [part.causes[0] for part in parts if part.causes],
        {name: (np.min(pairs), np.max(pairs)) for name, pairs in ends.items()},
        is_sample=True,
    )


def verify(job: Job, design: Floats, workers: int, keep: Path | None) -> Verification:
    """Simulate a design in every case. With `keep`, each case's files go into a folder there."""
    spec = job.problem.spec
    x = spec.simulations(design[None])
    assert spec.cases is not None
    folders = [*folder_names(dict(enumerate(spec.cases.by_label()))).values()]
    with _simulating(job, workers, keep, iter(folders)) as simulate:
        return verification(spec, simulate(x))


def count_parts(job: Job, x: Floats, workers: int, keep: Path | None) -> Verification:
    """Simulate built parts, which have a row of `x` in every case, and count those that pass."""
    cases = job.problem.spec.cases
    names = [*folder_names(dict(enumerate(cases.by_label()))).values()] if cases else [""]
    folders = (f"part-{k}/{name}" for k in itertools.count(1) for name in names)
    with _simulating(job, workers, keep, folders) as simulate:
        return counted(job.problem.spec, x, simulate)


def parts_in(job: Job, design: Floats, table: Path) -> Floats:
    """Return the simulations of the parts in a table, whose columns are built values."""
    spec, given = job.problem.spec, read_cases(table)
    given = given.spelt_as(names := [*spec.tolerances.by_name])
    if not (numeric := [name for name in given.numeric if name.casefold() not in PART_LABELS]):
        raise InputError(f"{table} needs a column of numbers for some of {listing(names)}.")
    x = np.tile(spec.simulations(design[None]), (len(given.rows), 1))
    for name in numeric:
        if name not in names:
            raise InputError(
                f"{table} has the column {name}, which has no tolerance. {suggestion(name, names)}"
            )
        x[:, spec.space.names.index(name)] = np.repeat(
            [row[name] for row in given.rows], spec.n_cases
        )
    return spec.space.as_written(x)


@contextmanager
def _simulating(
    job: Job, workers: int, keep: Path | None, folders: Iterator[str]
) -> Iterator[Callable[[Floats], Answers]]:
    """Yield a function that simulates rows of `x`. With `keep`, each gets the next folder there."""
    evaluator, check, seeds = job.evaluator, NameCheck(), itertools.count(1)

    def one(x: Floats, seed: int, folder: str) -> Reply:
        reply = evaluator.reply_with_seed(x, seed)
        if keep is not None and (note := reply[2]) and note.evidence:
            note.evidence.keep_at(keep / folder)
        return reply

    def simulate(x: Floats) -> Answers:
        answers = job.problem.spec.scored(
            x, Observations.stacked(list(pool.map(one, x, seeds, folders)))
        )
        check.check(answers, evaluator.mentions)
        return answers

    evaluator.check(is_local=True)
    evaluator.open(None, is_local=True)
    with ThreadPoolExecutor(workers) as pool, closing(evaluator):
        try:
            yield simulate
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
