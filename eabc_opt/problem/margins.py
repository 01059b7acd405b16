"""How one point stands to each of its limits, in the user's units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.spec import Spec
from eabc_opt.support.arrays import Floats
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.limits import Limit

NEAR = 1e-4  # the margin, on the search's scale, within which a limit binds if no model tells


@dataclass(frozen=True)
class LimitRecord:
    """One constraint at the best point.

    Attributes
    ----------
    text : str
        The limit as it was written, or the constraint's name.
    value : float
        What is limited: the side that is not a plain number, or else g or h.
    margin : float
        The room that is left, negative where the limit is missed.
    binding : bool
        Whether the limit holds the objective back.
    price : float or None
        The objective's gain per unit by which the limit is relaxed, if the data tell.
    unit : str
        Of `value` and `margin`, if one was given.
    case : str or None
        With cases, the label of the worst one, which the record describes.
    written : str
        The limit that the user wrote, which a wildcard may have made into many.
    scale : float
        The factor from its entry in ``g`` or ``h`` to those units.
    """

    text: str
    value: float
    margin: float
    binding: bool
    price: float | None = None
    unit: str = ""
    scale: float = field(default=1.0, repr=False)
    case: str | None = None
    written: str = field(default="", repr=False)

    @property
    def where(self) -> str:
        """Which match of a wildcard it is, and in which case."""
        own = [word for word in self.text.split() if word not in self.written.split()]
        return " ".join([*own[: bool(self.written)], *[f"in {self.case}"] * bool(self.case)])


def tightest(limits: Sequence[LimitRecord]) -> list[int]:
    """For each limit as it was written, its worst record: the missed first, then the binding."""
    order = sorted(
        range(len(limits)),
        key=lambda k: (
            limits[k].margin >= 0,
            not limits[k].binding,
            limits[k].margin / limits[k].scale,
        ),
    )
    first: dict[Any, int] = {}
    for k in order:
        first.setdefault(limits[k].written or k, k)
    return list(first.values())


def limit_records(
    spec: Spec,
    layout: Layout,
    rules: Rules,
    x: Floats,
    values: Floats,
    outputs: Mapping[str, float],
) -> tuple[LimitRecord, ...]:
    """Return a record per column of g and h, and then one per known limit that is no column."""
    scales, margins = spec.scales(layout), rules.margins(values)
    x = spec.goal.designs(x)
    named = {**outputs, **{n: column.item() for n, column in spec.designs.numbers(x[None]).items()}}
    stated = {limit.text: limit for limit in spec.goal.limits}
    records, written = [], spec.goal.written_texts
    for j, text in enumerate(layout.names[rules.n_further :], rules.n_further):
        gap, margin = float(values[1 + j] * scales[j]), float(margins[j] * scales[j])
        scale = _size(stated[text], named) if text in stated else 0.0
        scale = scale or float(scales[j])
        binds = margin <= NEAR * scale or j >= rules.n_ineq
        value, unit = _limited(spec, stated[text], named, gap) if text in stated else (gap, "")
        origin = written.get(text, text)
        records.append(LimitRecord(text, value, margin, binds, None, unit, scale, None, origin))
    return (*records, *_other_known(spec, layout, x, named))


def without_pass_rate(spec: Spec, limits: Sequence[LimitRecord]) -> list[LimitRecord]:
    """Return the records that a single simulation can speak for."""
    first = len(spec.goal.objectives)
    return [limit for j, limit in enumerate(limits, first) if j not in spec.goal.rate_columns]


def unit_of(units: Mapping[str, str], name: str) -> str:
    """A unit may be given for a wildcard."""
    shared = (unit for key, unit in units.items() if "*" in key and wildcards.matches(key, [name]))
    return units.get(name) or next(shared, "")


def _size(limit: Limit, named: Mapping[str, float]) -> float:
    """Return the larger side of a limit between names, or 0 for one that has a number to go by."""
    if limit.excess.constant or len(limit.excess.terms) < 2 or not named.keys() >= {*limit.names}:
        return 0.0
    size = max(abs(float(side.value(named))) for side in (limit.left, limit.right))
    return size if np.isfinite(size) else 0.0


def _limited(spec: Spec, limit: Limit, named: Mapping[str, float], gap: float) -> tuple[float, str]:
    """The value and unit of the side that is limited. Without the outputs, the gap may tell."""
    subject = limit.subject
    units = {unit_of(spec.unit_labels, name) for name in subject.names}
    unit = units.pop() if len(units) == 1 and {abs(c) for c, _ in subject.terms} == {1} else ""
    if all(name in named for name in subject.names):
        return float(subject.value(named)), unit
    is_left = subject is limit.left
    other = limit.right if is_left else limit.left
    bound = other.value({name: named.get(name, np.nan) for name in other.names})
    return float(bound + (gap if is_left != (">" in limit.sign) else -gap)), unit


def _other_known(
    spec: Spec, layout: Layout, x: Floats, named: Mapping[str, float]
) -> Iterator[LimitRecord]:
    limits = spec.designs.limits
    if limits is None:
        return
    linear, gaps = limits.linear, limits.linear.gaps(x[None])[0]
    for k, limit in enumerate(limits.stated):
        if layout.place(limit.text, limit.is_equality) < 0:
            gap = limit.difference(named) if gaps[k] else 0.0
            margin = (limit.tolerance - abs(gap) if limit.tolerance else -gap) + 0.0
            binds = linear.is_equality[k] or -linear.excess(gaps)[k] <= NEAR * linear.spans[k]
            value, unit = _limited(spec, limit, named, gap)
            yield LimitRecord(
                limit.text, value, margin, bool(binds), None, unit, written=limit.text
            )
    if limits.functions.functions:
        coded = limits.functions.values(x[None])[0].tolist()
        for name, value in zip(limits.functions.names, coded, strict=True):
            if name not in layout.names:
                yield LimitRecord(name, value, 0.0 - value, value >= -NEAR, written=name)
