"""Filling ``{{name}}`` markers, leaving every other byte as it is."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass

MARKER = re.compile(r"\{\{(?!\{)([^{}\n]*)\}\}")
FORMAT = re.compile(r"[<>]?[+ ]?#?0?\d{0,3}(\.\d{1,2})?[eEfFgGd]|[<>]?\d{1,3}")
WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class Template:
    """`pieces` alternate between text to keep and what stood inside a marker."""

    pieces: list[str]
    encoding: str = "utf-8"

    @classmethod
    def of_text(cls, text: str) -> "Template":
        return cls(MARKER.split(text))

    @classmethod
    def of_bytes(cls, content: bytes) -> "Template":
        wide = [name for mark, name in WIDE_ENCODINGS.items() if content.startswith(mark)]
        for encoding in (*wide, "utf-8"):
            try:
                return cls(MARKER.split(content.decode(encoding)), encoding)
            except UnicodeDecodeError:
                continue
        return cls(MARKER.split(content.decode("latin-1")), "latin-1")  # keeps any byte

    @property
    def markers(self) -> list[tuple[str, str]]:
        """The name and format of each."""
        return [_read_marker(piece) for piece in self.pieces[1::2]]

    def text(self, params: Mapping[str, float]) -> str:
        pieces = list(self.pieces)
        pieces[1::2] = [written(params[name], spec) for name, spec in self.markers]
        return "".join(pieces)

    def content(self, params: Mapping[str, float]) -> bytes:
        return self.text(params).encode(self.encoding)


def written(value: float, spec: str) -> str:
    """Without a format: the shortest exact decimal, with a point, and integers bare."""
    if spec:
        return format(value, spec)
    mantissa, e, exponent = repr(value).partition("e")
    return f"{mantissa}.0e{exponent}" if e and "." not in mantissa else repr(value)


def _read_marker(inside: str) -> tuple[str, str]:
    name, colon, spec = inside.strip().rpartition(":")
    return (name.strip(), spec) if colon and FORMAT.fullmatch(spec) else (inside.strip(), "")
