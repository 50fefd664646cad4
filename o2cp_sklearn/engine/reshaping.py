"""Carrying a calibration over to settings with more levels, more steps, or two tails for one.

What is new starts as it would at a first call. The rest goes on from where it was.
"""

from copy import copy
from typing import Any

import numpy as np

from ..buffers.ring import Ring
from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.stretch import Origins
from ..distribution import averages as av
from ..distribution.profiles import POSITION, Profiles
from ..scenarios.pit import PitScenarios, forecast_context
from .calibration import Calibration
from .journal import Journal
from .layer_one import LayerOne
from .loop import Loop
from .open_sets import SCALE, STEP, OpenSets
from .path import WholePath
from .path.open_paths import ORIGIN
from .path.past import held_after
from .record import CHOSEN, EXTRAPOLATED, LEVEL, N_THRESHOLDS
from .settings import Settings

BORROWED_COUNT = 2  # a new step starts from the last one's averages, as if from so many errors


class Reshaping:
    """Where the levels and columns of `old` stand among those of `new`."""

    def __init__(self, old: Settings, new: Settings) -> None:
        self.old, self.new = old, new
        self.levels = np.abs(old.coverage[:, None] - new.coverage).argmin(axis=1)
        self.same_tails = old.score.tails == new.score.tails
        self.columns = np.flatnonzero(new.steps <= old.horizon)
        self.sources = np.arange(len(self.columns)) % len(old.steps)

    def journal(self, old: Journal) -> Journal:
        current, settled = map(self._calibration, (old.current, old.settled))
        fields = old.origins._asdict()
        for name, part in fields.items():
            if part is not None and part.ndim > 1:
                part = self._by_level(part, 2, np.nan) if name.startswith("shown") else part
                fields[name] = self._by_step(part, 1, np.nan)
        return Journal(current, settled, old.outcomes, Origins(**fields))

    def _calibration(self, old: Calibration) -> Calibration:
        new = copy(old)
        new.settings = self.new
        new.totals, new.path_totals = (
            self._by_step(self._by_level(part, -2), -1) for part in (old.totals, old.path_totals)
        )
        new.pools = {first: self._pool(loop.copy()) for first, loop in old.pools.items()}
        new.paths = {first: self._paths(whole.copy()) for first, whole in old.paths.items()}
        return new

    def _pool(self, old: Loop) -> Loop:
        new = Loop(self.new, old.dimensions)
        new.grow(old.sample.keys)
        new.sample.restore(old.sample.export())
        new.positions, new.clock = old.positions, old.clock
        new.vouched[: self.old.horizon], new.errors_seen[: self.old.horizon] = (
            old.vouched,
            old.errors_seen,
        )
        _carry(old.past, new.past)
        self._layer_one(old.layer_one, new.layer_one)
        self._open_sets(old.open_sets, new.open_sets, new.layer_one.window)
        if old.scenarios and new.scenarios:
            self._scenarios(old.scenarios, new.scenarios)
        if old.distribution and new.distribution:
            self._profiles(old.distribution.profiles, new.distribution.profiles)
            _carry(old.distribution.lessons, new.distribution.lessons)
            _adopt(old.distribution, new.distribution, "profiles", "lessons", "peers")
            new.distribution.plain.steps = self._by_step(old.distribution.plain.steps, 1)
        if old.effects and new.effects:
            _carry(old.effects.issued, new.effects.issued)
            _adopt(old.effects, new.effects, "issued")
        if old.flags and new.flags and self.same_tails:
            _adopt(old.flags, new.flags)
            new.flags.excess = self._by_level(old.flags.excess, 1)
            new.flags.pushes = {
                at: self._by_level(each, 1) for at, each in old.flags.pushes.items()
            }
        return new

    def _layer_one(self, old: LayerOne, new: LayerOne) -> None:
        """The method's state is of one miss rate, so it starts again where tails are split."""
        new.seed = old.seed
        new.ceiling.columns[self.columns] = old.ceiling.columns[self.sources]
        _carry_scores(old.window, new.window, self.columns, self.sources, self._tail(self.columns))
        for name in new.state.keys() - old.state.keys():  # an earlier format had no such part
            del new.state[name]
        for name, part in old.state.items() if self.same_tails else ():
            target = new.state[name] = np.array(new.state.get(name, part))
            if np.shape(part) == target.shape:
                new.state[name] = part
            elif target.ndim:
                places = np.flatnonzero(
                    np.resize(self.new.steps, target.shape[-1]) <= self.old.horizon
                )
                self._place(part, target, places)

    def _open_sets(self, old: OpenSets, new: OpenSets, window: ScoreWindow) -> None:
        """A new level gets the set that a fresh method would have issued, flagged as not shown."""
        settings, before = self.new, old.pop(sorted(old.due))
        count, step = before.shape[1], before[STEP].astype(np.int64)
        cells = np.full((len(new.nothing), count), np.nan)
        cells[: new.thresholds.start] = before[: old.thresholds.start]
        cells[new.ladder.start :] = before[old.ladder.start : old.center.start]

        start, rng = settings.start_method(), np.random.default_rng(0)
        allowed = settings.method.admissible_set(start, window, settings.radius, rng)
        columns = (step + settings.horizon * np.arange(new.tails)[:, None]).ravel()
        nominal = (allowed.nominal + allowed.offset).take(columns, axis=-1)
        thresholds = cells[new.thresholds].reshape(N_THRESHOLDS, new.levels, -1)
        had = before[old.thresholds].reshape(N_THRESHOLDS, old.levels, -1)
        had = np.tile(had, new.tails // old.tails)
        thresholds[: CHOSEN + 1], thresholds[LEVEL] = nominal, settings.alpha[:, None]
        thresholds[LEVEL] += 0 * had[LEVEL, 0]  # the whole line has no level
        carried = slice(0 if self.same_tails else EXTRAPOLATED, None)
        thresholds[carried, self.levels] = had[carried]
        if allowed.memo is not None:
            memo = cells[new.memo].reshape(*new.memo_shape, len(columns))
            memo[:] = allowed.memo[..., columns]
            if self.same_tails:
                had = before[old.memo].reshape(*old.memo_shape, len(columns))
                self._place(had, memo, np.arange(len(columns)))
        reach = cells[new.reach].reshape(2, new.levels, count)
        with np.errstate(invalid="ignore"):
            reach[:] = settings.score.reach(nominal, cells[SCALE], new.ladders(cells))
        reach[:, self.levels] = before[old.reach].reshape(2, old.levels, count)

        if len(shown := before[old.center.stop :]):
            shown = self._by_level(shown.reshape(3, old.levels, count), 1, np.nan)
            cells = np.vstack([cells, before[old.center], *shown])
        new.file(cells)
        new.expired = old.expired

    def _scenarios(self, old: PitScenarios, new: PitScenarios) -> None:
        """Scenarios start afresh where tails are split, since sizes do not tell the signs."""
        _adopt(old, new, "archive", "waiting", "choices", "solved")
        added = self.new.horizon - self.old.horizon
        if added and old.context is not forecast_context:
            raise ValueError("horizon cannot grow with a context of your own, which depends on it.")

        def longer(part: Array) -> Array:
            return part[..., np.minimum(np.arange(part.shape[-1] + added), part.shape[-1] - 1)]

        waiting = old.waiting
        if waiting.count:
            waiting.columns["context"] = longer(waiting["context"])
            new.waiting.blank["context"] = np.zeros(waiting["context"].shape[1])
            new.waiting.columns["context"] = waiting["context"][:0]
            _carry(waiting, new.waiting, *(() if self.same_tails else ("origin", "context")))
        if self.same_tails and (archive := old.archive).count:
            outcomes = longer(archive.outcomes.reshape(len(archive.outcomes), old.tails, -1))
            archive.outcomes = outcomes.reshape(len(outcomes), -1).copy()
            new.archive, archive.contexts = archive, longer(archive.contexts).copy()

    def _profiles(self, old: Profiles, new: Profiles) -> None:
        """Further steps are taken to grow as those of a random walk do."""
        _adopt(old, new, "by_step", "trail", "peaks")
        steps = np.arange(1, self.new.horizon + 1)
        last = np.minimum(steps, self.old.horizon)
        new.peaks[:], new.by_step[:] = old.peaks[:, np.r_[0, last]], old.by_step[:, last - 1]
        kind = av.KIND[av.STEP :]
        grows = np.isin(av.STREAM[av.STEP :], (av.LEAP, av.LEAP_OFF_PHASE, av.ERROR))
        power = grows * ((kind == av.SIZE) / 2 + (kind == av.SQUARE))
        new.by_step[..., av.MEAN] *= (steps / last)[:, None] ** power
        borrowed = new.by_step[:, self.old.horizon :, :, av.COUNT]
        np.minimum(borrowed, BORROWED_COUNT, out=borrowed)
        series, row = np.nonzero(~np.isnan(old.trail[..., POSITION]))
        order = old.trail[series, row, POSITION].argsort()
        series, held = series[order], old.trail[series, row][order]
        new.trail[series, held[:, POSITION].astype(np.int64) % new.trail.shape[1]] = held

    def _paths(self, old: WholePath) -> WholePath:
        """The totals carry over. The band starts afresh if the horizon has grown."""
        new, same = WholePath(self.new), self.new.horizon == self.old.horizon
        new.grow(len(old.excess))
        band = np.array([-1] * same, int)
        columns, sources = np.r_[self.columns, band], np.r_[self.sources, band]
        tail = np.r_[self._tail(self.columns), 0 * band]
        _carry_scores(old.window, new.window, columns, sources, tail)
        kept = tail == 0
        new.excess[:, self.levels[:, None], columns[kept]] = old.excess[..., sources[kept]]
        new.usual, new.paths = self._by_step(old.usual, -1), old.paths
        new.paths.errors = held_after(old.paths.errors, self.old.horizon, self.new.horizon)
        if old.quantiles:
            new.note_quantiles(max(old.quantiles))

        had, waiting = old.open, new.open
        waiting.heads, waiting.steps = had.heads, self._by_step(had.steps, -1, np.nan)
        waiting.reach = self._by_step(self._by_level(had.reach, -2, np.nan), -1, np.nan)
        waiting.empty = self._by_step(self._by_level(had.empty, -2), -1)
        series, rows = np.nonzero(had.rows >= 0)[0], had.rows[had.rows >= 0]
        waiting.rows[series, had.heads[rows, ORIGIN] % waiting.rows.shape[1]] = rows
        return new

    def _tail(self, columns: Array) -> Array:
        """-1 or 1 for the columns that are split from one, and else 0."""
        return np.where(columns < self.new.horizon, -1, 1) * (not self.same_tails)

    def _place(self, part: Array, target: Array, places: Array) -> None:
        """Write a method's array into a larger one. Levels come before the columns, if at all."""
        if part.shape[:-1] == target.shape[:-1]:
            target[..., places] = part
        else:
            target[..., self.levels[:, None], places] = part

    def _by_level(self, part: Array, axis: int, fill: float = 0) -> Array:
        return _spread(part, axis, self.levels, len(self.new.coverage), fill)

    def _by_step(self, part: Array, axis: int, fill: float = 0) -> Array:
        return _spread(part, axis, np.arange(self.old.horizon), self.new.horizon, fill)


def _spread(part: Array, axis: int, places: Array, length: int, fill: float) -> Array:
    shape = list(part.shape)
    shape[axis] = length
    larger = np.full(shape, fill, part.dtype)
    np.moveaxis(larger, axis, 0)[places] = np.moveaxis(part, axis, 0)
    return larger


def _adopt(old: Any, new: Any, *but: str) -> None:
    for name in set(old.saved) - set(but):
        setattr(new, name, getattr(old, name))


def _carry(old: Ring, new: Ring, *names: str) -> None:
    """Copy the rows that fit, of all columns or the `names`, into the corner of larger ones."""
    numbers = np.arange(max(old.count - min(old.capacity, new.capacity), 0), old.count)
    new.open(numbers)
    for name in names or old.columns:
        corner: Any = map(slice, old[name].shape[1:])
        new[name][numbers % new.capacity, *corner] = old[name][numbers % old.capacity]


def _carry_scores(
    old: ScoreWindow, new: ScoreWindow, columns: Array, sources: Array, tail: Array
) -> None:
    """Where a `tail` is split off, every other score is taken to have been on its side."""
    room = max(old.ordered.shape[1], new.ordered.shape[1])
    for name in old.saved:
        parts = [getattr(each, name) for each in (old, new)]
        if parts[0].ndim == 2:
            parts = [np.pad(part, ((0, 0), (0, room - part.shape[1]))) for part in parts]
        parts[1][columns] = parts[0][sources]
        setattr(new, name, parts[1])
    for column, sign in zip(columns[tail != 0], tail[tail != 0], strict=True):
        new.arrivals[column] *= sign * (-1) ** np.arange(room)
        new.ordered[column, : new.size[column]] = np.sort(new.arrivals[column, : new.size[column]])
    new.add(np.full(len(new.size), np.nan))  # which sums them up anew
