"""The sampling for an exact simulator: each design is simulated once."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.archive import are_twins
from eabc_opt.models.models import Models
from eabc_opt.search.surrogate.candidate import AXIS, GIVEN, START, Candidate, Focus, Selection
from eabc_opt.search.surrogate.loop import Sampling


class Once(Sampling, kind="surrogate.once"):
    """Opens with a step along each axis, and then simulates each point that the gain proposes."""

    def open(self, batch: Selection) -> Focus | None:
        loop, opening = self.loop, self.loop.opening
        if opening.axes and (step := loop.gain.opening_step(batch)) is not None:
            base, radius = step
            start = opening.first if base is None else base.points[0]
            assert start is not None
            point, length = opening.next_step(start, radius * loop.scales)
            batch.chosen.append(Candidate(point, AXIS, loop.gain.run, base, radius=length))
            return None
        return loop.gain.focus(batch)

    def fit(self, focus: Focus) -> Models:
        known, prior = focus.known or self.known, self.context.prior
        return self.fitter.fit(known, focus.centre, focus.region, focus.smooths, prior)

    def propose(self, models: Models | None, batch: Selection) -> None:
        assert models is not None
        self.loop.gain.propose(models, batch)

    def worth_simulating(self, batch: Selection) -> list[Candidate]:
        """Return the candidates that have neither been simulated nor are being so."""
        archive, scales, new = self.context.archive, self.loop.scales, list[Candidate]()
        for candidate in batch.chosen:
            others = np.array([one.point for one in batch.out + new]).reshape(-1, self.task.dim)
            if candidate.purpose == GIVEN:  # the user's own, however near to another
                is_twin = bool(archive.find_placed(candidate.point[None], self.cube)[0] >= 0)
            else:
                is_twin = bool(are_twins(others, candidate.point, scales).any())
                is_twin = is_twin or archive.has_twin(candidate.point, scales, self.cube)
            if not is_twin:
                new.append(candidate)
        return new

    def judge(self, chosen: list[Candidate], answers: Evaluated) -> None:
        for row, candidate in enumerate(chosen):
            if candidate.purpose == AXIS:
                self._learn_from_axis(candidate, answers.take([row]))
            elif candidate.purpose not in (GIVEN, START):
                self._skip_axis(candidate)
        self.fitter.note(answers)
        self.loop.gain.judge(chosen, answers)

    def adopt(self, outsiders: Evaluated) -> None:
        self.fitter.note(outsiders)
        self.loop.gain.judge([], outsiders)
        self.loop.opening.skip_explored(self.known)

    def _skip_axis(self, step: Candidate) -> None:
        """Let a step that a prior's slopes have chosen take the place of one of the opening's."""
        opening = self.loop.opening
        if opening.axes and self.context.prior is not None and step.base is not None:
            opening.skip_most_moved(np.abs(step.point - step.base.points[0]) / self.loop.scales)

    def _learn_from_axis(self, step: Candidate, answer: Evaluated) -> None:
        """Learn which outputs ignore the step's axis. A step that failed is tried the other way."""
        opening, goal, base = self.loop.opening, self.context.goal, step.base
        if base is None and opening.first is not None:
            row = self.context.archive.find(opening.first[None])
            base = self.known.take(row) if row[0] >= 0 else None
        moved = [] if base is None else (step.point != base.points[0]).nonzero()[0].tolist()
        if base is None or len(moved) != 1:
            return
        if answer.f[0] < np.inf:
            self.fitter.note_axis(moved[0], base, answer)
            if np.array_equal(goal.modelled(base), goal.modelled(answer)):
                self.loop.gain.note_ignored(moved[0], base.points[0])
        elif step.radius > 0:
            opening.retry(moved[0])
