"""One regression for a whole panel, which says how large each error is likely to be.

The square of the size is a non-negative mix of squared sizes that the series has shown, times a
factor for the step. All are in the series' own units, so no series needs scaling.
"""

from typing import NamedTuple

import numpy as np

from ..buffers.profiles import SIZES
from ..common.arrays import TINY, Array, compiled

SEASON, ROW, ERROR = (SIZES.index(name) for name in ("seasonal change", "row change", "error"))
FORECAST, SPREAD = SIZES.index("forecast"), SIZES.index("own spread")
SMALLEST_SIZE, SMALLEST_FACTOR, LARGEST_RATIO = 0.2, 0.02, 4.0
PRIOR_ROWS, MOST_ROWS = 3.0, 30_000
LARGEST_WEIGHT = 5.0
SPEED = 2.0  # twice the plain step, which still converges


def unit_of(sizes: Array) -> Array:
    """The first positive size among those that any series soon has; 0 if there is none."""
    unit = 0.1 * sizes[..., FORECAST]
    for kind in (SPREAD, ERROR, ROW, SEASON):
        unit = np.where(sizes[..., kind] > 1e-9 * unit, sizes[..., kind], unit)
    return unit


class SharedSize(NamedTuple):
    """It takes sizes (n, p) over their `unit_of`, in which NaN marks what is not known yet."""

    mix: Array  # (p,)
    factor: Array  # (H,)
    typical: Array  # (H, p) each size over the seasonal change, among the series that have both

    @classmethod
    def prior(cls, horizon: int) -> "SharedSize":
        mix = np.zeros(len(SIZES))
        mix[: ERROR + 1] = 1 / (ERROR + 1)
        return cls(mix, np.ones(horizon), np.ones((horizon, len(SIZES))))

    @classmethod
    def fit(
        cls, sizes: Array, step: Array, error: Array, horizon: int, rounds: int
    ) -> "SharedSize":
        """A gamma regression of the squared error, on rows sorted by step.

        Each round multiplies a weight by the mean ratio of error to size over the rows, counted by
        their share of that weight. A share is at most 1, so no row takes over the fit.
        """
        steps = np.split(sizes, step.searchsorted(range(1, horizon)))
        typical = np.array(list(map(_typical, steps)))
        stride = -(-len(step) // MOST_ROWS)
        sizes, step, error = sizes[::stride], step[::stride], error[::stride]
        squares, count = _squares(sizes, typical, step), np.bincount(step, minlength=horizon)
        mix = 1 / np.quantile(squares, 0.75, axis=0).clip(0.25) / len(SIZES)
        # A model's own spread starts with as much weight as all the rest.
        mix[SPREAD] *= 0 if np.isnan(sizes[:, SPREAD]).all() else len(SIZES)
        factor = np.ones(horizon)
        for _ in range(rounds):
            expected = squares @ mix + SMALLEST_SIZE**2
            ratio = np.minimum((error / factor[step]) ** 2 / expected, LARGEST_RATIO**2)
            change = (np.bincount(step, ratio, horizon) + 1) / (count + 1)
            factor = np.maximum(factor * np.sqrt(change), SMALLEST_FACTOR)
            # A wide interval costs more than a narrow one, so its row counts for more.
            weight = np.minimum(np.sqrt(expected / np.median(expected)), LARGEST_WEIGHT)
            ratio /= change[step]
            rows = np.array([weight * ratio / max(np.average(ratio, weights=weight), TINY), weight])
            found, due = mix * (rows / expected @ squares)
            mix *= ((found + PRIOR_ROWS) / (due + PRIOR_ROWS)) ** SPEED
        return cls(mix, factor, typical)

    def predict(self, sizes: Array, step: Array) -> Array:
        squares = _squares(sizes, self.typical, step)
        return np.sqrt(squares @ self.mix + SMALLEST_SIZE**2) * self.factor[step]


def _squares(sizes: Array, typical: Array, step: Array) -> Array:
    out = np.empty(sizes.shape)
    _fill_squares(sizes, typical, step, out)
    return out


@compiled
def _fill_squares(sizes: Array, typical: Array, step: Array, out: Array) -> None:
    for i in range(len(sizes)):
        usual = typical[step[i]]
        season = 1 / usual[ROW] if np.isnan(sizes[i, SEASON]) else sizes[i, SEASON]
        for j in range(len(usual)):
            out[i, j] = (season * usual[j] if np.isnan(sizes[i, j]) else sizes[i, j]) ** 2


def _typical(sizes: Array) -> Array:
    known = sizes[np.flatnonzero(sizes[:, SEASON] == 1)[:500]].T
    counts = np.count_nonzero(~np.isnan(known), axis=1)
    medians = [row[n // 2] if n else 1.0 for row, n in zip(np.sort(known), counts, strict=True)]
    return np.maximum(medians, SMALLEST_FACTOR)
