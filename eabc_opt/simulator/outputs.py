"""Reading ``name = number`` lines, or one JSON object, from a stream of any length."""

import codecs
import json
import math
import re
from collections.abc import Mapping, Sequence

from eabc_opt.support.files import MEGABYTE, decode

MAX_HELD = MEGABYTE  # of JSON output, and of one line
PATTERN_SPAN = 2**16
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)


def parse_number(token: str) -> float | None:
    """The whole token, also in Fortran's forms 1.5D+03 and 1.5-103; None if it is no number."""
    found = _NUMBER.fullmatch(token)
    if found is None or (found[3] and "." not in found[1]):
        return None
    value = float(f"{found[1]}e{found[2] or found[3] or 0}")
    return value if math.isfinite(value) else None


class OutputReader:
    """Keeps the last match for each name, and only a bounded part of the text."""

    def __init__(self, names: Sequence[str], patterns: Mapping[str, str]) -> None:
        self.names = names
        self.patterns = {name: re.compile(pattern, re.M) for name, pattern in patterns.items()}
        self.tokens: dict[str, str] = {}
        self._head = b""
        self._unfinished = ""
        self._earlier = ""
        self._decoder: codecs.IncrementalDecoder | None = None

    def feed(self, chunk: bytes) -> None:
        if self._decoder is None:
            is_wide = chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            self._decoder = codecs.getincrementaldecoder("utf-16" if is_wide else "utf-8-sig")(
                "replace"
            )
        if len(self._head) <= MAX_HELD:
            self._head += chunk
        text = self._decoder.decode(chunk)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        lines, newline, rest = text.rpartition("\n")
        if newline:
            self._scan(f"{self._unfinished}{lines}\n")
            self._unfinished = rest
        elif len(self._unfinished) < MAX_HELD:
            self._unfinished += rest

    def values(self) -> dict[str, float]:
        """At the end of the stream: the outputs that have a number."""
        self._scan(self._unfinished)
        self._unfinished = ""
        self._scan_json()
        parsed = {name: parse_number(token) for name, token in self.tokens.items()}
        return {name: value for name, value in parsed.items() if value is not None}

    def _scan(self, text: str) -> None:
        lowered = text.lower()
        for name in self.names:
            if name in self.patterns:
                for found in self.patterns[name].finditer(self._earlier + text):
                    if found.end() > len(self._earlier):
                        self.tokens[name] = (found[min(1, found.re.groups)] or "").strip()
            elif (token := _last_token(lowered, name.lower())) is not None:
                self.tokens[name] = token
        if self.patterns:  # a pattern may span lines, and so chunks
            self._earlier += text
            if len(self._earlier) > PATTERN_SPAN:
                self._earlier = self._earlier[-PATTERN_SPAN:].partition("\n")[2]

    def _scan_json(self) -> None:
        if len(self._head) > MAX_HELD or b"{" not in self._head[:1000]:
            return
        try:
            document = json.loads(decode(self._head)[0], parse_float=str, parse_int=str)
        except (ValueError, RecursionError):
            return
        if isinstance(document, dict):
            by_lower = {key.strip().lower(): value for key, value in document.items()}
            for name in self.names:
                value = document.get(name, by_lower.get(name.lower()))
                if name not in self.patterns and isinstance(value, str):
                    self.tokens[name] = value.strip()


def _last_token(text: str, name: str) -> str | None:
    """What follows the last ``name =`` or ``name:`` that starts a line."""
    if name not in text:  # much faster than a regular expression, on a flood of other lines
        return None
    tokens = re.findall(
        rf"^[ \t]*{re.escape(name)}[ \t]*[=:][ \t]*(\S*)(?:[ \t]+([-+.\d]))?", text, re.M
    )
    if not tokens:
        return None
    token, next_start = tokens[-1]
    # "1.5, converged" ends in punctuation, but "1.5, 2.5" is a pair.
    return token.removesuffix(";") if next_start or not token.endswith(",") else token[:-1]
