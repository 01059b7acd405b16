"""Which parts of one design fail, by importance sampling on the models.

A part is given by k standard normal *scores* z, one for each tolerance. Rare failures lie on the
*shell* |z| = radius, where the radius is the normal quantile of their share. There, each row
has a likeliest point of failure (Hasofer and Lind). The sample is drawn around those points and
around the nominal part, and weighted back to the true scatter, so 99.99% costs no more than 99%.

Notation
--------
excess : parts x rows, by how much each part exceeds each row's bound, in the row's `units`.
units : each row's standard deviation over the parts, to first order.
shifts : what is added to each row's excess, for a move of the design or for the models' errors.
level : the excess that the worst row passes in a given share of the parts. At 0, that share fails.
"""

from functools import cached_property, lru_cache

import numpy as np
import scipy

from eabc_opt.goal.tolerances import Tolerances
from eabc_opt.reliability.part_models import PartModels, Rows
from eabc_opt.support.arrays import Floats, Ints

LEAST_RADIUS, MOST_RADIUS = 0.5, 4.8
RELEVANT = 3.0  # A row is sampled if it comes within so many units of failing on the shell.
MOST_RELEVANT, MOST_ROWS, MOST_CENTRES, MOST_KRIGED_CASES = 1500, 48, 24, 4
AT_ONCE = 256  # parts
ALIKE = 0.9  # Rows share a centre if the cosine between their points is above this.
NOMINAL_SHARE = 0.2  # of the sample, which guards against ways to fail that were not foreseen
SMOOTHING = 0.04  # in units: the width over which a part turns from passing to failing
EDGE_WIDTH, EDGE_PARTS = 0.3, 48  # in units; and the parts there at which errors are worked out
SHELL_STEPS = 12


def radius_of(share: float) -> float:
    """Return the radius of the shell for a share of failing parts."""
    return float(
        np.clip(-scipy.special.ndtri(max(min(share, 0.5), 1e-300)), LEAST_RADIUS, MOST_RADIUS)
    )


class Failures:
    """Samples the parts of `design`, with most of `count` near the shell of this `radius`.

    Attributes
    ----------
    rows : the ways to fail that matter, the most urgent first. `steady` do not scatter, or less.
    shell : rows x tolerances, the deviations at each row's likeliest point of failure.
    slopes : rows x tolerances, the change in each row's excess per width of each tolerance.
    leaders : for each row, the first row that fails in the same case and in much the same way.
    deviations, weights : of the sampled parts. The weights sum to about 1.
    """

    @np.errstate(all="ignore")
    def __init__(self, models: PartModels, design: Floats, radius: float, count: int) -> None:
        self.models, self.design, self.radius = models, design, radius
        self.table, self.tolerances = models.table, models.table.spec.tolerances
        self.sigmas = np.array([own.sigma for own in self.tolerances])

        # 1. Linearise every row at the nominal part, and keep those that come near to failing.
        rows = models.rows
        nominal, slopes, errors = self._linearised(np.arange(len(rows)))
        units = np.linalg.norm(slopes * self.sigmas, axis=1)
        scores = _on_shell(slopes, radius, self.tolerances)
        reach = (slopes * self.tolerances.deviations(scores)).sum(axis=1)
        room = -(nominal + reach + 2 * errors) / units
        scatters = units > 1e-9 * (np.abs(nominal) + np.abs(rows.bounds)) + 1e-200
        order = np.argsort(np.where(scatters, room, np.inf), kind="stable")
        # The first counts in any case, since a design that never fails can still be centred.
        relevant = order[
            : min(
                max(int((scatters & (room < RELEVANT)).sum()), int(scatters.any())), MOST_RELEVANT
            )
        ]
        # Of many rows that fail alike, a few stand for the others.
        leaders = _leaders(scores[relevant], rows.cases[relevant])
        is_kept = np.isin(
            np.arange(len(relevant)),
            np.argsort(leaders != np.arange(len(leaders)), kind="stable")[:MOST_ROWS],
        )
        kept, others = relevant[is_kept], np.setdiff1d(np.arange(len(rows)), relevant)
        self.rows, self.steady = rows.take(kept), rows.take(others)
        self.steady_excess, self.steady_errors = nominal[others], errors[others]
        self.nominal, self.slopes, self.units = nominal[kept], slopes[kept], units[kept]

        # 2. Find each point of failure again, from the slopes there.
        self._scores = scores[kept]
        self.leaders = _leaders(self._scores, self.rows.cases)
        self._follow_curvature()
        self.shell = self.tolerances.deviations(self._scores)

        # 3. Sample around those points.
        centres = self._scores[np.unique(self.leaders)[:MOST_CENTRES]]
        sample, self.weights = _sample(
            centres,
            np.exp(-np.maximum(room[kept], 0))[np.unique(self.leaders)[:MOST_CENTRES]],
            count,
        )
        self.deviations = self.tolerances.deviations(sample)
        linear = nominal[relevant] + self.deviations @ slopes[relevant].T
        excess = np.clip(
            np.nan_to_num(self._excess(rows.take(relevant), linear) / units[relevant], nan=1e6),
            -1e6,
            1e6,
        )
        self.excess = excess[:, is_kept]
        for row in np.flatnonzero(~is_kept).tolist():
            column = (
                self._scores @ scores[relevant[row]]
                + 1e3 * (self.rows.cases == rows.cases[relevant[row]])
            ).argmax()
            np.maximum(self.excess[:, column], excess[:, row], out=self.excess[:, column])

    @property
    def always_fails(self) -> bool:
        """Whether a row that does not scatter is missed."""
        return bool((self.steady_excess > 0).any())

    def share(self, shifts: Floats | float = 0.0) -> tuple[float, float]:
        """Return the share of the parts that fail, and its standard error from the sampling."""
        fails = (self.excess + shifts > 0).any(axis=1)
        terms = self.weights * fails
        if terms.sum() > 0.5:  # the smaller share is the better known
            terms = self.weights * ~fails
            return max(1 - float(terms.sum()), 0.5), float(terms.std() * len(terms) ** 0.5)
        return float(terms.sum()), float(terms.std() * len(terms) ** 0.5)

    def level(self, share: float, shifts: Floats) -> tuple[float, Floats]:
        """Return the level of this share of the parts, and its slope by each row's shift."""
        shifted = self.excess + shifts
        owners = shifted.argmax(axis=1)
        worst = shifted[np.arange(len(owners)), owners]
        level = float(_upper_quantiles(worst[:, None], self.weights, share)[0])
        for _ in range(3):  # Newton steps, which make the level smooth in the shifts
            chances = scipy.special.expit((worst - level) / SMOOTHING)
            density = self.weights * chances * (1 - chances) / SMOOTHING + 1e-300
            level += np.clip(
                (self.weights @ chances - share) / density.sum(), -SMOOTHING, SMOOTHING
            )
        return level, np.bincount(owners, density, len(self.rows)) / density.sum()

    def own_levels(self, share: float) -> Floats:
        """Return the level that each row would have alone."""
        return _upper_quantiles(self.excess, self.weights, share)

    def edge(self, share: float, shifts: Floats) -> tuple[Ints, Ints]:
        """Return typical parts at the level of this share, and the row by which each would fail."""
        shifted = self.excess + shifts
        distances = (shifted.max(axis=1) - self.level(share, shifts)[0]) / EDGE_WIDTH
        density = (
            self.weights * scipy.special.expit(distances) * scipy.special.expit(-distances) + 1e-300
        )
        order = shifted.argmax(axis=1).argsort(kind="stable")  # so that each row gets its due
        marks = (np.arange(EDGE_PARTS) + 0.5) / EDGE_PARTS * density.sum()
        parts = np.unique(order[density[order].cumsum().searchsorted(marks)])
        return parts, shifted[parts].argmax(axis=1)

    def errors_at(self, design: Floats, deviations: Floats, rows: Ints) -> Floats:
        """Return the standard error, in units, of one row at each part of a design."""
        errors, cases = np.zeros(len(rows)), self.rows.cases[rows]
        for case in np.unique(cases).tolist():
            own = np.flatnonzero(cases == case)
            table = self.models.in_case(case).errors(
                self.table.points(design[None], deviations[own], case)
            )
            errors[own] = table[np.arange(len(own)), self.rows.entries[rows[own]]]
        return errors / self.units[rows]

    @cached_property
    def errors(self) -> Floats:
        """Each row's standard error where parts begin to fail, in units and widened as need be."""
        everyone = np.arange(len(self.rows))
        if not len(everyone):
            return np.empty(0)
        share = float(np.clip(self.share()[0], 1e-7, 0.5))
        parts, owners = self.edge(share, np.zeros(len(everyone)))
        rows = np.r_[everyone, owners]
        errors = self.errors_at(self.design, np.r_[self.shell, self.deviations[parts]], rows)
        return self.table.widening * np.sqrt(np.bincount(rows, errors**2) / np.bincount(rows))

    def _linearised(self, places: Ints) -> tuple[Floats, Floats, Floats]:
        """Return these rows' excesses, slopes per width, and errors at the nominal part."""
        rows, count = self.models.rows.take(places), len(self.sigmas)
        values, slopes, errors = (
            np.zeros(len(rows)),
            np.zeros((len(rows), count)),
            np.zeros(len(rows)),
        )
        for case in np.unique(rows.cases).tolist():
            own = rows.cases == case
            point, entries, rates = self._tangents(np.zeros(count), case)
            values[own] = rows.take(own).excess(entries)
            slopes[own] = rows.signs[own, None] * rates[rows.entries[own]]
            errors[own] = self.models.in_case(case).errors(point[None])[0, rows.entries[own]]
        return values, slopes, errors

    def _tangents(self, deviations: Floats, case: int) -> tuple[Floats, Floats, Floats]:
        """Return a part's point, its entries, and their slopes per width of each tolerance."""
        point, moved = self.table.points(
            self.design[None], np.array([deviations, deviations + 1e-3]), case
        )
        entries, slopes = self.models.in_case(case).tangents(point)
        axes = self.table.axes
        return point, entries, np.nan_to_num(slopes[:, axes] * (moved - point)[axes] / 1e-3)

    def _follow_curvature(self) -> None:
        slopes = self.slopes.copy()
        for leader in np.unique(self.leaders)[:MOST_CENTRES].tolist():
            own = self.leaders == leader
            deviations = self.tolerances.deviations(self._scores[leader])
            there = self._tangents(deviations, self.rows.cases.item(leader))[2][
                self.rows.entries[own]
            ]
            slopes[own] += 2 * self.rows.signs[own, None] * there
        self._scores = _on_shell(slopes, self.radius, self.tolerances)

    def _excess(self, rows: Rows, linear: Floats) -> Floats:
        """Return the sample's excess: by the models in the most urgent cases, and else `linear`."""
        for case in list(dict.fromkeys(rows.cases.tolist()))[:MOST_KRIGED_CASES]:
            points, models = (
                self.table.points(self.design[None], self.deviations, case),
                self.models.in_case(case),
            )
            own, parts = (
                rows.take(rows.cases == case),
                np.array_split(points, -(-len(points) // AT_ONCE)),
            )
            linear[:, rows.cases == case] = np.concatenate(
                [own.excess(models.values(part)) for part in parts]
            )
        return linear


def _on_shell(slopes: Floats, radius: float, tolerances: Tolerances) -> Floats:
    """Return the scores on the shell at which linear rows with these `slopes` are largest."""
    scores = np.zeros(slopes.shape)
    for _ in range(SHELL_STEPS):
        rises = slopes * (
            tolerances.deviations(scores + 0.05) - tolerances.deviations(scores - 0.05)
        )
        wanted = rises / (np.linalg.norm(rises, axis=1, keepdims=True) + 1e-300)
        scores = (
            scores + 0.3 * radius * wanted
        )  # damped, since a uniform scatter would make it swing
        scores *= radius / (np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300)
    return scores


def _leaders(scores: Floats, cases: Ints) -> Ints:
    directions = scores / (np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300)
    is_alike = (directions @ directions.T > ALIKE) & (cases == cases[:, None])
    leaders = np.full(len(cases), -1)
    for row in range(len(cases)):
        if leaders[row] < 0:
            leaders[is_alike[row] & (leaders < 0)] = leaders[row] = row
    return leaders


def _sample(centres: Floats, urgency: Floats, count: int) -> tuple[Floats, Floats]:
    """Return scores around the `centres` and around 0, and their weights."""
    shares = np.r_[NOMINAL_SHARE, (1 - NOMINAL_SHARE) * (urgency + 0.1) / (urgency + 0.1).sum()]
    centres = np.r_[np.zeros((1, centres.shape[1])), centres]
    owners = np.minimum(
        shares.cumsum().searchsorted((np.arange(count) + 0.5) / count), len(shares) - 1
    )
    scores = _normals(count, centres.shape[1]) + centres[owners]
    exponents = scores @ centres.T - np.square(centres).sum(axis=1) / 2
    return scores, np.exp(
        -scipy.special.logsumexp(exponents, b=np.bincount(owners, minlength=len(shares)), axis=1)
    )


@lru_cache(maxsize=4)
def _normals(count: int, dim: int) -> Floats:
    """Return evenly spread standard normal scores. They never change, so rates are smooth."""
    from scipy.stats import qmc  # slow to import

    return np.asarray(
        scipy.special.ndtri(qmc.Sobol(dim, rng=0).random(count).clip(1e-12, 1 - 1e-12))
    )


def _upper_quantiles(table: Floats, weights: Floats, share: float) -> Floats:
    """Return for each column the value above which the rows have this `share` of the weight."""
    order = np.argsort(-table, axis=0)
    rows = np.minimum((weights[order].cumsum(axis=0) < share).sum(axis=0), len(table) - 1)
    columns = np.arange(table.shape[1])
    return np.asarray(table[order[rows, columns], columns])
