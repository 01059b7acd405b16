"""All that is said of a fit, from the answer's residuals and from the surrogate of the readings."""

from functools import cached_property

import numpy as np

from eabc_opt.analysis.calibration import verdict
from eabc_opt.analysis.calibration.comparisons import ByLabel, Key, comparisons
from eabc_opt.analysis.calibration.profiles import Profile, Profiler
from eabc_opt.analysis.calibration.readings import ReadingModel, Source
from eabc_opt.analysis.calibration.redundancy import Redundancy, combinations, redundancy
from eabc_opt.goal.misfit import EVERY_CASE, ROBUST
from eabc_opt.insights import Bands, Interval
from eabc_opt.problem.spec import Spec
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.checks import listing
from eabc_opt.support.display import with_error
from eabc_opt.support.errors import InputError

ON_BOUND = 1e-6  # of the range
REWEIGHTINGS = 2  # The scatter of each output and the leverages depend on each other.
UNFINISHED = 2.0  # The search is said to be unfinished so many standard errors from the best fit.


class Calibration:
    """Judges the fit `answer`, whose outputs are `by_case`.

    Variables on levels, and the axes that are `is_held` by a binding limit, count as fixed.

    Attributes
    ----------
    errors, correlation : of the variables; None and NaN where there are none.
    sentences : the verdict, and then what the data leave open.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, spec: Spec, answer: Floats, by_case: ByLabel, is_held: Mask, source: Source
    ) -> None:
        self.spec, self.answer, box = spec, answer, spec.designs.box
        self.comparisons = found = comparisons(spec, answer, by_case)
        self.errors: dict[str, float | None] = dict.fromkeys(box.names)
        self.correlation = np.full((len(answer), len(answer)), np.nan)
        self._residuals = np.concatenate([own.residuals for own in found.values()])
        self._sigma = np.concatenate([own.series.sigma for own in found.values()])
        self._is_real = (box.levels == 0) & ~is_held
        self._model: ReadingModel | None = None

        is_wild, count = verdict.wild_readings(found, box.dim), len(self._residuals)
        self.verdict = verdict.judged(
            found, spec.loss, is_wild, np.full(count, min(box.dim / count, 1))
        )
        try:
            model = (
                ReadingModel(spec, answer, list(found), self._sigma, source) if box.dim else None
            )
        except InputError as error:
            self.sentences = [*self.verdict.sentences, str(error)]
            return
        remarks = [] if model is None or not self._is_real.any() else self._analyse(model, is_wild)
        self.sentences = [*self.verdict.sentences, *remarks]

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """The profile of each variable that the data fix, with its places in the user's units."""
        if self._model is None:
            return {}
        box, found, is_free = self.spec.designs.box, {}, self._is_profiled
        profiler = Profiler(
            self._model, self._residuals * self._weights * self._sigma, self._weights, is_free
        )
        covariance = self._covariance(is_free)
        for axis in np.flatnonzero(is_free & ~self._redundancy.is_open).tolist():
            places, rises, ends = profiler.profile(axis, covariance, self.verdict.quantile)
            points = np.tile(self._model.point, (len(places) + 2, 1))
            points[:, axis] = *ends, *places
            low, high, *values = box.decode(points)[:, (j := box.free[axis])].tolist()
            best = self.answer.item(j)
            found[box.names[j]] = Profile(
                np.array(values), rises, (min(low, best), max(high, best))
            )
        return found

    def intervals(self) -> dict[str, Interval | None]:
        """Return each variable's 95% interval, or None for one that counts as fixed."""
        box, found = self.spec.designs.box, dict[str, Interval | None].fromkeys(self.errors)
        for j in box.free[self._is_real] if self._model else ():
            name, bounds = box.names[j], (box.lower.item(j), box.upper.item(j))
            low, high = self.profiles[name].ends if name in self.profiles else bounds
            found[name] = Interval(low, high, (low <= bounds[0], high >= bounds[1]))
        return found

    def bands(self) -> Bands | None:
        """Return each fitted output's 95% band at its measured places, with NaN in the gaps."""
        if self._model is None:
            return None
        found: Bands = {}
        for (name, label), (low, high) in self.band_by_series.items():
            by_case = self.spec.measured[name]
            values = np.array(by_case[label if label in by_case else EVERY_CASE]["values"], float)
            ends = np.full((2, len(values)), np.nan)
            ends[:, np.isfinite(values)] = low, high
            pair = tuple(ends) if len(values) > 1 else tuple(ends[:, 0].tolist())
            found[name] = found.get(name, {}) | {label: pair} if self.spec.cases else pair
        return found

    @cached_property
    def band_by_series(self) -> dict[Key, Floats]:
        """The low and high ends at each series' readings, in the output's units."""
        if self._model is None:
            return {}
        variances = ((self._slopes @ self._covariance(self._is_profiled)) * self._slopes).sum(
            axis=1
        )
        reach = self.verdict.quantile * np.sqrt(np.abs(variances)) * np.array([[-1], [1]])
        return {
            key: own.series.as_given(own.simulated + reach[:, rows])
            for key, own, rows in verdict.with_rows(self.comparisons)
        }

    def scatter_of(self, key: Key) -> float:
        """Return the standard deviation of a series' residuals, in units of its sigma."""
        rows = next(rows for own, _, rows in verdict.with_rows(self.comparisons) if own == key)
        return self.verdict.scatter.item(rows.start)

    @property
    def _is_profiled(self) -> Mask:
        """The axes that are free once enough are held to leave no direction open."""
        is_free = self._is_real & ~self._redundancy.is_idle
        is_free[self._redundancy.spare] = False
        return is_free

    @property
    def _weights(self) -> Floats:
        """What turns a change in a reading into one of its residual, in standard deviations."""
        return np.nan_to_num(self.verdict.counts / (self._sigma * self.verdict.scatter))

    def _analyse(self, model: ReadingModel, is_wild: Mask) -> list[str]:
        """Find the errors and correlations, and return what there is to say of them."""
        box, axes, point = self.spec.designs.box, np.flatnonzero(self._is_real), model.point
        self._slopes, others = model.slopes(point), model.other_slopes()[:, :, axes]
        room = np.minimum(point, 1 - point)
        for _ in range(REWEIGHTINGS):
            weights = (self._weights if self._weights.any() else 1 / self._sigma)[:, None]
            own = redundancy(weights * self._slopes[:, axes], weights * others, room[axes])
            is_idle = np.isin(np.arange(box.dim), axes[own.is_idle])
            groups = [(axes[members], rows) for members, rows in own.groups]
            self._redundancy = Redundancy(is_idle, groups, axes[own.spare])
            is_free = self._is_profiled & ((room > ON_BOUND) | self._redundancy.is_open)
            leverages = np.square(np.linalg.qr(weights * self._slopes[:, is_free])[0]).sum(axis=1)
            self.verdict = verdict.judged(self.comparisons, self.spec.loss, is_wild, leverages)
        if not np.isfinite(self.verdict.quantile):
            return ["There are no more readings than constants, so errors need a sigma."]

        self._model, covariance, rates = model, self._covariance(is_free), box.rates(self.answer)
        gradient = (self._residuals * self._sigma * self._weights**2) @ self._slopes
        step, deviations = covariance @ gradient, np.sqrt(covariance.diagonal())
        errors = deviations
        if np.ptp(self.verdict.scatter) or self.spec.loss == ROBUST:
            errors = np.hypot(deviations, step)  # the answer is the best fit under other weights
        known = np.flatnonzero(is_free & ~self._redundancy.is_open)
        for axis, j in zip(known, box.free[known], strict=True):
            self.errors[box.names[j]] = float(errors[axis] * rates[j])
        matrix = (covariance / np.outer(deviations, deviations))[np.ix_(known, known)]
        self.correlation[np.ix_(box.free[known], box.free[known])] = np.clip(matrix, -1, 1)

        remarks = [self._group_text(*group, covariance) for group in self._redundancy.groups]
        if is_idle.any():
            remarks.append(
                f"The data do not depend on {listing(box.names[j] for j in box.free[is_idle])}."
            )
        if len(ended := box.free[self._is_real & (room <= ON_BOUND) & ~self._redundancy.is_open]):
            remarks.append(
                f"{listing(box.names[j] for j in ended)} ended on a bound: widen the range."
            )
        is_given = (
            next(iter(self.comparisons.values())).series.has_sigma and self.spec.loss != ROBUST
        )
        if is_given and gradient @ step > UNFINISHED**2:
            remarks.append(
                "The models expect a better fit close by, so go on with a larger max_evals."
            )
        return remarks

    def _covariance(self, is_free: Mask) -> Floats:
        """Return the covariance of the axes in the cube. It is 0 for those that are held."""
        slopes = self._weights[:, None] * self._slopes[:, is_free]
        sizes = np.linalg.norm(slopes, axis=0) + 1e-300
        solver = np.linalg.pinv(slopes / sizes, rcond=1e-12) / sizes[:, None]
        covariance = np.zeros((len(is_free), len(is_free)))
        covariance[np.ix_(is_free, is_free)] = solver @ solver.T
        return covariance

    def _group_text(self, axes: np.ndarray, rows: Floats, covariance: Floats) -> str:
        box, places = self.spec.designs.box, self.spec.designs.free[axes]
        *others, last = names = [box.names[j] for j in places]
        group = f"{', '.join(others)} and {last}" if others else f"{last} and the others"
        rates, among, fixed = box.rates(self.answer), covariance[np.ix_(axes, axes)], []
        for text, value, slopes in combinations(rows, names, self.answer[places], rates[places]):
            fixed.append(f"{text} = {with_error(value, (slopes @ among @ slopes) ** 0.5, 6)}")
        only = f" They fix only {' and '.join(fixed)}." if fixed else ""
        count = "one" if len(names) - len(rows) == 1 else len(names) - len(rows)
        return f"The data cannot tell {group} apart.{only} Fix {count} of them, or measure more."
