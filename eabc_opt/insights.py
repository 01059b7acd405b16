"""What a result answers when it is asked: forecasts, explanations and relaxations."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from eabc_opt.support.checks import listing
from eabc_opt.support.display import aligned, html_table
from eabc_opt.syntax.columns import source_of

LEAST_ACCURACY = 0.7  # below it, an output's importance is not shown
LOPSIDED = 1.5  # An interval whose sides differ by more than this factor is shown without a ±.
LEAST_IMPORTANCE = 0.01
SHOWN_OUTPUTS, SHOWN_VARIABLES, SHOWN_LIMITS = 30, 6, 12


@dataclass(frozen=True, eq=False)
class Forecast:
    """Holds what designs would give: numbers for one design, and arrays for a table of them.

    Attributes
    ----------
    outputs, low, high : dict
        By output or formula, its likeliest value and the ends of a 95% interval.
    chance : float or ndarray
        That the simulation works, and that every limit is met.
    """

    outputs: dict[str, Any]
    low: dict[str, Any]
    high: dict[str, Any]
    chance: Any

    def first(self) -> "Forecast":
        """Return the forecast of the first design alone."""
        outputs, low, high = (
            {name: float(column[0]) for name, column in table.items()}
            for table in (self.outputs, self.low, self.high)
        )
        return Forecast(outputs, low, high, float(self.chance[0]))


Bands = dict[str, Any]  # by output, (low, high); with cases, a dict of those by label


class Interval(tuple[float, float]):
    """Is the pair ``(low, high)`` of a 95% interval.

    `at_bound` says of each end whether it is only the variable's bound, since the data would allow
    values beyond it.
    """

    at_bound: tuple[bool, bool]

    def __new__(cls, low: float, high: float, at_bound: tuple[bool, bool] = (False, False)) -> Self:
        interval = super().__new__(cls, (low, high))
        interval.at_bound = at_bound
        return interval

    def __getnewargs__(self) -> tuple[float, float]:
        return self[0], self[1]

    def __repr__(self) -> str:
        return f"({', '.join(self._ends())})"

    @property
    def text(self) -> str:
        return " to ".join(self._ends())

    def is_like(self, value: float, error: float) -> bool:
        """Say whether ``value ± error`` gives a fair picture of it."""
        below, above = value - self[0], self[1] - value
        return (
            error > 0
            and not any(self.at_bound)
            and max(below, above) <= LOPSIDED * min(below, above)
        )

    @property
    def digits(self) -> int:
        """The number of digits that tells the width."""
        size, width = max(map(abs, self)), self[1] - self[0]
        return min(3 + int(math.log10(max(size / width, 1))), 12) if width > 0 else 12

    def _ends(self) -> list[str]:
        marks = zip(self, self.at_bound, strict=True)
        return [f"{end:.{self.digits}g}" + " (its bound)" * is_bound for end, is_bound in marks]


@dataclass(frozen=True, eq=False)
class Scatter:
    """Says how the parts that are built from a design fare.

    Attributes
    ----------
    low, high : float
        The ends of the pass rate's 95% interval, which covers the models' errors too.
    by_limit : dict
        Each limit's share of the failures. A part counts for the limit that it misses most.
    by_tolerance : dict
        Each tolerance's share of the scatter that causes those failures.
    confirmed : bool
        Whether simulations near the points of failure back the estimate.
    """

    low: float
    high: float
    by_limit: dict[str, float]
    by_tolerance: dict[str, float]
    confirmed: bool
    _histograms: dict[str, Any] = field(default_factory=dict, repr=False)

    def lines(self) -> list[str]:
        """Return the lines of a summary that say what to tighten."""
        titles = {"Why parts fail": self.by_limit, "Whose scatter causes it": self.by_tolerance}
        lines = []
        for title, shares in titles.items():
            rows = [(n, f"{share:.0%}") for n, share in shares.items() if share >= LEAST_IMPORTANCE]
            lines += [title, *aligned(rows[:SHOWN_LIMITS])] if rows else []
        return lines


@dataclass(frozen=True)
class Relaxation:
    """Says how far one limit alone would have to give for a design to be feasible.

    `bound` is the least that the models foretell, and `backed` the least that a simulated design
    has reached. Either is None where there is no such design.
    """

    limit: str
    bound: float | None
    backed: float | None

    @property
    def text(self) -> str:
        if self.bound is None:
            return "not known: no design was found that meets all the other limits"
        if self.backed == self.bound:
            return f"to {self.bound:.6g}, which a simulated design reaches"
        backing = "no simulated design backs it"
        if self.backed is not None:
            backing = f"a simulated design reaches {self.backed:.6g}"
        return f"to about {self.bound:.4g} by forecast; {backing}"


def relaxation_lines(relaxations: Sequence[Relaxation]) -> list[str]:
    """Return the lines that end the summary of a run which has found nothing feasible."""
    ordered = sorted(relaxations, key=lambda own: own.bound is None)
    rows = [(own.limit, own.text) for own in ordered[:SHOWN_LIMITS]]
    rows += [("...", f"and {len(ordered) - SHOWN_LIMITS:,} more")] * (len(ordered) > SHOWN_LIMITS)
    return ["How far one limit alone would have to give", *aligned(rows)] if rows else []


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Says which variables matter to each output, and how far that can be trusted.

    Attributes
    ----------
    importance : dict
        By output and then by variable, the total Sobol index: the share of the output's variance
        in which that variable has a part.
    accuracy : dict
        By output, the share of that variance which the model foretells for unseen simulations.
        Where it is below 0.7, the importance is little more than a guess and is not printed.
    relaxations : dict
        While nothing is feasible: by limit, the bound at which it alone would admit a design, or
        None.
    within : float or None
        The share of each range around the answer that is meant. None means the whole box.
    """

    importance: dict[str, dict[str, float]]
    accuracy: dict[str, float]
    relaxations: dict[str, float | None]
    within: float | None
    _explore: int = 0  # the designs that would probably settle what is not known
    _relaxations: tuple[Relaxation, ...] = field(default=())

    @property
    def title(self) -> str:
        if self.within is None:
            return "Which variables matter over the whole box"
        return f"Which variables matter within {100 * self.within:g}% of each range of the answer"

    @property
    def caveat(self) -> str:
        """The sentences on the outputs whose importance is not known, if there are any."""
        unknown = [name for name, share in self.accuracy.items() if share < LEAST_ACCURACY]
        if len(unknown) > SHOWN_VARIABLES:  # a curve is then named once
            unknown = list(dict.fromkeys(map(source_of, unknown)))
        if not unknown:
            return ""
        return (
            f"The simulations do not tell what moves {listing(unknown)}. To find out, go on with "
            f"explore={self._explore}, and raise max_evals by as many designs."
        )

    def rows(self) -> list[tuple[str, str, str]]:
        """Return a row of text for each of the first outputs: its name, accuracy and variables."""
        rows = []
        for name, accuracy in list(self.accuracy.items())[:SHOWN_OUTPUTS]:
            shares = sorted(self.importance[name].items(), key=lambda pair: -pair[1])
            cells = [f"{n} {share:.0%}" for n, share in shares if share >= LEAST_IMPORTANCE]
            text = listing(cells, SHOWN_VARIABLES) or "does not vary"
            rows.append(
                (name, f"{accuracy:.0%}", text if accuracy >= LEAST_ACCURACY else "not known")
            )
        more = len(self.accuracy) - SHOWN_OUTPUTS
        return rows + [("...", "", f"and {more:,} more outputs")] * (more > 0)

    def __repr__(self) -> str:
        lines = [self.title, *aligned([("output", "accuracy", "variables"), *self.rows()])]
        return "\n".join(filter(None, [*lines, self.caveat, *relaxation_lines(self._relaxations)]))

    def _repr_html_(self) -> str:
        table = html_table(("output", "accuracy", "variables"), self.rows())
        rest = html.escape("\n".join([self.caveat, *relaxation_lines(self._relaxations)]).strip())
        return f"<div><p>{self.title}</p>{table}<pre>{rest}</pre></div>"


class Analyst(Protocol):
    """Answers the questions that are put to a result."""

    @property
    def relaxations(self) -> list[Relaxation]: ...

    def predict(self, designs: Any, case: Any) -> Forecast: ...

    def explain(self, within: float | None) -> Explanation: ...

    def surrogate(self, output: str) -> Any: ...
