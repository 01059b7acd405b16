"""Limits that need no simulation. No point that breaks one is ever handed out."""

from functools import cached_property

import numpy as np

from eabc_opt.space import cells, nonlinear
from eabc_opt.space.box import Box
from eabc_opt.space.known_functions import KnownFunctions
from eabc_opt.space.linear import LinearLimits
from eabc_opt.space.mixed_integer import conflict
from eabc_opt.space.projection import is_off_target, needs_moving, projected, with_other_levels
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.limits import Limit

ANCHORS = 16
DRAWS = (64, 4096)  # random points that are tried as anchors, in rounds
MENDED = 24  # of each round's, the nearest misses that are worked on
CHUNK = 4096


class KnownLimits:
    """The `linear` ones, and then those that are `functions`. Points are in the user's units.

    Where a point is moved to depends on that point alone, so every door gets the same.
    """

    def __init__(
        self, box: Box, stated: list[Limit], functions: KnownFunctions, hints: Floats
    ) -> None:
        """`hints` are points that may be legal, in case that no search finds one."""
        self.box, self.stated, self.functions, self.hints = box, stated, functions, hints
        self.linear = LinearLimits.of(stated, box)

    @property
    def names(self) -> list[str]:
        return [limit.text for limit in self.stated] + self.functions.names

    def missed(self, x: Floats) -> Mask:
        """Points x limits. Functions that a study could not store are left out."""
        missed = self.linear.missed(self.linear.gaps(x))
        if self.functions.functions:
            missed = np.concatenate([missed, self.functions.values(x) > 0], axis=1)
        return missed

    def broken(self, x: Floats) -> Mask:
        return np.logical_or.reduce(self.missed(x), axis=1)

    def nearest_inside(self, x: Floats) -> Floats:
        """Return the points inside the limits. Those outside move about as little as they must.

        Equalities are met to rounding where they can be: fractions sum to 1.
        """
        is_outside = needs_moving(self.linear, self.box, x) | is_off_target(
            self.linear, self.box, x
        )
        if self.functions:
            is_outside[~is_outside] = (self.functions.values(x[~is_outside]) > 0).any(axis=1)
        if is_outside.any():
            x = x.copy()
            for row in np.flatnonzero(is_outside):
                mended = self._mended(x[row])
                x[row] = self._toward_anchor(x[row]) if mended is None else mended
        return x

    def legal_points(self, most: int) -> Floats | None:
        """All of them, if the space is finite and they are few enough to list."""
        if not self.box.is_finite or self.functions.are_absent:
            return None
        x = self._candidates
        if x is None:
            return None
        found, count = [x[:0]], 0
        for start in range(0, len(x), CHUNK):
            chunk = x[start : start + CHUNK]
            found.append(chunk[~self.broken(chunk)])
            if (count := count + len(found[-1])) > most:
                return None
        return np.concatenate(found)

    @cached_property
    def anchors(self) -> Floats:
        """Some legal points, to fall back on. Raises `InputError` if none is found."""
        box, rng = self.box, np.random.default_rng(0)
        for count in DRAWS:
            x = box.decode(rng.random((count, box.dim)))
            n_missed = self.missed(x).sum(axis=1)
            found = list(x[n_missed == 0][:ANCHORS])
            if found:
                return np.array(found)
            if count == DRAWS[0]:
                self._require_no_conflict()
            for point in x[n_missed.argsort(kind="stable")[:MENDED]]:
                if len(found) < ANCHORS // 4 and (mended := self._mended(point)) is not None:
                    found.append(mended)
            if found:
                return np.array(found)
        listed = self.legal_points(cells.MAX_PARTIAL)
        x = self.hints[~self.broken(self.hints)] if listed is None else listed
        if len(x):
            return x[:ANCHORS]
        if listed is not None:
            raise _nowhere(self.names)
        raise InputError(
            f"Found no point within the bounds that meets the known limits {listing(self.names)}, "
            f"among {sum(DRAWS):,} tried. Check that they do not contradict each other or the "
            "bounds. If you know such a point, give it as the start."
        )

    @cached_property
    def _candidates(self) -> Floats | None:
        return cells.candidates(self.linear, self.box)

    @cached_property
    def _few_legal(self) -> Floats | None:
        return self.legal_points(CHUNK)

    def _require_no_conflict(self) -> None:
        if self.stated and (chosen := conflict(self.linear, self.box)) is not None:
            raise _nowhere([self.stated[k].text for k in np.flatnonzero(chosen)])

    def _mended(self, x: Floats) -> Floats | None:
        found = projected(self.linear, self.box, x) if self.stated else x
        if found is None and not self.linear.broken(x[None])[0]:
            found = x  # on the edge, with no room to move
        if found is None and self._few_legal is not None:
            return self._nearest_of(self._few_legal, x) if len(self._few_legal) else None
        if found is None:
            found = with_other_levels(self.linear, self.box, x)
        if found is None or not self.functions:
            return found
        return nonlinear.mended(self.functions, self.linear, self.box, found)

    def _nearest_of(self, points: Floats, x: Floats) -> Floats:
        offsets = self.box.encode(points) - self.box.encode(x[None])
        offsets = np.where(self.box.is_choice[self.box.free], offsets != 0, offsets)
        return points[np.square(offsets).sum(axis=1).argmin()]

    def _toward_anchor(self, x: Floats) -> Floats:
        return nonlinear.last_legal(self.broken, self.box, self._nearest_of(self.anchors, x), x)


def _nowhere(names: list[str]) -> InputError:
    limits = f"the limit {names[0]}" if len(names) == 1 else f"all of {listing(names)}"
    return InputError(
        f"Found no point within the bounds that meets {limits}, and none exists. Loosen a limit, "
        "or widen the bounds."
    )
