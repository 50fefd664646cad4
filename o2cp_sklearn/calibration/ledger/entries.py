"""The ledger's rows by series and cutoff: a forecast, what came with it, and what was shown."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ...common.arrays import Array
from ...common.batch import UNJUDGED, Cutoffs, Dated, Reach, per_cutoff, per_set
from ...common.covariates import GAP
from ...engine.sets import Issued
from ...engine.settings import Settings
from ...engine.shown_distribution import shown_distribution

# The columns that are kept in each cutoff's `unit`, so that single precision holds any data's size.
IN_UNITS = ("reach", "spread", "quantiles", "intervals", "total", "band", "mean")


@dataclass
class Forecasts(Dated):
    """All that it takes to work out errors."""

    forecast: Array  # (m, H, d) as it was given
    # (m, H, d) to learn from in its place: one made from corrected values, or UNJUDGED; else NaN
    remade: Array | None

    def to_learn_from(self, shown: Array) -> Array:
        """Lay those that were remade over the forecasts that were `shown`."""
        if self.remade is None:
            return shown
        learned = np.where(np.isnan(self.remade), shown, self.remade)
        return np.where(learned == UNJUDGED, np.nan, learned)


@dataclass
class Entries(Forecasts):
    """A column is None where it would be blank throughout. See `Cutoffs` and `Issued` for each."""

    axes: ClassVar = {
        **dict.fromkeys(("forecast", "remade", "correction", "spread", "quantiles"), "step"),
        **dict.fromkeys(("reach", "total", "band", "mean", "flagged", "spoiled"), "step"),
        "intervals": "step level",
        "limits": "step",
        "covariates": "step covariate",
    }
    nested: ClassVar = dict.fromkeys(("reach", "total", "band"), Reach)

    number: Array  # (m,) among its series' cutoffs, from 0
    unit: Array  # (m,)
    reach: Reach  # (m, H, levels) NaN where no set was shown
    flagged: Array  # (m, H) how many of the levels were extrapolated. Those are the widest.
    correction: Array | None = None
    spread: Array | None = None
    quantiles: Array | None = None
    intervals: Array | None = None
    covariates: Array | None = None
    total: Reach | None = None
    band: Reach | None = None
    mean: Array | None = None
    spoiled: Array | None = None  # (m, H) by a wrong value, so that the method does not count it
    limits: Array | None = None

    @classmethod
    def of(cls, settings: Settings, cutoffs: Cutoffs, issued: Issued, number: Array) -> "Entries":
        sets = issued.map(lambda column: per_cutoff(column, settings.horizon))
        entries = cls(
            cutoffs.series,
            cutoffs.position,
            cutoffs.forecast,
            remade=cutoffs.remade,
            number=number,
            unit=sets.reach.unit() if settings.pooled else np.ones(len(cutoffs)),
            reach=sets.reach.map(lambda side: np.where(sets.counted, side, np.nan)),
            flagged=per_cutoff(issued.flagged, settings.horizon).sum(axis=2).astype(np.uint8),
            correction=sets.correction if settings.recenter else None,
            spread=None if np.isnan(cutoffs.spread).all() else cutoffs.spread,
            quantiles=cutoffs.quantiles,
            intervals=cutoffs.intervals,
            covariates=cutoffs.covariates,
            total=sets.total,
            band=sets.band,
            mean=sets.mean,
            limits=cutoffs.limits,
        )
        return entries._converted(np.divide, settings.precision)

    def in_data_units(self) -> Self:
        return self._converted(np.multiply, np.float64).replace(unit=np.ones(len(self)))

    def at_steps(self, rows: Array, step: Array) -> Self:
        """One step of each of these rows, as if the horizon were 1."""
        return self.map(lambda c: c[rows] if c.ndim == 1 else c[rows, step][:, None])

    def cutoffs(self, settings: Settings) -> Cutoffs:
        """The forecasts to learn from, as a door would hand them in."""
        own, shape = self.in_data_units(), self.forecast.shape[:2]
        distribution = None
        if settings.mixed:  # whose mixtures are not kept, since the bounds say nearly the same
            shown = shown_distribution(self.issued(), settings)
            distribution = shown.map(lambda column: per_cutoff(column, settings.horizon))
        return Cutoffs(
            own.series,
            own.position,
            own.to_learn_from(own.forecast),
            np.full(shape, np.nan) if own.spread is None else own.spread,
            own.quantiles,
            own.known_covariates(settings),
            own.intervals,
            limits=own.limits,
            distribution=distribution,
        )

    def known_covariates(self, settings: Settings) -> Array | None:
        """With a gap for each covariate that the cutoff was not given."""
        if not settings.covariates:
            return None
        coded = np.full((*self.forecast.shape[:2], settings.covariates, 2), GAP)
        if self.covariates is not None:
            np.copyto(coded, self.covariates, where=~np.isnan(self.covariates))
        return coded

    def issued(self) -> Issued:
        """A row for each cutoff and step, with the set as it was shown. It has no scale."""
        own, horizon = self.in_data_units(), self.forecast.shape[1]
        forecast, reach = per_set(own.forecast), own.reach.map(per_set)
        counted = ~np.isnan(reach.below)
        correction = 0 * forecast if own.correction is None else per_set(own.correction)
        return Issued(
            series=own.series.astype(np.int32).repeat(horizon),
            cutoff=own.position.repeat(horizon),
            step=np.tile(np.arange(horizon, dtype=np.int32), len(own)),
            forecast=forecast,
            correction=np.where(np.isnan(correction), 0, correction),
            scale=np.ones(len(forecast)),
            bounded=np.asarray(counted.any(axis=1)),
            unvouched=np.zeros(len(forecast), bool),
            extrapolated=np.arange(counted.shape[1])[::-1] < per_set(own.flagged)[:, None],
            counted=counted,
            reach=reach,
            thresholds=None,
            total=None if own.total is None else own.total.map(per_set),
            band=None if own.band is None else own.band.map(per_set),
            mean=None if own.mean is None else per_set(own.mean),
            limits=None if own.limits is None else per_set(own.limits),
        )

    def _converted(self, operation: Any, precision: Any) -> Self:
        def convert(column: Array) -> Array:
            unit = self.unit.reshape(-1, *[1] * (column.ndim - 1))
            with np.errstate(over="ignore"):
                return operation(column, unit).astype(precision, copy=False)

        columns = {name: getattr(self, name) for name in IN_UNITS}
        for name, column in columns.items():
            if column is not None:
                columns[name] = column.map(convert) if name in self.nested else convert(column)
        return self.replace(**columns)
