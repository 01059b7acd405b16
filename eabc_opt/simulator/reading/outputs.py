"""Reading a simulation's outputs from its standard output and files, of any length."""

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from eabc_opt.simulator.keys import STANDARD_OUTPUT
from eabc_opt.simulator.process import KEPT_BYTES, READ_BYTES
from eabc_opt.simulator.program_keys import SimulatorTable
from eabc_opt.simulator.reading.columns import Column
from eabc_opt.simulator.reading.lines import NamedLines, agreed
from eabc_opt.simulator.reading.patterns import PatternSearch
from eabc_opt.simulator.reading.values import Reading
from eabc_opt.support.files import LONGEST_MARK, MEGABYTE, decode, marked_encoding, with_line_feeds

MAX_HELD = MEGABYTE  # of one line, and of the output's beginning
MAX_JSON = 8 * MEGABYTE
_TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\a\x1b\n]*(?:\a|\x1b\\)|[ -/]*[0-~])")


class Stream:
    """Turns chunks of bytes into whole lines of plain text, and holds only their ends."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.name = "standard output" if name == STANDARD_OUTPUT else name
        self.scanners: list[Callable[[str], None]] = []
        self.head = self.tail = ""
        self._encoding = encoding
        self._first_bytes = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._unfinished = ""
        self._is_json = False

    @property
    def json(self) -> str:
        """All the output, if it may be one JSON object."""
        return self.head if self._is_json and len(self.head) <= MAX_JSON else ""

    def feed(self, chunk: bytes, is_last: bool = False) -> None:
        if self._decoder is None:
            self._first_bytes += chunk
            if len(self._first_bytes) < LONGEST_MARK and not is_last:
                return
            chunk, self._first_bytes = self._first_bytes, b""
            self._encoding = self._encoding or marked_encoding(chunk)
            # Without one, the bytes stay as they are until their line is whole.
            self._decoder = codecs.getincrementaldecoder(self._encoding or "latin-1")("replace")
        text = self._unfinished + self._decoder.decode(chunk, is_last)
        if not self.head or self.head.isspace():
            self._is_json = text.lstrip("\ufeff \t\r\n").startswith("{")
        # A last carriage return waits, in case that a line feed follows.
        end = len(text) if is_last else max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        self._unfinished = text[end : end + self._most_held + 1]
        if end:
            lines = with_line_feeds(text[:end]).removesuffix("\n") + "\n"
            self._scan(lines if self._encoding or lines.isascii() else _decoded(lines))

    @property
    def _most_held(self) -> int:
        return MAX_JSON if self._is_json else MAX_HELD

    def _scan(self, lines: str) -> None:
        lines = _TERMINAL_CODE.sub("", lines) if "\x1b" in lines else lines
        lines = lines.replace("\u2212", "-").replace("\ufeff", "")
        if len(self.head) <= self._most_held:
            self.head += lines
        self.tail = (self.tail + lines[-KEPT_BYTES:])[-KEPT_BYTES:]
        for scan in self.scanners:
            scan(lines)


def _decoded(lines: str) -> str:
    """`lines` holds a character per byte. A stray byte in one line does not spoil the others."""
    content = lines.encode("latin-1")
    text, encoding = decode(content)
    return text if encoding == "utf-8" else "\n".join(decode(b)[0] for b in content.split(b"\n"))


@dataclass
class Printed:
    """All that was read from one simulation."""

    readings: dict[str, Reading]  # also of names that the job does not ask for
    streams: list[Stream]
    absent_files: list[str]
    complaint: str  # the first text of fail_on that was printed

    @property
    def curves(self) -> dict[str, Reading]:
        """By stem. Among the `readings`, a curve is one: that of its first entry."""
        return {name.removesuffix("[0]"): r for name, r in self.readings.items() if r.curve}

    @property
    def values(self) -> dict[str, float]:
        values = {name: r.value for name, r in self.readings.items() if r.value is not None}
        for stem, reading in self.curves.items():
            entries = reading.curve or []
            values.update(zip(_entry_names(stem, len(entries)), entries, strict=True))
        return values


@lru_cache(maxsize=16)
def _entry_names(stem: str, count: int) -> list[str]:
    return [f"{stem}[{k}]" for k in range(count)]


class OutputReader:
    """Serves one simulation: `feed` it standard output, then `finish`."""

    def __init__(
        self, settings: SimulatorTable, names: Sequence[str], is_wanted: Callable[[str], bool]
    ) -> None:
        declared = {*settings.patterns, *settings.columns}
        self._names = [name for name in names if name not in declared]
        self._fail_on = settings.fail_on
        self._complaint = ""
        folded = {name.casefold() for name in self._names}
        self._streams = {
            name: Stream(name, encoding_of(settings, name))
            for name in (STANDARD_OUTPUT, *output_files(settings))
        }
        self._lines: dict[str, NamedLines] = {}
        self._finders: list[tuple[str, Stream, PatternSearch | Column]] = []
        for source in settings.output:
            lines = NamedLines(self._names, lambda n: n.casefold() in folded or is_wanted(n))
            self._lines[source] = lines
            self._streams[source].scanners.append(lines.scan)
            for name, pattern in settings.patterns.items():
                self._finders.append((name, self._streams[source], PatternSearch(pattern)))
        for name, table in settings.columns.items():
            for source in [table.file] if table.file else settings.output:
                self._finders.append((name, self._streams[source], Column(name, table)))
        for _, stream, finder in self._finders:
            stream.scanners.append(finder.scan)
        for stream in self._streams.values() if settings.fail_on else ():
            stream.scanners.append(self._look_for_complaints)
        self._declared = declared
        self._stems = {name for name, table in settings.columns.items() if table.is_curve}
        self.feed = self._streams[STANDARD_OUTPUT].feed

    def finish(self, folder: Path, stderr: bytes) -> Printed:
        errors, absent = Stream("standard error", None), []
        errors.scanners.append(self._look_for_complaints)
        errors.feed(stderr, is_last=True)
        for name, stream in self._streams.items():
            if name != STANDARD_OUTPUT and not (folder / name).is_file():
                absent.append(name)
            elif name != STANDARD_OUTPUT:
                with (folder / name).open("rb") as file:
                    while chunk := file.read(READ_BYTES):
                        stream.feed(chunk)
            stream.feed(b"", is_last=True)
        return Printed(self._readings(), [*self._streams.values(), errors], absent, self._complaint)

    def _readings(self) -> dict[str, Reading]:
        found: dict[str, list[Reading]] = defaultdict(list)
        for source, lines in self._lines.items():
            stream = self._streams[source]
            if stream.json:
                lines.scan_json(stream.json)
            for name, reading in self._as_named(lines.readings()).items():
                found[name].append(replace(reading, source=stream.name))
        for name, stream, finder in self._finders:
            if (own := finder.reading) is not None:
                found[name].append(replace(own, source=stream.name))
        named = {name: agreed(readings) for name, readings in found.items()}
        curves = {f"{n}[0]": replace(r, value=r.curve[0]) for n, r in named.items() if r.curve}
        return {name: reading for name, reading in named.items() if not reading.curve} | curves

    def _as_named(self, printed: dict[str, Reading]) -> dict[str, Reading]:
        """Under the job's own spellings. Names that differ only in case must be printed exactly."""
        named = {
            name: reading
            for name, reading in printed.items()
            if name not in self._declared and name.rpartition("[")[0] not in self._stems
        }
        spellings = defaultdict(list)
        for name in printed:
            spellings[name.casefold()].append(name)
        twins = Counter(name.casefold() for name in self._names)
        for name in self._names:
            others = spellings[name.casefold()]
            if name not in printed and others and twins[name.casefold()] == 1:
                named[name] = agreed([printed[other] for other in others])
                for other in others:
                    named.pop(other, None)
        return named

    def _look_for_complaints(self, lines: str) -> None:
        lowered = lines.lower()
        found = (text for text in self._fail_on if text.lower() in lowered)
        self._complaint = self._complaint or next(found, "")


def output_files(settings: SimulatorTable) -> list[str]:
    named = [*settings.output, *(table.file for table in settings.columns.values())]
    return [name for name in dict.fromkeys(named) if name and name != STANDARD_OUTPUT]


def encoding_of(settings: SimulatorTable, source: str) -> str | None:
    """A lone encoding is that of the output files; of standard output only if there are none."""
    is_meant = source != STANDARD_OUTPUT or not output_files(settings)
    return settings.encoding.get(source, settings.encoding.get("") if is_meant else None)
