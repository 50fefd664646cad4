"""The errors of the latest dates, as they were, for users to look at."""

import numpy as np

from ..common.arrays import Array
from .stateful import Stateful


class Diary(Stateful):
    """A ring of errors (H, d), by the number of the row that they aimed at."""

    saved = ("pages",)

    def __init__(self, horizon: int, dimensions: int, capacity: int) -> None:
        self.capacity, self.pages = capacity, np.zeros((0, horizon, dimensions))

    def write(self, row: int, errors: Array) -> None:
        if len(self.pages) <= row % self.capacity:
            more = min(2 * row + 16, self.capacity) - len(self.pages)
            self.pages = np.pad(self.pages, ((0, more), (0, 0), (0, 0)), constant_values=np.nan)
        self.pages[row % self.capacity] = errors

    def read(self, now: int) -> tuple[Array, Array, Array]:
        """Return the age in rows, the step and the value (n, d) of each error, oldest first."""
        ages = np.arange(min(now, len(self.pages)))[::-1]
        pages = self.pages[(now - ages) % self.capacity]
        page, step = np.nonzero(~np.isnan(pages).any(axis=-1))
        return ages[page], step + 1, pages[page, step]
