"""Prediction sets as rows: one for each series, cutoff and step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from ..common.batch import (
    Cutoffs,
    Dated,
    Distribution,
    Outcomes,
    Reach,
    per_set,
    rows_in,
    rows_of_steps,
)
from ..common.rows import Rows, blank_like
from ..common.stretch import Due
from ..distribution.learned import Sources
from .settings import Settings
from .support import Support, clip, narrowed


@dataclass
class Thresholds(Rows):
    """The scores at which sets end, each (k, levels, tails). They include the method's offset."""

    axes: ClassVar = dict.fromkeys(("low", "nominal", "high", "issued", "level"), "level")

    low: Array  # the ends of the admissible set, and the method's own value between them
    nominal: Array
    high: Array
    issued: Array  # layer two's choice, after the levels were nested
    level: Array  # the nominal miscoverage of that choice, which is no score

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Thresholds":
        return cls(*(np.full(shape, np.nan) for _ in cls.axes))


@dataclass
class Issued(Rows):
    """Sets as they are handed out. `bounds.py` turns them into what the user sees."""

    axes: ClassVar = {"extrapolated": "level", "counted": "level"}
    nested: ClassVar = {
        **dict.fromkeys(("reach", "total", "band"), Reach),
        "thresholds": Thresholds,
        "distribution": Distribution,
    }

    series: Array  # (k,)
    cutoff: Array  # (k,)
    step: Array  # (k,) from 0
    forecast: Array  # (k, d) as it was given
    correction: Array  # (k, d) from the forecast to the centre
    scale: Array  # (k,) the data's units per unit of score
    bounded: Array  # (k,) false for the whole line, which gets no feedback
    unvouched: Array  # (k,) whether no error of the step was known, or the series had no past
    extrapolated: Array  # (k, levels) past the largest score, or with too few for the level
    counted: Array  # (k, levels) whether the user saw a finite set, which the report then counts
    reach: Reach
    thresholds: Thresholds | None
    total: Reach | None = None  # with `whole_path`: of the sum up to this step, and of the band
    band: Reach | None = None
    mean: Array | None = None  # (k,) of the set's own distribution, less the centre
    shape: Array | None = None  # (k, 9) the learned quantiles, less the centre. Only paths see it.
    limits: Array | None = None  # (k, 2) the set's own, besides `support`
    distribution: Distribution | None = None  # (k,) of a model that is combined with others

    @classmethod
    def blank(cls, settings: Settings, cutoffs: Cutoffs) -> "Issued":
        """A row for each cutoff and step, in that order, with no set yet."""
        forecast, horizon = per_set(cutoffs.forecast).copy(), settings.horizon
        count, levels = len(forecast), len(settings.coverage)
        by_tail = count, levels, settings.score.tails
        return cls(
            series=cutoffs.series.astype(np.int32).repeat(horizon),
            cutoff=cutoffs.position.repeat(horizon),
            step=np.tile(np.arange(horizon, dtype=np.int32), len(cutoffs)),
            forecast=forecast,
            correction=np.zeros(forecast.shape),
            scale=np.full(count, np.nan),
            bounded=np.zeros(count, bool),
            unvouched=np.zeros(count, bool),
            extrapolated=np.zeros((count, levels), bool),
            counted=np.zeros((count, levels), bool),
            reach=Reach(np.full((count, levels), np.nan), np.full((count, levels), np.nan)),
            thresholds=Thresholds.blank(by_tail) if settings.detailed else None,
            limits=None if cutoffs.limits is None else per_set(cutoffs.limits).copy(),
        )

    @property
    def position(self) -> Array:
        """The date that each aims at."""
        return self.cutoff + self.step + 1

    @property
    def center(self) -> Array:
        return self.forecast + self.correction

    def support(self, settings: Settings) -> Support:
        return narrowed(settings.support, self.limits)

    def as_judged(self, y: Array, settings: Settings) -> Array:
        """Outcomes (k, d) beyond a limit that the user gave for their set count as on it."""
        given = self.limits is not None and any(settings.limit_columns)
        return clip(y, self.support(settings)) if given else y

    @property
    def flagged(self) -> Array:
        """What the user sees as `extrapolated`, (k, levels): unvouched sets count as such too."""
        return self.extrapolated | self.unvouched[:, None]


@dataclass
class Rivals(Rows):
    """What the rivals gave for the same forecasts as some of our sets."""

    axes: ClassVar = {"split": "level", "given": "level"}

    split: Array  # (k, levels) split conformal's radius; NaN before its first error
    split_errors: Array  # (k,) how many errors that rests on
    own: Array | None = None  # (k, 9) the model's own quantiles, less the forecast
    given: Array | None = None  # (k, levels, 2) the same of its bounds, at the levels that it gave

    @classmethod
    def of(cls, cutoffs: Cutoffs) -> "Rivals | None":
        if cutoffs.split is None or cutoffs.split_errors is None:
            return None
        rivals = cls(cutoffs.split, cutoffs.split_errors, cutoffs.quantiles, cutoffs.intervals)
        return rivals.map(per_set)


@dataclass
class Open(Rows):
    """Sets that wait for their outcomes, with all that is needed to learn from them."""

    axes: ClassVar = {"threshold": "level", "chosen": "level", "covariates": "covariate"}
    nested: ClassVar = {"issued": Issued, "sources": Sources, "rivals": Rivals}

    issued: Issued
    number: Array  # (k,) of the cutoff, or -1 if that is not in the pool's sample
    expected: Array  # (k,) false with no forecast, or with no spread where the score needs one
    narrow: Array  # (k,) whether the set is so narrow that a tie is all but certain
    chosen: Array  # (k, levels, tails) layer two's choice
    threshold: Array  # the same with the method's offset, and the levels nested
    memo: Array  # (k, ..., tails) the method's own note
    grid: Array  # (k, 2, points) the learned distribution, as `scores.py` describes it
    sources: Sources | None
    covariates: Array | None  # (k, covariates, 2)
    rivals: Rivals | None = None
    remade: Array | None = None  # (k, d) the forecast from values that were corrected since; or NaN

    @classmethod
    def blank(cls, settings: Settings, cutoffs: Cutoffs, number: Array) -> "Open":
        issued, tails = Issued.blank(settings, cutoffs), settings.score.tails
        count, dimensions = issued.forecast.shape
        expected = ~np.isnan(issued.forecast.sum(axis=1))
        if settings.score.scaled and not settings.pooled:
            expected &= ~np.isnan(cutoffs.spread.ravel())
        learned = 1 if settings.learns_lengths else dimensions
        threshold = np.full((count, len(settings.coverage), tails), np.nan, settings.rough)
        return cls(
            issued,
            number=number.astype(np.int32).repeat(settings.horizon),
            expected=expected,
            narrow=np.zeros(count, bool),
            chosen=threshold.copy(),
            threshold=threshold,
            memo=np.full((count, *settings.memo_shape, tails), np.nan),
            grid=np.full((count, 2, settings.grid_points), np.nan, settings.precision),
            sources=Sources.blank(count, learned, settings.pooled)
            if settings.has_network
            else None,
            covariates=None if cutoffs.covariates is None else per_set(cutoffs.covariates),
            rivals=Rivals.of(cutoffs),
            remade=None if cutoffs.remade is None else per_set(cutoffs.remade),
        )

    @property
    def series(self) -> Array:
        return self.issued.series

    @property
    def is_slim(self) -> bool:
        return self.issued.forecast is None

    def slim(self) -> "Open":
        """Leave out what the ledger holds: the forecast, what came with it, and the bounds."""
        in_ledger = dict.fromkeys(("forecast", "correction", "reach", "counted", "limits"))
        rivals = None if self.rivals is None else self.rivals.replace(own=None, given=None)
        return self.replace(issued=self.issued.replace(**in_ledger), covariates=None, rivals=rivals)


Recall = Callable[[Open], Open]  # the ledger's way to make slim sets whole again


@dataclass
class Judged(Rows):
    """Sets that have met their outcomes."""

    sets: Issued  # around the forecasts that the user saw
    y: Array  # (k, d) which may be NaN
    aimed: Array  # (k, d) the centres that are learned from. Only a correction moves them.
    rivals: Rivals | None = None

    @classmethod
    def of(cls, sets: Open, met: Due) -> "Judged":
        shown = sets.issued.take(met.row).replace(forecast=met.shown_forecast)
        rivals = None if sets.rivals is None else sets.rivals.take(met.row)
        return cls(shown, met.y, met.forecast + shown.correction, rivals)

    def stand_ins(self, outcomes: Outcomes) -> Outcomes:
        """Those `outcomes` that are censored, each with the value that was judged in its place."""
        if outcomes.censored is None:
            return outcomes.take(slice(0))
        found = rows_in(Dated(self.sets.series, self.sets.position), outcomes)
        drawn = outcomes.censored & outcomes.known & (found >= 0)
        return outcomes.take(drawn).replace(stand_in=self.y[found[drawn], 0])


def gathered(parts: list[tuple[Array, Issued]], horizon: int) -> Issued:
    """Join the sets of parts of a batch, each given with its rows of the cutoffs, in that order."""
    if len(parts) == 1:
        return parts[0][1]
    whole = blank_like(parts[0][1], sum(len(sets) for _, sets in parts))
    for cutoffs, sets in parts:
        whole.put(rows_of_steps(cutoffs, horizon), sets)
    return whole


def by_column(by_set: Array) -> Array:
    """From (k, ..., tails) to the methods' (..., columns), which go tail by tail."""
    return np.moveaxis(by_set, 0, -1).copy().reshape(*by_set.shape[1:-1], -1)


def by_set(columns: Array, tails: int) -> Array:
    """From (..., columns) to (k, ..., tails)."""
    *others, count = columns.shape
    return np.moveaxis(columns.reshape(*others, tails, count // tails), -1, 0)
