"""Telling new answers from those that a run already has."""

from collections import defaultdict

import numpy as np

from eabc_opt.goal import feasibility
from eabc_opt.goal.feasibility import within
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import ANSWERED
from eabc_opt.study.journal import Journal
from eabc_opt.support.arrays import Floats, Ints, Mask, point_keys
from eabc_opt.support.errors import InputError

SAME_BITS = 36  # points that agree to about 11 digits are the same; spreadsheets keep 15
SAME_DIGITS = 2.0**-SAME_BITS
SAME_VALUES = 1e-5  # as they are often written with six digits


class ConflictError(InputError):
    """An id was told again with other values."""

    point_id: int


def newly_told(ledger: Ledger, journal: Journal, ids: Ints, values: Floats, failed: Mask) -> Ints:
    """The rows that answer a point for the first time. Any other must be an exact repeat."""
    if ledger.unsettled.awaits(ids):
        return np.arange(len(ids))
    unknown = (ids < 0) | (ids >= ledger.unsettled.next_id)
    if unknown.any():
        raise InputError(
            f"The id {ids[unknown][0]} is unknown: this run never handed it out. "
            "Nothing was recorded."
        )
    state, held = ledger.unsettled.lookup(ids, ledger.shown.width)
    known = {int(ids[row]): held[row] for row in (state == ANSWERED).nonzero()[0]}
    if (state < 0).any():
        known |= journal.values_with(ledger, ids[state < 0])
    new_rows = []
    for row, point_id in enumerate(ids.tolist()):
        if point_id in known:
            if not _is_repeat(ledger, known[point_id], values[row], failed[row]):
                error = ConflictError(
                    f"The id {point_id} already has the answer {known[point_id].tolist()}, "
                    f"which conflicts with {values[row].tolist()}. Nothing was recorded; "
                    "correct it or leave it out."
                )
                error.point_id = point_id
                raise error
        elif state[row] >= 0:
            known[point_id] = values[row]
            new_rows.append(row)
        elif ledger.is_all_stored:
            raise InputError(
                f"The id {point_id} was withdrawn when the problem changed or the run began "
                "afresh. Nothing was recorded; leave it out, and observe or import its result."
            )
        else:
            raise InputError(
                f"The id {point_id} was answered too long ago to compare the values. Nothing "
                "was recorded; leave it out, or keep every answer with checkpoint=."
            )
    return np.array(new_rows, dtype=np.int64)


@np.errstate(all="ignore")
def newly_imported(
    ledger: Ledger, journal: Journal, x: Floats, values: Floats, failed: Mask
) -> Ints:
    """Return the rows that the run lacks: no stored one has their point and values, to rounding.

    A stored row stands for one row only, since a search may try points that differ in their last
    digits. Of rows that repeat each other exactly, only noise makes more than one new.
    """
    is_noisy, exact, rounded = ledger.spec.noisy, point_keys(x), _rounded(x)
    fresh = [None if has_failed else row for row, has_failed in zip(values, failed, strict=True)]
    rows, earlier = [], defaultdict[bytes, list[Floats | None]](list)
    for row, point in enumerate(exact):
        if is_noisy or not any(_agree(old, fresh[row], is_noisy) for old in earlier[point]):
            rows.append(row)
            earlier[point].append(fresh[row])
    held: dict[bytes, list[tuple[bytes, Floats | None]]] = {point: [] for point in rounded}
    for block in journal.blocks(ledger):
        for k, (point, key) in enumerate(zip(_rounded(block.x), point_keys(block.x), strict=True)):
            if point in held:
                held[point].append((key, None if block.failed[k] else block.values[k]))

    def claims_twin(row: int, is_exact: bool) -> bool:
        for k, (key, old) in enumerate(stored := held[rounded[row]]):
            if (key == exact[row] or not is_exact) and _agree(old, fresh[row], is_noisy):
                del stored[k]
                return True
        return False

    for is_exact in (True, False):
        rows = [row for row in rows if not claims_twin(row, is_exact)]
    return np.array(rows, dtype=np.int64)


def _agree(old: Floats | None, fresh: Floats | None, is_noisy: bool) -> bool:
    """Say whether two rows of values are the same. None is a failure."""
    if old is None or fresh is None:
        return old is fresh
    return bool(within(SAME_DIGITS if is_noisy else SAME_VALUES, fresh, old).all())


def _is_repeat(ledger: Ledger, old: Floats, new: Floats, new_failed: bool) -> bool:
    """One failure repeats another, whatever values came with them."""
    if new_failed and feasibility.failed(old, len(ledger.layout.g)):
        return True
    return np.array_equal(old, new)


def _rounded(table: Floats) -> list[bytes]:
    mantissa, exponent = np.frexp(table)
    rounded = np.ldexp(np.rint(np.ldexp(mantissa, SAME_BITS)), exponent - SAME_BITS)
    return point_keys(rounded)
