"""One design in all its cases, outside any study: its outputs and its worst margins."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from eabc_opt.evaluation.answers import Answers
from eabc_opt.goal.misfit import MISFIT
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.problem.margins import LimitRecord, limit_records, tightest, without_pass_rate
from eabc_opt.problem.spec import Spec
from eabc_opt.support.display import aligned


@dataclass(repr=False)
class Verification:
    """Holds what one design gave.

    Attributes
    ----------
    feasible : bool
        Whether every simulation worked and met every limit.
    limits : list
        For each limit as it was written, the record of its worst case, as in a `Result`.
    cases : dict
        The outputs by the label of each case that worked. Without cases, the label is "".
    causes : list of str
        Why the other simulations failed.
    pass_rate, low, high : float or None
        Of a sample of built parts: the share that passed, and the ends of its 95% interval.
    """

    n_cases: int
    n_passed: int
    worst: list[tuple[LimitRecord, int, int]]  # by written limit; with its passes and its cases
    causes: list[str]
    ranges: dict[str, tuple[float, float]]  # of the objectives
    cases: dict[str, dict[str, float]] = field(default_factory=dict)
    is_sample: bool = False  # then the counts are of built parts, each in all its cases
    lacks_pass_rate: bool = False  # the goal has one, which nominal simulations do not tell

    @property
    def pass_rate(self) -> float | None:
        return self.n_passed / self.n_cases if self.is_sample else None

    @property
    def low(self) -> float | None:
        """Clopper and Pearson's bound, like `high`."""
        passed, failed = self.n_passed, self.n_cases - self.n_passed
        return (
            (float(scipy.special.betaincinv(passed, failed + 1, 0.025)) if passed else 0.0)
            if self.is_sample
            else None
        )

    @property
    def high(self) -> float | None:
        passed, failed = self.n_passed, self.n_cases - self.n_passed
        return (
            (float(scipy.special.betaincinv(passed + 1, failed, 0.975)) if failed else 1.0)
            if self.is_sample
            else None
        )

    @property
    def feasible(self) -> bool:
        return self.n_passed == self.n_cases

    @property
    def limits(self) -> list[LimitRecord]:
        return [record for record, _, _ in self.worst]

    @property
    def outputs(self) -> dict[str, float]:
        """The outputs of a problem without cases."""
        return self.cases.get("", {})

    def __repr__(self) -> str:
        rows = [
            (name, f"{low:.6g}" + f" to {high:.6g}" * (low != high), "")
            for name, (low, high) in self.ranges.items()
        ]
        rows += [
            (own.written, f"{own.value:.6g}", f"margin {own.margin:.3g} {own.where}".rstrip())
            for own in self.limits
        ]
        verdict = f"The design is {'' if self.feasible else 'not '}feasible."
        if self.is_sample:
            verdict = f"{self.n_passed:,} of {self.n_cases:,} parts pass: {self.pass_rate:.1%} "
            verdict += f"(95% interval: {self.low:.1%} to {self.high:.1%})."
        elif self.lacks_pass_rate:
            verdict = f"The nominal design {'meets' if self.feasible else 'misses'} its limits. "
            verdict += "Its pass rate takes samples."
        failures = [f"A simulation failed: {cause}." for cause in self.causes[:1]]
        return "\n".join([verdict, *aligned(rows), *failures])


def verification(spec: Spec, answers: Answers) -> Verification:
    """Judge the simulations of one design. A simulation that fails does not pass."""
    spec, x = spec.bound_to(answers.goal), answers.x
    rules, records, cases = spec.rules(*answers.layout.counts), list[LimitRecord](), {}
    worked, n_passed = np.flatnonzero(~answers.failed), 0
    for row in worked.tolist():
        values, outputs = answers.values[row], answers.derived.named(row)
        label = spec.cases.labels[int(x[row, -1])] if spec.cases else None
        own = without_pass_rate(
            spec, limit_records(spec, answers.layout, rules, x[row], values, outputs)
        )
        records += [replace(own[k], case=label) for k in tightest(own)]
        n_passed += all(record.margin >= 0 for record in own)
        cases[label or ""] = outputs or dict(
            zip(("f", *answers.layout.names), values.tolist(), strict=True)
        )
    records = [replace(record, binding=False) for record in records if record.margin < np.inf]
    objectives = answers.goal.as_given(answers.layout, answers.values[worked])[0]
    columns = objectives.reshape(len(worked), -1).T if len(worked) else ()
    ranges = {
        n: (float(own.min()), float(own.max()))
        for n, own in zip(spec.goal.objectives, columns, strict=False)
    }
    if spec.goal.uses_pass_rate:
        ranges.pop(PASS_RATE, None)
    if MISFIT in ranges and spec.measured:
        total = sum(outputs[MISFIT] for outputs in cases.values())
        ranges[MISFIT] = total, total
    causes = [answers.cause(row) for row in np.flatnonzero(answers.failed).tolist()]
    return Verification(
        len(x), n_passed, worst_of(records), causes, ranges, cases, False, spec.goal.uses_pass_rate
    )


def worst_of(records: list[LimitRecord]) -> list[tuple[LimitRecord, int, int]]:
    """Return each written limit's worst record, with the numbers of its passes and its records."""
    worst = []
    for k in tightest(records):
        met = [record.margin >= 0 for record in records if record.written == records[k].written]
        worst.append((records[k], sum(met), len(met)))
    return worst
