"""The title that ``after`` names, and telling it from those of other tables."""

import itertools
import re

from eabc_opt.simulator.reading.cells import DECORATION, is_comment, is_padded, is_prose
from eabc_opt.simulator.reading.headers import Header

_PAGE = re.compile(r"\bpage\W*+\d+", re.I)


class Title:
    """Whole words count first, so that ``t1`` is neither ``t10`` nor ``v(t1)``."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.line = ""
        self._is_whole = False
        self._longer: set[str] = set()  # words that begin with it
        start = r"(?<!\w)" * bool(re.match(r"\w", text))
        is_open = bool(re.search(r"\w$", text))
        alone = (r"(?<!\w[(/*+.-])" * bool(start), r"(?!\w|[/*+.-]\w)" * is_open)
        self._whole = re.compile(f"{start}{alone[0]}{re.escape(text)}{alone[1]}")
        rest = r"[^\W\d_]*+(?!\w|\.\d)" * is_open
        self._part = re.compile(f"{start}{re.escape(text)}{rest}")

    @property
    def doubt(self) -> str:
        if self._is_whole or len(self._longer) < 2:
            return ""
        return "after may mean {!r} or {!r}".format(*sorted(self._longer))

    def take(self, line: str) -> bool:
        """Whether the line is the title, which it then holds."""
        if self._whole.search(line):
            self._is_whole = True
        elif self._is_whole or not (found := self._part.search(line)):
            return False
        elif len(self._longer) < 2:
            self._longer.add(found[0])
        self.line = line
        return True

    def rival(self, lines: list[str], row: str, header: Header | None) -> str:
        """The title of another table, if the `lines` up to the first row hold one after ours."""
        since = list(itertools.takewhile(self.line.__ne__, reversed(lines)))[::-1]
        for before, line in itertools.pairwise([self.line, *since]):
            if DECORATION.fullmatch(line) or (header and line is header.line):
                continue
            if header and line.split() == header.line.split():
                return header.line  # ours had it too, and no rows
            if header is None and Header.over(line, row).fits(row):
                continue
            is_remark = is_padded(line) or is_prose(line) or is_comment(line)
            is_alike = are_siblings(self.line, line) and is_prose(line) <= is_prose(self.line)
            if is_alike or not (header or before.strip() or is_remark):
                return line
        return ""


def are_siblings(title: str, line: str) -> bool:
    """Whether a line is worded like a title, as are those of one program's tables."""
    ours, theirs = (re.findall(r"[^\W\d]\w*", text[:200]) for text in (title, line))
    shared = sum(len(word) > 1 for word in set(ours) & set(theirs))
    begins_alike = ours[:1] == theirs[:1] and 0 <= len(ours) - len(theirs) <= 2
    return (begins_alike and bool(shared)) or shared >= max(3, len(set(ours)) / 3)


def unpaged(line: str) -> str:
    return " ".join(_PAGE.sub("", line).split())
