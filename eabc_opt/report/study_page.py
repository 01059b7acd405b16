"""The report of one study, for a reader who knows the design and not the algorithm."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from eabc_opt.analysis.analysis import Analysis
from eabc_opt.goal.misfit import EVERY_CASE
from eabc_opt.problem.margins import tightest
from eabc_opt.report import status, study_plots
from eabc_opt.report.case_map import case_section
from eabc_opt.report.curve_sections import (
    correlation_section,
    curve_section,
    fit_section,
    profile_section,
)
from eabc_opt.report.explaining import model_sections, relaxation_section
from eabc_opt.report.fronts import explorer_data, front_table
from eabc_opt.report.outputs import cell, grouped, output_table
from eabc_opt.report.page import OPEN_ROWS, Picture, Section, as_svg, render
from eabc_opt.report.scatter import scatter_section
from eabc_opt.report.slopes import slope_tables
from eabc_opt.report.survey import DISTINCT, FailureRegion, Survey
from eabc_opt.report.table_formats import Gauge, Table, shown, told_apart, with_unit
from eabc_opt.result import Status
from eabc_opt.run.run import Run
from eabc_opt.support.arrays import Floats
from eabc_opt.support.blas import one_blas_thread
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError

PLOTTED_LIMITS = 9
LISTED_MATCHES = 300
RUNNERS_UP = 4
NAMED = 3  # variables in one sentence or cell
DIGITS = 5


def study_page(run: Run, title: str) -> str:
    return render(title, *study_parts(run))


@one_blas_thread
def study_parts(run: Run) -> tuple[str, list[Section], bool | None]:
    """The lead, the sections, and whether the answer is good."""
    report = _Report(run)
    result, sections = report.result, [report.failures(), report.goal_changes()]
    if status.has_answer(result):
        start_x = next(iter(report.survey.start.x), result.x)
        sections[:0] = [
            report.front(),
            report.design(),
            fit_section(run.spec, result, start_x, report.start),
            profile_section(run.spec, result),
            correlation_section(result),
            report.progress(),
            *report.limits(),
            scatter_section(run.spec, result),
            relaxation_section(report.analysis),
            report.cases(),
            report.outputs(),
            curve_section(run.spec, result, report.start),
            *report.forecasts(),
            report.against_limits(),
            report.runners_up(),
        ]
    present = [section for section in sections if section is not None]
    is_good = None if result.feasible and not result.verified else result.feasible
    if is_good and result._calibration is not None:
        is_good = result._calibration.verdict.is_good
    if result.status == Status.RUNNING:  # an answer so far is not yet a good one
        is_good = None
    return status.headline(run, result) + report.held_back(), present, is_good


class _Report:
    """A method for each section, which gives None where there is nothing to say."""

    def __init__(self, run: Run) -> None:
        self.run, self.spec, self.result = run, run.spec, run.result()
        self.analysis = cast(Analysis, self.result._analyst)
        self.survey = Survey(run, self.result.x)
        self.name = run.spec.goal.objective
        self.axis_label = with_unit(self.name, run.spec.unit_labels)
        self.start: dict[str, dict[str, float]] = {}  # its outputs, by label
        if self.survey.start_ids:
            found, cases = run.evaluations_with(self.survey.start_ids), run.spec.cases
            labels = [cases.labels[int(x[-1])] if cases else EVERY_CASE for x in found.x]
            self.start = dict(zip(labels, found.outputs, strict=True))
        verdicts = [status.verdict(limit) for limit in self.result.limits]
        self.scales = scales = run.spec.scales(run.layout)[run.spec.goal.n_further :]
        self.n_columns = len(scales)  # later records are known limits, which have no column
        weights = np.zeros(len(verdicts))
        for k, limit in enumerate(self.result.limits[: self.n_columns]):
            scale = limit.scale
            weights[k] = (limit.price or 0) * scale if limit.margin >= 0 else -limit.margin / scale
        # The worst misses come first, then the dearest binding limits, then the rest as given.
        self.order = sorted(range(len(verdicts)), key=lambda k: (verdicts[k], -weights[k]))
        self.tight = [k for k in self.order if verdicts[k] != "met" and k < self.n_columns]
        # No single simulation has a pass rate, so no slope or plot of simulations can show it.
        first, goal = len(run.spec.goal.objectives), run.spec.goal
        self.tight = [k for k in self.tight if first + k not in goal.rate_columns]

    def held_back(self) -> str:
        limits = [self.result.limits[k] for k in self.order]
        texts = [limit.text for limit in limits if limit.binding and self.result.feasible]
        texts *= not self.result.front
        return f"\nIt is held back by {listing(texts, NAMED)}." if texts else ""

    def front(self) -> Section | None:
        if not self.result.front:
            return None
        text = (
            "The feasible designs that no other beats in every objective. Point at one to see it, "
            "and click to keep it. To shortlist, drag across a plot or type in the ranges."
        )
        table, data = front_table(self.run, self.result), explorer_data(self.run, self.result)
        return Section("Front", text, [table], front=data)

    def design(self) -> Section:
        space, start = self.spec.designs, self.survey.start
        table = status.design_table(self.run, self.result)
        places = np.full((1 + len(start), len(space.names)), np.nan)
        ends = space.encode(np.array([space.lower, space.upper, self.result.x, *start.x]))
        places[:, space.free] = (ends[2:] - ends[0]) / (ends[1] - ends[0])
        first = space.params(start.x[0]) if len(start) else {}
        rows: list[list[Any]] = []
        for row, (best, *before) in zip(table.rows, places.T, strict=True):
            name, value, error, interval, unit, low, high, remark = row
            has_range = low is not None and low != high
            gauge = Gauge(best, start=next(iter(before), None)) if has_range else None
            if has_range and getattr(space.variables[len(rows)], "log", False):
                remark = ", ".join(filter(None, [remark, "log scale"]))
            start_value, value, low, high = told_apart(
                [first.get(name), value, low, high], low, high
            )
            rows.append([name, start_value, value, error, interval, unit, gauge, low, high, remark])
        header = [
            "variable",
            "start",
            "best",
            *table.header[2:5],
            "in its range",
            *table.header[5:],
        ]
        text = "The best design that meets every limit."
        if self.result.front:
            text = "One design from the middle of the front. The sections below are about it."
        elif not self.result.feasible:
            text = "No design is known to meet every limit. This is the nearest."
        if len(start) and not self.spec.goal.uses_pass_rate:
            fun = self.spec.goal.as_given(self.run.layout, start.values[0])[0]
            violation = self._margins(start.values).min(initial=0)
            text += (
                " The start, the first design that gave a result"
                f"{' in every case' * bool(self.spec.cases)}, had "
                f"{status.objective_text(self.run, fun, digits=DIGITS)}"
                f"{' and missed a limit' if violation < 0 else ''}. A ring marks it."
            )
        text += " A variable at an end of its range may do better with a wider one."
        return self._section(table.title, text, header, rows)

    def progress(self) -> Section | None:
        if self.result.front:
            return None
        changes = [nfev for nfev, _ in self.run.goal_changes]
        figure = study_plots.progress(self.result, self.axis_label, changes)
        caption = (
            f"The best {self.name} after each evaluation; "
            f"{'higher' if self.spec.maximize else 'lower'} is better. "
        ) + (
            "Single noisy values flatter a design; the bar is the answer's standard error."
            if self.spec.noisy
            else "If the line still moves at the right edge, a larger budget may help."
        )
        pictures = [Picture(as_svg(figure), caption)]
        if (figure := study_plots.remaining_gain(self.result, self.axis_label)) is not None:
            caption = "What was still to be gained, until the answer was found."
            pictures.append(Picture(as_svg(figure), caption))
        return Section("Progress", pictures=pictures)

    def limits(self) -> list[Section]:
        """As they were written, with none folded away; and then the wildcards' matches."""
        run, result, limits = self.run, self.result, self.result.limits
        if not limits:
            return []
        margins = np.array([limit.margin for limit in limits[: self.n_columns]])
        starts = self._margins(self.spec.goal.with_pass_rate(self.survey.start.values, np.nan))
        sizes, meaning = self._margin_sizes(np.vstack([margins, starts]))
        errors = status.margin_errors(run, result)[: self.n_columns] / sizes / 2
        best, *before = np.clip(0.5 + np.vstack([margins, starts]) / sizes / 2, 0, 1)

        def gauged(title: str, table: Table, places: list[int]) -> Table:
            rows = []
            for k, row in zip(places, table.rows, strict=True):
                (text, worst, value, margin, unit, verdict, price), gauge = row, None
                if k < self.n_columns:
                    start = before[0][k] if before and np.isfinite(before[0][k]) else None
                    gauge = Gauge(best[k], 0.5, start, np.nan_to_num(errors[k]), margins[k] < 0)
                rows.append([text, margin, unit, verdict, gauge, worst, price, value])
            header = ["limit", "margin", "unit", "", "room", "worst", "price", "value"]
            return Table(title, header, rows, digits=DIGITS).without_empty_columns()

        text = (
            "The tightest come first. The margin is the room left under a limit, and is negative "
            f"where it is missed. A bar shows it as a share of {meaning}, and a ring the start's."
        ) + (
            f" A binding limit holds {self.name} back. Its price, where the evaluations tell it, "
            f"is the gain in {self.axis_label} from relaxing the limit by 1, and holds for small "
            "changes."
        ) * (not self.spec.goal.n_further)
        table = gauged("Limits", status.limit_table(run, result), tightest(limits))
        sections = [Section("Limits", text, [table])]
        own = [k for k, limit in enumerate(limits) if limit.written not in ("", limit.text)]
        if len(table.rows) < len(limits) and own:
            places = [own[k] for k in tightest([replace(limits[k], written="") for k in own])]
            table = gauged("Matches", status.record_table(run, result, places), places)
            table = table.first(LISTED_MATCHES, "with more room")
            sections.append(Section("Each match of the wildcards", tables=[table], is_folded=True))
        return sections

    def cases(self) -> Section | None:
        own = self.run.best.by_case if self.run.best else None
        if own is None or own.cases is None:
            return None
        by_case = dict(zip(own.cases.tolist(), own.values, strict=True))
        return case_section(self.run, self.result, by_case)

    def outputs(self) -> Section | None:
        table = output_table(self.run, self.result)
        first = {n: cell(v) for n, v in grouped(self.run, self.start.get(EVERY_CASE, {})).items()}
        rows = [[name, first.get(name), *rest] for name, *rest in table.rows]
        text = f"What the simulation gave. {table.note}".strip()
        header = ["output", "start", "value" if self.spec.cases else "best", *table.header[2:]]
        return self._section("Outputs", text, header, rows) if rows else None

    def forecasts(self) -> list[Section]:
        """Return the sections that come from models of the outputs, or say why there are none."""
        title = "What each variable does"
        try:
            forecaster = self.analysis.forecaster
        except InputError as error:
            return [Section(title, str(error))]
        sections = model_sections(self.analysis, self.result.status == Status.RUNNING)
        if 0 in self.spec.goal.rate_columns:
            return sections
        if self.spec.goal.n_further or (self.result.uncertainty is not None and not self.tight):
            return sections  # a front has no one objective, and a misfit is flat at its least
        text = (
            "The forecast change for a small step in one variable, from the best design. Red is "
            "for the worse. A step is a hundredth of the range, one listed value, or another label."
        ) + " Each change is that of the worst case." * bool(self.spec.cases)
        tables = slope_tables(forecaster, self.tight)
        return [Section(title, text, tables, open_rows=OPEN_ROWS), *sections]

    def against_limits(self) -> Section | None:
        values = self.survey.sample.values
        if self.result.front or not (self.tight and len(values)):
            return None
        margins, pictures, fun = self._margins(values), [], np.ravel(self.result.fun).item(0)
        for k in self.tight[:PLOTTED_LIMITS]:
            limit, others_met = self.result.limits[k], np.all(np.delete(margins, k, 1) >= 0, 1)
            figure = study_plots.against_limit(
                margins[:, k], values[:, 0], others_met, limit, fun, self.axis_label
            )
            pictures.append(Picture(as_svg(figure), limit.text))
        text = (
            "A sample of the designs tried, without the farthest. Those left of the line miss the "
            "limit. Blue ones meet every other limit, and grey ones do not. The star is the "
            "answer."
        )
        if len(self.tight) > PLOTTED_LIMITS:
            text += f" These are the first {PLOTTED_LIMITS} of {len(self.tight)}."
        return Section("The objective against each tight limit", text, pictures=pictures)

    def runners_up(self) -> Section | None:
        if self.result.front or self.spec.goal.uses_pass_rate:
            return None
        if not (self.result.feasible and self.run.path):
            return None
        space, leaders = self.spec.designs, self.survey.leaders[:RUNNERS_UP]
        apart = f"by {DISTINCT:.0%} of some variable's range, or by a label"
        apart += ", among those simulated in every case" * bool(self.spec.cases)
        if not len(leaders):
            return Section("Runners-up", f"No other feasible design differs from the best {apart}.")
        designs = [space.params(x) for x in (self.result.x, *leaders.x)]
        points = space.encode(np.array([self.result.x, *leaders.x]))
        away = self.survey.distances(points[1:], points[0]).max(axis=0)
        fun = [self.result.fun, *leaders.values[:, 0].tolist()]
        own_id = str(best.id) if (best := self.run.best) and best.id >= 0 else None
        rows: list[list[Any]] = [[self.axis_label, *fun], ["id", own_id, *map(str, leaders.ids)]]
        for j in space.free[np.argsort(-away, kind="stable")]:
            name = space.names[j]
            values = told_apart([d[name] for d in designs], space.lower[j], space.upper[j])
            rows.append([with_unit(name, self.spec.unit_labels), *values])
        text = (
            f"The best feasible designs that differ from each other {apart}. The variables that "
            "differ most come first, and the id finds a design in the export."
        ) + " Each has a single noisy value, and none is confirmed." * self.spec.noisy
        header = ["", "best", *(f"no. {k + 2}" for k in range(len(leaders)))]
        return self._section("Runners-up", text, header, rows)

    def failures(self) -> Section:
        run, survey = self.run, self.survey
        text = f"{run.n_failed:,} of {run.nfev:,} evaluations failed."
        if survey.n_imported:
            text += f" Of {survey.n_imported:,} imported ones, {survey.n_failed_imports:,} failed."
        text += "".join(map(self._region_text, survey.failure_regions()[:NAMED]))
        return Section("Failures", text, [status.failure_table(run)] if run.n_failed else [])

    def goal_changes(self) -> Section | None:
        table = status.goal_table(self.run)
        text = "Everything above is judged by the last goal, whenever it was simulated."
        return Section(table.title, text, [table], open_rows=OPEN_ROWS) if table.rows else None

    def _section(self, title: str, text: str, header: list[str], rows: list[list[Any]]) -> Section:
        table = Table(title, header, rows, digits=DIGITS).without_empty_columns()
        return Section(title, text, [table], open_rows=OPEN_ROWS)

    def _margins(self, values: Floats) -> Floats:
        assert self.run.rules is not None
        return self.run.rules.margins(values)[:, self.spec.goal.n_further :] * self.scales

    def _margin_sizes(self, known: Floats) -> tuple[Floats, str]:
        """What a full bar stands for. A bare g has no size of its own."""
        if self.spec.goal.has_names:
            limits = self.result.limits[: self.n_columns]
            return np.array([limit.scale for limit in limits]), "the limit's size"
        seen = np.abs(np.vstack([known, self._margins(self.survey.sample.values)]))
        typical = np.quantile(np.nan_to_num(seen, posinf=0), 0.9, axis=0)
        return np.where(typical > 0, typical, 1.0), "the large margins seen"

    def _region_text(self, region: FailureRegion) -> str:
        space = self.spec.space
        name = space.names[space.free[region.axis]]
        edge = space.params(space.box.decode(np.full((1, space.dim), region.edge))[0])[name]
        relation = {"below": "below", "above": "at or above", "is": "="}[region.side]
        return (
            f" With {name} {relation} {shown(edge, 3)}, {region.failed:,} of {region.tried:,} "
            "failed."
        )
