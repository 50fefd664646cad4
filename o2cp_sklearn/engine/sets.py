"""Prediction sets as rows: one for each series, cutoff and step."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from ..common.batch import Cutoffs, Reach, Shown, per_set, rows_of_steps
from ..common.rows import Rows, blank_like
from ..common.stretch import Due
from ..distribution.learned import Sources
from ..scenarios.learned import GRID_Z
from .rivals import Rivals
from .settings import Settings


@dataclass
class Thresholds(Rows):
    """The scores at which sets end, each (k, levels, tails). They include the method's offset."""

    axes: ClassVar = dict.fromkeys(("low", "nominal", "high", "issued", "level"), "level tail")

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
    nested: ClassVar = {"reach": Reach, "thresholds": Thresholds, "total": Reach, "band": Reach}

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
        )

    @property
    def position(self) -> Array:
        """The date that each aims at."""
        return self.cutoff + self.step + 1

    @property
    def center(self) -> Array:
        return self.forecast + self.correction

    @property
    def flagged(self) -> Array:
        """What the user sees as `extrapolated`, (k, levels): unvouched sets count as such too."""
        return self.extrapolated | self.unvouched[:, None]

    def shown(self) -> Shown:
        """What the log keeps of them."""
        return Shown(self.center, self.reach, self.flagged, self.counted, self.total, self.band)

    def shown_as(self, shown: Shown) -> "Issued":
        """Put what the user saw in their place. Its centre is NaN where no replay made a set."""
        replayed = ~np.isnan(shown.center[:, :1])
        moved = replayed & (shown.center != self.center)
        return self.replace(
            correction=np.where(moved, shown.center - self.forecast, self.correction),
            extrapolated=np.where(replayed, shown.extrapolated, self.extrapolated),
            counted=np.where(replayed, shown.counted & self.counted, self.counted),
            reach=self.reach.unless(shown.counted, shown.reach),
        )


@dataclass
class Open(Rows):
    """Sets that wait for their outcomes, with all that is needed to learn from them."""

    axes: ClassVar = {"threshold": "level tail", "chosen": "level tail"}
    nested: ClassVar = {"issued": Issued, "sources": Sources, "shown": Shown, "rivals": Rivals}

    issued: Issued
    number: Array  # (k,) of the cutoff, or -1 if that is not in the pool's sample
    expected: Array  # (k,) false with no forecast, or with no spread where the score needs one
    calm: Array  # (k,) whether the set is so narrow that a tie is all but certain
    chosen: Array  # (k, levels, tails) layer two's choice
    threshold: Array  # the same with the method's offset, and the levels nested
    memo: Array  # (k, ..., tails) the method's own note
    grid: Array  # (k, 2, points) the learned distribution, as `scores.py` describes it
    sources: Sources | None
    covariates: Array | None  # (k, covariates, 2)
    shown: Shown | None  # of a set that is made anew after a correction
    rivals: Rivals | None = None

    @classmethod
    def blank(cls, settings: Settings, cutoffs: Cutoffs, number: Array) -> "Open":
        issued, tails = Issued.blank(settings, cutoffs), settings.score.tails
        count, dimensions = issued.forecast.shape
        expected = ~np.isnan(issued.forecast.sum(axis=1))
        if settings.score.scaled and not settings.pooled:
            expected &= ~np.isnan(cutoffs.spread.ravel())
        learned = 1 if settings.learns_lengths else dimensions
        threshold = np.full((count, len(settings.coverage), tails), np.nan)
        return cls(
            issued,
            number=number.repeat(settings.horizon),
            expected=expected,
            calm=np.zeros(count, bool),
            chosen=threshold.copy(),
            threshold=threshold,
            memo=np.full((count, *settings.memo_shape, tails), np.nan),
            grid=np.full((count, 2, len(GRID_Z) * settings.learns), np.nan),
            sources=Sources.blank(count, learned) if settings.learns else None,
            covariates=None if cutoffs.covariates is None else per_set(cutoffs.covariates),
            shown=None if cutoffs.shown is None else cutoffs.shown.map(per_set),
            rivals=Rivals(
                split=np.full((count, len(settings.coverage)), np.nan),
                split_errors=np.zeros(count, np.int16),
                own=None if cutoffs.quantiles is None else per_set(cutoffs.quantiles),
                given=None if cutoffs.intervals is None else per_set(cutoffs.intervals),
            ),
        )

    @property
    def series(self) -> Array:
        return self.issued.series

    def as_shown(self, rows: Array) -> Issued:
        issued = self.issued.take(rows)
        return issued if self.shown is None else issued.shown_as(self.shown.take(rows))


@dataclass
class Judged(Rows):
    """Sets that have met their outcomes."""

    sets: Issued  # as they were shown
    y: Array  # (k, d) which may be NaN
    aimed: Array  # (k, d) the centres that are learned from. Only a correction moves them.
    rivals: Rivals | None = None

    @classmethod
    def of(cls, sets: Open, met: Due) -> "Judged":
        shown = sets.as_shown(met.row).replace(forecast=met.forecast)
        aimed = met.forecast + sets.issued.correction[met.row]
        return cls(shown, met.y, aimed, None if sets.rivals is None else sets.rivals.take(met.row))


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
