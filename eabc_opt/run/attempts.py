"""Calling an evaluator, timing it, and turning its exceptions into failures where that is wanted.

This is all that runs in a worker.
"""

from itertools import repeat
from time import perf_counter

import numpy as np

from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Failure, Note, Observations, Schema
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import ShapeError

MAX_CAUSE_LENGTH = 300

Timed = tuple[list[float], Schema, Note | None, float]  # an evaluator's reply, and its seconds
Seeds = list[int] | None  # one per point, for an evaluator that takes them


def attempt_point(evaluator: Evaluator, x: Floats, seed: int | None, skip: bool) -> Timed:
    began = perf_counter()
    try:
        values, schema, note = (
            evaluator.reply(x) if seed is None else evaluator.reply_with_seed(x, seed)
        )
    except Exception as error:
        if not skip or isinstance(error, ShapeError):
            raise
        values, schema, note = [], Schema(), Note(Failure(describe(error)))
    return values, schema, note, perf_counter() - began


def attempt(evaluator: Evaluator, x: Floats, seeds: Seeds, skip: bool) -> list[Observations]:
    """Observations for the rows of `x`: one block for all, or one for each."""
    if not evaluator.vectorized:
        pairs = zip(x, seeds or repeat(None), strict=False)
        return [gathered([attempt_point(evaluator, point, seed, skip)]) for point, seed in pairs]
    began = perf_counter()
    try:
        observed = evaluator.observe(x)
    except Exception as error:
        if not skip or isinstance(error, ShapeError):
            raise
        if len(x) == 1:
            return [Observations.failure(describe(error), perf_counter() - began)]
        # One bad point must not fail the others in its block.
        return [retried(attempt(evaluator, point[None], None, skip)[0]) for point in x]
    observed.seconds = (perf_counter() - began) / len(x)
    return [observed]


def gathered(replies: list[Timed]) -> Observations:
    """One table from replies that share a schema."""
    values, schemas, notes, seconds = zip(*replies, strict=True)
    by_row = {row: note for row, note in enumerate(notes) if note is not None}
    return Observations(np.array(values, dtype=float), schemas[0], np.array(seconds), by_row)


def retried(observed: Observations) -> Observations:
    for row in range(len(observed)):
        observed.notes.setdefault(row, Note()).retries += 1
    return observed


def death() -> Observations:
    return Observations.failure("the worker process died")


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:MAX_CAUSE_LENGTH]
