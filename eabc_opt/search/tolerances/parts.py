"""The sampling under tolerances: a design gets the parts at its likeliest points of failure."""

from typing import ClassVar

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.reliability.backing import Part, lacking_parts
from eabc_opt.reliability.estimate import rating_of
from eabc_opt.reliability.failures import Failures, radius_of
from eabc_opt.reliability.part_models import FAILURE, PartModels, new_fitter
from eabc_opt.reliability.table import PartTable
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.candidate import NOMINAL, PART, Candidate, Focus, Selection
from eabc_opt.search.surrogate.loop import ModelSearch, Sampling
from eabc_opt.search.tolerances.passing import Passing
from eabc_opt.support.arrays import Floats, point_key

OPENING_SCORE = 2.0  # Each tolerance that no simulation has varied is first moved by this score.
IDLE_STEPS = 2  # After so many steps that had nothing to gain or to learn, a leader is closed.
CLOSING_PARTS = 3  # are kept for the backing of the last leader
CLOSING_GROWTH, CLOSING_PAUSE = 0.5, 6  # Between two closings lie so many times the simulations.
RESTART_PER_VARIABLE = 6  # what another start must be able to pay for
LEAST_ERROR = 0.01  # in a row's units: a smaller miss is no surprise
JITTER = 0.5  # A variable without a tolerance is moved by this share of the last step.


class Parts(Sampling, kind="tolerances.parts"):
    """Simulates the leader's parts where failure is likeliest and least known.

    From time to time, and at the end, it *closes* the leader: it simulates the parts that back
    its pass rate and then the design itself, and rates it. Only a closed design can be the answer.

    Attributes
    ----------
    closing : the design whose nominal simulations are under way.
    closed_at : the count of answers at the last closing.
    best, best_value : the best confirmed design of the present aim, and its objective.
    ends_at : the evaluations that will be left when the present aim has had its share.
    n_lacking : the parts that the leader needed for its backing, when that was last looked at.
    """

    TRANSIENT: ClassVar[tuple[str, ...]] = ("context", "loop", "_models")
    MAY_HAND_OVER = False

    def __init__(self, loop: ModelSearch) -> None:
        super().__init__(loop)
        self.part_fitter = new_fitter(self.table)
        self.opened: list[str] = []  # the tolerances that have had their first step
        self.closing: Floats | None = None
        self.is_backing, self.has_cases = False, False
        self.closed_at = self.ends_at = self.n_backing = 0
        self.converged_at: int | None = None
        self.best: Floats | None = None
        self.best_value = self.closing_value = np.inf
        self.n_lacking = CLOSING_PARTS
        self._models: PartModels | None = None

    def plug_into(self, loop: ModelSearch) -> None:
        super().plug_into(loop)
        self.part_fitter.attach(self.table.composition(self.table.cases[0]))

    @property
    def table(self) -> PartTable:
        assert self.context.parts is not None
        return self.context.parts

    @property
    def gain(self) -> Passing:
        assert isinstance(self.loop.gain, Passing)
        return self.loop.gain

    def share_out(self, left: int) -> None:
        """Give the present aim its share of the evaluations that are `left`."""
        count = len(self.gain.aims)
        self.ends_at = 0 if self.task.is_open_ended else left * (count - 1) // count
        self.best, self.best_value, self.closed_at = None, np.inf, self.loop.n_answers

    def open(self, batch: Selection) -> Focus | None:
        table, design, reserve = self.table, self.gain.design, len(self.table.cases)
        if self.closing is not None:
            self._add_nominal(batch, self.closing)
        elif not self.has_cases and self.table.spec.cases and batch.left > 2 * reserve:
            self.has_cases = self._add_nominal(batch, design)  # the models must see every case
        is_varied = table.is_varied
        for k, name in enumerate(table.spec.tolerances.by_name):
            if batch.room and not is_varied[k] and name not in self.opened:
                self.opened.append(name)
                deviations = table.spec.tolerances.deviations(
                    OPENING_SCORE * np.eye(len(is_varied))[k]
                )
                self._add(batch, design, Part(deviations, table.cases[0], None))
        if batch.chosen:
            return None
        return Focus(self.gain.outcome(), TrustRegion(self.loop.scales))

    def fit(self, focus: Focus) -> None:
        self.part_fitter.forget()
        self._models = PartModels(self.table, self.part_fitter, self.gain.design)

    def propose(self, models: object, batch: Selection) -> None:
        gain, left, reserve = self.gain, batch.left - self.ends_at, len(self.table.cases)
        assert self._models is not None
        if self.closing is not None or any(one.purpose == NOMINAL for one in batch.out):
            failures = Failures(self._models, gain.design, radius_of(gain.aimed_share), 256)
            self._add_edge_parts(batch, failures, np.zeros(len(failures.rows)))
            return
        spare = int(reserve == 1)  # for a second try, if the design's rating falls short
        is_last = left - batch.room < reserve + self.n_lacking + spare
        self.is_backing |= is_last or self._is_worth_closing()
        failures, shifts = gain.step(self._models, self.is_backing)
        if self.is_backing:
            if gain.moves and np.abs(shifts).max(initial=0.0) > 0.5:  # the sample is out of date
                failures, shifts = gain.step(self._models, is_final=True)
            failures = Failures(self._models, gain.design, failures.radius, 1024)
            shifts, lacking = (
                np.zeros(len(failures.rows)),
                lacking_parts(failures, gain.aimed_share),
            )
            self.n_backing += 1
            can_wait = left > reserve and self.n_backing <= 3 * CLOSING_PARTS
            is_early = is_last and left - batch.room >= reserve + spare
            if lacking and can_wait:
                for part in lacking[: min(batch.room, left - reserve)]:
                    self._add(batch, gain.design, part, failures)
            elif not is_early:
                self._close(batch)
        elif left < 2 * (reserve + CLOSING_PARTS) + 4 * batch.room:
            self.n_lacking = min(
                max(len(lacking_parts(failures, gain.aimed_share)), 2), 2 * CLOSING_PARTS
            )
        self._add_edge_parts(batch, failures, shifts)

    def judge(self, chosen: list[Candidate], answers: Evaluated) -> None:
        for candidate, values in zip(chosen, answers.values, strict=True):
            if candidate.forecast is not None:
                score, forecast, error = candidate.forecast
                if np.isfinite(surprise := (values[int(score)] - forecast) / error):
                    self.table.note_surprise(float(surprise))
        self.part_fitter.n_new += len(answers)
        if self.closing is not None and not len(self.table.lacking(self.closing)):
            self._rate(self.closing)

    def adopt(self, outsiders: Evaluated) -> None:
        self.part_fitter.n_new += len(outsiders)

    def _is_worth_closing(self) -> bool:
        gain, since = self.gain, self.loop.n_answers - self.closed_at
        if gain.idle >= IDLE_STEPS:
            if gain.value < self.best_value - 1e-3 * (1 if gain.aims[0].spans.any() else 50) or (
                self.best is None and since > 2
            ):
                return True
            self._go_on()
            return False
        pause = max(CLOSING_PAUSE * (len(self.table.cases) + 2), CLOSING_GROWTH * self.closed_at)
        is_far_from_end = self.context.left - self.ends_at > pause / 2
        return since >= pause and is_far_from_end and gain.is_met and gain.value < self.best_value

    def _close(self, batch: Selection) -> None:
        self.is_backing, self.n_backing = False, 0
        self.closing, self.closing_value = self.gain.design, self.gain.value
        self._add_nominal(batch, self.closing)
        if not len(self.table.lacking(self.closing)):
            self._rate(self.closing)

    def _rate(self, design: Floats) -> None:
        """Rate a design that has its nominal simulations, and again the one that it may replace."""
        table, gain = self.table, self.gain
        self.closing, self.closed_at = None, self.loop.n_answers
        models = PartModels(table, new_fitter(table, self.part_fitter), design)
        rating = rating_of(models, design, gain.aimed_share)
        table.ratings.append(rating)
        allowed = table.spec.goal.allowed_failures or 1.0
        if not rating.doubt and 1 - rating.rate <= allowed and self.closing_value < self.best_value:
            self.best, self.best_value = design, self.closing_value
        is_spent = self.context.left - self.ends_at <= len(table.cases)
        if len(gain.aims) > 1 and (is_spent or (self.best is not None and gain.idle >= IDLE_STEPS)):
            self._go_on()

    def _go_on(self) -> None:
        """Turn to the next aim, or after the last one look again from another start."""
        gain, left = self.gain, self.context.left
        if len(gain.aims) > 1:
            is_near = np.array_equal(gain.aims[0].start, gain.aims[1].start)
            gain.pursue(gain.aims[1:], gain.leader if is_near else None)
            self.share_out(left)
            return
        if self.converged_at is None:
            self.converged_at = self.loop.n_answers
        if (
            gain.moves
            and self.best is not None
            and left > RESTART_PER_VARIABLE * (self.task.dim + 1) + 3 * len(self.table.cases)
        ):
            best = self.table.spec.designs.encode(self.best[None])[0]
            kind = starts.RESTARTS[self.rng.integers(len(starts.RESTARTS))]
            points, _ = starts.candidates(kind, best, self.loop.scales, self.cube, self.rng)
            gain.pursue(gain.aims, points[0])

    def _add_nominal(self, batch: Selection, design: Floats) -> bool:
        """Add a design's nominal simulations that are not known or out. Say if all fit in."""
        out = {point_key(one.x) for one in batch.under_way if one.x is not None}
        lacking = [x for x in self.table.lacking(design) if point_key(x) not in out]
        point, room = self.table.spec.designs.encode(design[None])[0], batch.room
        batch.chosen += [Candidate(point, NOMINAL, x=x) for x in lacking[:room]]
        return len(lacking) <= room

    def _add_edge_parts(self, batch: Selection, failures: Failures, shifts: Floats) -> None:
        """Fill the batch with the parts near failure that the models know least."""
        gain, count = self.gain, len(failures.sigmas)
        if batch.room and len(failures.rows):
            # Rows that may matter if the models are off get their turn too.
            parts, rows = failures.edge(gain.aimed_share, shifts + np.minimum(failures.errors, 1.0))
            leaders = np.unique(failures.leaders[rows])
            deviations, rows = (
                np.r_[failures.deviations[parts], failures.shell[leaders]],
                np.r_[rows, leaders],
            )
            weights = np.sqrt(np.bincount(failures.leaders[rows])[failures.leaders[rows]])
            worth = weights * failures.errors_at(gain.design, deviations, rows)
            while batch.room and (worth > 0).any():
                row = rows.item(k := int(worth.argmax()))
                worth[failures.leaders[rows] == failures.leaders[row]] *= 0.6
                worth[k] = 0.0
                self._add(
                    batch,
                    self._jittered(),
                    Part(deviations[k], failures.rows.cases.item(row), row),
                    failures,
                )
        for _ in range(batch.room):
            deviations = failures.tolerances.deviations(1.5 * self.rng.normal(size=count))
            self._add(
                batch,
                self._jittered(),
                Part(deviations, int(self.rng.choice(self.table.cases)), None),
            )

    def _jittered(self) -> Floats:
        """Return the leader with its untoleranced reals moved a little, so that they get slopes."""
        gain, box = self.gain, self.table.spec.designs.box
        is_plain = (box.levels == 0) & ~np.isin(
            np.array(box.names)[box.free], [*self.table.spec.tolerances.by_name]
        )
        if gain.base is None or not is_plain.any():
            return gain.design
        length = JITTER * max(gain.region.length(gain.leader - gain.base), 0.1 * gain.region.radius)
        point = gain.leader + length * is_plain * gain.region.scales * self.rng.uniform(
            -1, 1, box.dim
        )
        return np.where(
            np.isin(np.arange(len(box.names)), box.free[is_plain]),
            box.decode(point.clip(0, 1)[None])[0],
            gain.design,
        )

    def _add(
        self, batch: Selection, design: Floats, part: Part, failures: Failures | None = None
    ) -> None:
        """Add one part, unless it is known or under way. Its forecast will test the models."""
        table = self.table
        x = table.spec.space.as_written(table.parts(design[None], part.deviations[None], part.case))
        point, out = table.space.encode(x, clip=False), (one.x for one in batch.under_way)
        if table.archive.find(point)[0] >= 0 or any(
            np.array_equal(x[0], other) for other in out if other is not None
        ):
            return
        candidate = Candidate(table.spec.designs.encode(design[None])[0], PART, x=x[0])
        if (
            failures is not None
            and part.row is not None
            and (score := failures.rows.scores.item(part.row)) != FAILURE
        ):
            models = failures.models.in_case(part.case)
            error = np.hypot(models.errors(point)[0, score], LEAST_ERROR * failures.units[part.row])
            candidate.forecast = np.array([score, models.values(point)[0, score], error])
        batch.chosen.append(candidate)
