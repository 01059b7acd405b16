"""Where the local searches on models have ended, so that later ones do not repeat them."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.search.endings import with_ending
from eabc_opt.search.surrogate.local import FINE_TOL, LocalSearch
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.stored import Stored

KEPT = 30
SAME = 0.02  # A search whose centre comes this near to an earlier optimum would only repeat it.
HOMEWARD = 0.1  # The same holds for a search whose next step leads this near to one.
WAY_HOME = 0.3  # Both distances are cut to this share of the way from the search's start.


class Optima(Stored, kind="surrogate.optima"):
    """Keeps the points where local searches have ended.

    `kept` holds the best of them, in order. `endings` also counts the searches that only repeated
    an earlier one.
    """

    def __init__(self, scales: Floats, is_choice: Mask) -> None:
        self.scales, self.is_choice = scales, is_choice
        self.kept: Evaluated | None = None
        self.endings: Evaluated | None = None

    def note(self, search: LocalSearch, home: Evaluated | None, tol: float) -> None:
        """Enter a search that has ended, or that was heading for the earlier optimum `home`."""
        # One that began beside an optimum is no second witness of it.
        if not self.beat(search, tol) or self._gaps(search.start).min() > HOMEWARD:
            self.endings = with_ending(self.endings, home or search.best)
        if home is None:
            self.kept = joined(self.kept, search.best).top(KEPT)

    def beat(self, search: LocalSearch, tol: float) -> bool:
        """Say whether `search` has gained nothing that matters over the best optimum."""
        if self.kept is None:
            return False
        violation, f = self.kept.key(0)
        return search.best.key(0) >= (violation, f - max(FINE_TOL, tol) * abs(f))

    def home(self, search: LocalSearch, point: Floats, within: float) -> Evaluated | None:
        """Return the optimum that `search` would only repeat by going to `point`, if any."""
        if self.kept is None:
            return None
        gaps = self._gaps(point)
        row, within = int(gaps.argmin()), min(within, WAY_HOME * self._gaps(search.start).min())
        is_repeat = gaps[row] < within and search.best.key(0) >= self.kept.key(row)
        return self.kept.take([row]) if is_repeat else None

    def _gaps(self, point: Floats) -> Floats:
        assert self.kept is not None
        gaps = np.abs((self.kept.points - point) / self.scales)
        return np.asarray(np.where(self.is_choice, gaps > 0, gaps).max(axis=1))
