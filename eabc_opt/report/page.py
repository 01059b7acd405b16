"""One self-contained HTML page, for a study or for a comparison."""

import base64
import io
import warnings
from dataclasses import dataclass, field
from typing import Any

import jinja2

from eabc_opt.report.table_formats import Gauge, Table, shown


@dataclass
class Picture:
    svg: str
    caption: str


@dataclass
class Section:
    """Of a table with more than `open_rows`, the rest are folded away."""

    title: str
    text: str = ""
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    is_folded: bool = False
    open_rows: int | None = None


def as_svg(figure: Any, keep_text: bool = False) -> str:
    """The same figure always gives the same text.

    With `keep_text` the reader's fonts draw the words, which is smaller but may not fit as well.
    """
    import matplotlib

    text = io.StringIO()
    settings: Any = {"svg.hashsalt": "eabc", "svg.fonttype": "none" if keep_text else "path"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def render(title: str, lead: str, sections: list[Section], is_good: bool | None = None) -> str:
    """`is_good` colours the lead."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eabc_opt.report", "."), autoescape=True, trim_blocks=True
    )
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    environment.filters["shown"] = shown
    environment.tests["gauge"] = lambda cell: isinstance(cell, Gauge)
    template = environment.get_template("page.html")
    return template.render(title=title, lead=lead, sections=sections, is_good=is_good)
