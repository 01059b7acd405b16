"""Which cell of a row a label stands for: by counting, or by what lies under it."""

import bisect
import re
from collections.abc import Sequence
from dataclasses import dataclass

from eabc_opt.simulator.reading.cells import (
    DECORATION,
    WARNING,
    Cell,
    holds_several,
    is_comment,
    is_padded,
    is_prose,
    is_word,
    separator_of,
    spaced_cells,
    split,
    uncommented,
    width,
)
from eabc_opt.simulator.reading.values import parse_number

MOST_LINES = 4  # of one header

_WORD = re.compile(r'"[^"]*+"|[^\s|]++(?: \[[^\[\]]*+\]| \([^\s()\d][^\s()]*+\))?')  # with its unit
_PHRASE = re.compile(r'"[^"]*+"|[^\s|]++(?: [^\s|"]++)*+')
_LIST = re.compile(r"[^\W\d] \(([^(),]++(?:,[^(),]++)++)\)(?: |$)")
_OWN_UNIT = re.compile(r" ?\[[^\[\]]*+\]$| \([^()]*+\)$")
_UNIT = re.compile(
    r"[(\[].*|\S+/\S+|[-%]|°.?|[mkMGµu]?(?:m|s|g|N|Nm|Pa|V|A|W|J|Hz|K)\^?[23]?"
    r"|(?i:db|deg(?:rees|c)?|rad|sec|rpm|psi|bar|volts|amps|watts|ohms|meters"
    r"|ft|in|lbf?|kips?|ksi|gpm|fps|lps)"
)


@dataclass
class Header:
    """A line of labels, with those `below` it that also head its table."""

    line: str
    separator: str  # of the rows
    labels: list[Cell]
    below: Sequence[str] = ()
    is_listed: bool = False  # the labels stand in brackets within a sentence

    @classmethod
    def over(cls, line: str, row: str, names: Sequence[str] = ()) -> "Header":
        """`names` are labels that are known to be whole, even if they hold spaces."""
        text, separator = uncommented(line), separator_of(row)
        if not separator and (listed := _listed_labels(text, row, names)):
            return cls(line, "", listed, is_listed=True)
        if separator not in text or not separator:
            separator = "\t" if _is_tabbed(text, row) else ""
        if not separator:
            return cls(line, "", _spaced_labels(text, row, names))
        cells = split(text, separator)
        if separator == "|" and row.lstrip().startswith("|") != text.lstrip().startswith("|"):
            cells = cells[1:] if text.lstrip().startswith("|") else ["", *cells]
        return cls(line, separator, [Cell(cell, 0, 0) for cell in cells])

    @property
    def is_one(self) -> bool:
        """As opposed to a row or a sentence."""
        has_numbers = any(parse_number(label.text) is not None for label in self.labels)
        return not has_numbers and bool(
            self.separator or self.is_listed or not is_prose(uncommented(self.line))
        )

    def fits(self, row: str) -> bool:
        cells = split(row, self.separator)
        return self.is_one and len(self.labels) in (len(cells), width(cells))

    def find(self, name: str) -> tuple[int, list[int]]:
        """How closely a label matches, from 3 for exactly to 0 for not at all, and which do."""
        texts, folded = [" ".join(label.text.split()) for label in self.labels], _folded(name)
        for closeness, places in (
            (3, [k for k, text in enumerate(texts) if text == name]),
            (2, [k for k, text in enumerate(texts) if text.casefold() == folded]),
            (1, [k for k, t in enumerate(texts) if _OWN_UNIT.sub("", t).casefold() == folded]),
        ):
            if places:
                return closeness, places
        return 0, []

    def is_aligned(self, row: str) -> bool:
        """Whether each label stands over cells of its own, as far as the row has them."""
        cells, under = spaced_cells(row), self._under(row)
        if under is None or len(cells) != len(self.labels):
            return under is not None
        return under == [[k] for k in range(len(cells))]

    def place(self, label: int, row: str, is_aligned: bool) -> int | None:
        """In a row with white space between its cells. None if it is blank there, or unclear."""
        cells = split(row, "")
        numbers = [k for k, cell in enumerate(cells) if not is_word(cell)]
        if len(numbers) == len(cells) == len(self.labels):
            return label
        if is_aligned and (under := self._under(row)) is not None:
            if len(under[label]) == 1 and self._is_alone(label, row, under):
                return under[label][0]
            if len(cells) != len(self.labels) or not under[label]:
                return None
        if len(self.labels) in (len(cells), width(cells)):
            return label
        return numbers[label] if len(numbers) == len(self.labels) else None

    def _under(self, row: str) -> list[list[int]] | None:
        text = uncommented(self.line).strip()
        if "\t" in text or not (is_padded(text) and is_padded(row)):  # tabs line up by chance
            return None
        under = _cells_under(self.labels, spaced_cells(row))
        taken = [k for own in under for k in own]
        return under if taken and len(set(taken)) == len(taken) else None

    def _is_alone(self, label: int, row: str, under: list[list[int]]) -> bool:
        """A label next to a number that has none may head them both, as of a vector."""
        cells, place = spaced_cells(row), under[label][0]
        lower = [phrase for line in self.below for phrase in _phrases(line)]
        if any(phrase.overlaps(self.labels[label]) for phrase in lower):
            lower = []
        return all(
            is_word(cells[k].text)
            or any(k in own for own in under)
            or any(phrase.overlaps(cells[k]) for phrase in lower)
            for k in (place - 1, place + 1)
            if 0 < k < len(cells)  # the first column often goes without
        )


def header_with(name: str, lines: Sequence[str], row: str, names: Sequence[str]) -> Header | None:
    """The header that has the label `name`, if the `lines` before a row end in one."""
    block: list[str] = []
    for line in reversed(lines):
        if (block and not line.strip()) or len(block) == MOST_LINES:
            break
        if not DECORATION.fullmatch(line) and not WARNING.match(line):
            block.append(line)
    for k, line in enumerate(block):
        if _folded(name) in _folded(line):
            header = Header.over(line, row, names)
            header.below = block[:k]
            is_labelled = header.find(name)[0] or (
                # The labels may hold spaces that we cannot tell from those between them.
                not k and not header.separator and name in line.split() and not header.fits(row)
            )
            if header.is_one and is_labelled:
                is_whole = all(_goes_on(header, lower, row) for lower in header.below)
                return header if is_whole else None
    return None


def _goes_on(header: Header, line: str, row: str) -> bool:
    """Whether a line under a header belongs to it, and is not that of another table."""
    lower = Header.over(line, row)
    texts = [label.text for label in lower.labels if label.text]
    if 2 * sum(bool(_UNIT.fullmatch(text)) for text in texts) > len(texts):
        return len(header.labels) > 1 or header.fits(row)
    if lower.fits(row):
        return False
    if is_comment(line):
        return header.fits(row)
    is_short = len(texts) < len(split(row, "")) and (line[0].isspace() or is_padded(line))
    return is_short and not header.separator and header.is_aligned(row)


def _listed_labels(text: str, row: str, names: Sequence[str]) -> list[Cell]:
    """Return the labels of a title such as CalculiX's ``displacements (vx,vy,vz) for set TIP``.

    They stand for the row's last numbers. The first, a node's number, may go without one.
    """
    listed = _LIST.search(text)
    labels = [label.strip() for label in listed[1].split(",")] if listed else []
    n_unlabelled = sum(not is_word(cell) for cell in split(row, "")) - len(labels)
    if not names or _folded(names[0]) not in map(_folded, labels) or n_unlabelled not in (0, 1):
        return []
    return [Cell(label, 0, 0) for label in [""] * n_unlabelled + labels]


def _spaced_labels(text: str, row: str, names: Sequence[str]) -> list[Cell]:
    """Two spaces always part labels. One does where there are no two, or the row shows it."""
    can_align, text = is_padded(row) and "\t" not in text.strip(), text.expandtabs()
    for name in (name for name in names if " " in name):
        whole = re.compile(rf"(?<!\S){re.escape(name)}(?!\S)", re.I)
        text = whole.sub(lambda found: found[0].replace(" ", "\0"), text)
    cells, phrases = spaced_cells(row), _phrases(text)
    groups = [[Cell(m[0], *m.span()) for m in _WORD.finditer(text, *p[1:])] for p in phrases]
    row_groups = [len(spaced_cells(phrase.text)) for phrase in _phrases(row)]
    is_spaced = len(phrases) == 1 or list(map(len, groups)) == row_groups
    labels: list[Cell] = []
    for phrase, words in zip(phrases, groups, strict=True):
        under = _cells_under(words, cells)
        is_apart = all(len(own) == 1 for own in under) and len({*map(tuple, under)}) == len(words)
        are_names = phrase.text[0] == "(" or all(re.search(r"\w[_(\[]", w.text) for w in words)
        labels += words if is_spaced or are_names or (is_apart and can_align) else [phrase]
    return [label._replace(text=bare) for label in labels if (bare := _bare(label.text))]


def _bare(label: str) -> str:
    label = label.replace("\0", " ").rstrip(",").strip('"').lstrip("(")
    return label if "(" in label else label.rstrip(")")


def _phrases(line: str) -> list[Cell]:
    return [Cell(m[0], *m.span()) for m in _PHRASE.finditer(uncommented(line).expandtabs())]


def _cells_under(labels: list[Cell], cells: list[Cell]) -> list[list[int]]:
    firsts = (bisect.bisect_right(cells, label.start, key=lambda c: c.end) for label in labels)
    ends = (bisect.bisect_left(cells, label.end, key=lambda c: c.start) for label in labels)
    return [list(range(first, end)) for first, end in zip(firsts, ends, strict=True)]


def _is_tabbed(header: str, row: str) -> bool:
    """Whether each tab ends a cell, so that one can be empty. Else tabs only pad."""
    labels, cells = split(header, "\t"), split(row, "\t")
    return (
        1 < len(cells) <= len(labels)
        and all(labels[1:])
        and bool(cells[0] or not labels[0])
        and not any(map(holds_several, cells))
    )


def _folded(text: str) -> str:
    return " ".join(text.split()).casefold()
