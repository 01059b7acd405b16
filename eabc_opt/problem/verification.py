"""One design in all its cases, outside any study: its outputs and its worst margins."""

from dataclasses import dataclass, field, replace

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.goal.misfit import MISFIT
from eabc_opt.problem.margins import LimitRecord, limit_records, tightest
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
    """

    n_cases: int
    n_passed: int
    worst: list[tuple[LimitRecord, int, int]]  # by written limit; with its passes and its cases
    causes: list[str]
    ranges: dict[str, tuple[float, float]]  # of the objectives
    cases: dict[str, dict[str, float]] = field(default_factory=dict)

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
        own = limit_records(spec, answers.layout, rules, x[row], values, outputs)
        records += [replace(own[k], case=label) for k in tightest(own)]
        n_passed += all(record.margin >= 0 for record in own)
        cases[label or ""] = outputs or dict(
            zip(("f", *answers.layout.names), values.tolist(), strict=True)
        )
    records = [replace(record, binding=False) for record in records if record.margin < np.inf]
    objectives = answers.goal.as_given(answers.layout, answers.values[worked])[0]
    columns = objectives.reshape(len(worked), -1).T if len(worked) else ()
    ranges = {
        n: (own.min(), own.max()) for n, own in zip(spec.goal.objectives, columns, strict=False)
    }
    if MISFIT in ranges and spec.measured:
        total = np.sum([outputs[MISFIT] for outputs in cases.values()])
        ranges[MISFIT] = total, total
    causes = [answers.cause(row) for row in np.flatnonzero(answers.failed).tolist()]
    return Verification(len(x), n_passed, worst_of(records), causes, ranges, cases)


def worst_of(records: list[LimitRecord]) -> list[tuple[LimitRecord, int, int]]:
    """Return each written limit's worst record, with the numbers of its passes and its records."""
    worst = []
    for k in tightest(records):
        met = [record.margin >= 0 for record in records if record.written == records[k].written]
        worst.append((records[k], sum(met), len(met)))
    return worst
