"""All that has been learned of many series: one pool or a pool each, and how their sets did."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import Batch, Distribution
from ..common.progress import progress
from ..common.resize import Resize
from ..common.rows import groups, joined
from ..common.state import Stateful
from ..engine.loop import advance
from ..engine.past_errors import Errors
from ..engine.pool import Pool
from ..engine.sets import Issued, Judged, Recall, gathered
from ..engine.settings import Settings
from ..engine.stretches import SETS_AT_ONCE
from ..paths import WholePath, advance_paths
from .report import Report

NO_KEYS, NONE = np.zeros(0, np.uint64), np.zeros(0, np.int64)


class State(Stateful):
    """`pools` and `paths` are keyed by their first series. `keys` holds a hash of each name."""

    saved = ("report", "pools", "paths")
    shared = ("pools", "paths")

    def __init__(
        self, settings: Settings, dimensions: int = 1, phases: int = 1, keys: Array = NO_KEYS
    ) -> None:
        self.settings = settings
        self.dimensions = dimensions
        self.phases = phases
        self.keys = keys
        self.pools: dict[int, Pool] = {}
        self.paths: dict[int, WholePath] = {}
        self.report = Report(settings, len(keys), phases)

    def advance(
        self, batch: Batch, recall: Recall, verbose: bool | None = False
    ) -> tuple["State", Issued, Judged]:
        """As the engine's `advance`, for all pools."""
        settings, cutoffs = self.settings, batch.cutoffs
        parts = list(self._batches(batch))
        if not parts:
            nothing = Issued.blank(settings, cutoffs)
            if settings.whole_path:
                nothing.total = nothing.band = nothing.reach
                nothing.mean = nothing.scale
            if settings.combines:
                nothing.distribution = Distribution.blank((0,))
            return self.copy(), nothing, Judged(nothing, nothing.forecast, nothing.forecast)
        pools, wholes, issued, judged, completed = {}, {}, [], [], []
        for first, rows, own in progress(parts, len(parts), "Series", verbose):
            pools[first], sets, met = advance(
                self.pools.get(first) or self.blank_pool(first),
                own,
                recall,
                verbose=verbose if len(parts) == 1 else False,
            )
            if settings.whole_path:
                whole = self.paths.get(first) or WholePath(settings, len(self._keys_of(first)))
                wholes[first], sets, paths = advance_paths(whole, own, sets, met)
                completed.append(paths.replace(series=paths.series + first))
            sets.series += first
            met.sets.series += first
            issued.append((rows, sets))
            judged.append(met)

        after = self.copy()  # only now, so that the report is not held twice at the engine's peak
        after.pools |= pools
        after.paths |= wholes
        met = joined(judged)
        for first in range(0, len(met), SETS_AT_ONCE):
            after.report.add(met.take(slice(first, first + SETS_AT_ONCE)))
        for paths in completed:
            after.report.add_paths(paths)
        return after, gathered(issued, settings.horizon), met

    def new_sequence(self) -> "State":
        """Return a copy with no set open."""
        after = self.copy()
        after.pools = {first: pool.in_new_sequence() for first, pool in self.pools.items()}
        after.paths = {first: whole.in_new_sequence() for first, whole in self.paths.items()}
        return after

    def no_rows(self) -> Batch:
        return Batch.empty(self.settings.horizon, self.dimensions, self.settings.covariates)

    def blank_pool(self, first: int) -> Pool:
        return Pool(self.settings, self.dimensions, self._keys_of(first))

    def by_pool(self, series: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield the key of each pool that has some of `series`, their places, and its numbers."""
        for first, places in groups(0 * series if self.settings.pooled else series):
            if first in self.pools:
                yield first, places, series[places] - first

    def copy_pools(self, series: Array) -> None:
        """Give this copy pools of its own for these series, so that they can be changed."""
        for first, _, _ in self.by_pool(series):
            self.pools[first] = self.pools[first].copy()
            if first in self.paths:
                self.paths[first] = self.paths[first].copy()

    def positions(self, count: int = 0) -> Array:
        """For each series, the earliest cutoff that lies before nothing it has learned from.

        A `count` asks for at least so many series, with NEVER for those that it does not have.
        """
        positions = np.full(max(len(self.keys), count), NEVER)
        for first, pool in self.pools.items():
            positions[first : first + len(pool.positions)] = pool.positions
        return positions

    def with_shape(self, sets: Issued, series: int) -> Issued:
        """Give the latest sets of a series their learned quantiles, which paths are drawn from."""
        first = 0 if self.settings.pooled else series
        latest = self.pools[first].latest
        return sets.replace(shape=latest.shape_of(series - first, self.settings.recenter))

    def scores_per_step(self, series: int) -> Array:
        pool = self.pools[0 if self.settings.pooled else series]
        return np.minimum(pool.past_errors.count, self.settings.remembered)

    def errors(self) -> Errors:
        """The errors that are remembered."""
        none = self.no_rows().outcomes
        parts = [Errors(none.series, none.position, none.position, none.y)]
        for first, pool in self.pools.items():
            own = pool.past_errors.listed(pool.clock)
            parts.append(own._replace(series=own.series + first))
        return Errors(*map(np.concatenate, zip(*parts, strict=True)))

    def resized(self, settings: Settings, keys: Array, resize: Resize) -> "State":
        new = State(settings, self.dimensions, self.phases, keys)
        new.take_over(self, resize)
        for name in self.shared:
            parts = getattr(self, name)
            if not settings.pooled and "series" in resize:  # whole pools come and go
                numbers = resize.renumbered(np.array([*parts], np.int64)).tolist()
                parts = {n: part for n, part in zip(numbers, parts.values(), strict=True) if n >= 0}
            else:
                parts = {
                    n: part.resized(settings, new._keys_of(n), resize) for n, part in parts.items()
                }
            setattr(new, name, parts)
        return new

    def export(self) -> dict[str, Any]:
        made_of = {"dimensions": self.dimensions, "phases": self.phases, "keys": self.keys}
        return super().export() | made_of | {"settings": self.settings.params}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "State":
        settings = Settings(saved["settings"])
        state = cls(settings, saved["dimensions"], saved["phases"], saved["keys"])
        state.report.restore(saved["report"])
        for first, pool in saved["pools"].items():
            state.pools[first] = state.blank_pool(first)
            state.pools[first].restore(pool)
        for first, whole in saved["paths"].items():
            state.paths[first] = WholePath(settings, len(state._keys_of(first)))
            state.paths[first].restore(whole)
        return state

    def _keys_of(self, first: int) -> Array:
        return self.keys if self.settings.pooled else self.keys[first : first + 1]

    def _batches(self, batch: Batch) -> Iterator[tuple[int, Array, Batch]]:
        """Yield each pool that has new rows, with its rows of the cutoffs, and its own batch."""
        if not len(batch.outcomes) + len(batch.cutoffs):
            return
        if len(self.keys) == 1 or (self.settings.pooled and len(self.keys)):
            yield 0, np.arange(len(batch.cutoffs)), batch
            return
        seen, made = dict(groups(batch.outcomes.series)), dict(groups(batch.cutoffs.series))
        for first in sorted(seen.keys() | made.keys()):
            own = batch.take(seen.get(first, NONE), made.get(first, NONE))
            own.outcomes.series[:] = own.cutoffs.series[:] = 0
            yield first, made.get(first, NONE), own
