"""The calibration of many series from call to call, which tables and the estimator share."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.progress import progress
from ..common.stretch import Origins, Outcomes, joined, no_origins, updated
from .events import SILENT, Hooks, Judged, groups
from .loop import Loop
from .path import Reach, WholePath, count_hits, walk_with_paths
from .record import Record
from .settings import Settings
from .tally import no_totals, tally
from .walk import walk
from .watch import no_dates

BY_SERIES = ("totals", "path_totals", "sides", "watch")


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
        self.sides, self.watch = np.zeros((0, 2)), no_dates(0)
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
        after, settings = self._own_copy(), self.settings
        outcomes, horizon = updated(self.waiting, outcomes._replace(arrived=None)), settings.horizon
        until = self.positions() + horizon * ahead
        np.maximum.at(until, origins.series, origins.position)
        due = outcomes.position <= (
            until.max(initial=NEVER) if settings.pooled else until[outcomes.series]
        )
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
            phase = self._phase(sets.series, sets.position - sets.step)
            tally(self.totals, self.sides, self.watch, phase, sets, settings)
            if hooks.judged:
                hooks.judged(sets)

        def count(series: Array, origin: Array, *hits: Array) -> None:
            count_hits(self.path_totals, series + first, self._phase(series + first, origin), *hits)

        own = hooks._replace(issued=issued, judged=judged)
        outcomes = outcomes._replace(series=outcomes.series - first)
        origins = origins._replace(series=origins.series - first)
        if not settings.whole_path:
            walk(loop, outcomes, origins, own)
            return None
        before = self.paths.get(first)
        whole = self.paths[first] = before.copy() if before else WholePath(settings)
        return walk_with_paths(loop, whole, outcomes, origins, own, count)

    def with_series(self, other: "Calibration", own: Array) -> "Calibration":
        """Return a copy in which the series that are `own`, and their pools, are `other`'s."""
        after = self._own_copy()
        for name in BY_SERIES:
            getattr(after, name)[own] = getattr(other, name)[own]
        after.pools |= {first: loop for first, loop in other.pools.items() if own[first]}
        after.paths |= {first: whole for first, whole in other.paths.items() if own[first]}
        after.waiting = joined(
            self.waiting.take(~own[self.waiting.series]),
            other.waiting.take(own[other.waiting.series]),
        )
        return after

    def with_waiting_judged(self) -> "Calibration":
        """For a report, which counts the outcomes that wait too."""
        origins = no_origins(self.settings.horizon, self.dimensions)
        return self.run(self.waiting.take(slice(0)), origins, SILENT, ahead=True)[0]

    def positions(self) -> Array:
        """For each series, the first position from which it can be forecast with no later news."""
        positions = np.full(len(self.keys), NEVER)
        for first, loop in self.pools.items():
            positions[first : first + len(loop.positions)] = loop.positions
        return positions

    def scores_per_step(self, series: int) -> Array:
        pool = self.pools[0 if self.settings.pooled else series]
        return np.minimum(pool.errors_seen, self.settings.remembered)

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

    def _own_copy(self) -> "Calibration":
        """A copy that may be changed, with a row for every series. It shares the pools."""
        after = copy(self)
        after.pools, after.paths = self.pools.copy(), self.paths.copy()
        for name in BY_SERIES:
            held = getattr(self, name)
            more = len(self.keys) - len(held)
            added = no_dates(more) if name == "watch" else np.zeros((more, *held.shape[1:]))
            setattr(after, name, np.concatenate([held, added]))
        return after

    def _phase(self, series: Array, origin: Array) -> Array:
        return (origin >= self.live_from[series]).astype(np.int64)

    def _split(self, outcomes: Outcomes, origins: Origins) -> Iterator[tuple[int, Any, Array]]:
        """Yield each pool that has news, with its rows of the outcomes and of the origins."""
        if self.settings.pooled and len(self.keys):
            yield 0, slice(None), np.arange(len(origins.series))
            return
        seen, made = dict(groups(outcomes.series)), dict(groups(origins.series))
        for first in sorted(seen.keys() | made.keys()):
            yield first, seen.get(first, slice(0)), made.get(first, np.zeros(0, np.int64))
