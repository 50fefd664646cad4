"""How far a pool's series have been erring the same way, date after date, as in an epidemic's wave.

Such errors are one event, however many series show it, and the wave will turn. So the pool learns
less from them.
"""

import numpy as np

from ..buffers.dated import FadingSums
from ..common.arrays import Array
from ..common.state import Stateful
from ..common.stretch import FlatStretch
from .mixing import JUDGED_QUARTILES

MEMORY, LONG_MEMORY = 0.6, 0.97  # per date
HALVING_CORRELATION = 0.03  # at which a date is worth half as much for tuning


class Waves(Stateful):
    """An error's side is 1 above the prior's upper quartile, -1 below its lower one, and else 0."""

    saved = ("leaning", "correlations")

    def __init__(self, dates: int) -> None:
        self.leaning = FadingSums(1, MEMORY, dates)  # the mean side of the last few dates
        self.correlations = FadingSums(2, LONG_MEMORY, dates)  # their sum, and their count

    def correlation_after(self, rows: FlatStretch, dates: Array, issued: Array) -> Array:
        """Take the prior's quantiles as `issued` (k, judged levels). Return one for each date."""
        low, high = issued[:, JUDGED_QUARTILES].T
        side = 1.0 * (rows.error > high) - (rows.error < low)
        series = np.rint(np.bincount(rows.date_of_errors, rows.share, len(dates)))
        total = np.bincount(rows.date_of_errors, rows.share * side, len(dates))
        told = series > 1
        self.leaning.add(dates[told], (1 - MEMORY) * (total[told] / series[told])[:, None])

        # A side has the variance 1 / 2. So this is the share of it that the series have in common.
        correlation = np.minimum(2 * self.leaning.at(dates)[:, 0] ** 2, 1)
        by_chance = (1 - MEMORY) / (1 + MEMORY) / series[told]
        beyond_chance = np.maximum(correlation[told] - by_chance, 0)
        self.correlations.add(dates[told], np.c_[beyond_chance, np.ones(len(beyond_chance))])
        self.leaning.trim()
        self.correlations.trim()
        return correlation

    def worth_of_dates(self, position: int) -> float:
        """For tuning, from 0 to 1. It is 1 for a lone series."""
        total, count = self.correlations.at(np.array([position]))[0]
        return float(1 / (1 + total / max(count, 1) / HALVING_CORRELATION))
