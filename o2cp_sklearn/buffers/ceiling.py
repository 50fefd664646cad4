"""Keeps one wild value out of what is learned, and lets a lasting change through."""

import numpy as np

from ..common.arrays import Array, compiled
from .stateful import Stateful

HEADROOM = 4.0  # times the recent peak
FEW_VALUES = 30  # there is twice that headroom after so many values, and more before
PEAK_DECAY, PEAK_GROWTH = 0.999, 1.5
PEAK, COUNT, STRIKES = range(3)


class Ceiling(Stateful):
    """A limit for each column of a stream."""

    saved = ("columns",)

    def __init__(self, columns: int) -> None:
        self.columns = np.zeros((columns, 3))

    def tame(self, values: Array) -> Array:
        return self.around(np.zeros(len(values)), values)

    def around(self, center: Array, values: Array) -> Array:
        """Tame the distances of `values` from `center`."""
        out = np.empty(len(values))
        _tame_each(self.columns, center, values, out)
        return out


@compiled
def tame(state: Array, center: float, value: float) -> float:
    """Cut the distance from `center` to a few times its peak, unless it is the third in a row.

    Two can come from one spike, as it goes up and down or as the forecast repeats it.
    """
    distance = abs(value - center)
    if np.isnan(distance):
        return value
    limit = HEADROOM * state[PEAK] * (1 + FEW_VALUES / max(state[COUNT], 1.0))
    state[COUNT] += distance > 0
    if distance > limit > 0 and state[STRIKES] < 2 and state[COUNT] > 2:
        state[PEAK], state[STRIKES] = PEAK_GROWTH * state[PEAK], state[STRIKES] + 1
        return center + limit if value > center else center - limit
    state[PEAK], state[STRIKES] = max(PEAK_DECAY * state[PEAK], distance), 0
    return value


@compiled
def _tame_each(columns: Array, center: Array, values: Array, out: Array) -> None:
    for c in range(len(values)):
        out[c] = tame(columns[c], center[c], values[c])
