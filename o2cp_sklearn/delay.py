"""Holding what was issued until its outcome is due."""

import numpy as np

from ._arrays import Array, compiled
from ._state import Stateful


class DelayLine(Stateful):
    """Column c of a pushed array (..., columns) comes out at the `delays[c]`-th pop after it.

    Where nothing was pushed, NaN comes out.
    """

    saved = ("slots", "now")

    def __init__(self, delays: Array, *leading: int) -> None:
        self.delays = delays
        self.slots = np.full((delays.max(), *leading, len(delays)), np.nan)
        self.now = 0

    def push(self, values: Array) -> None:
        if values.shape != self.slots.shape[1:]:  # a method's memo shows its shape on first use
            self.slots = np.full((len(self.slots), *values.shape), np.nan)
        columns = len(self.delays)
        slots = self.slots.reshape(len(self.slots), -1, columns)
        _file(slots, self.now, self.delays, np.ascontiguousarray(values).reshape(-1, columns))

    def pop(self) -> Array:
        due: Array = self.slots[self.now].copy()
        self.slots[self.now] = np.nan
        self.now = (self.now + 1) % len(self.slots)
        return due

    def clear(self) -> None:
        self.slots[:] = np.nan


@compiled
def _file(slots: Array, now: int, delays: Array, values: Array) -> None:
    for c in range(len(delays)):
        slot = (now + delays[c] - 1) % len(slots)
        for i in range(len(values)):
            slots[slot, i, c] = values[i, c]
