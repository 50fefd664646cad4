"""Holding what was issued until its outcome is due."""

import numpy as np

from ..common.arrays import Array, compiled
from .stateful import Stateful

LATE_ROWS = 30  # how long after its date an outcome can still be judged


class DelayLine(Stateful):
    """Column c of a pushed array (rows, columns) comes out at the `delays[c]`-th pop after it.

    Where nothing was pushed, NaN comes out.
    """

    saved = ("slots", "now")

    def __init__(self, delays: Array, rows: int = 0) -> None:
        self.delays = delays
        self.slots = np.full((delays.max(), rows, len(delays)), np.nan)
        self.now = 0

    def push(self, values: Array) -> None:
        if values.shape != self.slots.shape[1:]:  # the first push can set the number of rows
            self.slots = np.full((len(self.slots), len(values), len(self.delays)), np.nan)
        _file(self.slots, self.now, self.delays, values)

    def pop(self) -> Array:
        slot = self.slots[self.now]
        due: Array = slot.copy()
        slot.fill(np.nan)
        self.now = (self.now + 1) % len(self.slots)
        return due

    def amend(self, age: int, values: Array) -> None:
        """Replace what was pushed `age` pops ago, in the columns that have not come out."""
        held = np.flatnonzero(self.delays > age)
        slots = (self.now + self.delays[held] - 1 - age) % len(self.slots)
        self.slots[slots, :, held] = values.T[held]

    def clear(self) -> None:
        self.slots.fill(np.nan)


@compiled
def _file(slots: Array, now: int, delays: Array, values: Array) -> None:
    for c in range(len(delays)):
        slot = (now + delays[c] - 1) % len(slots)
        for i in range(len(values)):
            slots[slot, i, c] = values[i, c]
