"""Running sums of how our intervals did beside their rivals, behind `compare`."""

import warnings
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ..common.arrays import NEVER, Array, interpolate
from ..common.compiling import compiled
from ..common.state import Stateful
from ..distribution.network import NORMAL
from ..engine.bounds import Measures
from ..engine.sets import Judged
from ..engine.settings import Settings
from ..engine.support import for_each_set

# Split conformal with too few errors for its level counts only while there is nothing better.
SPLIT, OWN, EARLY_SPLIT = range(3)
MEANS = ("coverage", "width", "interval_score")
COLUMNS = [
    *("rival", "level", "count"),
    *(f"{side}{name}" for side in ("", "rival_") for name in MEANS),
    *("ratio", "ratio_low", "ratio_high"),
]
# The range needs scores by period, in bounded memory. So H dates go to one bin, the next H to the
# next, and after the last bin comes the first again. A prime number of bins fits few seasons.
BINS, FEWEST_DATES_PER_BIN = 23, 4
SHORT_BLOCKS, LONG_BLOCKS = 6, 3  # how many blocks the bins are cut into, for short or long ones
RANGE = 0.9


class Comparison(Stateful):
    """Sums over the sets that both sides issued. A side is ours, or the rival's."""

    saved = ("first_date", "count", "sums", "scores")
    axes: ClassVar = {"first_date": "series"} | dict.fromkeys(saved[1:], "series level")

    def __init__(self, settings: Settings, series: int) -> None:
        self.settings, shape = settings, (series, len(settings.coverage), 3)  # the rivals come last
        self.dates_per_bin = max(settings.horizon, FEWEST_DATES_PER_BIN)
        self.first_date = np.full(series, -NEVER)  # from which a series' bins count
        self.count = np.zeros(shape, np.int64)
        self.sums = np.zeros((*shape, 2, 2))  # of each side: the hits and the widths
        self.scores = np.zeros((*shape, 2, BINS))  # of each side

    def add(self, judged: Judged, ours: Measures) -> None:
        if (rivals := judged.rivals) is None:
            return
        settings, sets, coverage = self.settings, judged.sets, self.settings.coverage
        series, date = sets.series.astype(np.int64), sets.position
        new = (self.first_date[series] == -NEVER) & ~np.isnan(judged.y[:, 0])
        np.minimum.at(self.first_date, series[new], date[new])
        bins = (date - self.first_date[series]) // self.dates_per_bin % BINS

        y, forecast = judged.y[:, 0].copy(), sets.forecast[:, 0].copy()
        support = for_each_set(None if settings.score.vector else sets.support(settings), y.shape)
        if settings.score.vector:  # a ball is an interval around 0 for the error's length
            y, forecast = np.sqrt(np.square(judged.y - sets.forecast).sum(axis=1)), 0 * forecast
        enough = (rivals.split_errors[:, None] + 1) * (1 - coverage) > 1 - 1e-9
        bounds = [(np.where(enough, SPLIT, EARLY_SPLIT), -rivals.split, rivals.split)]
        if rivals.own is not None:
            z = ndtri(0.5 + coverage[None] / 2)
            down, up = (interpolate(side * z, NORMAL[None], rivals.own) for side in (-1, 1))
            if rivals.given is not None:  # only the other levels are interpolated
                given = np.isfinite(rivals.given).all(axis=2)
                down = np.where(given, rivals.given[..., 0], down)
                up = np.where(given, rivals.given[..., 1], up)
            bounds.append((np.full(enough.shape, OWN), down, up))
        sums, outcomes = (self.count, self.sums, self.scores), (series, bins, y, forecast)
        for theirs in bounds:
            _add(sums, outcomes, tuple(ours), theirs, 1 - coverage, support)

    def revise(self, series: Array, before: Self, after: Self) -> None:
        """Take the sums of some sets of these `series`, before a correction and after it."""
        for name in self.saved[1:]:
            sums = getattr(self, name)
            # Sets from before the comparison began were never in it, and must take nothing out.
            sums[series] = np.maximum(
                sums[series] + getattr(after, name) - getattr(before, name), 0
            )

    def rescale(self, series: int, recent: Self, place: int) -> None:
        """Let the scores of a series' `recent` sets stand for all of its own."""
        times = self.count[series] / np.maximum(recent.count[place], 1)
        self.scores[series] = recent.scores[place] * times[..., None, None]


def comparison_table(parts: Sequence[Comparison]) -> pd.DataFrame:
    """A row per rival and level that was asked for, over all the series of the `parts`."""
    if not (parts := [part for part in parts if part.count.any()]):
        return pd.DataFrame(columns=COLUMNS)
    settings, start = parts[0].settings, min(part.first_date.min() for part in parts)
    count = np.sum([part.count.sum(axis=0) for part in parts], axis=0)
    sums = np.sum([part.sums.sum(axis=0) for part in parts], axis=0)
    scores = np.zeros(parts[0].scores.shape[1:])
    for part in parts:
        # Shift the bins of series that began later, so that a bin has the same dates in all.
        shifts = np.rint((part.first_date - start) / part.dates_per_bin) % BINS
        for shift in np.unique(shifts):
            scores += np.roll(part.scores[shifts == shift].sum(axis=0), int(shift), axis=-1)

    rows, early = [], []
    for name, kinds in (("split", (SPLIT, EARLY_SPLIT)), ("own", (OWN,))):
        for level in settings.intervals.tolist():
            place = int(np.abs(settings.coverage - level).argmin())
            kind = next((kind for kind in kinds if count[place, kind]), None)
            if kind is None:
                continue
            at = place, kind
            means = np.c_[sums[at], scores[at].sum(axis=1)] / count[at]
            rows.append((name, level, count[at], *means.ravel(), *_ratio(*scores[at])))
            if kind == EARLY_SPLIT:
                early.append(level)
    if early:
        warnings.warn(
            f"Split conformal has too few errors for the levels {early}, and uses the largest so "
            "far. It covers too little there, which flatters the ratio.",
            stacklevel=3,
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def joined_comparisons(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if filled := [table for table in tables if len(table)]:
        return pd.concat(filled, ignore_index=True)
    warnings.warn(
        "There is nothing to compare until an interval and its rival have met their outcome. "
        "Split conformal needs an earlier error too. A model that an earlier release saved "
        "starts its comparison when it is loaded.",
        stacklevel=3,
    )
    return tables[0] if tables else pd.DataFrame(columns=COLUMNS)


def _ratio(ours: Array, theirs: Array) -> tuple[float, float, float]:
    """The ratio of scores that are summed by bin, and its range.

    A bin has the same dates in all series, so errors that move together count as one. Short blocks
    of bins give the steadier margin, and long ones allow for calm and rough spells. The larger
    of the two is taken.
    """
    used = ours + theirs > 0
    ours, theirs = ours[used], theirs[used]
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = ours.sum() / theirs.sum()
        if len(ours) < 2:
            return ratio, 0.0, np.inf
        excess = ours - ratio * theirs
        # How alike neighbouring bins are. By chance alone that comes out at -1 / bins.
        alike = np.nan_to_num(excess[1:] @ excess[:-1] / (excess @ excess)) + 1 / len(excess)
        short = _jackknife(ours, theirs, SHORT_BLOCKS) * np.sqrt(1 + 2 * max(alike, 0))
        margin = np.exp(np.maximum(short, _jackknife(ours, theirs, LONG_BLOCKS)))
    return (ratio, ratio / margin, ratio * margin) if np.isfinite(margin) else (ratio, 0.0, np.inf)


def _jackknife(ours: Array, theirs: Array, most_blocks: int) -> float:
    """The margin of the log ratio, from leaving out one block of neighbouring bins at a time."""
    blocks = np.array_split(np.arange(len(ours)), np.clip(len(ours) // 2, 2, most_blocks))
    without = [np.delete(ours, block).sum() / np.delete(theirs, block).sum() for block in blocks]
    degrees = len(blocks) - 1
    return stdtrit(degrees, 0.5 + RANGE / 2) * np.sqrt(degrees * np.log(without).var())


@compiled
def _add(
    totals: tuple[Array, Array, Array],
    outcomes: tuple[Array, Array, Array, Array],
    ours: tuple[Array, ...],
    theirs: tuple[Array, ...],
    alpha: Array,
    support: Array,
) -> None:
    """Add the sets (k, levels) of one rival, whose bounds count from the forecast."""
    (count, sums, scores), (series, bins, y, forecast) = totals, outcomes
    (counted, our_outside, our_width, our_score), (kind, down, up) = ours, theirs
    for i in range(len(y)):
        for s in range(len(alpha)):
            if not counted[i, s] or not np.isfinite(down[i, s] + up[i, s] + our_score[i, s]):
                continue
            lower = min(max(forecast[i] + down[i, s], support[i, 0]), support[i, 1])
            upper = min(max(forecast[i] + up[i, s], support[i, 0]), support[i, 1])
            outside, at = max(lower - y[i], y[i] - upper, 0.0), (series[i], s, kind[i, s])
            if outside <= 1e-12 * abs(forecast[i]):  # a tie, which rounding must not make a miss
                outside = 0.0
            count[at] += 1
            sums[at][0, 0] += our_outside[i, s] == 0
            sums[at][0, 1] += our_width[i, s]
            scores[at][0, bins[i]] += our_score[i, s]
            sums[at][1, 0] += outside == 0
            sums[at][1, 1] += upper - lower
            scores[at][1, bins[i]] += upper - lower + 2 / alpha[s] * outside
