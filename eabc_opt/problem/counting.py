"""Counting the built parts of one design that pass, outside any study."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.problem.built import drawn_parts
from eabc_opt.problem.margins import LimitRecord, limit_records, tightest
from eabc_opt.problem.spec import Spec
from eabc_opt.problem.verification import Verification
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import whole_number
from eabc_opt.support.errors import InputError

MOST_SIMULATIONS = 1_000_000
AT_ONCE = 2000  # simulations, so that long curves take bounded memory


def sampled_parts(spec: Spec, design: Floats, samples: Any) -> Floats:
    """Return the simulations of so many random parts. They are the same at every call."""
    count = whole_number("samples", samples, 1)
    if not spec.tolerances:
        raise InputError("samples are drawn from tolerances, but the problem has none. Give them.")
    if count * spec.n_cases > MOST_SIMULATIONS:
        raise InputError(
            f"{count:,} parts take {count * spec.n_cases:,} simulations, but the limit is "
            f"{MOST_SIMULATIONS:,}. Ask for fewer."
        )
    return drawn_parts(spec, design, count, np.random.default_rng(0))


def counted(spec: Spec, x: Floats, simulate: Callable[[Floats], Answers]) -> Verification:
    """Simulate parts, each of which has a row of `x` in every case, and count those that pass."""
    size, n_passed = max(AT_ONCE // spec.n_cases, 1) * spec.n_cases, 0
    worst, n_met, causes = dict[str, LimitRecord](), dict[str, int](), list[str]()
    for start in range(0, len(x), size):
        answers = simulate(x[start : start + size])
        own = spec.bound_to(answers.goal)
        rules = own.rules(*answers.layout.counts)
        written = answers.goal.written_texts
        texts = np.array([written.get(text, text) for text in answers.layout.names], dtype=object)
        margins = np.where(answers.failed[:, None], np.inf, rules.margins(answers.values))
        works = ~answers.failed.reshape(-1, spec.n_cases).any(axis=1)
        counts, passes = answers.goal.judges_parts(answers.layout), works.copy()
        for text in dict.fromkeys(texts[counts].tolist()):
            least = margins[:, counts & (texts == text)].min(axis=1)
            is_met = works & (least.reshape(-1, spec.n_cases) >= 0).all(axis=1)
            passes, n_met[text] = passes & is_met, n_met.get(text, 0) + int(is_met.sum())
            if np.isfinite(least.min()):
                record = _record(own, answers, int(least.argmin()), text)
                worst[text] = min(worst.get(text, record), record, key=lambda one: one.margin)
        n_passed += int(passes.sum())
        causes += map(answers.cause, np.flatnonzero(answers.failed).tolist())
    records, n_parts = [*worst.values()], len(x) // spec.n_cases
    limits = [(records[k], n_met[records[k].written], n_parts) for k in tightest(records)]
    return Verification(n_parts, n_passed, limits, causes, {}, is_sample=True)


def _record(spec: Spec, answers: Answers, row: int, written: str) -> LimitRecord:
    rules, x = spec.rules(*answers.layout.counts), answers.x[row]
    records = limit_records(
        spec, answers.layout, rules, x, answers.values[row], answers.derived.named(row)
    )
    record = min((own for own in records if own.written == written), key=lambda own: own.margin)
    return replace(
        record, binding=False, case=spec.cases.labels[int(x[-1])] if spec.cases else None
    )
