"""What comes out of the engine. Series are numbers, and dates positions."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .record import Record, row_of


class Judged(NamedTuple):
    """Sets that have met their outcomes, one for each series, position and step."""

    series: Array  # (n,)
    position: Array  # (n,) of the outcome
    step: Array  # (n,) from 1
    y: Array  # (n, d)
    record: Record  # of n origins with a horizon of 1, as they were shown
    aimed: Array  # (n, d) the centres that are learned from. Only a correction moves them.

    def take(self, rows: Array) -> "Judged":
        where = self.series[rows], self.position[rows], self.step[rows]
        return Judged(*where, self.y[rows], row_of(self.record, rows), self.aimed[rows])


class Hooks(NamedTuple):
    """How a door takes part in a run."""

    issued: Callable[[Array, Record], None]  # gets rows of the origins, and their sets
    judged: Callable[[Judged], None] | None = None
    verbose: bool | None = False
    as_shown: bool = False  # whether a set that is made anew also teaches as the user saw it


SILENT = Hooks(lambda *_: None)


def groups(values: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct integer, ascending, with the rows that hold it."""
    order = values.argsort(kind="stable")
    edges = np.flatnonzero(np.diff(values[order])) + 1
    for first, stop in pairwise([0, *edges.tolist(), len(order)] if len(order) else []):
        yield int(values[order[first]]), order[first:stop]
