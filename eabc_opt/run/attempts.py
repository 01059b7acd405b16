"""Calling an evaluator, timing it, and turning its exceptions into failures where that is wanted.

This is all that runs in a worker.
"""

from itertools import repeat
from time import perf_counter

import numpy as np

from eabc_opt.evaluation.answers import Answers, Note
from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.goal.layout import Layout
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import ShapeError

MAX_CAUSE_LENGTH = 300

Timed = tuple[list[float], Layout, Note | None, float]  # an evaluator's reply, and its seconds
Seeds = list[int] | None  # one per point, for an evaluator that takes them


def attempt_point(evaluator: Evaluator, x: Floats, seed: int | None, skip: bool) -> Timed:
    began = perf_counter()
    try:
        values, layout, note = (
            evaluator.reply(x) if seed is None else evaluator.reply_with_seed(x, seed)
        )
    except Exception as error:
        if not skip or isinstance(error, ShapeError):
            raise
        values, layout, note = [np.nan], Layout(), Note(describe(error))
    return values, layout, note, perf_counter() - began


def attempt(evaluator: Evaluator, x: Floats, seeds: Seeds, skip: bool) -> list[Answers]:
    """Answers for the rows of `x`: one block for all, or one for each."""
    if not evaluator.vectorized:
        pairs = zip(x, seeds or repeat(None), strict=False)
        return [gathered([attempt_point(evaluator, point, seed, skip)]) for point, seed in pairs]
    began = perf_counter()
    try:
        answers = evaluator.answer(x)
    except Exception as error:
        if not skip or isinstance(error, ShapeError):
            raise
        if len(x) == 1:
            return [Answers.failure(Note(describe(error)), perf_counter() - began)]
        # One bad point must not fail the others in its block.
        return [retried(attempt(evaluator, point[None], None, skip)[0]) for point in x]
    answers.seconds = (perf_counter() - began) / len(x)
    return [answers]


def gathered(replies: list[Timed]) -> Answers:
    """One table from replies that share a layout."""
    values, layouts, notes, seconds = zip(*replies, strict=True)
    by_row = {row: note for row, note in enumerate(notes) if note is not None}
    return Answers(np.array(values, dtype=float), layouts[0], np.array(seconds), by_row)


def retried(answers: Answers) -> Answers:
    for row in range(len(answers.values)):
        answers.notes.setdefault(row, Note()).retries += 1
    return answers


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:MAX_CAUSE_LENGTH]
