"""Values that carry their name: ``name = 1.5`` lines, Dakota's ``1.5 name`` lines, or JSON."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from eabc_opt.simulator.reading.keys import MAX_ENTRIES
from eabc_opt.simulator.reading.values import (
    FAILED,
    Reading,
    parse_number,
    parse_numbers,
    read_token,
    shown,
)

MAX_NAMES = 10_000  # held while reading, of those that the job does not ask for
LONGEST_NAME = 80

# Each begins at a line feed, which a regular expression finds much faster than a line's start.
_VALUE = r"[^\S\n]*+[=:][^\S\n]*+(\S*)([^\n]*)"
_ANY_NAME = re.compile(rf"\n[^\S\n]*+([^\W\d][^=:\n]{{0,{LONGEST_NAME}}}+){_VALUE}")
_VALUE_FIRST = re.compile(r"\n[ \t]*+([-+.\dnNiI*]\S*+)[ \t]++([^\s\d=:+.-][^\s=]*+)[ \t]*+(?=\n)")


class NamedLines:
    """The last value of every name, spelt as it was printed."""

    def __init__(self, names: Sequence[str], is_wanted: Callable[[str], bool]) -> None:
        self.is_wanted = is_wanted
        self.name_first: dict[str, Reading] = {}
        self.value_first: dict[str, Reading] = {}
        self._spare: set[str] = set()  # the names that the job does not ask for
        self._odd_names = [
            re.compile(rf"\n[^\S\n]*+({re.escape(name)}){_VALUE}", re.I)
            for name in names
            if not re.fullmatch(rf"[^\W\d][^=:]{{0,{LONGEST_NAME // 2}}}", name)
        ]

    def scan(self, lines: str) -> None:
        """`lines` are whole ones."""
        text = f"\n{lines}"
        if "=" in text or ":" in text:
            for pattern in (_ANY_NAME, *self._odd_names):
                last = {found[1]: found for found in pattern.finditer(text)}
                for found in sorted(last.values(), key=re.Match.start):
                    name = found[1].rstrip()
                    if self.is_wanted(name) or _is_a_result(name, found[3]):
                        self._keep(self.name_first, name, _assigned(found[2], found[3], found[0]))
        for name, found in {f[2]: f for f in _VALUE_FIRST.finditer(text)}.items():
            if (value := parse_number(found[1])) is not None or FAILED.fullmatch(found[1]):
                self._keep(self.value_first, name, Reading(value, shown(found[0])))

    def scan_json(self, text: str) -> None:
        """`text` is all the output, which may be one JSON object."""
        try:
            document = json.loads(text, parse_float=str, parse_int=str)
        except (ValueError, RecursionError):
            return
        for key, token in document.items() if isinstance(document, dict) else ():
            if isinstance(token, list) and token:
                self.name_first[key.strip()] = _curve(key, token)
                continue
            value = parse_number(token.strip()) if isinstance(token, str) else None
            self._keep(self.name_first, key.strip(), Reading(value, shown(f'"{key}": {token}')))

    def readings(self) -> dict[str, Reading]:
        """Prose such as '12 warnings' looks value-first too, so that form only stands in."""
        taken = {name.casefold() for name in self.name_first}
        spare = {n: r for n, r in self.value_first.items() if n.casefold() not in taken}
        return self.name_first | (spare if any(map(self.is_wanted, spare)) else {})

    def _keep(self, table: dict[str, Reading], name: str, reading: Reading) -> None:
        """Of too many spare names none is kept, or a later wildcard would cover only a part."""
        if name in table or self.is_wanted(name):
            table[name] = reading
        elif len(self._spare) <= MAX_NAMES:
            table[name] = reading
            self._spare.add(name)
            for spare in self._spare if len(self._spare) > MAX_NAMES else ():
                self.name_first.pop(spare, None)
                self.value_first.pop(spare, None)


def agreed(readings: list[Reading]) -> Reading:
    """One name in several files, or in several letter cases, must have one value."""
    first = readings[0]
    for other in readings:
        if (other.value, other.curve) != (first.value, first.curve):
            both = (f"{r.line!r}" + (f" in {r.source}" if r.source else "") for r in (first, other))
            return replace(first, value=None, curve=None, doubt=f"it may be {' or '.join(both)}")
    return first


def _curve(key: str, entries: list[object]) -> Reading:
    line = shown(f'"{key}": a list of {len(entries)}')
    if len(entries) > MAX_ENTRIES:
        return Reading(None, line, f"a curve has at most {MAX_ENTRIES:,} entries")
    values = parse_numbers([entry if isinstance(entry, str) else "" for entry in entries])
    if None in values:
        return Reading(None, line, f"its entry {values.index(None)} is no number")
    return Reading(None, line, curve=[value for value in values if value is not None])


def _assigned(token: str, rest: str, line: str) -> Reading:
    # "1.5, converged" ends in punctuation, but "1.5, 2.5" is a pair.
    is_pair = token.endswith(",") and re.match(r"\s+[-+.\d]", rest)
    if token.endswith((",", ";")) and not is_pair:
        token, rest = token[:-1], ""
    return read_token(token, rest, line)


def _is_a_result(name: str, rest: str) -> bool:
    """As opposed to a sentence of the log that happens to hold a number."""
    words = len(name.split())
    return words == 1 or (words <= 4 and ". " not in name and len(rest.split()) <= 1)
