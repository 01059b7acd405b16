"""Where a table begins and ends, among the other lines of a log."""

import itertools
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from eabc_opt.simulator.reading.cells import (
    DECORATION,
    PLAIN_ROW,
    WARNING,
    is_comment,
    is_padded,
    is_prose,
    is_value,
    is_word,
    separator_of,
    split,
    width,
)
from eabc_opt.simulator.reading.headers import Header, header_with
from eabc_opt.simulator.reading.keys import Label
from eabc_opt.simulator.reading.titles import Title, are_siblings, unpaged
from eabc_opt.simulator.reading.values import FAILED, parse_number, shown

GAP_LINES = 40  # that are held of the text between rows
RECENT_ROWS = 8  # that show how the first column goes on
LONGEST_STRIDE = 3.0  # times the longest recent step of the first column

EMPTY_HEADER = "no rows follow its last header"
_DIGIT = re.compile(r"\d")
_NUMBER = re.compile(r"(?<![\w.])[-+]?\.?\d[\d.]*+(?:[eE][-+]?\d++)?")
_FIRST_NUMBER = re.compile(r'[\s|*("]*+([-+.\d][^\s;|")]*+)')
_TOTAL = re.compile(r"\W*+(?:totals?|sum|average|avg|mean|(?:min|max)(?:imum)?)\b", re.I)


class Order(Enum):
    """How a row's first cell stands to those before it, which often count steps or nodes."""

    NEXT = auto()
    LATER = auto()
    BACK = auto()
    UNKNOWN = auto()


class Joint(Enum):
    """Whether the rows on both sides of some text are of one table."""

    SAME = auto()
    OTHER = auto()
    UNSURE = auto()


@dataclass
class Table:
    preamble: list[str]  # the lines before it
    title: str
    header: Header | None
    first: str
    rows: deque[str]  # the last ones
    separator: str
    count: int = 0
    totals: deque[str] = field(default_factory=lambda: deque(maxlen=RECENT_ROWS))
    seam: int = 0  # so many first rows may be of an earlier table
    seam_line: str = ""
    doubt: str = ""  # about where it ends
    is_open: bool = True

    def add(self, row: str) -> None:
        self.rows.append(row)
        self.count += 1

    @property
    def form(self) -> tuple[object, ...]:
        """What like tables share: their labels, or else their width and their heading's words."""
        if self.header is not None:
            return tuple(label.text for label in self.header.labels)
        return width(split(self.first, self.separator)), _wording(_last(self.preamble))

    def begins_as(self, other: "Table") -> bool:
        return split(self.first, self.separator)[:1] == split(other.first, other.separator)[:1]

    def is_titled_as(self, other: "Table") -> bool:
        """Say whether the lines just above the two differ at most in their numbers."""
        pairs = zip(*(reversed(_texts(one.preamble)[-2:]) for one in (self, other)), strict=False)
        return all(_wording(ours) == _wording(theirs) for ours, theirs in pairs)

    def is_numbered_apart_from(self, earlier: "Table") -> bool:
        """Say whether a line above both has another number here, such as a frequency."""
        known = {*map(unpaged, earlier.preamble)}
        changed = {*map(unpaged, self.preamble)} - known
        return not {*map(_wording, changed)}.isdisjoint(map(_wording, known))

    def has_header(self, line: str) -> bool:
        return self.header is not None and line.split() == self.header.line.split()

    def order(self, row: str) -> Order:
        recent = [*itertools.islice(reversed(self.rows), RECENT_ROWS)][::-1]
        keys = [key for line in (*recent, row) if (key := self._key(line)) is not None]
        if len(keys) <= len(recent):
            is_again = split(row, self.separator)[:1] == split(self.first, self.separator)[:1]
            return Order.BACK if is_again else Order.UNKNOWN
        *steps, step = (new - old for old, new in itertools.pairwise(keys))
        if keys[-1] == self._key(self.first):
            return Order.BACK
        if min(steps, default=0) < 0 < max(steps, default=0):
            return Order.UNKNOWN
        step = -step if sum(steps) < 0 else step
        if step <= 0:
            return Order.NEXT if step == 0 and 0 in steps else Order.BACK
        longest = LONGEST_STRIDE * max(map(abs, steps), default=0)
        return Order.NEXT if step <= longest or step == 1 else Order.LATER

    def is_as_wide(self, row: str) -> bool:
        widths = (width(split(line, self.separator)) for line in (self.rows[-1], self.first))
        return width(split(row, self.separator if self.separator in row else "")) in widths

    def resembles(self, line: str) -> bool:
        """Whether a line that is not all numbers could be one of its rows."""
        cells, last = split(line, self.separator), split(self.rows[-1], self.separator)
        values, last_values = sum(map(is_value, cells)), sum(map(is_value, last))
        if not values or not last or (not self.separator and "=" in line and "=" not in self.first):
            return False
        if is_word(cells[0]) and not is_word(last[0]):
            return self.order(line) is Order.NEXT or (len(cells) > 1 and bool(self.separator))
        if list(map(is_word, cells)) == list(map(is_word, last)):
            return True
        if self.separator:
            return len(cells) > 1 or self.order(line) is Order.NEXT
        if is_word(cells[0]):
            is_alike = values == last_values and is_word(cells[-1]) == is_word(last[-1])
            return (values > 1 or is_alike) and not is_prose(line)
        if 2 * values > len(cells) + 1 or (values >= last_values > 1 and 2 * values >= len(cells)):
            return True
        order = self.order(line)
        is_failed = order is Order.LATER and len(cells) == len(last) and not is_prose(line)
        return order is Order.NEXT or is_failed or values == len(cells)

    def _key(self, row: str) -> float | None:
        found = _FIRST_NUMBER.match(row)
        text = found[1] if found else ""
        text = text.partition(",")[0] if self.separator == "," else text.rstrip(",")
        return parse_number(text.replace(",", "."))


class TableFinder:
    """Holds the table after the last title; without a title, the last one that has the column.

    If it `keeps_earlier`, it also holds the tables before that one, up to `most_rows` in all.
    """

    def __init__(
        self, labels: Sequence[Label], after: str | None, most_rows: int, keeps_earlier: bool
    ) -> None:
        self._keeps_earlier, self._tables, self._n_held = keeps_earlier, deque[Table](), 0
        self._dropped: set[tuple[object, ...]] = set()  # the forms of tables that had to go
        self.names = [label for label in labels if isinstance(label, str)]
        self.title = Title(after) if after else None
        self.table: Table | None = None
        self.absence = ""  # why there is none under the title
        self._most_rows = max(most_rows, RECENT_ROWS)
        self._gap: deque[str] = deque(maxlen=GAP_LINES)  # the lines since the last row
        self._earlier: Table | None = None  # under the same title, perhaps on the page before
        self._is_expected = False  # a title has come, but no row yet
        self._other_width = 0  # of the last row, if that was of another table

    def scan(self, lines: str) -> None:
        """`lines` are whole ones."""
        title, gap = self.title, self._gap
        for line in lines.removesuffix("\n").split("\n"):
            if title and title.text in line and title.take(line):
                self._earlier, self.table = self.table or self._earlier, None
                self._is_expected, self.absence = True, "no rows follow"
                gap.append(line)
            elif title and not (self._is_expected or self.table):
                gap.append(line)
            elif PLAIN_ROW.fullmatch(line) or self._is_row(line):
                if not gap and self.table and self.table.is_open and not self._other_width:
                    self.table.add(line)
                else:
                    self._take_row(line)
                    gap.clear()
            else:
                self._take_text(line)

    def like_tables(self) -> list[Table] | None:
        """Return the tables that are like the last one, in order, or None if they are too long."""
        assert self.table is not None
        form = self.table.form
        earlier = [one for one in self._tables if one is not self.table and one.form == form]
        return None if form in self._dropped else [*earlier, self.table]

    def _is_row(self, line: str) -> bool:
        if is_comment(line) or not (_DIGIT.search(line) or FAILED.search(line)):
            return False
        if WARNING.match(line):
            return False
        table = self.table
        if table and table.is_open and _TOTAL.match(line) and not _TOTAL.match(table.first):
            table.totals.append(line)
            return False
        if table and table.is_open and table.resembles(line):
            return not (table.title and are_siblings(table.title, line))
        if "=" in line:
            return False
        cells = split(line, separator_of(line))
        values, words = sum(map(is_value, cells)), sum(map(is_word, cells))
        if not values or (not self._gap and is_word(cells[0])):
            return False
        is_bare = not words or values > words + 1
        if (self._is_expected and values > words) or (is_bare and not is_word(cells[0])):
            return True
        # Half of it is words, so only a header can show that it is a row.
        above = _texts(self._gap)[-1:]
        header = self._header(line) or (Header.over(above[0], line) if above else None)
        if header is None or (self.title and header.line == self.title.line and not self.names):
            return False
        if header.separator or is_padded(line):
            return header.is_one and (header.fits(line) or values > 1)
        is_strong = values > words or not is_word(cells[0])
        return header.fits(line) and (is_strong or not (table or is_word(cells[-1])))

    def _take_text(self, line: str) -> None:
        table = self.table
        if table and table.has_header(line):
            if not self.title:
                table.doubt = EMPTY_HEADER
        elif table and table.is_open and not self._gap and _may_be_row(table, line):
            table.doubt = _either_end(table, line)
        self._gap.append(line)

    def _take_row(self, row: str) -> None:
        """The first after some text, or one of another table."""
        table, header = self.table, self._header(row) if self._gap else None
        if self._is_expected:
            self._begin_under_title(header, row)
        elif table and header and table.has_header(header.line):
            self._turn_page(table, row)
        elif header and not self.title and not self._is_worse(header):
            self._begin(header, row)
        elif table and table.is_open:
            self._resume(table, row)
        elif table:
            self._pass(table, row)
        elif not self.names and not self.title:
            self._begin(None, row)

    def _header(self, row: str) -> Header | None:
        return header_with(self.names[0], self._gap, row, self.names) if self.names else None

    def _is_worse(self, header: Header) -> bool:
        """A table with ``t`` does not displace one with ``T``."""
        present, name = self.table.header if self.table else None, self.names[0]
        return present is not None and 0 < header.find(name)[0] < present.find(name)[0]

    def _begin(self, header: Header | None, row: str) -> None:
        is_under_title = header is None or header.is_listed
        title = self.title.line if self.title else _last(self._gap) if is_under_title else ""
        separator = header.separator if header else separator_of(row)
        rows = deque([row], self._most_rows)
        if self.table and self.table.doubt == EMPTY_HEADER:  # that header was the new table's
            self.table.doubt = ""
        self.table = Table(list(self._gap), title, header, row, rows, separator, count=1)
        self._other_width = 0
        if self._keeps_earlier:
            self._n_held += self._tables[-1].count + GAP_LINES if self._tables else 0
            self._tables.append(self.table)
            while self._n_held > self._most_rows:
                oldest = self._tables.popleft()
                self._n_held -= oldest.count + GAP_LINES
                self._dropped.add(oldest.form)

    def _begin_under_title(self, header: Header | None, row: str) -> None:
        assert self.title
        earlier, self._earlier, self._is_expected = self._earlier, None, False
        is_again = earlier is not None and unpaged(earlier.title) == unpaged(self.title.line)
        if other := self.title.rival(list(self._gap), row, header):
            self.absence = f"no rows follow before {shown(other)!r}"
        elif self.names and not header:
            self.absence = f"the table under it has no label {self.names[0]!r}"
            # ngspice prints a wide table in parts, each under the whole title.
            if earlier and is_again and earlier.order(row) is Order.BACK and self._is_headed(row):
                self.table, earlier.is_open = earlier, False
        elif earlier and is_again and earlier.is_as_wide(row):
            self.table = earlier
            self._turn_page(earlier, row, is_titled=True)
        else:
            self._begin(header, row)

    def _turn_page(self, table: Table, row: str, is_titled: bool = False) -> None:
        """The table's header or title has come again."""
        order = table.order(row)
        known = {unpaged(line) for line in table.preamble}
        news = [line for line in _texts(self._gap) if unpaged(line) not in known]
        is_page = not news and table.is_open and order in (Order.NEXT, Order.LATER)
        if self.title and not is_titled and not is_page:
            is_other = order is Order.BACK or any(are_siblings(table.title, n) for n in news)
            is_paged = any("\f" in line or "page" in line.lower() for line in self._gap)
            is_other |= order is Order.LATER and not is_paged and not all(map(is_prose, news))
            if table.is_open:
                self._end(table, row, Joint.OTHER if is_other else Joint.UNSURE)
        elif order is Order.BACK:
            self._begin(self._header(row), row)
        else:
            is_chatter = order is Order.NEXT and table.is_open and all(map(is_prose, news))
            self._go_on(table, row, is_sure=is_page or (is_chatter and "=" not in "".join(news)))

    def _resume(self, table: Table, row: str) -> None:
        joint = self._joint(table, row)
        if joint is Joint.SAME:
            self._go_on(table, row, is_sure=True)
        elif self.names or self.title:
            self._end(table, row, joint)
        elif joint is Joint.UNSURE and table.is_as_wide(row) and table.order(row) is not Order.BACK:
            self._go_on(table, row, is_sure=False)
        else:
            self._begin(None, row)

    def _joint(self, table: Table, row: str) -> Joint:
        """Without a header that has the column, do the rows after the gap go on with the table?"""
        texts, order = _texts(self._gap), table.order(row)
        has_blank = any(not line.strip() for line in self._gap)
        is_warned = any(map(WARNING.match, self._gap))
        if table.header is None and texts and unpaged(texts[-1]) == unpaged(_last(table.preamble)):
            is_page = order is Order.NEXT and len(texts) == 1 and table.is_as_wide(row)
            if is_page or (len(texts) == 1 and order is not Order.BACK):  # its header, again
                return Joint.SAME if is_page else Joint.UNSURE
        if table.title and any(are_siblings(table.title, line) for line in texts):
            return Joint.OTHER if self.title or order is not Order.NEXT else Joint.UNSURE
        if texts and _is_named(row, table) and not _is_named(table.first, table):
            return Joint.OTHER
        if self._is_headed(row):
            is_clear = order is not Order.NEXT or not table.is_as_wide(row)
            return Joint.OTHER if is_clear or (has_blank and len(texts) > 1) else Joint.UNSURE
        if not texts and not has_blank and not is_warned:  # a rule or a comment
            is_ruled = not all(map(is_comment, self._gap))
            if not table.is_as_wide(row) and (is_ruled or order is not Order.NEXT):
                return Joint.OTHER
            return Joint.UNSURE if is_ruled and order is not Order.NEXT else Joint.SAME
        if not table.is_as_wide(row):
            return Joint.UNSURE if order is Order.NEXT and not has_blank else Joint.OTHER
        if not texts:
            is_open_ended = order is Order.UNKNOWN or (order is Order.LATER and table.count == 1)
            is_same = order is Order.NEXT or (is_open_ended and not has_blank)
            return Joint.SAME if is_same else Joint.UNSURE
        if order is Order.NEXT:
            is_chatter = all(map(is_prose, texts)) and (table.header or not has_blank)
            return Joint.SAME if is_chatter or not (has_blank or self.title) else Joint.UNSURE
        is_titled = has_blank if table.header else has_blank or not all(map(is_prose, texts))
        return Joint.OTHER if self.title and is_titled else Joint.UNSURE

    def _is_headed(self, row: str) -> bool:
        """By a line of labels, whichever they are."""
        for line in _texts(self._gap)[-2:]:
            header = Header.over(line, row)
            is_laid_out = header.is_one and len(header.labels) > 1 and header.is_aligned(row)
            if is_laid_out or header.fits(row):
                return True
        return False

    def _go_on(self, table: Table, row: str, is_sure: bool) -> None:
        if not is_sure:
            table.seam, table.seam_line = table.count, row
        table.doubt, table.is_open, self._other_width = "", True, 0
        table.add(row)

    def _end(self, table: Table, row: str, joint: Joint) -> None:
        if joint is Joint.UNSURE:
            table.doubt = _either_end(table, row)
        elif self._gap and table.doubt == _either_end(table, self._gap[0]):
            table.doubt = ""  # that line was the next table's header
        table.is_open, self._other_width = False, len(row.split())

    def _pass(self, table: Table, row: str) -> None:
        """The other table may have been a remark, after which ours goes on."""
        is_changed, self._other_width = len(row.split()) != self._other_width, len(row.split())
        is_next = is_changed and table.order(row) is Order.NEXT and table.is_as_wide(row)
        if is_next and all(map(is_prose, _texts(self._gap))):
            table.doubt = table.doubt or _either_end(table, row)


def _texts(lines: Sequence[str]) -> list[str]:
    """Titles, headers and prose."""
    return [line for line in lines if not (DECORATION.fullmatch(line) or WARNING.match(line))]


def _wording(line: str) -> str:
    return " ".join(_NUMBER.sub("#", line).split())


def _last(lines: Sequence[str]) -> str:
    return "".join(_texts(lines)[-1:])


def _is_named(row: str, table: Table) -> bool:
    return any(map(is_word, split(row, table.separator)[:1]))


def _may_be_row(table: Table, line: str) -> bool:
    """One whose numbers are all words, such as ``c,diverged``."""
    if DECORATION.fullmatch(line) or is_comment(line) or _TOTAL.match(line) or WARNING.match(line):
        return False
    cells, last = split(line, table.separator), split(table.rows[-1], table.separator)
    if table.separator:
        return table.separator in line and (len(cells) == len(last) or not is_prose(line))
    return len(cells) == len(last) > 1 and is_word(last[0]) and not is_prose(line)


def _either_end(table: Table, line: str) -> str:
    return f"the table may end at {shown(table.rows[-1])!r} or go on to {shown(line)!r}"
