"""Judging sets against their outcomes: the scores of a whole stretch, and the misses of a date."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.batch import Reach
from ..common.stretch import Date, Stretch
from ..distribution.profiles import ROUNDING
from .bounds import misses
from .layer_one import DueSets
from .sets import Open, by_column
from .settings import Settings
from .support import clip, narrowed


class Scores(NamedTuple):
    """Of the k sets that come due in a stretch."""

    error: Array  # (k, d) the outcome less the centre
    score: Array  # (tails, k)
    grid: Array  # (k, 2, points) the quantile grids that they were issued with


class Judge:
    """A set is judged by the bounds that it was issued with."""

    def __init__(self, settings: Settings, stretch: Stretch, sets: Open) -> None:
        due, issued, score = stretch.due, sets.issued, settings.score
        self.settings = settings
        self.due = due
        self.sets = sets
        self.center = due.shown_forecast + issued.correction[due.row]
        error = due.y - (due.forecast + issued.correction[due.row])
        grid = sets.grid[due.row].astype(float, copy=False)
        # A set with no scale is a point or the whole line, and has no score.
        scale = issued.scale[due.row]
        scale = np.where((scale > 0) & (scale < np.inf), scale, np.nan)
        self.scores = Scores(error, score(error, scale, grid), grid)

        self.limits = None if issued.limits is None else issued.limits[due.row]
        support = None if score.vector else narrowed(settings.support, self.limits)
        forecast = clip(due.forecast, support)
        tie = (np.abs(due.y - forecast) <= ROUNDING * np.abs(forecast)).all(axis=1) & score.relative
        # In the order of the methods' columns: date by date, and within a date tail by tail.
        order = np.tile(due.position, score.tails).argsort(kind="stable")
        of_set = order % max(len(due), 1)
        self.columns = settings.columns_of(due.step)[order]
        self.score = self.scores.score.ravel()[order]
        self.tie, self.certain = tie[of_set], (tie & sets.narrow[due.row])[of_set]
        self.sampled, rows = due.number[of_set] >= 0, due.row[of_set]
        self.judged = issued.bounded[rows] & ~np.isnan(self.score)
        # Where each level and column stands in the sets' arrays (k, levels, tails), laid flat.
        levels = np.arange(len(settings.coverage))[:, None]
        self.places = (rows * len(levels) + levels) * score.tails + order // max(len(due), 1)

    def due_at(self, date: Date) -> DueSets | None:
        span, sets = date.due, self.sets
        if span.start == span.stop:
            return None
        rows, tails = self.due.row[span], self.settings.score.tails
        own = slice(tails * span.start, tails * span.stop)
        columns, score, places = self.columns[own], self.score[own], self.places[:, own]
        flags = self.tie[own], self.certain[own], self.sampled[own], self.judged[own]
        threshold = sets.threshold.take(places).astype(float, copy=False)
        chosen = sets.chosen.take(places).astype(float, copy=False)
        memo = by_column(sets.memo[rows]) if sets.memo.size else np.empty((0, len(score)))
        return DueSets(self.due, span, rows, columns, score, *flags, threshold, chosen, memo)

    def misses(self, due: DueSets) -> Array:
        """The paper's err, (levels, columns)."""
        own = self.sets.issued.reach
        reach = Reach(own.below.take(due.rows, 0), own.above.take(due.rows, 0))
        y, center = self.due.y[due.span], self.center[due.span]
        limits = None if self.limits is None else self.limits[due.span]
        support = narrowed(self.settings.support, limits)
        return misses(y, center, reach, due.threshold, support, self.settings)
