"""The questions that can be asked of a result. The models are fitted when the first one is."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eabc_opt.analysis import prices
from eabc_opt.analysis.calibration.calibration import Calibration
from eabc_opt.analysis.calibration.comparisons import ByLabel
from eabc_opt.analysis.forecasts import Forecaster, TooFewSimulationsError
from eabc_opt.analysis.pass_rates import with_pass_rates
from eabc_opt.analysis.records import Records, Simulated, gathered
from eabc_opt.goal.layout import Layout
from eabc_opt.insights import Explanation, Forecast, Relaxation
from eabc_opt.problem.margins import LimitRecord
from eabc_opt.problem.spec import Spec
from eabc_opt.space.cube import Cube
from eabc_opt.support import checks
from eabc_opt.support.arrays import Floats
from eabc_opt.support.blas import one_blas_thread
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import is_record
from eabc_opt.syntax.columns import is_numbered

if TYPE_CHECKING:
    from eabc_opt.analysis.surrogate import Surrogate

EXPLORED_PER_VARIABLE = 10  # designs that usually suffice to tell which variables matter


class Analysis:
    """Answers questions about one answer, from the simulations that `source` yields."""

    def __init__(
        self,
        spec: Spec,
        layout: Layout,
        answer: Floats,
        is_feasible: bool,
        explore: int,
        source: Callable[[], Iterable[Simulated]],
    ) -> None:
        self.spec, self.layout, self.answer = spec, layout, answer
        self.is_feasible, self.explore, self._source = is_feasible, explore, source

    def __getstate__(self) -> dict[str, Any]:
        """Take the simulations along, and leave the run and the user's functions behind."""
        state = {
            name: own for name, own in vars(self).items() if name not in ("_source", "forecaster")
        }
        try:
            state["records"] = self.records
        except InputError as error:
            state["refusal"] = str(error)
        return state | {"spec": self.spec.to_json()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, spec=Spec.from_json(state["spec"]).pinned())

    def __deepcopy__(self, memo: Any) -> "Analysis":
        return self

    @cached_property
    def records(self) -> Records:
        if refusal := vars(self).get("refusal"):
            raise InputError(refusal)
        if np.isnan(self.answer).any():
            raise TooFewSimulationsError("The run has no answer yet, so nothing can be forecast.")
        return gathered(self.spec, self.layout, self.answer, self._source())

    @cached_property
    @one_blas_thread
    def forecaster(self) -> Forecaster:
        return Forecaster(self.spec, self.layout, self.answer, self.records)

    @cached_property
    @one_blas_thread
    def relaxations(self) -> list[Relaxation]:
        """How far each limit alone would have to give. Empty if the study cannot say."""
        from eabc_opt.analysis.relaxations import relaxations

        try:
            return [] if self.is_feasible else relaxations(self.forecaster)
        except InputError:
            return []

    @one_blas_thread
    def priced(self, limits: tuple[LimitRecord, ...], errors: Floats) -> tuple[LimitRecord, ...]:
        """Return the answer's limits with their prices, as far as the simulations tell them."""
        if (
            self.spec.goal.n_further
            or self.spec.known_functions.are_absent
            or not self.layout.names
        ):
            return limits
        try:
            return prices.priced(self.forecaster, limits, errors)
        except InputError:
            return limits

    @one_blas_thread
    def calibration(self, by_case: ByLabel, limits: tuple[LimitRecord, ...]) -> Calibration:
        """Judge the answer as a fit, from its outputs and its `limits`."""
        cube, point = Cube(self.spec.designs), self.spec.designs.encode(self.answer[None])[0]
        is_held, every_axis = np.zeros(len(point), dtype=bool), np.ones(len(point), dtype=bool)
        binds = np.array([limit.binding for limit in limits], dtype=bool)
        try:
            if binds.any():
                is_held = prices.axes_of(prices.known_rows(cube, point, every_axis))
            if (binds := binds[: len(self.layout.names)]).any():
                is_held |= prices.held_axes(self.forecaster, binds)
        except InputError:
            is_held = every_axis
        return Calibration(self.spec, self.answer, by_case, is_held, self._source)

    @one_blas_thread
    def predict(self, designs: Any, case: Any) -> Forecast:
        forecaster = self.forecaster
        x = forecaster.designs(designs)
        found = forecaster.forecast(x, forecaster.case_numbers(case))
        if self.spec.tolerances and case is None:
            found = with_pass_rates(forecaster, x, found)
        return found.first() if _is_one(designs) else found

    @one_blas_thread
    def explain(self, within: float | None) -> Explanation:
        from eabc_opt.analysis.importance import importance

        if within is not None:
            within = checks.number("within", checks.positive("within", within), 0, 1)
        names, space = self.forecaster.names, self.spec.designs
        indices, accuracy = importance(self.forecaster, within)
        table = np.zeros((len(names), len(space.names)))
        table[:, space.free] = indices
        judged = [*self.spec.goal.objectives, *self.spec.goal.scored]
        places = {name: k for k, name in enumerate(names)}
        places = {
            name: places[name]
            for name in (*judged, *sorted(names, key=is_numbered))
            if name in places
        }
        return Explanation(
            {n: dict(zip(space.names, table[k].tolist(), strict=True)) for n, k in places.items()},
            {name: float(accuracy[k]) for name, k in places.items()},
            {own.limit: own.bound for own in self.relaxations},
            within,
            max(EXPLORED_PER_VARIABLE * (space.dim + 1), 2 * self.explore),
            tuple(self.relaxations),
        )

    def surrogate(self, output: str) -> "Surrogate":
        from eabc_opt.analysis.surrogate import of_study

        if output not in (names := self.forecaster.names):
            raise InputError(f"There is no output {output!r}. {checks.suggestion(output, names)}")
        return of_study(self.forecaster, output)


def _is_one(designs: Any) -> bool:
    """Say whether this is one design, as against a table that may have one row."""
    values = dict(designs.items()).values() if is_record(designs) else designs
    if np.ndim(designs) > 1 or not isinstance(values, Iterable):
        return False
    return all(np.ndim(value) == 0 and not is_record(value) for value in values)
