"""Finding out whether a simulator still gives the stored values."""

from dataclasses import dataclass, field

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.goal.feasibility import within
from eabc_opt.ledger.history import Best
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing

AGREEMENT = 1e-6
MOST_REPEATS = 6
# The stored value is the luckiest of many, and a few repeats often understate the noise.
NOISE_DEVIATIONS = 8.0


@dataclass
class Recheck:
    """The best point is simulated again, and if it disagrees, a few more times to see its noise."""

    best: Best
    edits: list[str]  # the parts of a job that have changed; a Python function's are not known
    fresh: list[Floats] = field(default_factory=list)

    @property
    def seed_id(self) -> int:
        """The first simulation has the stored one's seed, and the others have their own."""
        return -len(self.fresh) or self.best.id

    @np.errstate(all="ignore")
    def outcome(self, ledger: Ledger, answers: Answers) -> bool | str:
        """True if it agrees, False if it takes another simulation to tell, or how it disagrees."""
        stored, layout = self.best.values, ledger.layout
        if answers.failed[0]:
            return f"now fails ({answers.cause(0)})"
        if answers.layout.counts != layout.counts:
            return (
                f"had {len(layout.g)} inequalities and {len(layout.h)} equalities, and now has "
                f"{len(answers.layout.g)} and {len(answers.layout.h)}"
            )
        self.fresh.append(answers.values[0])
        fresh = np.array(self.fresh)
        noise = np.nan_to_num(fresh.std(axis=0, ddof=min(1, len(fresh) - 1)))
        mean = fresh.mean(axis=0)
        is_noise = np.abs(mean - stored) < NOISE_DEVIATIONS * noise
        differs = ~(within(AGREEMENT, mean, stored) | is_noise)
        if not differs.any():
            if len(fresh) > 1:
                ledger.state.history.note_repeats(fresh)
            return True
        if len(fresh) == 1 or (len(fresh) < MOST_REPEATS and noise[differs].all()):
            return False
        return self._difference(ledger, answers, int(differs.argmax()))

    def complaint(self, outcome: str) -> str:
        if self.edits:
            return f"{listing(self.edits)} changed: the best point {outcome}"
        return (
            f"the function has changed: the best point {outcome} (if that does not matter, pass "
            "recheck=False)"
        )

    def _difference(self, ledger: Ledger, answers: Answers, column: int) -> str:
        old, new = self.best.outputs, answers.derived.named(0)
        for name in ledger.spec.goal.outputs:
            if (
                name in old
                and name in new
                and abs(new[name] - old[name]) > AGREEMENT * abs(old[name])
            ):
                return f"had {name} = {old[name]:.8g}, and now has {new[name]:.8g}"
        name = (ledger.spec.goal.objective, *ledger.layout.names)[column]
        was, now = self.best.values[column], answers.values[0, column]
        return f"had {name} = {was:.8g}, and now has {now:.8g}"
