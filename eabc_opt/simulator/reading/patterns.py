"""A value that the user's regular expression finds."""

import re

from eabc_opt.simulator.reading.values import FAILED, Reading, read_token, shown

SPAN = 2**16  # the most text that one match may cover
_CUT_BEFORE = re.compile(r"(?:\d\.?|\s\.|\d[eEdD][+-]?)$")
_CUT_SIGN = re.compile(r"(?<![-\w])-$")
_CUT_AFTER = re.compile(r"\d|\.\d|\.?#|[eEdD][+-]?\d")
_CUT_IN_TWO = re.compile(r",\d+(?![^\s])|[+-]\d{3}(?![\d.])")  # 1,5 and Fortran's 1.5-103


class PatternSearch:
    """Keeps the last match. A later line that would match but for a failed value undoes it."""

    def __init__(self, pattern: str) -> None:
        self.pattern = re.compile(pattern, re.M)
        self.group = min(1, self.pattern.groups)
        self.reading: Reading | None = None
        self._drops_sign = bool(re.search(r"-\??\(", pattern))  # on purpose
        self._token = ""
        self._earlier = ""

    def scan(self, lines: str) -> None:
        """`lines` are whole ones."""
        text, settled = self._earlier + lines, len(self._earlier)
        if found := self._last_match(text, settled):
            self._token, settled = (found[self.group] or "").strip(), found.end()
            self.reading = self._read(found)
        if self.reading and self.reading.value is not None:
            self._look_for_failure(text[:settled], text[settled:])
        self._earlier = text if len(text) <= SPAN else text[-SPAN:].partition("\n")[2]

    def _last_match(self, text: str, after: int) -> re.Match[str] | None:
        last = None
        for found in self.pattern.finditer(text):
            last = found if found.end() > after else None
        return last

    def _read(self, found: re.Match[str]) -> Reading:
        text, (start, end) = found.string, found.span(self.group)
        start += max(0, text[start:end].find(self._token))
        end = start + len(self._token)
        before = text[text.rfind("\n", 0, start) + 1 : start]
        rest = text[end : end + SPAN].partition("\n")[0]
        line, edge = before + self._token + rest, before[-4:]
        is_open = found.end() == end  # else the pattern itself says what follows the number
        is_cut = _CUT_AFTER.match(rest) or (
            is_open and _CUT_IN_TWO.match(rest) and not edge.endswith(",")
        )
        if self._token[:1] not in "+-":
            is_cut = is_cut or _CUT_BEFORE.search(edge)
            is_cut = is_cut or (None if self._drops_sign else _CUT_SIGN.search(edge))
        if is_cut:
            return Reading(None, shown(line), f"the pattern takes only {self._token} of a number")
        return read_token(self._token, rest if is_open else "", line)

    def _look_for_failure(self, settled: str, later: str) -> None:
        """Put the last number in the place of each failed value, and see if the pattern matches."""
        if not FAILED.search(later):
            return
        for stand_in in (self._token, f" {self._token}"):  # asterisks fill the gap before a field
            mended = settled + FAILED.sub(stand_in, later)
            if found := self._last_match(mended, len(settled)):
                row = mended.count("\n", 0, found.end(self.group))
                self.reading = Reading(None, shown((settled + later).split("\n")[row]))
                return
