"""Telling new answers from those that a run already has."""

from collections import Counter

import numpy as np

from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.trials import ANSWERED
from eabc_opt.study.journal import Journal
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.errors import InputError

SAME_BITS = 36  # numbers that agree to about 11 digits are the same; spreadsheets keep 15


class ConflictError(InputError):
    """An id was told again with other values."""

    point_id: int


def newly_told(ledger: Ledger, journal: Journal, ids: Ints, values: Floats, failed: Mask) -> Ints:
    """The rows that answer a point for the first time. Any other must be an exact repeat."""
    unknown = (ids < 0) | (ids >= ledger.state.next_id)
    if unknown.any():
        raise InputError(
            f"The id {ids[unknown][0]} is unknown: this run never handed it out. "
            "Nothing was recorded."
        )
    state, held = ledger.lookup(ids)
    known = {int(ids[row]): held[row] for row in (state == ANSWERED).nonzero()[0]}
    if (state < 0).any():
        known |= journal.values_with(ledger, ids[state < 0])
    new_rows = []
    for row, point_id in enumerate(ids.tolist()):
        if point_id in known:
            if not _is_repeat(known[point_id], values[row], failed[row]):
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
        elif len(journal) >= ledger.n_evaluated:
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


def newly_imported(
    ledger: Ledger, journal: Journal, x: Floats, values: Floats, failed: Mask
) -> Ints:
    """The rows whose points the run does not have, or has only as failures.

    Under noise a point may come many times, so a row is a duplicate only if its values are too.
    """
    keys = _keys(ledger, x, values, failed)
    wanted, held = {key for key, _ in keys}, Counter[tuple[bytes, bytes | None]]()
    for block in journal.blocks(ledger):
        is_usable = ~block.is_unscored
        stored = _keys(ledger, block.x, block.values, block.failed)
        held.update(
            k for k, usable in zip(stored, is_usable, strict=True) if usable and k[0] in wanted
        )
    new_rows = []
    for row, (point, outcome) in enumerate(keys):
        if ledger.spec.noisy:
            is_new = held[point, outcome] <= 0
            held[point, outcome] -= 1
        else:
            is_new = not (held[point, outcome] or held[point, b""])
            held[point, outcome] += 1
        if is_new:
            new_rows.append(row)
    return np.array(new_rows, dtype=np.int64)


def _is_repeat(old: Floats, new: Floats, new_failed: bool) -> bool:
    """One failure repeats another, whatever values came with them."""
    if new_failed and not (np.isfinite(old[0]) and (old < np.inf).all()):
        return True
    return np.array_equal(old, new)


def _keys(
    ledger: Ledger, x: Floats, values: Floats, failed: Mask
) -> list[tuple[bytes, bytes | None]]:
    """Each point, and its outcome: None for a failure, else its values if they are noisy."""
    outcomes = _rounded(values if ledger.spec.noisy else values[:, :0])
    return [
        (point, None if has_failed else outcome)
        for point, outcome, has_failed in zip(_rounded(x), outcomes, failed, strict=True)
    ]


def _rounded(table: Floats) -> list[bytes]:
    mantissa, exponent = np.frexp(table)
    rounded = np.ldexp(np.rint(np.ldexp(mantissa, SAME_BITS)), exponent - SAME_BITS) + 0.0
    return [row.tobytes() for row in rounded]
