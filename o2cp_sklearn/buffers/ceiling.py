"""Caps a lone spike in a stream of scores before it is learned, but lets a lasting rise through."""

from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.state import Stateful

HEADROOM = 4.0  # times the recent peak
FEW_VALUES = 30  # there is twice that headroom after so many values, and more before
PEAK_DECAY, PEAK_GROWTH = 0.999, 1.5
PEAK, COUNT, STRIKES = range(3)


class Ceiling(Stateful):
    """A limit for each column of a stream of scores in the data's units."""

    saved = ("columns",)
    axes: ClassVar = {"columns": "column"}

    def __init__(self, columns: int) -> None:
        self.columns = np.zeros((columns, 3))

    def cut_spikes(self, values: Array, columns: Array) -> Array:
        """Cut each value to a few times its peak, unless it is the third in a row.

        Two can come from one spike, as it goes up and down or as the forecast repeats it.
        """
        out = values.copy()
        _cut_spikes(self.columns, columns, out)
        return out


@compiled
def _cut_spikes(states: Array, columns: Array, values: Array) -> None:
    for c in range(len(values)):
        state, size = states[columns[c]], abs(values[c])
        if np.isnan(size):
            continue
        limit = HEADROOM * state[PEAK] * (1 + FEW_VALUES / max(state[COUNT], 1.0))
        state[COUNT] += size > 0
        if size > limit > 0 and state[STRIKES] < 2 and state[COUNT] > 2:
            state[PEAK], state[STRIKES] = PEAK_GROWTH * state[PEAK], state[STRIKES] + 1
            values[c] = limit if values[c] > 0 else -limit
        else:
            state[PEAK], state[STRIKES] = max(PEAK_DECAY * state[PEAK], size), 0
