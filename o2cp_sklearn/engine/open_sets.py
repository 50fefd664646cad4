"""The sets that wait for their outcomes, filed by the date that they aim at."""

import numpy as np

from ..buffers.stateful import Stateful
from ..common.arrays import LATE_ROWS, Array
from ..common.stretch import Origins
from ..distribution.learned import KEPT_SIZE
from ..scenarios.learned import RUNGS
from .events import groups
from .late import Expired
from .record import EXTRAPOLATED, N_THRESHOLDS, Record, Thresholds
from .settings import Settings
from .shown import FLAG

SERIES, ORIGIN, STEP, NUMBER, SCALE, WEIGHT, UNVOUCHED = range(7)


class OpenSets(Stateful):
    """A set is a column of numbers: the seven above, and then those of the slices below.

    So *cells* (numbers, k) are k sets. Filed cells are replaced, and never edited. A set that
    is made anew after a correction has more numbers: its centre and `shown`, as the user saw it.
    """

    saved = ("due", "expired")

    def __init__(self, settings: Settings, dimensions: int) -> None:
        self.horizon, self.memo_shape = settings.horizon, settings.memo_shape
        self.levels, self.tails = len(settings.alpha), settings.score.tails
        sizes = [dimensions, dimensions, N_THRESHOLDS * self.levels * self.tails, 2 * self.levels]
        sizes += [int(np.prod(self.memo_shape)) * self.tails, 2 * len(RUNGS) * settings.learns]
        sizes += [2 * settings.covariates, dimensions * KEPT_SIZE * settings.learns]
        edges = np.cumsum([UNVOUCHED + 1, *sizes]).tolist()
        parts = list(map(slice, edges, edges[1:]))
        self.forecast, self.correction, self.thresholds, self.reach, self.memo = parts[:5]
        self.ladder, self.known, self.sources = parts[5:]  # `known` are the covariates
        self.center = slice(edges[-1], edges[-1] + dimensions)
        self.nothing = np.zeros((edges[-1], 0))
        self.due: dict[int, tuple[Array, ...]] = {}
        self.expired = Expired()

    def blank(self, origins: Origins, number: Array | int = -1) -> Array:
        """Start a cell for each origin and step, in that order."""
        cells = np.full((len(self.nothing), *origins.spread.shape), np.nan)
        cells[SERIES], cells[ORIGIN] = origins.series[:, None], origins.position[:, None]
        cells[STEP], cells[NUMBER] = np.arange(self.horizon), np.reshape(number, (-1, 1))
        cells[self.forecast], cells[self.correction] = origins.forecast.transpose(2, 0, 1), 0
        if origins.covariates is not None:
            known = cells[self.known]
            known[:] = origins.covariates.transpose(2, 3, 0, 1).reshape(known.shape)
        if origins.center is not None and origins.shown is not None:
            shown = origins.shown.transpose(3, 2, 0, 1).reshape(3 * self.levels, *cells.shape[1:])
            cells = np.concatenate([cells, origins.center.transpose(2, 0, 1), shown])
        return cells.reshape(len(cells), -1)

    def file(self, cells: Array) -> None:
        for position, own in groups(targets(cells)):
            self.due[position] = (*self.due.get(position, ()), cells.take(own, axis=1))

    def pop(self, positions: list[int]) -> Array:
        """Take out the cells that aim at these dates."""
        parts = (part for position in positions for part in self.due.pop(position, ()))
        return side_by_side(self.nothing, *parts)

    def withdraw(self, origin: int, series: Array) -> None:
        """Drop what `series` issued at `origin`."""
        for position in range(origin + 1, origin + self.horizon + 1):
            cells = self.pop([position])
            self.file(cells[:, ~np.isin(cells[SERIES], series) | (cells[ORIGIN] != origin)])

    def expire(self, positions: Array) -> None:
        """Give up the sets that their series have left too far behind."""
        oldest = int(positions.max()) - LATE_ROWS
        for position in sorted(at for at in self.due if at < oldest):
            series = (cells := self.pop([position]))[SERIES].astype(np.int64)
            left = position < positions[series] - LATE_ROWS
            self.file(cells[:, ~left])
            self.expired.add(np.unique(series[left]), position)

    def as_shown(self, cells: Array) -> Array:
        """Put what the user saw in place of the centre, the reach and the flag of extrapolation.

        A set that was never shown keeps its own reach, and its flag is NaN.
        """
        if len(cells) == len(self.nothing):
            return cells
        own, center = cells[: self.center.start].copy(), cells[self.center]
        shown = cells[self.center.stop :].reshape(3, self.levels, -1)
        flags = own[self.thresholds].reshape(N_THRESHOLDS, self.levels, self.tails, -1)
        reach, kept = own[self.reach].reshape(2, self.levels, -1), ~np.isnan(center[0])
        np.copyto(reach, shown[:FLAG], where=~np.isnan(shown[FLAG]))
        np.copyto(flags[EXTRAPOLATED], shown[FLAG, :, None], where=kept)
        moved = kept & (center != own[self.forecast] + own[self.correction])
        np.copyto(own[self.correction], center - own[self.forecast], where=moved)
        return own

    def made_at(self, origins: Array) -> tuple[Array, Record]:
        """Return the series with sets open from their `origins`, and those as shown, or NaN."""
        parts = (part for filed in self.due.values() for part in filed)
        own = (part[:, part[ORIGIN] == origins[part[SERIES].astype(np.int64)]] for part in parts)
        cells = self.as_shown(side_by_side(self.nothing, *own))
        series, row = np.unique(cells[SERIES].astype(np.int64), return_inverse=True)
        table = np.full((len(cells), len(series) * self.horizon), np.nan)
        table[:, row * self.horizon + cells[STEP].astype(np.int64)] = cells
        return series, self.record(table, self.horizon)

    def ladders(self, cells: Array) -> Array:
        rungs = (self.ladder.stop - self.ladder.start) // 2
        return np.ascontiguousarray(cells[self.ladder].T).reshape(cells.shape[1], 2, rungs)

    def covariates(self, cells: Array) -> Array | None:
        known = cells[self.known]
        return known.T.reshape(cells.shape[1], len(known) // 2, 2) if len(known) else None

    def record(self, cells: Array, horizon: int) -> Record:
        """Return the sets as those of origins with `horizon` steps each."""
        count, levels = cells.shape[1] // horizon, self.levels
        cells = cells.reshape(len(cells), count, horizon)
        thresholds = cells[self.thresholds].reshape(
            N_THRESHOLDS, levels, self.tails, count, horizon
        )
        by_origin = N_THRESHOLDS, count, levels, self.tails * horizon
        return Record(
            cells[self.forecast].transpose(1, 2, 0),
            cells[self.correction].transpose(1, 2, 0),
            cells[SCALE],
            cells[self.reach].reshape(2, levels, count, horizon).transpose(2, 0, 1, 3),
            cells[UNVOUCHED] == 1,
            Thresholds(*thresholds.transpose(0, 3, 1, 2, 4).reshape(by_origin)),
        )


def side_by_side(*parts: Array) -> Array:
    """Join cells, of which only some may have the numbers of what was shown."""
    most = max(map(len, parts))
    if any(len(part) < most for part in parts):
        lacking = (np.full((most - len(part), part.shape[1]), np.nan) for part in parts)
        parts = tuple(map(np.vstack, zip(parts, lacking, strict=True)))
    return np.concatenate(parts, axis=1)


def targets(cells: Array) -> Array:
    """The date that each aims at."""
    return (cells[ORIGIN] + cells[STEP] + 1).astype(np.int64)
