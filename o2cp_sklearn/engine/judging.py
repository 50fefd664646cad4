"""Judging sets against their outcomes: the scores of a whole stretch, and the misses of a date."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.batch import Reach
from ..common.stretch import Stretch, Turn
from ..distribution.profiles import ROUNDING
from .bounds import misses
from .layer_one import DueSets
from .scores import clip
from .sets import Open, by_column
from .settings import Settings


class Scores(NamedTuple):
    """Of the k sets that come due in a stretch."""

    error: Array  # (k, d) the outcome less the centre
    score: Array  # (tails, k)
    grid: Array  # (k, 2, points) the quantile grids that they were issued with


class Judge:
    """A set is judged by the bounds that it was issued with, or that the user was shown."""

    def __init__(self, settings: Settings, stretch: Stretch, sets: Open, as_shown: bool) -> None:
        due, issued, score = stretch.due, sets.issued, settings.score
        self.settings, self.due, self.sets = settings, due, sets
        self.center = due.forecast + issued.correction[due.row]
        # A set with no scale is a point or the whole line, and has no score.
        error, scale, grid = due.y - self.center, issued.scale[due.row], sets.grid[due.row]
        scale = np.where((scale > 0) & (scale < np.inf), scale, np.nan)
        self.scores = Scores(error, score(error, scale, grid), grid)

        forecast = clip(due.forecast, None if score.vector else settings.support)
        tie = (np.abs(due.y - forecast) <= ROUNDING * np.abs(forecast)).all(axis=1) & score.relative
        flags = tie, tie & sets.calm[due.row], due.number >= 0, issued.bounded[due.row]
        self.flags = np.array(flags)[:, None].repeat(score.tails, axis=1)
        self.columns = settings.columns_of(due.step).reshape(score.tails, -1)

        self.shown = sets.shown.take(due.row) if as_shown and sets.shown is not None else None
        if self.shown is not None:
            self.center = due.forecast + sets.as_shown(due.row, detailed=False).correction

    def due_at(self, turn: Turn) -> DueSets | None:
        span, sets = turn.due, self.sets
        if span.start == span.stop:
            return None
        rows, flags = self.due.row[span], self.flags[:, :, span].reshape(4, -1)
        memo = np.moveaxis(sets.memo[rows], 0, -1) if sets.memo.size else sets.memo[0, ..., :0]
        return DueSets(
            self.due,
            span,
            rows,
            columns=self.columns[:, span].ravel(),
            score=self.scores.score[:, span].flatten(),
            tie=flags[0],
            certain=flags[1],
            sampled=flags[2],
            bounded=flags[3],
            threshold=by_column(sets.thresholds.issued.take(rows, axis=0)),
            chosen=by_column(sets.chosen.take(rows, axis=0)),
            memo=memo.reshape(*self.settings.memo_shape, flags.shape[1]),
        )

    def misses(self, due: DueSets) -> Array:
        """The paper's err, (levels, columns)."""
        own = self.sets.issued.reach
        reach = Reach(own.below.take(due.rows, axis=0), own.above.take(due.rows, axis=0))
        if self.shown is not None:
            reach = reach.unless(self.shown.counted[due.span], self.shown.reach.take(due.span))
        y, center = self.due.y[due.span], self.center[due.span]
        return misses(y, center, reach, due.threshold, self.settings)
