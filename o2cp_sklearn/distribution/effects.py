"""How covariates move and stretch the errors: error = shift + stretch x that of an ordinary date.

The shift and the stretch's logarithm are regressions on how far outcomes fell from the
distribution. That sees only the ordinary errors, so one hard date does not widen the next.

A series that has always been positive stays so: near zero, the effects give way smoothly.
"""

from itertools import pairwise
from typing import ClassVar

import numpy as np

from ..buffers.dated import known_at, note
from ..buffers.ring import Ring
from ..common.arrays import NEVER, Array
from ..common.state import Stateful
from ..common.stretch import Due, Stretch
from .inputs import Inputs, SparseRows
from .learned import ErrorDistribution, Prediction, Sources
from .own import MEDIAN, deviation_of
from .regression import Regression

LOWEST, HIGHEST, MEAN, SHIFT, LOG_STRETCH, FIT_SIZE = range(6)  # of each input, in a fit
# A series' dates with errors, their mean size overall and of late, and the unit of its shift. Then
# whether it has had a value of zero or less, and the same as of the latest fit.
DATES, OVERALL, RECENT, UNIT, REACHED_ZERO, ADDITIVE = range(6)
RECENT_RATE, MOST_OVER_RECENT = 0.3, 4.0
LARGEST_SHIFT, LARGEST_LOG, LARGEST_Z, MOST_PRECISION = 20.0, 3.0, 4.0, 100.0
BEND = 0.15  # the share of its ordinary value below which a positive series' quantile bends
SMALLEST_SHARE = 0.05  # for that, an ordinary value counts as at least this share of the forecast
# For a normal z, log(1 + |z|) has this mean and variance, and this slope in the log stretch.
LOG_MEAN, LOG_VARIANCE, LOG_SLOPE = 0.535, 0.1, 0.39


class Effects(Stateful):
    """For one pool. It learns from every date, and what it applies changes only in `fit`."""

    saved = ("inputs", "shift", "stretch", "fits", "sizes", "issued")
    axes: ClassVar = {"sizes": "_ series"}
    shared = ("fits",)

    def __init__(
        self, covariates: int, shape: tuple[int, int], cutoffs: int, dates: int, series: int
    ) -> None:
        """`shape` is (d, H). It judges the latest `cutoffs`, and serves a lag of `dates`."""
        self.inputs, self.shift, self.stretch = Inputs(covariates), Regression(), Regression()
        self.fits: dict[int, Array] = {}  # by date
        self.sizes, self.keep = np.zeros((ADDITIVE + 1, series)), dates
        self.issued = Ring(cutoffs, ordinary=np.zeros((*shape, 2)))  # the median and the deviation

    def start_from(self, other: "Effects") -> None:
        """Take the regressions of another pool, and let its latest fit hold for every date."""
        self.inputs = other.inputs.copy()
        self.shift = other.shift.copy()
        self.stretch = other.stretch.copy()
        self.fits = {NEVER: other.fits[max(other.fits)]}

    def fit(self, position: int) -> None:
        self.sizes[UNIT] = np.minimum(self.sizes[OVERALL], MOST_OVER_RECENT * self.sizes[RECENT])
        self.sizes[ADDITIVE] = self.sizes[REACHED_ZERO]
        fit = self._fit_at(position)
        # The range at most triples, so that one wild value does not take over the sums.
        span = np.where(fit[HIGHEST] > fit[LOWEST], fit[HIGHEST] - fit[LOWEST], np.inf)
        fit[:MEAN] = self.inputs.extremes.clip(fit[LOWEST] - span, fit[HIGHEST] + span)
        for row, regression in ((SHIFT, self.shift), (LOG_STRETCH, self.stretch)):
            if regression.dates:
                slopes = regression.slopes(self.inputs.squared)
                fit[[row, MEAN], : len(slopes)] = slopes, regression.means[0, 1:]
        note(self.fits, position, fit, self.keep)

    def run(self, distribution: ErrorDistribution, stretch: Stretch, kept: Sources) -> Prediction:
        """As `distribution.run`, for the dates that the covariates describe."""
        cutoffs, due, sampled = stretch.cutoffs, stretch.due, stretch.number >= 0
        assert cutoffs.covariates is not None
        assert due.covariates is not None
        rows = self.inputs.meet(due.covariates)
        first = cutoffs.position[0] if len(sampled) else due.position.max(initial=NEVER)
        fit = self._fit_at(first)
        rows = rows.within(*fit[:SHIFT])
        shift, log = _effects(rows, fit)
        ordinary = due.y - due.forecast - (shift * self.sizes[UNIT, due.series])[:, None]
        ordinary /= np.exp(log)[:, None]
        on_ordinary_dates = due.replace(y=due.forecast + ordinary)
        predicted = distribution.run(stretch._replace(due=on_ordinary_dates), kept)
        unit, quantiles = predicted.unit, predicted.quantiles

        made = (
            np.stack([quantiles[..., MEDIAN], deviation_of(quantiles)], axis=-1) * unit[..., None]
        )
        self.issued.open(stretch.number[sampled], ordinary=made[sampled])
        self._learn(due, rows, ordinary, shift, log)
        self.sizes[REACHED_ZERO, stretch.outcomes.series[stretch.outcomes.y[:, 0] <= 0]] = 1

        rows = self.inputs.read(cutoffs.covariates.reshape(-1, *due.covariates.shape[1:]))
        effects = _effects(rows.within(*fit[:SHIFT]), fit)
        shift, log = (each.reshape(len(unit), 1, unit.shape[2]) for each in effects)
        shift = shift * self.sizes[UNIT, cutoffs.series, None, None]
        level = self._positive_level(cutoffs.series, cutoffs.forecast).swapaxes(1, 2)[..., None]
        errors = quantiles * unit[..., None]
        moved = shift[..., None] + np.exp(log)[..., None] * errors
        moved = np.sort(_kept_positive(moved, errors, level))
        unit = unit * np.exp(log)
        moved = moved / unit[..., None]
        quantiles = np.where(unit[..., None] > 0, moved, quantiles)
        return predicted._replace(unit=unit, quantiles=quantiles, ordinary=predicted)

    def _positive_level(self, series: Array, forecast: Array) -> Array:
        """The forecasts (k, ..., d) where they and all values so far are positive; else NaN."""
        positive = (self.sizes[ADDITIVE, series] == 0) & (forecast.shape[-1] == 1)
        return np.where(positive & (forecast.T > 0), forecast.T, np.nan).T

    def _fit_at(self, position: int) -> Array:
        fit = known_at(self.fits, position, np.zeros((FIT_SIZE, 0)))
        return np.pad(fit, ((0, 0), (0, self.inputs.count - fit.shape[1])))

    def _learn(self, due: Due, rows: SparseRows, ordinary: Array, shift: Array, log: Array) -> None:
        """Each row's response is the effect that was assumed, and a robust Newton step from it."""
        held, places = self.issued.find(due.number)
        issued = np.full((*ordinary.shape, 2), np.nan)
        issued[held] = self.issued["ordinary"][places, :, due.step[held]]
        z = (ordinary - issued[..., 0]) / np.where(issued[..., 1] > 0, issued[..., 1], np.nan)
        larger = (np.log1p(np.minimum(np.abs(z), LARGEST_Z)).mean(axis=1) - LOG_MEAN) / LOG_SLOPE
        responses = [(self.stretch, log, larger, np.full(len(z), LOG_SLOPE**2 / LOG_VARIANCE))]
        if z.shape[1] == 1:  # a ball has no direction to shift in
            deviation = np.exp(log) * issued[:, 0, 1] / self.sizes[UNIT, due.series]
            further = (shift + deviation * z[:, 0]).clip(-LARGEST_SHIFT, LARGEST_SHIFT) - shift
            trust = np.minimum(LARGEST_Z / np.abs(z[:, 0]), 1)
            precision = trust * np.minimum(deviation**-2.0, MOST_PRECISION)
            responses.append((self.shift, shift, further, precision))

        size = np.abs(due.y - due.forecast).mean(axis=1)
        for ends in pairwise([*np.unique(due.position, return_index=True)[1], len(z)]):
            # The steps that aim at one outcome count as one.
            date = np.arange(*ends)
            series, own, steps = np.unique(due.series[date], False, True, True)
            self._follow(series, np.bincount(own, size[date]) / steps)
            for regression, guess, residual, precision in responses:
                if (known := np.isfinite(residual[date]) & (precision[date] > 0)).any():
                    used, count = date[known], len(np.unique(own[known]))
                    inputs, weight = rows.dense(used, self.inputs.count), 1 / steps[own[known]]
                    regression.add(
                        inputs, guess[used], residual[used], weight * precision[used], count
                    )

    def _follow(self, series: Array, size: Array) -> None:
        sizes = self.sizes[:, series]
        sizes[DATES] += 1
        rate = 2 / (sizes[DATES] + 1)
        sizes[OVERALL] += rate * (size - sizes[OVERALL])
        sizes[RECENT] += np.maximum(rate, RECENT_RATE) * (size - sizes[RECENT])
        self.sizes[:, series] = sizes


def _kept_positive(moved: Array, error: Array, level: Array) -> Array:
    """Bend quantiles that have `moved` most of the way from their `error` to a value of zero.

    From there on the value nears zero ever more slowly. NaN as a `level` leaves them be.
    """
    bend, value = BEND * np.maximum(level + error, SMALLEST_SHARE * level), level + moved
    return np.where(value < bend, bend**2 / (2 * bend - value) - level, moved)


def _effects(rows: SparseRows, fit: Array) -> tuple[Array, Array]:
    """The shift and the log stretch. Both are 0 where every input is at its mean."""
    shift, log = (
        np.nan_to_num((rows.values * slopes[rows.places]).sum(axis=1) - sum(fit[MEAN] * slopes))
        for slopes in fit[SHIFT:]
    )
    return shift.clip(-LARGEST_SHIFT, LARGEST_SHIFT), log.clip(-LARGEST_LOG, LARGEST_LOG)
