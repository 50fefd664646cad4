"""The calibration of many series from call to call, which tables and the estimator share."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.progress import progress
from ..common.stretch import Origins, Outcomes
from .events import Hooks, Judged, groups
from .late import date_code
from .loop import Loop
from .path import Reach, WholePath, count_hits, walk_with_paths
from .record import Record
from .settings import Settings
from .tally import no_totals, tally
from .walk import walk


class Calibration:
    """One pool of all series, or a pool for each, with how their sets have done.

    Never changed in place, so that a failed call leaves no trace. `pools` and `paths` are keyed by
    their first series. A series' sets count in phase 1 from its `live_from` on, and else in 0.
    """

    def __init__(self, settings: Settings, dimensions: int = 1, phases: int = 1) -> None:
        self.settings, self.dimensions = settings, dimensions
        self.keys, self.live_from = np.zeros(0, np.uint64), np.zeros(0, np.int64)
        self.pools: dict[int, Loop] = {}
        self.paths: dict[int, WholePath] = {}
        self.totals = no_totals(0, phases, settings)
        # For totals and then bands, the count and the hits.
        self.path_totals = np.zeros((0, phases, 2 * settings.whole_path, 2, *self.totals.shape[3:]))
        self.waiting = Outcomes(self.live_from, self.live_from, np.zeros((0, dimensions)))
        self.origins = 0  # issued so far

    def grown(self, keys: Array, live_from: Array | int = -NEVER) -> "Calibration":
        """Return a copy with a series for each key, which is a hash of its name."""
        after = copy(self)
        after.keys = np.concatenate([self.keys, keys])
        after.live_from = np.r_[self.live_from, np.full(len(keys), live_from, np.int64)]
        return after

    def run(
        self, outcomes: Outcomes, origins: Origins, hooks: Hooks, *, ahead: bool = False
    ) -> tuple["Calibration", Reach | None]:
        """Return the next calibration, and with `whole_path` the reach at each origin.

        Outcomes dated after a pool's last origin wait for a later one, unless `ahead`.
        """
        after, settings = copy(self), self.settings
        after.pools, after.paths = self.pools.copy(), self.paths.copy()
        after.totals, after.path_totals = (
            np.concatenate([held, np.zeros((len(self.keys) - len(held), *held.shape[1:]))])
            for held in (self.totals, self.path_totals)
        )
        outcomes, horizon = _merged(self.waiting, outcomes), settings.horizon
        until = self.positions() + horizon * ahead
        np.maximum.at(until, origins.series, origins.position)
        due = outcomes.position <= (until.max() if settings.pooled else until[outcomes.series])
        after.waiting = outcomes.take(~due & ~np.isnan(outcomes.y).all(axis=1))
        after.origins, outcomes = self.origins + len(origins.series), outcomes.take(due)

        shape = 2, len(origins.series) * settings.whole_path, 2, len(settings.coverage), horizon
        reach, pools = np.empty(shape), list(self._split(outcomes, origins))
        inner = hooks._replace(verbose=False) if len(pools) > 1 else hooks
        for first, seen, rows in progress(pools, len(pools), "Series", hooks.verbose):
            events = outcomes.take(seen), origins.take(rows)
            if (own := after.run_pool(first, *events, rows, inner)) is not None:
                reach[:, rows] = own
        return after, Reach(*reach) if settings.whole_path else None

    def run_pool(
        self, first: int, outcomes: Outcomes, origins: Origins, rows: Array, hooks: Hooks
    ) -> Reach | None:
        """Replace one pool by its next state. Only `run` calls this, on its own copy."""
        held, settings = self.pools.get(first), self.settings
        loop = self.pools[first] = held.copy() if held else Loop(settings, self.dimensions)
        keys = self.keys if settings.pooled else self.keys[first : first + 1]
        loop.grow(keys[len(loop.positions) :])

        def issued(own: Array, record: Record) -> None:
            hooks.issued(rows[own], record)

        def judged(sets: Judged) -> None:
            sets = sets._replace(series=sets.series + first)
            tally(self.totals, self._phase(sets.series, sets.position - sets.step), sets, settings)
            if hooks.judged:
                hooks.judged(sets)

        def revised(series: Array, position: Array, step: Array) -> Array:
            assert hooks.revised
            return hooks.revised(series + first, position, step)

        def count(series: Array, origin: Array, *hits: Array) -> None:
            count_hits(self.path_totals, series + first, self._phase(series + first, origin), *hits)

        own = Hooks(issued, judged, hooks.revised and revised, hooks.verbose)
        outcomes = outcomes._replace(series=outcomes.series - first)
        origins = origins._replace(series=origins.series - first)
        if not settings.whole_path:
            walk(loop, outcomes, origins, own)
            return None
        before, whole = self.paths.get(first), WholePath(settings)
        self.paths[first] = whole
        if before:
            whole.restore(before.export())
        return walk_with_paths(loop, whole, outcomes, origins, own, count)

    def positions(self) -> Array:
        """For each series, the first position from which it can be forecast with no later news."""
        positions = np.full(len(self.keys), NEVER)
        for first, loop in self.pools.items():
            positions[first : first + len(loop.positions)] = loop.positions
        return positions

    def pool_of(self, series: int) -> int:
        return 0 if self.settings.pooled else series

    def scores_per_step(self, series: int) -> Array:
        return np.minimum(self.pools[self.pool_of(series)].errors_seen, self.settings.remembered)

    def errors(self) -> tuple[Array, Array, Array, Array]:
        """The series, position, step and value (n, d) of each error that is remembered."""
        parts: list[tuple[Array, ...]] = [
            (self.live_from[:0],) * 3 + (np.zeros((0, self.dimensions)),)
        ]
        for first, loop in self.pools.items():
            series, *rest = loop.errors()
            parts.append((series + first, *rest))
        series, position, step, error = map(np.concatenate, zip(*parts, strict=True))
        return series, position, step, error

    def export(self) -> dict[str, Any]:
        return vars(self) | {
            "settings": self.settings.params,
            "pools": {first: loop.export() for first, loop in self.pools.items()},
            "paths": {first: whole.export() for first, whole in self.paths.items()},
            "waiting": self.waiting._asdict(),
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Calibration":
        settings = Settings(state["settings"])
        calibration = cls(settings, state["dimensions"])
        pools = {first: Loop(settings, state["dimensions"]) for first in state["pools"]}
        paths = {first: WholePath(settings) for first in state["paths"]}
        for name, parts in (("pools", pools), ("paths", paths)):
            for first, part in parts.items():
                part.restore(state[name][first])
        vars(calibration).update(
            state, settings=settings, pools=pools, paths=paths, waiting=Outcomes(**state["waiting"])
        )
        return calibration

    def _phase(self, series: Array, origin: Array) -> Array:
        return (origin >= self.live_from[series]).astype(np.int64)

    def _split(self, outcomes: Outcomes, origins: Origins) -> Iterator[tuple[int, Any, Array]]:
        """Yield each pool that has news, with its rows of the outcomes and of the origins."""
        if self.settings.pooled:
            yield 0, slice(None), np.arange(len(origins.series))
            return
        seen, made = dict(groups(outcomes.series)), dict(groups(origins.series))
        for first in sorted(seen.keys() | made.keys()):
            yield first, seen.get(first, slice(0)), made.get(first, np.zeros(0, np.int64))


def _merged(old: Outcomes, new: Outcomes) -> Outcomes:
    """The values of both. Of two for one date, the new one holds."""
    if not len(old.series):
        return new
    later = new.take(new.position >= old.position.min())
    replaced = np.isin(date_code(old.series, old.position), date_code(later.series, later.position))
    return Outcomes(*map(np.concatenate, zip(old.take(~replaced), new, strict=True)))
