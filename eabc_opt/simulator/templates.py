"""Filling ``{{name}}`` markers, leaving every other byte as it is."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from eabc_opt.support.files import decode
from eabc_opt.support.numerals import FORMAT, written

ESCAPE = r""""\{\{[^"\n]*"|'\{\{[^'\n]*'"""  # {{"{{"}} writes {{
MARKER = re.compile(rf"\{{\{{(?!\{{)( *(?:{ESCAPE}) *|[^{{}}\n]*)\}}\}}")

Value = float | str


@dataclass(frozen=True)
class Template:
    """`pieces` alternate between text to keep and what stood inside a marker."""

    pieces: list[str]
    encoding: str = "utf-8"

    @classmethod
    def of_text(cls, text: str) -> "Template":
        return cls(MARKER.split(text))

    @classmethod
    def of_bytes(cls, content: bytes, encoding: str | None = None) -> "Template":
        """A byte-order mark stays in the text, so that it is written again."""
        encoding = decode(content, encoding)[1]
        return cls(MARKER.split(content.decode(encoding, "surrogateescape")), encoding)

    @cached_property
    def markers(self) -> dict[int, tuple[str, str]]:
        """The name and format of each, by its place among the pieces."""
        return {
            place: _read_marker(self.pieces[place])
            for place in range(1, len(self.pieces), 2)
            if not re.fullmatch(ESCAPE, self.pieces[place].strip())
        }

    @property
    def digest(self) -> str:
        """Studies store it, so it must stay as it is from release to release."""
        text = "\0".join(self.pieces)
        if self.encoding == "windows-1252":
            text = text.encode(self.encoding, "surrogateescape").decode("latin-1")
        return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:12]

    def text(self, values: Mapping[str, Value]) -> str:
        pieces = list(self.pieces)
        pieces[1::2] = [quoted.strip()[1:-1] for quoted in pieces[1::2]]
        for place, (name, spec) in self.markers.items():
            pieces[place] = filled(values[name], spec)
        return "".join(pieces)

    def content(self, values: Mapping[str, Value]) -> bytes:
        return self.text(values).encode(self.encoding, "surrogateescape")


def filled(value: Value, spec: str) -> str:
    return format(value, spec) if isinstance(value, str) else written(value, spec)


def _read_marker(inside: str) -> tuple[str, str]:
    name, colon, spec = inside.strip().rpartition(":")
    parts = FORMAT.fullmatch(spec)
    is_format = colon and parts and (parts["kind"] or re.fullmatch(r"[<>]?\d+", spec))
    return (name.strip(), spec) if is_format else (inside.strip(), "")
