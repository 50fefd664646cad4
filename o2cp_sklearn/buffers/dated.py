"""What a pool knew at each date, so that a series with an earlier cutoff sees no later outcome."""

from typing import TypeVar

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.compiling import compiled
from ..common.state import Stateful

Default = TypeVar("Default", Array, None)


class FadingSums(Stateful):
    """Sums that shrink by `memory` with each date that adds to them."""

    saved = ("dates", "sums")

    def __init__(self, width: int, memory: float, keep: int) -> None:
        self.memory, self.keep = memory, keep
        self.dates, self.sums = np.array([NEVER]), np.zeros((1, width))

    def add(self, dates: Array, terms: Array) -> None:
        """Take a row of terms per date. What comes late counts as known at the latest date."""
        self.dates = np.maximum.accumulate(np.concatenate([self.dates, dates]))
        self.sums = np.concatenate([self.sums, terms])
        _fade(self.sums[len(self.sums) - len(terms) - 1 :], self.memory)

    def at(self, positions: Array | int) -> Array:
        return self.sums[self.dates.searchsorted(positions, side="right") - 1]

    def trim(self) -> None:
        """Keep the latest dates, and the zeros that stand for all before them."""
        if len(self.dates) > self.keep + 1:
            kept = np.arange(-self.keep - 1, 0)
            kept[0] = 0
            self.dates, self.sums = self.dates[kept], self.sums[kept]


def note(by_date: dict[int, Array], date: int, value: Array, keep: int) -> None:
    by_date[max(date, next(reversed(by_date), date))] = value
    if len(by_date) > keep:
        del by_date[next(iter(by_date))]


def known_at(by_date: dict[int, Array], date: int, default: Default) -> Array | Default:
    """The latest value that was noted by `date`."""
    return next((by_date[at] for at in reversed(by_date) if at <= date), default)


@compiled
def _fade(sums: Array, memory: float) -> None:
    for i in range(1, len(sums)):
        for j in range(sums.shape[1]):
            sums[i, j] += memory * sums[i - 1, j]
