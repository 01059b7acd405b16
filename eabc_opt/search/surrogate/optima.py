"""Where the local searches on models have ended, so that later ones do not repeat them."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.search.endings import with_ending
from eabc_opt.search.surrogate.local import FINE_TOL, LocalSearch
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.stored import Stored

KEPT = 30
SAME = 0.02  # a search whose centre is this near an earlier one's end would only repeat it,
HOMEWARD = 0.1  # and so would one whose next step leads this near
WAY_HOME = 0.3  # but only within this share of the way from its start


class Optima(Stored, kind="surrogate.optima"):
    """`found` are the best of them, in order. `endings` also count the searches that repeated."""

    def __init__(self, scales: Floats, is_choice: Mask) -> None:
        self.scales, self.is_choice = scales, is_choice
        self.found: Evaluated | None = None
        self.endings: Evaluated | None = None

    def note(self, search: LocalSearch, home: Evaluated | None, tol: float) -> None:
        """`search` has ended, or was heading for the earlier optimum `home`."""
        # One that began beside an optimum is no second witness of it.
        if not self.beat(search, tol) or self._gaps(search.start).min() > HOMEWARD:
            self.endings = with_ending(self.endings, home or search.best)
        if home is None:
            self.found = joined(self.found, search.best).top(KEPT)

    def beat(self, search: LocalSearch, tol: float) -> bool:
        """Whether `search` has gained nothing that matters over the best of them."""
        if self.found is None:
            return False
        violation, f = self.found.key(0)
        return search.best.key(0) >= (violation, f - max(FINE_TOL, tol) * abs(f))

    def home(self, search: LocalSearch, point: Floats, within: float) -> Evaluated | None:
        """The one that `search` would only repeat by going to `point`."""
        if self.found is None:
            return None
        gaps = self._gaps(point)
        row, within = int(gaps.argmin()), min(within, WAY_HOME * self._gaps(search.start).min())
        is_repeat = gaps[row] < within and search.best.key(0) >= self.found.key(row)
        return self.found.take([row]) if is_repeat else None

    def _gaps(self, point: Floats) -> Floats:
        assert self.found is not None
        gaps = np.abs((self.found.points - point) / self.scales)
        return np.asarray(np.where(self.is_choice, gaps > 0, gaps).max(axis=1))
