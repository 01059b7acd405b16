"""Forecasts of designs: the outputs' models, with the formulas, limits and cases composed on them.

Intervals and chances come from a fixed set of draws of the models' errors. Each draw goes through
the goal as a simulation would, so a formula's interval is right however it bends.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from eabc_opt.analysis.records import Records
from eabc_opt.analysis.regression import Regression
from eabc_opt.evaluation.answers import composed_scores
from eabc_opt.evaluation.derived import with_definitions
from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.goal.goal import UNNAMED
from eabc_opt.goal.joining import Joining
from eabc_opt.goal.layout import Layout
from eabc_opt.insights import Forecast
from eabc_opt.numerics.confidence import LEVEL
from eabc_opt.problem.built import modelled_space
from eabc_opt.problem.spec import Spec
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask, point_keys
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import records as rows_by_name

N_DRAWS = 100
NUMBERS_AT_ONCE = 1_000_000
CASE_EFFORT = 20_000  # the fixed cost of forecasting anything in one case


class TooFewSimulationsError(InputError):
    """Says that a study cannot support a forecast yet."""


class Outcome(NamedTuple):
    """Holds the `outputs` (designs x names) and the scores of designs, joined over the cases."""

    outputs: Floats
    values: Floats


class Forecaster:
    """Forecasts the outputs, formulas and scores of any design within the bounds.

    Attributes
    ----------
    answer : the design at which a variable stands if it is left out.
    names : of the outputs and formulas.
    """

    def __init__(self, spec: Spec, layout: Layout, answer: Floats, records: Records) -> None:
        self.spec, self.layout, self.answer, self.records = spec, layout, answer, records
        self.rules = spec.rules(*layout.counts)
        self._space, self._joining = modelled_space(spec), None
        self.cases: Ints = spec.cases.active if spec.cases else np.zeros(1, dtype=np.int64)
        if spec.cases:
            self._joining = Joining(spec.goal, self.rules, spec.combine)
        self._schema = Schema(
            records.outputs if spec.goal.has_names else (UNNAMED,), records.constraints
        )
        self.regression = self._regression()
        keys = () if spec.noisy else point_keys(records.x)
        self._simulated = {key: row for row, key in enumerate(keys)}
        x = self._in_case(answer[None], self.cases[0])
        derived = self._with_formulas(x, self.regression.values(self._points(x))).schema
        self._derived_schema = derived
        named = derived.outputs if spec.goal.has_names else records.outputs
        self.names = [*named, *records.constraints.names]
        self._columns = {name: k for k, name in enumerate(self.names)}

    @property
    def effort(self) -> int:
        """Roughly the operations for a step in every variable, in every case.

        What is computed without being asked for, as for a summary, is bounded by it.
        """
        each = (self.spec.designs.dim + 1) * len(self.regression.rows) * self.regression.n_features
        return len(self.cases) * (CASE_EFFORT + each)

    def designs(self, given: Any) -> Floats:
        """Return the designs that a user has given, with the answer's values for what they omit."""
        space = self.spec.designs
        if (rows := rows_by_name(given, "designs")) is not None or (
            isinstance(given, dict) and not given
        ):
            params = space.params(self.answer)
            for name in {name for row in rows or () for name in row}.difference(params):
                raise InputError(
                    f"designs names {name!r}, which is no variable. {suggestion(name, params)}"
                )
            given = [params | row for row in rows or [{}]]
        x = space.points(given, "designs")
        is_within = (x >= space.lower) & (x <= space.upper) & ~space.is_choice
        for row, j in np.argwhere(~(is_within | space.is_legal(x)))[:1]:
            raise InputError(
                f"designs has {space.names[j]} = {x[row, j]}, which is outside "
                f"{space.variables[j]}. Forecasts are made only within the bounds."
            )
        return x

    def case_numbers(self, label: Any) -> Ints:
        """Return the number of the case with this label, or those of all cases for None."""
        if label is None:
            return self.cases
        if self.spec.cases is None:
            raise InputError(f"case={label!r} was given, but the problem has no cases.")
        numbers = self.spec.cases.numbers_by_label()
        if str(label) not in numbers:
            raise InputError(f"There is no case {label!r}. {suggestion(label, numbers)}")
        return np.array([numbers[str(label)]])

    def outcome(self, designs: Floats) -> Outcome:
        """Return the likeliest outcome of each design, which costs far less than a `forecast`."""
        parts = []
        for part in self._parts(designs, 1):
            simulations = [self._in_case(part, case) for case in self.cases]
            tables = [self._known(x, self.regression.values(self._points(x))) for x in simulations]
            parts.append(self._joined(simulations, tables, self.cases))
        return Outcome(*map(np.concatenate, zip(*parts, strict=True)))

    def forecast(self, designs: Floats, cases: Ints | None = None) -> Forecast:
        """Return each design's outputs with their intervals, and its chance to meet every limit."""
        cases = self.cases if cases is None else cases
        parts = [self._forecast(part, cases) for part in self._parts(designs, N_DRAWS + 1)]
        *tables, chance = map(np.concatenate, zip(*parts, strict=True))
        if self.spec.designs.limits is not None and not self.spec.known_functions.are_absent:
            chance[self.spec.designs.limits.broken(designs)] = 0.0
        outputs, low, high = (dict(zip(self.names, table.T, strict=True)) for table in tables)
        return Forecast(outputs, low, high, chance)

    def scores_by_model(self, designs: Floats) -> Floats:
        """Return scores as minimised, as models x cases x designs x scores.

        The models are those of `Regression.by_model`. No simulated value takes their place.
        """
        by_case = []
        for case in self.cases:
            x = self._in_case(designs, case)
            tables = self.regression.by_model(self._points(x))
            stacked = np.tile(x, (len(tables), 1)), np.concatenate(tables)
            values = self._joined([stacked[0]], [stacked[1]], case[None]).values
            by_case.append(values.reshape(len(tables), len(x), -1))
        scores = np.stack(by_case, axis=1)
        scores[..., 0] *= self.spec.goal.signs[0]
        return scores

    def objective_weights(self, scores: Floats) -> Floats:
        """Return how much each case counts in the objective, at these scores (cases x scores)."""
        if self._joining is not None and self._joining.is_summed[0]:
            return self._joining.weights[self.cases, 0]
        return np.eye(len(scores))[scores[:, 0].argmax()]

    def is_simulated(self, designs: Floats) -> Mask:
        """Say which designs have been simulated in every case, so that their outcome is a fact."""
        rows = np.array([self._rows(self._in_case(designs, case)) for case in self.cases])
        return np.asarray(((rows >= 0) & ~self.records.has_failed[rows]).all(axis=0))

    def chance_to_work(self, designs: Floats, cases: Ints | None = None) -> Floats:
        """Return the chance that a design's simulation does not fail, in its worst case."""
        chances = []
        for x in (
            self._in_case(designs, case) for case in (self.cases if cases is None else cases)
        ):
            rows, forecast = self._rows(x), self.regression.chance_to_work(self._points(x))
            chances.append(np.where(rows >= 0, ~self.records.has_failed[rows], forecast))
        return np.min(chances, axis=0)

    @cached_property
    def validation(self) -> tuple[Floats, Floats]:
        """What the fitted simulations gave, and its forecast by models that had not seen them.

        Both are simulations x names.
        """
        rows = self.regression.rows
        x, both = self.records.x[rows], np.full((2, len(rows), len(self.names)), np.nan)
        cases = x[:, -1] if self.spec.cases else np.zeros(len(x))
        for own in (cases == case for case in self.cases if case in cases):
            for k, table in enumerate((self.records.table[rows], self.regression.unseen)):
                both[k, own] = self._derived(x[own], table[own]).table
        return both[0], both[1]

    def _regression(self) -> Regression:
        records, spec = self.records, self.spec
        dim, n_worked = spec.designs.dim, int((~records.has_failed).sum())
        if dim == 0:
            raise TooFewSimulationsError(
                "Every variable is fixed, so there is nothing to forecast."
            )
        if n_worked > dim and records.table.shape[1]:
            centre = self._points(self._in_case(self.answer[None], self.cases[0]))[0]
            data = self._points(records.x), records.table, records.has_failed
            regression = Regression(Cube(self._space), *data, centre, spec.space.dim > dim)
            if regression.is_modelled.any():
                return regression
        raise TooFewSimulationsError(
            f"The simulations that worked and were kept are too few for a forecast: {n_worked:,}. "
            "Go on with a larger max_evals. With checkpoint=, a run keeps every simulation."
        )

    @cached_property
    def _draws(self) -> Floats:
        """Standard normal errors (draws x outputs), correlated as the models' misses were.

        Each output's draws are the same evenly spaced quantiles, so its interval is exact.
        """
        rng, surprises = np.random.default_rng(0), np.tanh(self.regression.surprises / 2)
        mixed = rng.normal(size=(N_DRAWS, len(surprises))) @ surprises
        mixed += 1e-9 * rng.normal(size=mixed.shape)  # orders an output that was never missed
        return np.asarray(
            scipy.special.ndtri((mixed.argsort(axis=0).argsort(axis=0) + 0.5) / N_DRAWS)
        )

    def _forecast(self, designs: Floats, cases: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the outputs, their low and high ends, and the chance of some designs."""
        regression, n_rows = self.regression, 1 + N_DRAWS  # the forecast itself comes first
        simulations, tables = [], []
        for case in cases:
            x = self._in_case(designs, case)
            means, errors = regression.distribution(self._points(x), not self.spec.noisy)
            warped = np.r_[
                [regression.restrained(means, errors)], means + self._draws[:, None] * errors
            ]
            table = self._known(x, regression.undone(warped))
            simulations.append(np.tile(x, (n_rows, 1)))
            tables.append(table.reshape(n_rows * len(x), -1))
        found = self._joined(simulations, tables, cases)
        outputs, values = (table.reshape(n_rows, len(designs), -1) for table in found)
        is_met = (self.rules.margins(values[1:])[..., self.rules.n_further :] >= 0).all(axis=-1)
        ordered, outside = np.sort(outputs[1:], axis=0), int(N_DRAWS * (1 - LEVEL) / 2)
        low = np.minimum(ordered[outside], outputs[0])
        high = np.maximum(ordered[-1 - outside], outputs[0])
        return outputs[0], low, high, is_met.mean(axis=0) * self.chance_to_work(designs, cases)

    @np.errstate(all="ignore")
    def _joined(self, simulations: list[Floats], tables: list[Floats], cases: Ints) -> Outcome:
        """Join the cases' tables. Each output is that of the case in which it does worst."""
        goal, joining = self.spec.goal, self._joining
        if not goal.has_names:
            return Outcome(tables[0], tables[0])
        derived = list(map(self._derived, simulations, tables))
        scores = [
            composed_scores(goal, x, own)[0] for x, own in zip(simulations, derived, strict=True)
        ]
        if joining is None or len(cases) == 1:
            return Outcome(derived[0].table, scores[0])
        outputs = np.stack([own.table for own in derived], axis=1)  # designs x cases x names
        values = joining.flipped(np.stack(scores, axis=1))
        badness, designs = joining.badness(values), np.arange(len(outputs))
        if joining.is_summed[0]:
            weights = joining.weights[cases, 0]
            found = np.einsum("dcn,c->dn", outputs, weights / weights.sum())
        else:
            found = outputs[designs, badness[:, :, 0].argmax(axis=1)]
        for column, own in self._scores_by_output.items():
            if joining.is_summed[own[0]]:
                found[:, column] = outputs[:, :, column] @ joining.weights[cases, own[0]]
            else:
                worst = badness[:, :, own].max(axis=2).argmax(axis=1)
                found[:, column] = outputs[designs, worst, column]
        return Outcome(found, joining.flipped(joining.joined(values, cases)))

    @cached_property
    def _scores_by_output(self) -> dict[int, list[int]]:
        """By an output's column, the scores that judge it: its objective, or else its limits."""
        goal, scores = self.spec.goal, dict[str, list[int]]()
        for limit in goal.limits:
            for name in limit.names:
                place = self.layout.place(limit.text, limit.is_equality)
                scores.setdefault(name, []).append(1 + place)
        scores |= {n: [1 + self.layout.names.index(n)] for n in self.records.constraints.names}
        scores |= {name: [j] for j, name in enumerate(goal.objectives)}
        return {self._columns[name]: own for name, own in scores.items() if name in self._columns}

    @np.errstate(all="ignore")
    def _derived(self, x: Floats, table: Floats) -> Observations:
        """Return the outputs and formulas in the columns that the answer has. Others are NaN."""
        found, schema = self._with_formulas(x, table), self._derived_schema
        if found.schema == schema:
            return found
        columns = {name: k for k, name in enumerate(found.schema.outputs)}
        padded = np.column_stack([found.table, np.full(len(x), np.nan)])
        outputs = padded[:, [columns.get(name, -1) for name in schema.outputs]]
        return Observations(np.column_stack([outputs, found.constraints]), schema)

    def _with_formulas(self, x: Floats, table: Floats) -> Observations:
        observed = Observations(table, self._schema)
        goal = self.spec.goal
        return with_definitions(goal, x, observed)[0] if goal.has_names else observed

    def _known(self, x: Floats, table: Floats) -> Floats:
        """Put what was simulated in the place of its forecasts, in a table or a stack of them."""
        rows = self._rows(x)
        simulated = self.records.table[rows]
        return np.where((rows >= 0)[:, None] & np.isfinite(simulated), simulated, table)

    def _rows(self, x: Floats) -> Ints:
        return np.array([self._simulated.get(key, -1) for key in point_keys(x)], dtype=np.int64)

    def _in_case(self, designs: Floats, case: int) -> Floats:
        return self.spec.points_of(designs, np.full(len(designs), case))

    def _points(self, x: Floats) -> Floats:
        return self._space.encode(x, clip=False)

    def _parts(self, designs: Floats, n_draws: int) -> list[Floats]:
        size = max(NUMBERS_AT_ONCE // (n_draws * len(self.cases) * len(self.names)), 1)
        return np.array_split(designs, -(-len(designs) // size) or 1)
