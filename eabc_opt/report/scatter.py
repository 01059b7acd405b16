"""The section of the page on built parts: why they fail, and what to tighten."""

from typing import Any

import numpy as np

from eabc_opt.problem.spec import Spec
from eabc_opt.report.page import Picture, Section, as_svg
from eabc_opt.report.plots import colour, label_axes, new_figure
from eabc_opt.report.status import scatter_tables
from eabc_opt.report.study_plots import SMALL_SIZE
from eabc_opt.result import Result
from eabc_opt.support.arrays import Floats

FAILING = "#c0392b"


def scatter_section(spec: Spec, result: Result) -> Section | None:
    if result.scatter is None or not result.scatter.by_limit:
        return None
    units = {limit.written or limit.text: limit.unit for limit in result.limits}
    pictures = [
        Picture(as_svg(_histogram(middles, shares, units.get(limit, ""))), limit)
        for limit, (middles, shares) in result.scatter._histograms.items()
    ]
    text = (
        "Tighten first the tolerance with the largest share. Each picture shows how the built "
        "parts' margins under one limit are spread, on the models and in the worst case. Parts "
        "left of the line miss the limit. The scale is logarithmic, so that rare ones show."
    )
    return Section("Built parts", text, scatter_tables(spec, result), pictures)


def _histogram(middles: Floats, shares: Floats, unit: str) -> Any:
    figure = new_figure(*SMALL_SIZE)
    ax = figure.add_subplot()
    colours = [FAILING if middle < 0 else colour(0) for middle in middles]
    ax.bar(middles, shares, np.diff(middles)[0], color=colours, log=True)
    ax.set_ylim(max(shares[shares > 0].min() / 2, 1e-7), 1)
    ax.axvline(0, color="black", linewidth=1)
    ax.locator_params(axis="x", nbins=4)
    label_axes(ax, f"margin [{unit}]" if unit else "margin", "share of the parts")
    return figure
