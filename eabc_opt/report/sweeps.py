"""The outcome of a sweep: for the terminal, as CSV and as a page."""

from collections.abc import Mapping
from typing import Any, TextIO

from eabc_opt.report.outputs import cell
from eabc_opt.report.page import Picture, Section, as_svg, render
from eabc_opt.report.plots import add_legend, colour, label_axes, new_figure, plot_sweep
from eabc_opt.report.table_formats import Estimate, Table, with_unit
from eabc_opt.result import Result
from eabc_opt.support.spreadsheets import write_csv
from eabc_opt.tables.frames import curves_of

PLOTTED_CURVES = 6
Sweep = Mapping[float, Result]


def sweep_table(results: Sweep, limit: str) -> Table:
    first = next(iter(results.values()))
    rows = [
        [
            value,
            Estimate(result.fun, result.stderr.fun if result.stderr else 0.0),
            _said(result.feasible),
            ", ".join(record.text for record in result.limits if record.binding),
            "" if result.settled else "not settled",
        ]
        for value, result in results.items()
    ]
    names = (with_unit(name, first._units) for name in (limit, first._objective))
    return Table(
        "Trade-off", [*names, "feasible", "binding", "note"], rows, _advice(results)
    ).without_empty_columns()


def sweep_csv(results: Sweep, limit: str, file: TextIO) -> None:
    """A row per value, and a column per variable and output."""
    table = _designs(results)
    write_csv(file, [[f"{limit} limit", *table.header[1:]], *table.rows])


def sweep_page(results: Sweep, limit: str, title: str) -> str:
    figure = new_figure(5.5, 3.5)
    plot_sweep(results, limit=limit, ax=figure.add_subplot())
    objective = next(iter(results.values()))._objective
    picture = Picture(as_svg(figure), f"The best {objective} for each value of {limit}.")
    table = _designs(results, joins_curves=True)
    header, *rows = map(list, zip(table.header, *table.rows, strict=True))
    designs = Table("Designs", [limit, *(f"{value:g}" for value in header[1:])], rows)
    pictures = _curve_pictures(results, limit)
    sections = [
        Section("Trade-off", tables=[sweep_table(results, limit)], pictures=[picture]),
        Section(
            "Designs", "The best design for each value, and what it gave.", [designs], pictures
        ),
    ]
    met = sum(result.feasible for result in results.values())
    lead = f"A design met every limit for {met} of the {len(results)} values of {limit}."
    advice = _advice(results)
    return render(title, f"{lead} {advice}".strip(), sections, met == len(results) and not advice)


def _curve_pictures(results: Sweep, limit: str) -> list[Picture]:
    """Draw each output that is a curve, with a line for each value of the limit."""
    by_value = {value: curves_of(result.outputs) for value, result in results.items()}
    pictures = []
    for name in list(next(iter(by_value.values())))[:PLOTTED_CURVES]:
        figure = new_figure(4.6, 3.2)
        ax = figure.add_subplot()
        lines = {
            f"{value:g}": ax.plot(curves[name], color=colour(k))[0]
            for k, (value, curves) in enumerate(by_value.items())
            if name in curves
        }
        label_axes(ax, "entry", name)
        add_legend(figure, lines, False, loc="outside right upper")
        pictures.append(Picture(as_svg(figure), f"The curve {name}, for each value of {limit}."))
    return pictures


def _advice(results: Sweep) -> str:
    unsettled = [f"{value:g}" for value, result in results.items() if not result.settled]
    if not unsettled:
        return ""
    return f"Not settled: {', '.join(unsettled)}. A larger budget may find better designs there."


def _said(flag: bool) -> str:
    return "yes" if flag else "no"


def _designs(results: Sweep, joins_curves: bool = False) -> Table:
    found = [{**result.params, **result.outputs, **_errors(result)} for result in results.values()]
    for k, result in enumerate(results.values() if joins_curves else ()):
        curves = curves_of(result.outputs)
        found[k] = {n: v for n, v in found[k].items() if n.rpartition("[")[0] not in curves}
        found[k] |= {name: cell(curve) for name, curve in curves.items()}
    names = list(dict.fromkeys(name for named in found for name in named))
    rows: list[list[Any]] = [
        [value, *map(named.get, names), _said(result.feasible), _said(result.settled)]
        for (value, result), named in zip(results.items(), found, strict=True)
    ]
    return Table("Designs", ["value", *names, "feasible", "settled"], rows)


def _errors(result: Result) -> dict[str, float]:
    errors = result.stderr.outputs if result.stderr else {}
    return {f"{name} stderr": error for name, error in errors.items()}
