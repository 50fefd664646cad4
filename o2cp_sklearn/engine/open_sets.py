"""A panel's sets that wait for their outcomes, filed by the date that they aim at."""

from copy import copy

import numpy as np

from ..buffers.delay import LATE_ROWS
from ..buffers.stateful import Stateful
from ..common.arrays import Array, joined
from .events import Outcomes
from .late import Expired
from .record import N_THRESHOLDS, Record, Thresholds
from .settings import Settings


class OpenSets(Stateful):
    """Holds a record per series, origin and step, so that sparse origins cost little."""

    saved = ("due", "expired")

    def __init__(self, settings: Settings, evidence_row: np.dtype) -> None:
        self.horizon, tails = settings.horizon, settings.score.tails
        self.dtype = np.dtype(
            [
                ("forecast", float),
                ("correction", float),
                ("scale", float),
                ("thresholds", float, (N_THRESHOLDS, len(settings.alpha), tails)),
                ("memo", float, (*settings.memo_shape(), tails)),
                ("row", evidence_row),
            ]
        )
        self.due: dict[int, tuple[Array, ...]] = {}
        self.expired = Expired()

    def push(
        self, origin: int, series: Array, sets: Record, memo: Array | None, rows: Array
    ) -> None:
        """File the sets of n series. `memo` is (..., n x columns), and `rows` (n, H)."""
        cells = np.zeros((self.horizon, len(series)), self.dtype)
        cells["scale"] = sets.scale.T
        cells["forecast"], cells["correction"] = sets.forecast.T[0], sets.correction.T[0]
        cells["row"] = rows.T
        for i, part in enumerate(sets.thresholds):
            by_tail = part.reshape(*part.shape[:2], -1, self.horizon)
            cells["thresholds"][:, :, i] = np.moveaxis(by_tail, -1, 0)
        if memo is not None:
            by_tail = memo.reshape(*memo.shape[:-1], len(series), -1, self.horizon)
            cells["memo"] = np.moveaxis(by_tail, (-1, -3), (0, 1))
        made = ~np.isnan(cells["forecast"])
        for h in np.flatnonzero(made.any(axis=1)).tolist():
            self.due[origin + h + 1] = (*self.due.get(origin + h + 1, ()), cells[h][made[h]])

    def pop(self, position: int, wanted: Array) -> Array:
        """Take out the sets at `position` of the series where `wanted` is true."""
        cells = joined(self.due.get(position, ()), self.dtype)
        return self._take(position, cells, wanted[cells["row"]["series"]])

    def peek(self, position: int, series: Array) -> Array:
        cells = joined(self.due.get(position, ()), self.dtype)
        return cells[np.isin(cells["row"]["series"], series)]

    def withdraw(self, origin: int, series: Array) -> None:
        """Drop what `series` issued at `origin`."""
        for position in range(origin + 1, origin + self.horizon + 1) if len(series) else ():
            cells = joined(self.due.get(position, ()), self.dtype)
            again = np.isin(cells["row"]["series"], series) & (cells["row"]["origin"] == origin)
            self._take(position, cells, again)

    def in_time(self, outcomes: Outcomes, positions: Array) -> Array:
        """Which outcomes can still be judged, given the position of each series."""
        recent = outcomes.position >= positions[outcomes.series] - LATE_ROWS
        self.expired.notice(outcomes.series[~recent], outcomes.position[~recent])
        return recent

    def expire(self, positions: Array) -> None:
        """Give up the sets that their series have left too far behind."""
        for position in [p for p in self.due if p < positions.max() - LATE_ROWS]:
            self.expired.add(
                np.unique(self.pop(position, position < positions - LATE_ROWS)["row"]["series"]),
                position,
            )

    def copy(self) -> "OpenSets":
        other = copy(self)
        other.due, other.expired = self.due.copy(), copy(self.expired)
        return other

    @staticmethod
    def record(cells: Array) -> Record:
        """Return the sets as those of many origins with a horizon of 1."""
        forecast, correction = (
            cells[name][:, None, None].copy() for name in ("forecast", "correction")
        )
        thresholds = Thresholds(*cells["thresholds"].swapaxes(0, 1))
        return Record(forecast, correction, cells["scale"][:, None], thresholds)

    @staticmethod
    def by_column(cells: Array) -> tuple[Thresholds, Array]:
        """Return the thresholds and memos as a method sees them: a column per tail and cell."""
        thresholds, memo = (np.moveaxis(cells[name], 0, -1) for name in ("thresholds", "memo"))
        columns = thresholds.shape[-2] * len(cells)
        thresholds = np.ascontiguousarray(thresholds).reshape(*thresholds.shape[:-2], columns)
        return Thresholds(*thresholds), memo.reshape(*memo.shape[:-2], columns)

    def _take(self, position: int, cells: Array, taken: Array) -> Array:
        if taken.all():
            self.due.pop(position, None)
            return cells
        self.due[position] = (cells[~taken],)
        return cells[taken]
