"""One model's forecasts for the rows of a table, from a point, quantiles, a deviation or draws."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..common.arrays import HUGE, Array
from ..distribution.network import LEVELS, NORMAL
from .columns import Table, text_of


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

    def filled(self, other: "Forecast") -> "Forecast":
        """With the `other` one in the rows where this has no point."""
        lacking, nothing = np.isnan(self.point), np.nan * self.point
        quantiles = {
            p: np.where(lacking, other.quantiles.get(p, nothing), self.quantiles.get(p, nothing))
            for p in self.quantiles | other.quantiles
        }
        return Forecast(np.where(lacking, other.point, self.point), quantiles)


@dataclass
class Model:
    """The columns of one model in a wide table."""

    point: Any = None  # with none, the median stands in
    quantiles: dict[Any, float] = field(default_factory=dict)
    draws: list[Any] = field(default_factory=list)
    replaced: dict[Any, float] = field(default_factory=dict)  # the quantiles that take its results
    deviation: Any = None  # or variance. It counts if there are no quantiles.

    def forecast(self, table: Table) -> Forecast:
        given = {p: table.numbers(c, infinite=True) for c, p in self.quantiles.items() if 0 < p < 1}
        if self.draws:
            own = Forecast.of_draws(np.array([table.numbers(column) for column in self.draws]))
            own = own._replace(quantiles=own.quantiles | given)
        elif self.point is None or self.point in self.quantiles:
            own = Forecast.of_quantiles(given)
        else:
            point = table.numbers(self.point)
            return Forecast(point, given or self._normal(table, point))
        if self.point is None:
            return own
        point = table.numbers(self.point)
        return own._replace(point=np.where(np.isnan(point), own.point, point))

    def _normal(self, table: Table, point: Array) -> dict[float, Array]:
        if self.deviation is None:
            return {}
        spread = table.numbers(self.deviation, infinite=True)
        if (negative := spread < 0).any():
            problem = f"but it is named like the deviation of {self.point!r}. Mend or rename it."
            raise table.error(int(negative.argmax()), self.deviation, problem)
        spread = np.where(spread <= HUGE, spread, np.nan)
        spread = np.sqrt(spread) if "variance" in text_of(self.deviation) else spread
        return {p: point + z * spread for p, z in zip(LEVELS.tolist(), NORMAL, strict=True)}
