"""A ring buffer with named columns: once it is full, each new row replaces the oldest."""

from typing import Any, Self

import numpy as np

from ..common.arrays import Array, writable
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
        held = (numbers >= max(self.count - self.capacity, 0)) & (numbers < self.count)
        return held, numbers[held] % self.capacity

    def rows(self) -> Array:
        """The rows in use, oldest first."""
        return np.arange(max(self.count - self.capacity, 0), self.count) % self.capacity

    def restore(self, state: dict[str, Any]) -> None:
        """Copy the rows that fit, from a ring of any capacity, each into the corner of its row.

        So a row may have more steps than before. A column that is not named stays blank.
        """
        count, columns = (
            state["count"],
            {n: c for n, c in state["columns"].items() if n in self.blank},
        )
        held = min(count, *map(len, columns.values()))
        if held == min(count, self.capacity) and self._fits(columns, held):
            self.count, self.columns = count, writable(columns)
            return
        numbers = np.arange(count - min(held, self.capacity), count)
        self.open(np.r_[numbers, count - 1] if count else numbers)
        for name, column in columns.items():
            corner: Any = map(slice, column.shape[1:])
            self[name][numbers % self.capacity, *corner] = column[numbers % max(held, 1)]

    def take_over(self, old: Self, resize: Resize) -> None:
        self.restore(old.export())

    def _fits(self, columns: dict[str, Array], rows: int) -> bool:
        shapes = {name: column.shape for name, column in columns.items()}
        return shapes == {name: (rows, *row.shape) for name, row in self.blank.items()}
