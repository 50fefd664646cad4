"""What goes into a panel's engine, and what comes out. Series are numbers, and dates positions."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..common.arrays import Array
from .record import Record, row_of
from .settings import Settings

SPREAD_COVERAGE = 0.8


class Outcomes(NamedTuple):
    """Observed values, in any order. Those that an engine has had before change nothing."""

    series: Array  # (n,)
    position: Array  # (n,)
    y: Array  # (n, d)

    def take(self, rows: Any) -> "Outcomes":
        return Outcomes(*(field[rows] for field in self))


class Origins(NamedTuple):
    """Forecasts, one for each series and position, in any order."""

    series: Array  # (m,)
    position: Array  # (m,)
    forecast: Array  # (m, H, d)
    spread: Array  # (m, H) half of the model's own interval of SPREAD_COVERAGE, or NaN


class Judged(NamedTuple):
    """Sets that have met their outcomes, one for each series, position and step."""

    series: Array  # (n,)
    position: Array  # (n,) of the outcome
    step: Array  # (n,) from 1
    y: Array  # (n, d)
    record: Record  # of n origins with a horizon of 1

    def take(self, rows: Array) -> "Judged":
        where = self.series[rows], self.position[rows], self.step[rows]
        return Judged(*where, self.y[rows], row_of(self.record, rows))


class Hooks(NamedTuple):
    """How a door takes part in a run."""

    issued: Callable[[Array, Record], None]  # gets rows of the origins, and their sets
    judged: Callable[[Judged], None]
    # (series, position, step) to the forecasts (n, d) made with the real X; NaN for no change.
    revised: Callable[[Array, Array, Array], Array] | None = None
    verbose: bool | None = False


class Engine(Protocol):
    """Algorithm 1 for many series: `Pool` learns from all of them, and `Loops` from each alone."""

    settings: Settings

    def grow(self, keys: Array) -> None:
        """Add a series for each key, which is a hash of its name."""

    def earliest_origins(self) -> Array:
        """For each series, the first position from which it can be forecast with no later news."""

    def reach(self, origins: Origins) -> Array:
        """For each series, the last position whose outcome may be given with `origins`."""

    def run(self, outcomes: Outcomes, origins: Origins, hooks: Hooks) -> None:
        """Take both in date order. An origin that is its series' latest is issued anew."""

    def scores_per_step(self, series: int) -> Array: ...

    def errors(self) -> tuple[Array, Array, Array, Array]:
        """The series, position, step and value (n, d) of each error that is remembered."""

    def copy(self) -> "Engine": ...

    def export(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


def groups(values: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct integer, ascending, with the rows that hold it."""
    order = values.argsort(kind="stable")
    edges = np.flatnonzero(np.diff(values[order])) + 1
    for first, stop in pairwise([0, *edges.tolist(), len(order)] if len(order) else []):
        yield int(values[order[first]]), order[first:stop]
