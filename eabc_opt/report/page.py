"""One self-contained HTML page, for a study or for a comparison."""

import base64
import hashlib
import io
import time
import warnings
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2

from eabc_opt.report.table_formats import Gauge, Table, shown

OPEN_ROWS = 12


@dataclass
class Picture:
    svg: str
    caption: str


@dataclass
class Tile:
    text: str
    level: int | None = None  # its colour, by its place in the legend
    is_framed: bool = False


@dataclass
class Tiles:
    """A table of colours. The rows after `open_rows` are thin stripes until the reader asks."""

    header: list[str]
    rows: list[tuple[str, list[Tile]]]
    open_rows: int
    legend: list[str]


@dataclass
class Watched:
    """A page that `is_live` looks for newer versions of its file."""

    written: float
    is_live: bool
    has_stopped: bool = False  # the study is unfinished, and no run has it open

    @property
    def clock(self) -> str:
        return time.strftime("%d %b, %H:%M:%S", time.localtime(self.written))


@dataclass
class Section:
    """Of a table with more than `open_rows`, the rest are folded away.

    With the data of a `front`, an explorer takes the tables' place where scripts may run.
    """

    title: str
    text: str = ""
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    is_folded: bool = False
    open_rows: int | None = None
    tiles: Tiles | None = None
    front: dict[str, Any] | None = None
    sliders: dict[str, Any] | None = None


def as_svg(figure: Any, keep_text: bool = False) -> str:
    """The same figure always gives the same text.

    With `keep_text` the reader's fonts draw the words, which is smaller but may not fit as well.
    """
    import matplotlib

    text = io.StringIO()
    settings: Any = {"svg.hashsalt": "eabc", "svg.fonttype": "none" if keep_text else "path"}
    with matplotlib.rc_context(settings), warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    if not keep_text and any("Glyph" in str(one.message) for one in warned):
        return as_svg(figure, keep_text=True)  # our font lacks a script, so the browser draws it
    return text.getvalue()


def render(
    title: str,
    lead: str,
    sections: list[Section],
    is_good: bool | None = None,
    watched: Watched | None = None,
) -> str:
    """`is_good` colours the lead."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eabc_opt.report", "."), autoescape=True, trim_blocks=True
    )
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    environment.filters["shown"] = shown
    environment.tests["gauge"] = lambda cell: isinstance(cell, Gauge)
    template = environment.get_template("page.html")
    needed = {"watch": watched is not None, "front": any(section.front for section in sections)}
    needed["sliders"] = any(section.sliders for section in sections)
    folder = resources.files("eabc_opt.report")
    scripts = {n: (folder / f"{n}.js").read_text("utf-8") for n in needed if needed[n]}
    # The browser runs these very scripts and no others, whatever else may stand in the page.
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()) for s in scripts.values())
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
    given = {"title": title, "lead": lead, "sections": sections, "is_good": is_good}
    return template.render(**given, watched=watched, scripts=scripts, allowed=allowed)
