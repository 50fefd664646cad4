"""How far each series' rows in the ledger reach."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.rows import Rows, joined


@dataclass
class Spans(Rows):
    """A row for each series. All but `count` are dates."""

    count: Array  # of its cutoffs so far
    first: Array  # its first cutoff
    last: Array  # and its latest
    dropped: Array  # the latest cutoff that has left the ledger
    last_value: Array
    forgotten: Array  # the latest value that has left the ledger

    @classmethod
    def blank(cls, series: int) -> "Spans":
        never = np.full((4, series), NEVER)
        return cls(np.zeros(series, np.int64), np.full(series, -NEVER), *never)

    def grown(self, series: int) -> "Spans":
        """With rows for at least so many series."""
        return joined([self, Spans.blank(series - len(self))]) if series > len(self) else self

    def reaching(self, name: str, series: Array, position: Array) -> "Spans":
        """Move one of the dates on to the latest of those given."""
        dates = getattr(self, name).copy()
        np.maximum.at(dates, series, position)
        return self.replace(**{name: dates})
