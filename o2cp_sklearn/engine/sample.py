"""Which cutoffs a pool learns from. A large one is thinned, so that its memory spans many dates."""

from typing import ClassVar

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.state import Stateful


class Sample(Stateful):
    """Numbers at most `most` cutoffs of each date, whatever the order in which the series came."""

    saved = ("cutoffs", "numbers", "count", "first")
    axes: ClassVar = {"cutoffs": "series", "numbers": "series"}

    def __init__(self, most: int, keys: Array) -> None:
        self.most, self.keys = most, keys
        self.cutoffs = np.full(len(keys), NEVER)  # each series' latest
        self.numbers = np.full(len(keys), -1)  # of those; -1 if not in the sample
        self.count = 0
        self.first = NEVER  # the first cutoff. Dates count from it, so no calendar changes a draw.

    def draw(self, series: Array, position: Array, held: int) -> tuple[Array, Array]:
        """Return the order of cutoffs by date, and their numbers in that order, or -1.

        One that is issued again keeps its number, if that is among the latest `held`.
        """
        if self.first == NEVER and len(position):
            self.first = int(position.min())
        old = np.where(self.cutoffs[series] == position, self.numbers[series], -1)
        old[old < self.count - held] = -1
        order = np.lexsort((_mixed(self.keys[series], position - self.first), old < 0, position))
        series, position, number = series[order], position[order], old[order]
        rank = np.arange(len(order)) - position.searchsorted(position)
        new = np.flatnonzero((rank < self.most) & (number < 0))
        number[new], self.count = self.count + np.arange(len(new)), self.count + len(new)
        self.cutoffs[series], self.numbers[series] = position, number
        return order, number


def _mixed(keys: Array, dates: Array) -> Array:
    """Hash each key with its date, so that thinning picks other series at each."""
    mixed = (keys ^ dates.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
