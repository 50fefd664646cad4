"""One model's forecasts for the rows of a table, from a point, from quantiles or from draws."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..common.arrays import HUGE, Array
from ..distribution.network import LEVELS


class Forecast(NamedTuple):
    point: Array
    quantiles: dict[float, Array]  # by level

    @classmethod
    def of_quantiles(cls, given: dict[float, Array]) -> "Forecast":
        """The point is the median. One that is missing lies between the nearest levels given."""
        if not given:
            raise ValueError("forecasts has no quantile at a level strictly between 0 and 1.")
        nothing = np.nan * next(iter(given.values()))
        (low, low_z), (high, high_z) = np.array([[nothing] * 2] * 2)
        for level in sorted(given, key=lambda level: -abs(level - 0.5)):  # the nearest come last
            known = np.abs(given[level]) <= HUGE
            if level <= 0.5:
                low[known], low_z[known] = given[level][known], ndtri(level)
            if level >= 0.5:
                high[known], high_z[known] = given[level][known], ndtri(level)
        share = -low_z / np.where(high_z > low_z, high_z - low_z, 1)
        return cls(low + share * (high - low), given)

    @classmethod
    def of_draws(cls, draws: Array) -> "Forecast":
        """Take (draws, rows). The k-th smallest of n draws is the quantile at k / (n + 1)."""
        ordered, n = np.sort(draws, axis=0), np.count_nonzero(~np.isnan(draws), axis=0)
        rows, quantiles = np.arange(len(n)), {}
        for level in LEVELS.tolist():
            rank = (level * (n + 1) - 1).round(9)
            below, above = (
                ordered[whole(rank).astype(int).clip(0, len(ordered) - 1), rows]
                for whole in (np.floor, np.ceil)
            )
            within = (rank >= 0) & (rank <= n - 1)
            quantiles[level] = np.where(within, below + rank % 1 * (above - below), np.nan)
        return cls(quantiles[0.5], quantiles)
