"""Many series, each calibrated alone."""

from copy import copy
from typing import Any

import numpy as np

from ..buffers.delay import LATE_ROWS
from ..buffers.profiles import NEVER
from ..common.arrays import Array, all_finite
from ..common.progress import progress
from .events import Hooks, Judged, Origins, Outcomes, groups
from .late import Expired
from .loop import Loop
from .record import Record, Thresholds, stack
from .settings import Settings

ROWS_PER_BATCH = 512


class Loops:
    """The local `Engine`: a `Loop` per series, from the series' first origin on."""

    def __init__(self, settings: Settings, dimensions: int = 1) -> None:
        self.settings, self.dimensions = settings, dimensions
        self.loops: list[Loop | None] = []
        self.clocks = np.zeros(0, np.int64)  # each loop's position
        self.checkpoints: dict[int, Any] = {}  # from just before each series' latest origin
        self.expired = Expired()

    def grow(self, keys: Array) -> None:
        self.loops = self.loops + [None] * len(keys)
        self.clocks = np.r_[self.clocks, np.full(len(keys), NEVER)]

    def earliest_origins(self) -> Array:
        return self.clocks

    def reach(self, origins: Origins) -> Array:
        reach = self.clocks.copy()
        np.maximum.at(reach, origins.series, origins.position)
        return reach

    def run(self, outcomes: Outcomes, origins: Origins, hooks: Hooks) -> None:
        recent = outcomes.position >= self.clocks[outcomes.series] - LATE_ROWS
        self.expired.notice(outcomes.series[~recent], outcomes.position[~recent])
        outcomes, nothing = outcomes.take(recent), np.zeros(0, int)
        observed, forecast = dict(groups(outcomes.series)), dict(groups(origins.series))
        members = sorted(observed.keys() | forecast.keys())
        inner = hooks._replace(verbose=False) if len(members) > 1 else hooks
        for series in progress(members, len(members), "Series", hooks.verbose):
            own, rows = outcomes.take(observed.get(series, nothing)), forecast.get(series, nothing)
            if len(rows) or self.loops[series]:
                with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                    self._walk(series, own, origins, rows, inner)

    def scores_per_step(self, series: int) -> Array:
        loop, horizon = self.loops[series], self.settings.horizon
        return loop.window.size[:horizon] if loop else np.zeros(horizon, int)

    def errors(self) -> tuple[Array, Array, Array, Array]:
        parts = [(self.clocks[:0],) * 3 + (np.zeros((0, self.dimensions)),)]
        for series, loop in enumerate(self.loops):
            if loop:
                age, step, error = loop.diary.read(loop.now)
                parts.append((np.full(len(age), series), self.clocks[series] - age, step, error))
        series_of, position, step, error = map(np.concatenate, zip(*parts, strict=True))
        return series_of, position, step, error

    def copy(self) -> "Loops":
        """Loops are shared until a run copies the ones that it changes."""
        other = copy(self)
        other.loops, other.clocks = self.loops.copy(), self.clocks.copy()
        other.checkpoints, other.expired = self.checkpoints.copy(), copy(self.expired)
        return other

    def export(self) -> dict[str, Any]:
        return {
            "loops": [loop and loop.export() for loop in self.loops],
            "clocks": self.clocks,
            "checkpoints": self.checkpoints,
            "expired": self.expired.export(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.clocks, self.checkpoints = np.array(state["clocks"]), state["checkpoints"]
        self.expired.restore(state["expired"])
        self.loops = [saved and Loop(self.settings, self.dimensions) for saved in state["loops"]]
        for loop, saved in zip(self.loops, state["loops"], strict=True):
            if loop:
                loop.restore(saved)

    def _walk(
        self, series: int, outcomes: Outcomes, origins: Origins, rows: Array, hooks: Hooks
    ) -> None:
        """Take one series from its clock to its last origin or outcome."""
        held, horizon = self.loops[series], self.settings.horizon
        loop = held.copy() if held else Loop(self.settings, self.dimensions)
        row_at = dict(zip(origins.position[rows].tolist(), rows.tolist(), strict=True))
        clock = int(self.clocks[series]) if held else min(row_at) - 1
        outcomes = outcomes if held else outcomes.take(outcomes.position > clock)
        values = dict(zip(outcomes.position.tolist(), outcomes.y, strict=True))
        last, missing = max([clock, *values, *row_at]), np.full(self.dimensions, np.nan)
        judged: list[tuple[int, Array, Record]] = []
        issued: dict[int, Record] = {}

        def revised(position: int) -> Array | None:
            same = np.ones(horizon, int)
            return hooks.revised and hooks.revised(series * same, position * same, same.cumsum())

        def issue(row: int) -> None:
            scale = origins.spread[row] if self.settings.score.scaled else np.ones(horizon)
            issued[row] = loop.issue(origins.forecast[row], scale)

        def report() -> None:
            if judged:
                hooks.judged(_by_step(series, judged))
            if issued:
                hooks.issued(np.array(list(issued)), stack(list(issued.values())))
            judged.clear()
            issued.clear()

        checkpoint = self.checkpoints.pop(series, None) if row_at or last > clock else None
        if checkpoint and clock in row_at:
            loop.rewind(checkpoint)
        for position in sorted(p for p in values if p <= clock and all_finite(values[p])):
            due = loop.observe_late(clock - position, values[position], revised(position))
            judged += [(position, values[position], due)] if due else []
        for position in progress(
            range(clock, last + 1), last - clock, "Calibrating", hooks.verbose
        ):
            if position > clock:
                if loop.gives_up():
                    self.expired.add(np.array([series]), position - LATE_ROWS - 1)
                y = values.get(position, missing)
                judged.append((position, y, loop.observe(y, revised(position))))
            if position in row_at:
                if position == last:
                    self.checkpoints[series] = loop.checkpoint()
                issue(row_at[position])
            elif clock < position < last:
                loop.issue(np.tile(missing, (horizon, 1)), np.ones(horizon))
            if len(judged) == ROWS_PER_BATCH:
                report()
        report()
        self.loops[series], self.clocks[series] = loop, last


def _by_step(series: int, judged: list[tuple[int, Array, Record]]) -> Judged:
    """Cut the sets that aimed at T outcomes into a set per outcome and step."""
    positions, values, records = zip(*judged, strict=True)
    forecast, correction, scale, thresholds = stack(records)
    length, horizon, d = forecast.shape
    packed = np.array(thresholds).reshape(
        len(thresholds), length, -1, len(thresholds.low[0, 0]) // horizon, horizon
    )
    packed = np.moveaxis(packed, -1, 2).reshape(len(packed), length * horizon, *packed.shape[2:4])
    record = Record(
        forecast.reshape(-1, 1, d),
        correction.reshape(-1, 1, d),
        scale.reshape(-1, 1),
        Thresholds(*packed),
    )
    step = np.tile(np.arange(1, horizon + 1), length)
    where = np.full(len(step), series), np.repeat(positions, horizon), step
    return Judged(*where, np.repeat(values, horizon, axis=0), record)
