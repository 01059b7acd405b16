"""What has been learnt of each output, and is carried from fit to fit and from goal to goal."""

from dataclasses import dataclass, replace

import numpy as np

from eabc_opt.models import likelihood
from eabc_opt.models.tilt import Tilt
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import Stored

# This log relevance is expected of a variable that an output has been seen to ignore.
IGNORED_RELEVANCE = -5.0
PLAIN, IN_LOGS, TILTED = range(3)  # the kinds of frame in which an output may be modelled
SHARED = -1  # the row of parameters for the outputs that get no kernel of their own
_COLUMNS = ("parameters", "is_ignored", "warp_kinds", "frame_kinds")


@dataclass
class Hyperparameters(Stored, kind="models.hyperparameters"):
    """Holds a row of what is learnt for each of the outputs `names`, and then a `SHARED` one."""

    names: list[str]
    parameters: Floats  # of its kernel
    is_ignored: Mask  # by feature
    warp_kinds: Ints
    frame_kinds: Ints  # PLAIN, IN_LOGS or TILTED
    fits: int = 0
    tilt: Tilt | None = None  # of the objective

    @classmethod
    def of(
        cls, names: list[str], n_features: int, earlier: "Hyperparameters | None" = None
    ) -> "Hyperparameters":
        """Return first values, with what `earlier` knows of these outputs in the same features."""
        count = len(names) + 1
        new = cls(
            names,
            likelihood.first_parameters(count, n_features),
            np.zeros((count, n_features), dtype=bool),
            np.zeros(count, dtype=np.int64),
            np.zeros(count, dtype=np.int64),
        )
        if earlier is not None and earlier.is_ignored.shape[1] == n_features:
            known = {name: row for row, name in enumerate(earlier.names)}
            pairs = [(row, known[name]) for row, name in enumerate(names) if name in known]
            rows, old_rows = np.transpose([*pairs, (SHARED, SHARED)])
            for column in _COLUMNS:
                getattr(new, column)[rows] = getattr(earlier, column)[old_rows]
            new.frame_kinds[new.frame_kinds == TILTED] = PLAIN  # the objective may be another
            new.fits = earlier.fits if len(pairs) == len(names) else 0
        return new

    def successor(self) -> "Hyperparameters":
        """Return a copy for the next fit to learn in."""
        return replace(self, fits=self.fits + 1, **{n: getattr(self, n).copy() for n in _COLUMNS})

    def ignore(self, outputs: Mask, features: Mask) -> None:
        """Record that these outputs do not depend on these features."""
        places = np.ix_(outputs.nonzero()[0], features.nonzero()[0])
        self.is_ignored[places] = True
        self.parameters[:, likelihood.RELEVANCE][places] = IGNORED_RELEVANCE

    def usual_relevances(self, rows: Ints) -> Floats:
        return np.where(self.is_ignored[rows], IGNORED_RELEVANCE, 0.0)
