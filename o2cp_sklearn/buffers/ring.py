"""A ring buffer with named columns: once it is full, each new row replaces the oldest."""

from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..common.resize import Resize
from ..common.state import Stateful


class Ring(Stateful):
    """Named columns with a row for each of the latest `capacity` numbers, which count from 0."""

    saved = ("columns", "count")

    def __init__(self, capacity: int, **blank: Array) -> None:
        """`blank` gives each column's row as it is before anything is written."""
        self.capacity, self.blank, self.count = capacity, blank, 0
        self.columns = {name: np.zeros((0, *row.shape), row.dtype) for name, row in blank.items()}

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def open(self, numbers: Array, **values: Any) -> None:
        """Start the rows of `numbers`, or start them again."""
        self.count = max(self.count, int(numbers.max(initial=-1)) + 1)
        length, rows = min(self.count, self.capacity), numbers % self.capacity
        for name, blank in self.blank.items():
            held = self.columns[name]
            if len(held) < length:
                added = np.full((length - len(held), *blank.shape), blank)
                self.columns[name] = held = np.concatenate([held, added])
            held[rows] = values.get(name, blank)

    def find(self, numbers: Array) -> tuple[Array, Array]:
        """Return which of `numbers` are still held, and their rows. A negative one never is."""
        held = numbers >= max(self.count - self.capacity, 0)
        return held, numbers[held] % self.capacity

    def rows(self) -> Array:
        """The rows in use, oldest first."""
        return np.arange(max(self.count - self.capacity, 0), self.count) % self.capacity

    def take_over(self, old: Self, resize: Resize) -> None:
        """Copy the rows that fit, each into the corner of one that may have more steps."""
        if "column" not in resize:
            self.restore(old.export())
            return
        numbers = np.arange(max(old.count - min(old.capacity, self.capacity), 0), old.count)
        self.open(numbers)
        for name, column in old.columns.items():
            corner: Any = map(slice, column.shape[1:])
            self[name][numbers % self.capacity, *corner] = column[numbers % old.capacity]

    def nbytes(self, cutoffs: int) -> int:
        return min(cutoffs, self.capacity) * sum(row.nbytes for row in self.blank.values())
