"""How far a pool's series have been erring the same way, date after date, as in an epidemic's wave.

Such errors are one event, however many series show it, and the wave will turn. So the pool learns
less from them.
"""

import numpy as np

from ..buffers.dated import FadingSums
from ..common.arrays import Array
from ..common.state import Stateful
from ..common.stretch import FlatStretch

MEMORY, LONG_MEMORY = 0.6, 0.97  # per date
HALVING_CORRELATION = 0.03  # at which a date is worth half as much for tuning


class Waves(Stateful):
    saved = ("leaning", "correlations")

    def __init__(self, dates: int) -> None:
        # By date: the mean side of the errors, its square, and the variance that chance gives it.
        self.leaning = FadingSums(1, MEMORY, dates)
        self.correlations = FadingSums(2, LONG_MEMORY, dates)  # their sum, and their count

    def learn(self, rows: FlatStretch, dates: Array, issued: Array) -> None:
        """`issued` (k, judged levels) has the prior's quantiles of each error."""
        side = 1.0 * (rows.error > issued[:, 2]) - (rows.error < issued[:, 1])
        turn = np.arange(len(dates)).repeat(np.diff(rows.stops[:, 0]))
        series = np.bincount(turn, rows.share, len(dates))
        several = series > 1.5
        mean = np.bincount(turn, rows.share * side, len(dates))[several] / series[several]
        self.leaning.add(dates[several], (1 - MEMORY) * mean[:, None])
        by_chance = (1 - MEMORY) / (1 + MEMORY) / series[several]
        correlation = np.maximum(2 * self.leaning.at(dates[several])[:, 0] ** 2 - by_chance, 0)
        self.correlations.add(dates[several], np.c_[correlation, np.ones(len(correlation))])

    def correlation(self, dates: Array) -> Array:
        found = np.minimum(2 * self.leaning.at(dates)[:, 0] ** 2, 1)
        return found

    def worth_of_dates(self, position: int) -> float:
        total, count = self.correlations.at(np.array([position]))[0]
        return float(1 / (1 + total / max(count, 1) / HALVING_CORRELATION))
