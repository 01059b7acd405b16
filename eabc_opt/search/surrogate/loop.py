"""The one loop on the models: open, fit, propose, simulate, judge.

Two parts plug into it. A `Gain` says what counts as progress: a better design, or a larger front.
A `Sampling` says which simulations a design gets: one, or under noise as many repeats as pay.
Cases are added from outside, by `search.cases`, because they serve the other searches too.
"""

from typing import ClassVar

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.fitter import Fitter
from eabc_opt.models.models import Models
from eabc_opt.search import policy
from eabc_opt.search.protocol import Context, Proposal, Search, Searcher
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.candidate import GIVEN, START, Candidate, Focus, Selection
from eabc_opt.search.surrogate.margins import NoisyAcquisition
from eabc_opt.search.surrogate.opening import Opening
from eabc_opt.support.arrays import Floats, Ints

MOST_EMPTY_ROUNDS = 12  # After so many rounds without a new point, any unseen point will do.


class ModelSearch(Search, kind="surrogate.loop"):
    """Chooses any number of points at any time, from models of the outputs.

    An answer is in the context's archive before it is told.

    Attributes
    ----------
    out : the candidates that are being simulated, by tag.
    scales : per axis, the length that the user's start suggests, or 1.
    fitter : None until the first answer shows which outputs there are.
    best : the best point by the feasibility rules. Under noise, the one that the models like best.
    n_answers, last_gain : the count of answers, and what it was at the last gain.
    """

    def __init__(self, context: Context, gain: type["Gain"], sampling: type["Sampling"]) -> None:
        super().__init__(context)
        self.out: dict[str, Candidate] = {}
        self.n_asked = self.n_answers = self.last_gain = 0
        self.opening = Opening(context)
        self.scales = starts.first_scales(context)
        self.fitter: Fitter | None = None
        self.best: Evaluated | None = None
        self.gain, self.sampling = gain(self), sampling(self)

    def attach(self, context: Context) -> None:
        self.context = context
        self.opening.attach(context)
        for part in (self.gain, self.sampling):
            part.plug_into(self)
        if self.fitter is not None:
            self.fitter.attach(context.goal)

    def ask(self, most: int | None) -> Proposal:
        n_ready = len(self.opening.given) or self.sampling.n_ready
        count = most or max(1, min(self.task.batch_size, self.context.left), n_ready)
        chosen, n_empty = list[Candidate](), 0
        while len(chosen) < count:
            out = [*self.out.values(), *chosen]
            batch = Selection(count - len(chosen), out, self.context.left - len(chosen))
            if n_empty > MOST_EMPTY_ROUNDS:
                chosen.append(self.far_start(out))
            elif new := self._choose(batch):
                chosen += new
            else:
                n_empty += 1
        tags = self.n_asked + np.arange(count)
        self.out.update(zip(map(str, tags.tolist()), chosen, strict=True))
        self.n_asked += count
        points, roles = [one.point for one in chosen], [int(one.role) for one in chosen]
        return Proposal(tags, np.array(points), np.array(roles))

    def _choose(self, batch: Selection) -> list[Candidate]:
        """Go round the loop once. It may give fewer points than are wanted, or none."""
        # 1. Open: the user's starts, and then whatever points need no models.
        if len(self.opening.given):
            batch.chosen.append(Candidate(self.opening.next_given(), GIVEN, self.gain.run))
        elif (focus := self.sampling.open(batch)) is not None:
            # 2. Fit a model to each output, where the next points will be chosen.
            models = self.sampling.fit(focus)
            # 3. Propose the points that promise the greatest gain on those models.
            self.sampling.propose(models, batch)
        # 4. The caller simulates them.
        return self.sampling.worth_simulating(batch)

    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        # 5. Judge them, which moves the focus of the next fit.
        self.n_answers += len(answers)
        self._begin_fitting()
        self.sampling.judge([self.out.pop(str(tag)) for tag in tags.tolist()], answers)
        return True

    def adopt(self, outsiders: Evaluated) -> None:
        self._begin_fitting()
        self.sampling.adopt(outsiders)

    def withdraw(self, tags: Ints) -> None:
        for tag in tags.tolist():
            del self.out[str(tag)]

    def has_stopped_paying(self) -> bool:
        """Say whether searches without models would now use the budget better."""
        if self.best is None or self.opening.axes or not self.sampling.MAY_HAND_OVER:
            return False
        spent = 0 if self.gain.is_owed_time else self.context.spent
        return policy.models_hand_over(self.task, spent, self.n_answers - self.last_gain)

    def note_best(self, best: Evaluated) -> None:
        self.best = best

    def note_gain(self) -> None:
        self.last_gain = self.n_answers

    def forget_models(self) -> None:
        """Learn the outputs from nothing, as for an option on which other variables act."""
        self.fitter = Fitter(self.context.goal)

    def far_start(self, out: list[Candidate], candidates: Floats | None = None) -> Candidate:
        """Return the point, of `candidates` or of random ones, furthest from all that are known."""
        if candidates is None:
            candidates = starts.anywhere(self.cube, self.rng)
        return Candidate(starts.furthest(candidates, self.seen(out)), START, self.gain.run)

    def seen(self, out: list[Candidate]) -> Floats:
        """Return the points that have been simulated, and those that are `out`."""
        known = self.context.archive.evaluated
        points = np.empty((0, self.task.dim)) if known is None else known.points
        return np.vstack([points, *(candidate.point for candidate in out)])

    def _begin_fitting(self) -> None:
        if self.fitter is None:
            least = self.gain.LEAST_FITTED
            self.fitter = Fitter(self.context.goal, self.task.learnt, least_points=least)


class Part(Searcher, kind="surrogate.part"):
    """Is the base of the parts that plug into the loop."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("context", "loop")

    def __init__(self, loop: ModelSearch) -> None:
        self.loop, self.context = loop, loop.context

    def plug_into(self, loop: ModelSearch) -> None:
        """Rejoin the loop, after it has been read from a study or has got a new goal or cube."""
        self.loop, self.context = loop, loop.context

    @property
    def fitter(self) -> Fitter:
        assert self.loop.fitter is not None
        return self.loop.fitter

    @property
    def known(self) -> Evaluated:
        """Every point of the archive. Only for use after the first answer."""
        assert self.context.archive.evaluated is not None
        return self.context.archive.evaluated


class Gain(Part, kind="surrogate.gain"):
    """Says what counts as a gain, and which designs promise one."""

    LEAST_FITTED: ClassVar[int] = 0  # the points that a fit may take, however few the variables
    run = 0  # the number with which its candidates are marked

    @property
    def is_owed_time(self) -> bool:
        """Whether it has work planned that must not be cut off for having had its share."""
        return False

    def opening_step(self, batch: Selection) -> tuple[Evaluated | None, float] | None:
        """Return the base and radius of the opening's next step, or None if none is wanted now.

        A base of None stands for the first point, whose answer may not have come yet.
        """
        raise NotImplementedError

    def focus(self, batch: Selection) -> Focus | None:
        """Return where the next fit must hold, or else add points that need no fit to `batch`."""
        raise NotImplementedError

    def propose(self, models: Models, batch: Selection) -> None:
        """Add to `batch` the points that promise most, if their simulations are exact."""
        raise NotImplementedError

    def judge(self, chosen: list[Candidate], answers: Evaluated) -> None:
        """Take exact answers. There are no candidates for points that came from elsewhere."""
        raise NotImplementedError

    def since_convergence(self) -> float:
        """Return what `Method.since_convergence` does. Here it has ended once it has opened."""
        return 0.0 if self.loop.opening.axes else np.inf

    def note_ignored(self, axis: int, point: Floats) -> None:
        """Take note that no output depends on this axis at this point."""

    def n_leaders(self, n_repeats: int) -> int:
        """Return how many designs make the answer, if `n_repeats` can be spent to confirm them."""
        return 1

    def leaders(self, acquisition: NoisyAcquisition, centre: Floats, count: int) -> Floats:
        """Under noise, return up to `count` designs that the models would make the answer."""
        raise NotImplementedError

    def outcome(self) -> Evaluated:
        """Return the points from which searches without models should go on."""
        raise NotImplementedError

    def endings(self) -> Evaluated | None:
        """Return where its local searches have ended, if it has such."""
        return None


class Sampling(Part, kind="surrogate.sampling"):
    """Says which simulations a design gets, and how the models are fitted to those."""

    MAY_HAND_OVER: ClassVar[bool] = True  # to searches without models

    @property
    def n_ready(self) -> int:
        """How many points it can give without waiting for an answer between them."""
        return 0

    def open(self, batch: Selection) -> Focus | None:
        """Add the points that need no models to `batch`, or else return where to fit them."""
        raise NotImplementedError

    def fit(self, focus: Focus) -> Models | None:
        """Return models of the scores, or None if the points are too few for any."""
        raise NotImplementedError

    def propose(self, models: Models | None, batch: Selection) -> None:
        raise NotImplementedError

    def worth_simulating(self, batch: Selection) -> list[Candidate]:
        return batch.chosen

    def judge(self, chosen: list[Candidate], answers: Evaluated) -> None:
        raise NotImplementedError

    def adopt(self, outsiders: Evaluated) -> None:
        raise NotImplementedError

    def outcome(self) -> Evaluated:
        return self.loop.gain.outcome()
