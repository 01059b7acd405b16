"""One design's simulations beside the measurements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from eabc_opt.evaluation.derived import evaluation_of
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.misfit import REACHED, Series
from eabc_opt.goal.operations import LengthError
from eabc_opt.problem.spec import Spec
from eabc_opt.support.arrays import Floats

Key = tuple[str, str]  # an output, and a case's label
ByLabel = Mapping[str, Mapping[str, float]]  # a design's outputs in each case


@dataclass
class Comparison:
    """Holds a series of readings, and what a simulation gave for them."""

    series: Series
    simulated: Floats  # at the readings, and on their scale of comparison
    curve: tuple[Floats, Floats]  # at the simulator's own places, in the output's units
    ends_early: bool

    @property
    def residuals(self) -> Floats:
        """The simulated values less the measured ones, over sigma."""
        return (self.simulated - self.series.values) / self.series.sigma

    @property
    def gaps(self) -> Floats:
        """The simulated values less the measured ones, in the output's units."""
        return self.series.as_given(self.simulated) - self.series.as_given(self.series.values)

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)


def comparisons(spec: Spec, x: Floats, by_case: ByLabel) -> dict[Key, Comparison]:
    """Compare the design `x`, from its outputs by label. Without cases, that is `EVERY_CASE`."""
    numbers = spec.cases.numbers_by_label() if spec.cases else {}
    found: dict[Key, Comparison] = {}
    for label, outputs in by_case.items() if spec.measured else ():
        try:
            found |= {
                (c.series.name, label): c for c in _compared(spec, x, outputs, numbers.get(label))
            }
        except (KeyError, LengthError):  # possible where the goal does not need the misfit
            continue
    return found


def _compared(
    spec: Spec, x: Floats, outputs: Mapping[str, float], case: int | None
) -> Iterator[Comparison]:
    definitions = spec.goal.definitions.covering(outputs)
    evaluation = evaluation_of(spec.goal, x[None], Observations.by_name([outputs]))
    for series in definitions.misfit(case).series:
        y = evaluation.of(definitions.node(series.name, case))[0]
        if series.along:
            steps = evaluation.of(definitions.node(series.along, case))[0]
        else:
            steps = np.arange(max(len(y), series.places.max() + 1))
        ends_early = (
            series.shortfall is not None and evaluation.of(series.shortfall).item() > REACHED
        )
        curve = steps, np.broadcast_to(y, steps.shape)
        yield Comparison(series, evaluation.of(series.simulated)[0], curve, ends_early)
