"""Running sums of how our intervals did beside their rivals, behind `compare`."""

from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtri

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
# The range needs scores by period, in bounded memory. So H dates go to one bin, the next H to the
# next, and after the last bin comes the first again. A prime number of bins fits few seasons.
BINS, FEWEST_DATES_PER_BIN = 23, 4
# The median is tracked as an interval of almost no coverage, and any below this is that one.
OF_THE_MEDIAN = 1e-6


class Comparison(Stateful):
    """Sums over the sets that both sides issued. A side is ours, or the rival's.

    With a `tail` of -1 or 1 it is of the lower or the upper bounds alone, as quantiles.
    """

    saved = ("first_date", "count", "sums", "scores")
    axes: ClassVar = {"first_date": "series"} | dict.fromkeys(saved[1:], "series level")

    def __init__(self, settings: Settings, series: int, tail: int = 0) -> None:
        self.tail = tail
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
        # Split conformal's median is the forecast itself.
        radius = rivals.split * (coverage > OF_THE_MEDIAN)
        bounds = [(np.where(enough, SPLIT, EARLY_SPLIT), -radius, radius)]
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
            _add(sums, outcomes, tuple(ours), theirs, 1 - coverage, support, self.tail)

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


@compiled
def _add(
    totals: tuple[Array, Array, Array],
    outcomes: tuple[Array, Array, Array, Array],
    ours: tuple[Array, ...],
    theirs: tuple[Array, ...],
    alpha: Array,
    support: Array,
    tail: int,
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
            miss = y[i] - (upper if tail > 0 else lower)
            if tail:
                outside = max(miss, 0.0)
            if outside <= 1e-12 * abs(forecast[i]):  # a tie, which rounding must not make a miss
                outside = 0.0
            score = upper - lower + 2 / alpha[s] * outside
            if tail:
                score = miss * (0.5 + tail * (1 - alpha[s]) / 2 - (miss < 0))
            count[at] += 1
            sums[at][0, 0] += our_outside[i, s] == 0
            sums[at][0, 1] += our_width[i, s]
            scores[at][0, bins[i]] += our_score[i, s]
            sums[at][1, 0] += outside == 0
            sums[at][1, 1] += upper - lower
            scores[at][1, bins[i]] += score
