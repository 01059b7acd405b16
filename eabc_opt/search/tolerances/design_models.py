"""The models of a design's scores under tolerances, composed on the models of its parts.

A move of the design shifts all its parts. Each row's shift is taken at its likeliest point of
failure, and the sample of parts then gives the *level* at the wanted pass rate, which must be at
most 0. That is the decoupling of Du and Chen (SORA), with a sample in place of their single points,
so that limits may fail together and a scatter need not be normal.

A *term* is one entry of one part of the design. All that the subproblem sees is made of terms:

    objective : the largest of its pieces, which are linear in the terms
    level     : of all rows together. Its pieces are that, and each row's level alone.
    nominal   : the tightest rows at the nominal part, each of which must be at most 0
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.models.models import Models
from eabc_opt.models.warps import Warps
from eabc_opt.reliability.failures import SMOOTHING, Failures
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

MOST_ANCHORS = 6  # Rows with further points of failure take their shifts at the nominal part.
MOST_NOMINAL_CASES, MOST_NOMINAL_ROWS, OBJECTIVE_CASES = 4, 40, 3
DIFFERENCE = 1e-6
MOST_MARGIN = 1.0  # in a row's units, for the models' errors


@dataclass
class Aim(Stored, kind="tolerances.aim"):
    """Says which design is sought next.

    It has the least of the largest ``(objective - reference) / span``, over the objectives that
    have a span. With none, it is the best-centred design.
    """

    start: Floats  # in the cube
    share: float | None  # of the parts that may fail; None where that is to be as small as can be
    reference: Floats
    spans: Floats


class DesignModels(Models):
    """Forecasts the objective, the level and the nominal rows, at points of the designs' cube.

    For a best-centred design the level is the objective. `caution` is the number of standard
    errors by which each row keeps away from its bound.
    """

    def __init__(
        self,
        failures: Failures,
        aim: Aim,
        share: float,
        caution: float,
        centre: Floats,
        radii: Floats,
    ) -> None:
        self.failures, self.share, self.table = failures, share, failures.table
        self._anchors: dict[tuple[int, int], int] = {}  # by case and leader, or -1 for the nominal
        self._terms: list[tuple[int, int]] = []  # the anchor and the entry
        self._last: tuple[Floats, list[tuple[Floats, Floats, Floats, Floats]], Floats] | None = None
        rows, leaders = failures.rows, np.unique(failures.leaders)[:MOST_ANCHORS]
        anchors = np.where(np.isin(failures.leaders, leaders), failures.leaders, -1)
        self._rows = self._add_terms(rows.cases, anchors, rows.entries)
        self._factors, self._margins = (
            rows.signs / failures.units,
            np.minimum(caution * failures.errors, MOST_MARGIN),
        )
        self._own_levels = failures.own_levels(share) - SMOOTHING if len(rows) else np.empty(0)
        self._add_nominal_rows(caution)
        self._add_objective(aim)
        self._anchor_of, self._entry_of = np.array(self._terms, dtype=np.int64).reshape(-1, 2).T
        self._cases, leading = np.array([*self._anchors], dtype=np.int64).reshape(-1, 2).T
        self._deviations = np.r_[failures.shell, np.zeros((1, len(failures.sigmas)))][leading]
        box = self.table.spec.designs.box
        self._origin = self._term_values(box.encode(failures.design[None]))[0, self._rows]

        self.is_centring = not len(self._pieces)
        self.level_column = 0 if self.is_centring else 1
        width = self.level_column + 1 + len(self._nominal)
        self.rules = Rules(width - 1, np.empty(0))
        points = centre + np.array([radii, -radii])
        super().__init__([], Warps(*np.zeros((2, width))), [], np.zeros(width, dtype=bool), points)
        n_of_f = len(self._pieces) * (len(self._pieces) > 1)
        self.owners = np.array(
            [0] * n_of_f + [self.level_column] * (len(rows) + 1) * (len(rows) > 1), dtype=np.int64
        )
        self.spread = np.linalg.norm(self.tangents(centre)[1] * radii, axis=1)

    def shifts(self, point: Floats) -> Floats:
        """Return how far each row moves from the sampled design to this one, with its margin."""
        return self._shifts(self._term_values(point[None])[0])

    def values(self, points: Floats) -> Floats:
        return np.array(
            [self._scores(terms)[0][: len(self.is_flag)] for terms in self._term_values(points)]
        )

    def errors(self, points: Floats) -> Floats:
        return np.zeros((len(points), len(self.is_flag)))  # the margins hold them already

    def tangents(self, point: Floats, with_pieces: bool = False) -> tuple[Floats, Floats]:
        values, slopes = np.zeros(len(self._terms)), np.zeros((len(self._terms), len(point)))
        by_anchor = []
        places = self._part_points(point + DIFFERENCE * np.array([[0], [1], [-1]]))
        for k, (case, (place, up, down)) in enumerate(
            zip(self._cases.tolist(), places, strict=True)
        ):
            rates, own = self._rates(up - down), self._anchor_of == k
            entries, entry_slopes = self.failures.models.in_case(case).tangents(place)
            values[own], slopes[own] = (
                entries[self._entry_of[own]],
                entry_slopes[self._entry_of[own]] @ rates,
            )
            by_anchor.append((place, rates, entries, entry_slopes))
        scores, by_terms = self._scores(values)
        self._last = point.copy(), by_anchor, np.c_[values, slopes]
        count = len(scores) if with_pieces else len(self.is_flag)
        return scores[:count], np.nan_to_num(by_terms[:count] @ slopes)

    def curvature(self, point: Floats, weights: Floats, slopes: Floats) -> Floats:
        if self._last is None or (self._last[0] != point).any():
            self.tangents(point)
        assert self._last is not None
        _, by_anchor, table = self._last
        by_terms = self._scores(table[:, 0])[1]
        pulls, hessian = weights @ by_terms[: len(weights)], np.zeros((len(point), len(point)))
        for k, (place, rates, entries, entry_slopes) in enumerate(by_anchor):
            if pulls[own := self._anchor_of == k].any():
                by_entry = np.bincount(self._entry_of[own], pulls[own], len(entries)).astype(float)
                models = self.failures.models.in_case(self._cases.item(k))
                hessian += (
                    rates.T @ models.curvature(place, by_entry, (entries, entry_slopes)) @ rates
                )
        # The level bends where rows trade places, as a soft maximum does.
        of_level = weights[self.level_column]
        if len(self._rows) > 1 and len(weights) > len(self.is_flag):
            of_level += weights[-1 - len(self._rows)]
        shares = by_terms[self.level_column, self._rows] / self._factors
        moves = self._factors[:, None] * table[self._rows, 1:]
        moves = moves - shares @ moves
        return np.nan_to_num(
            hessian + abs(of_level) * self.failures.radius * (moves.T * shares) @ moves
        )

    def _scores(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the scores and then the pieces, and their slopes by the terms."""
        count, shifts = len(terms), self._shifts(terms)
        picks = np.eye(count)
        by_rows = self._factors[:, None] * picks[self._rows]
        level, shares = self.failures.level(self.share, shifts) if len(shifts) else (-1.0, shifts)
        pieces = self._pieces[:, :count] @ terms + self._pieces[:, -1]
        worst = [int(pieces.argmax())] if len(pieces) else []
        values: list[ArrayLike] = [
            pieces[worst],
            [level],
            self._nominal_signs * terms[self._nominal] - self._nominal_bounds,
        ]
        slopes: list[ArrayLike] = [
            self._pieces[worst, :count],
            [shares @ by_rows],
            self._nominal_signs[:, None] * picks[self._nominal],
        ]
        if len(pieces) > 1:
            values, slopes = [*values, pieces], [*slopes, self._pieces[:, :count]]
        if len(shifts) > 1:
            values += [[level], self._own_levels + shifts]
            slopes += [[shares @ by_rows], by_rows]
        return np.nan_to_num(np.concatenate(values)), np.concatenate(slopes)

    def _shifts(self, terms: Floats) -> Floats:
        return np.nan_to_num(self._factors * (terms[self._rows] - self._origin)) + self._margins

    def _term_values(self, points: Floats) -> Floats:
        values = np.zeros((len(points), len(self._terms)))
        for k, places in enumerate(self._part_points(points)):
            entries, own = (
                self.failures.models.in_case(self._cases.item(k)).values(places),
                self._anchor_of == k,
            )
            values[:, own] = entries[:, self._entry_of[own]]
        return values

    def _part_points(self, points: Floats) -> Floats:
        """Return where the anchors' parts of these designs lie, as anchors x designs x axes."""
        designs, count = self.table.spec.designs.box.between_levels(points), len(points)
        parts = (
            np.tile(designs, (len(self._cases), 1)),
            self._deviations.repeat(count, axis=0),
            self._cases.repeat(count),
        )
        return self.table.points(*parts).reshape(
            len(self._cases), count, len(self.table.cube.levels)
        )

    def _rates(self, rises: Floats) -> Floats:
        """Return how a part's point follows the design's, as its axes x the design's axes."""
        box = self.table.spec.designs.box
        rates, axes = np.zeros((len(rises), box.dim)), self.table.space.free.searchsorted(box.free)
        rates[axes, np.arange(box.dim)] = rises[axes] / (2 * DIFFERENCE) * ~box.is_choice[box.free]
        return rates

    def _add_terms(self, cases: Ints, leaders: Ints, entries: Ints) -> Ints:
        first = len(self._terms)
        for case, leader, entry in zip(
            cases.tolist(), leaders.tolist(), entries.tolist(), strict=True
        ):
            self._terms.append(
                (self._anchors.setdefault((case, leader), len(self._anchors)), entry)
            )
        return np.arange(first, len(self._terms))

    def _add_nominal_rows(self, caution: float) -> None:
        """Hold the nominal part inside its tightest rows, in the cases that matter most."""
        failures = self.failures
        sampled, steady = failures.rows, failures.steady
        cases = [
            *sampled.cases.tolist(),
            *steady.cases[np.argsort(-failures.steady_excess)].tolist(),
        ]
        rows = type(sampled)(
            *map(np.concatenate, zip(vars(sampled).values(), vars(steady).values(), strict=True))
        )
        excess = np.r_[failures.nominal, failures.steady_excess]
        margins = np.r_[
            self._margins * failures.units, np.maximum(caution, 1) * failures.steady_errors
        ]
        # A row that does not scatter may bind outright, and is then met only by its margin.
        margins[len(sampled) :] = (
            np.minimum(margins[len(sampled) :], 0.02 * (np.abs(failures.steady_excess) + 1)) + 1e-7
        )
        is_wanted = np.isin(rows.cases, list(dict.fromkeys(cases))[:MOST_NOMINAL_CASES]) | (
            excess + margins > 0
        )
        kept = np.flatnonzero(is_wanted)[
            np.argsort(-excess[is_wanted], kind="stable")[:MOST_NOMINAL_ROWS]
        ]
        self._nominal = self._add_terms(
            rows.cases[kept], np.full(len(kept), -1), rows.entries[kept]
        )
        self._nominal_signs, self._nominal_bounds = (
            rows.signs[kept],
            rows.bounds[kept] - margins[kept],
        )

    def _add_objective(self, aim: Aim) -> None:
        """Set the objective's pieces, as rows of a factor for each term and then a constant."""
        table, spec, sums = self.table, self.table.spec, list[tuple[Ints, Floats, float]]()
        cases, design = np.array(table.cases), self.failures.design[None]
        for k in (
            k for k, name in enumerate(spec.goal.objectives) if name != PASS_RATE and aim.spans[k]
        ):
            constant = -aim.reference[k] / aim.spans[k]
            if spec.cases and spec.combine == "mean":
                terms = self._add_terms(cases, np.full(len(cases), -1), np.full(len(cases), k))
                sums.append((terms, spec.cases.weights[cases] / aim.spans[k], constant))
                continue
            nominal, models = (
                table.points(design, np.zeros((len(cases), len(self.failures.sigmas))), cases),
                self.failures.models,
            )
            here = np.array(
                [
                    models.in_case(c).values(point[None])[0, k]
                    for c, point in zip(table.cases, nominal, strict=True)
                ]
            )
            is_alike = np.ptp(here) <= 1e-9 * np.abs(here).max()
            for case in cases[
                np.argsort(-here, kind="stable")[: 1 if is_alike else OBJECTIVE_CASES]
            ]:
                entries = np.flatnonzero(models.in_case(case).owners == k)
                entries = entries[1:] if len(entries) > 1 else entries  # the pieces stand for it
                terms = self._add_terms(
                    np.full(len(entries), case), np.full(len(entries), -1), entries
                )
                sums += [
                    (terms[[j]], np.array([1 / aim.spans[k]]), constant) for j in range(len(terms))
                ]
        self._pieces = np.zeros((len(sums), len(self._terms) + 1))
        for piece, (terms, factors, constant) in zip(self._pieces, sums, strict=True):
            piece[terms], piece[-1] = factors, constant
