"""Stand-ins for censored outcomes, such as sales that stopped at the stock.

All that is known of such an outcome is that it was larger than the value given. So a likely larger
value takes its place, for all that learns or reports. Any bound at or below the value given is
then missed, as it was in truth.
"""

from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.state import Stateful
from .settings import Settings

# What is kept of each series: its errors' bias, the mean size of those above the bias, how many
# errors and how many of those it has seen, and how many stand-ins it has drawn.
BIAS, SIZE, COUNT, COUNT_ABOVE, DRAWS = range(5)
SLOWEST_RATE, LARGEST = 0.02, 10.0  # an error counts as at most so many sizes
SIZE_PER_SCALE = 2 * np.log(2)  # the mean of a logistic distribution's upper half
GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill (0, 1) evenly, and need no seed


class StandIns(Stateful):
    """Each series' errors are taken as logistic: a bias, and the mean size of those above it."""

    saved = ("errors",)
    axes: ClassVar = {"errors": "series"}

    def __init__(self, settings: Settings, series: int) -> None:
        self.settings, self.errors = settings, np.zeros((series, 5))

    def replace(self, series: Array, y: Array, forecast: Array, censored: Array) -> Array:
        """Learn from outcomes (n,) in date order, and return them with their stand-ins."""
        whole, highest = self.settings.whole_numbers, (self.settings.support or (0, np.inf))[1]
        filled = y.copy()
        _draw(self.errors, series.astype(np.int64), forecast, censored, 0.5 * whole, filled)
        if whole:
            filled, highest = np.floor(filled + 0.5), np.floor(highest)
        return np.where(censored, np.minimum(filled, highest), y)


@compiled
def _draw(
    errors: Array, series: Array, forecast: Array, censored: Array, margin: float, y: Array
) -> None:
    """Overwrite each `censored` y with a draw from the part of the distribution above it."""
    for i in range(len(y)):
        own = errors[series[i]]
        middle = forecast[i] + own[BIAS]
        if np.isnan(y[i]):
            continue
        if censored[i]:
            least = y[i] + margin
            # Until an error lies above the bias, the values themselves have to give a size.
            size = own[SIZE] if own[SIZE] > 0 else max(abs(least - middle), abs(least) / 4)
            scale = (size if size > 0 else 1.0) / SIZE_PER_SCALE
            own[DRAWS] += 1
            share = own[DRAWS] * GOLDEN % 1  # of the mass above `least` that lies above the draw
            z = np.logaddexp((least - middle) / scale, np.log(1 - share)) - np.log(share)
            y[i] = max(middle + scale * z, least + 1e-6 * max(abs(least), scale))
        surprise = y[i] - middle
        if own[SIZE] > 0:
            surprise = min(max(surprise, -LARGEST * own[SIZE]), LARGEST * own[SIZE])
        own[COUNT] += 1
        own[BIAS] += max(1 / (own[COUNT] + 1), SLOWEST_RATE) * surprise
        if surprise > 0:
            own[COUNT_ABOVE] += 1
            own[SIZE] += max(1 / own[COUNT_ABOVE], SLOWEST_RATE) * (surprise - own[SIZE])
