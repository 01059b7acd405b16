"""The report of one study, for a reader who knows the design and not the algorithm."""

from typing import Any

import numpy as np

from eabc_opt.report import standing
from eabc_opt.report.page import Picture, Section, as_svg, render
from eabc_opt.report.plots import new_figure, plot_convergence
from eabc_opt.run.run import Run

PLOTTED_VARIABLES = 60
EXPLANATIONS = {
    "Best design": "The best of all the designs tried. If none met every limit, the nearest miss.",
    "Limits": "The margin is the room left under each limit, in its own units. A margin near 0 "
    "marks a limit that holds the design back; a negative one is the size of the miss.",
    "Outputs": "What the simulation gave for the best design.",
}


def study_page(session: Run, title: str) -> str:
    result, spec = session.result(), session.ledger.spec
    name = standing.objective_name(session)
    sections = [
        Section(t.title, EXPLANATIONS[t.title], [t]) for t in standing.design_tables(session)
    ]
    if sections:
        figure = new_figure(8.5, 3.6)
        plot_convergence(result, ax=figure.add_subplot()).set_ylabel(name, parse_math=False)
        text = (
            f"The best {name} after each evaluation; {'higher' if spec.maximize else 'lower'} is "
            "better. While the line is dotted, no design had met every limit. If it still moves "
            "at the right edge, a larger budget may help."
        )
        sections.append(Section("Progress", pictures=[Picture(as_svg(figure), text)]))
    if sections and spec.space.dim:
        text = (
            "Where each variable lies in its allowed range. One at an end may do better with a "
            f"wider range. At most {PLOTTED_VARIABLES} are shown."
        )
        sections.append(
            Section("Variables within their bounds", pictures=[Picture(as_svg(_ranges(session)), text)])
        )
    failures = standing.failure_table(session)
    text = "Evaluations that gave no usable result." if failures else "No evaluation failed."
    sections.append(Section("Failures", text, [failures] if failures else []))
    return render(title, standing.headline(session), sections, result.feasible)


def _ranges(session: Run) -> Any:
    space, x = session.ledger.spec.space, session.result().x
    free = space.free[:PLOTTED_VARIABLES]
    ends = space.encode(np.array([space.lower, space.upper, x]))[:, : len(free)]
    places, rows = (ends[2] - ends[0]) / (ends[1] - ends[0]), np.arange(len(free))
    figure = new_figure(8.5, 0.3 + 0.36 * len(free))
    ax = figure.add_subplot()
    ax.hlines(rows, 0, 1, color="#dde2ea", linewidth=7)
    ax.plot(places, rows, "o", color="C0", markersize=9)
    for row, j in zip(rows, free, strict=True):
        scale = " (log scale)" if getattr(space.variables[j], "log", False) else ""
        ax.text(-0.025, row, f"{space.lower[j]:.4g}", ha="right", va="center", color="#4d5a6d")
        ax.text(1.025, row, f"{space.upper[j]:.4g}{scale}", va="center", color="#4d5a6d")
    ax.set_yticks(rows, [space.names[j][:30] for j in free], parse_math=False, weight="bold")
    ax.set(xlim=(-0.17, 1.33), ylim=(len(free) - 0.5, -0.5), xticks=[], frame_on=False)
    ax.tick_params(length=0)
    return figure
