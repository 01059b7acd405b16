"""Finding out whether a simulator still gives the stored values."""

from dataclasses import dataclass, field

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.goal.feasibility import within
from eabc_opt.ledger.design import Design
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.checks import listing
from eabc_opt.syntax.columns import places_of

AGREEMENT = 1e-6
MOST_REPEATS = 6
# The stored value is the luckiest of many, and a few repeats often understate the noise.
NOISE_DEVIATIONS = 8.0


@dataclass
class Recheck:
    """Simulates a design again in every case, and compares all its scores and outputs.

    A simulation that disagrees is repeated a few times, to see whether noise explains that.
    """

    design: Design
    points: Floats  # of its simulations
    edits: list[str]  # the parts of a job that have changed; a Python function's are not known
    n_rounds: int = 0
    fresh: dict[int, list[Floats]] = field(init=False)  # by row, of those that do not agree yet

    def __post_init__(self) -> None:
        self.fresh = {row: [] for row in range(len(self.design.simulations))}

    def due(self) -> tuple[Ints, Floats]:
        """Return the ids that give the next simulations their seeds, and their points.

        The first round has the stored simulations' seeds, and later ones have their own.
        """
        rows = list(self.fresh)
        ids = self.design.simulations.ids[rows]
        return np.full(len(rows), -self.n_rounds) if self.n_rounds else ids, self.points[rows]

    @np.errstate(all="ignore")
    def outcome(self, ledger: Ledger, answers: Answers) -> bool | str:
        """Take the answers to `due`.

        Return True if all agree, False if it takes another round to tell, or else how they differ.
        """
        layout = ledger.layout
        if answers.failed.any():
            return f"now fails ({answers.cause(int(answers.failed.argmax()))})"
        if answers.layout.counts != layout.counts:
            return (
                f"had {len(layout.g)} inequalities and {len(layout.h)} equalities, and now has "
                f"{len(answers.layout.g)} and {len(answers.layout.h)}"
            )
        self.n_rounds += 1
        for place, row in enumerate(list(self.fresh)):
            if difference := self._compare(ledger, row, answers, place):
                return difference
        return not self.fresh

    def complaint(self, outcome: str) -> str:
        if self.edits:
            return f"{listing(self.edits)} changed: the best point {outcome}"
        return (
            f"the function has changed: the best point {outcome} (if that does not matter, pass "
            "recheck=False)"
        )

    def _compare(self, ledger: Ledger, row: int, answers: Answers, place: int) -> str:
        """Return how one simulation differs for certain. One that agrees is no longer due."""
        simulations, goal, width = self.design.simulations, ledger.spec.goal, ledger.shown.width
        old, new = simulations.outputs[row], answers.derived.named(place)
        # Formulas follow from the other outputs, and one that is no longer read cannot differ.
        names = [name for name in old if goal.names.is_output(name)]
        stored = np.r_[simulations.values[row], [old[name] for name in names]]
        stored[goal.rate_columns] = answers.values[place, goal.rate_columns]
        self.fresh[row].append(np.r_[answers.values[place], [new.get(n, old[n]) for n in names]])
        fresh = np.array(self.fresh[row])
        mean, noise = (
            fresh.mean(axis=0),
            np.nan_to_num(fresh.std(axis=0, ddof=min(1, len(fresh) - 1))),
        )
        agrees = np.abs(mean - stored) < NOISE_DEVIATIONS * noise
        agrees[:width] |= within(AGREEMENT, mean[:width], stored[:width])
        agrees[width:] |= _outputs_agree(names, mean[width:], stored[width:])
        # An unused output that varies between runs, such as a timestamp, says nothing of the model.
        is_used = np.array([goal.wants(name) for name in names], dtype=bool)
        agrees[width:] |= ~is_used & (np.ptp(fresh[:, width:], axis=0) > 0)
        if agrees.all():
            if len(fresh) > 1 and noise[:width].any():
                ledger.answer.history.note_repeats(fresh[:, :width])
            del self.fresh[row]
            return ""
        if len(fresh) == 1 or (len(fresh) < MOST_REPEATS and noise[~agrees].all()):
            return ""
        columns = np.flatnonzero(~agrees)
        column = columns[np.argmax(columns >= width)]  # an output says more than a score does
        name = (goal.objective, *ledger.layout.names, *names)[column]
        where = f" in the case {goal.cases.labels[int(answers.x[place, -1])]}" if goal.cases else ""
        return f"had {name} = {stored[column]:.8g}{where}, and now has {fresh[-1, column]:.8g}"


def _outputs_agree(names: list[str], fresh: Floats, stored: Floats) -> Mask:
    """Compare outputs relative to their size, which for an entry is that of its whole curve."""
    sizes = np.nan_to_num(np.abs(stored), posinf=0.0)
    for places in places_of(tuple(names)).values():
        sizes[places] = sizes[places].max()
    return np.isclose(fresh, stored, 0.0, AGREEMENT * sizes, equal_nan=True)
