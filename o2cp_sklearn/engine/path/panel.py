"""The whole path for many series: it listens to an engine's run, and then makes its own."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ..bounds import make_sets
from ..events import Engine, Hooks, Judged, Origins, Outcomes, groups
from ..record import Record
from ..settings import Settings
from .reach import Reach
from .whole import Cells, WholePath


class PanelPaths:
    """Never changed in place. There is one `WholePath` for a pool, or else one per series."""

    def __init__(self, settings: Settings, pooled: bool) -> None:
        self.settings, self.pooled = settings, pooled
        self.parts: dict[int, WholePath] = {}
        # By series and phase: for totals and then bands, the count and the hits.
        self.counts = np.zeros((0, 2, 2, 2, len(settings.coverage), settings.horizon))

    def run(
        self, engine: Engine, outcomes: Outcomes, origins: Origins, hooks: Hooks, live_from: Array
    ) -> tuple["PanelPaths", Reach]:
        """Run `engine`, and return the reach at each origin. `live_from` is by series."""
        settings, after = self.settings, PanelPaths(self.settings, self.pooled)
        cells, center, steps = _listen(engine, outcomes, origins, hooks)
        after.parts = self.parts.copy()
        added = np.zeros((len(live_from) - len(self.counts), *self.counts.shape[1:]))
        after.counts, reach = np.r_[self.counts, added], np.empty((2, *steps.shape))
        seen, made = (
            dict(groups(each * (not self.pooled))) for each in (cells.series, origins.series)
        )
        for first in seen.keys() | made.keys():
            part = after.parts[first] = WholePath(settings)
            if first in self.parts:
                part.restore(self.parts[first].export())
            part.grow((len(live_from) if self.pooled else 1) - len(part.excess))

            def count(series: Array, origin: Array, *judged: Array, first: int = first) -> None:
                _count(after.counts, series + first, origin >= live_from[series + first], *judged)

            own = Cells(*(each[seen.get(first, slice(0))] for each in cells))
            rows = made.get(first, slice(0))
            issued = origins.series[rows] - first, origins.position[rows], center[rows], steps[rows]
            reach[:, rows] = part.run(own._replace(series=own.series - first), *issued, count)
        return after, Reach(*reach)

    def past(self, series: int) -> Array:
        return self.parts[0 if self.pooled else series].paths

    def export(self) -> dict[str, Any]:
        return {
            "parts": {i: part.export() for i, part in self.parts.items()},
            "counts": self.counts,
        }

    @classmethod
    def restored(cls, state: dict[str, Any], settings: Settings, pooled: bool) -> "PanelPaths":
        paths = cls(settings, pooled)
        paths.counts = state["counts"]
        for first, saved in state["parts"].items():
            paths.parts[first] = WholePath(settings)
            paths.parts[first].restore(saved)
        return paths


def path_columns(counts: Array) -> dict[str, Array]:
    """The report's columns for counts (..., 2, 2, levels, H). A band stands at its last step."""
    columns: dict[str, Array] = {}
    for name, (count, hits) in zip(
        ("total", "band"), np.moveaxis(counts, (-4, -3), (0, 1)), strict=True
    ):
        with np.errstate(invalid="ignore"):
            columns |= {
                f"{name}_count": count.ravel().astype(int),
                f"{name}_coverage": (hits / count).ravel(),
            }
    return columns


def _listen(
    engine: Engine, outcomes: Outcomes, origins: Origins, hooks: Hooks
) -> tuple[Cells, Array, Array]:
    settings, center = engine.settings, np.empty(origins.spread.shape)
    steps = np.empty((len(center), 2, len(settings.coverage), settings.horizon))
    nothing = np.zeros(0, np.int64)
    cells = [Cells(nothing, nothing, nothing, np.zeros(0), np.zeros(0))]

    def issued(rows: Array, record: Record) -> None:
        hooks.issued(rows, record)
        center[rows], steps[rows] = WholePath.per_step(
            make_sets(record, settings.coverage, settings.score, None)
        )

    def judged(sets: Judged) -> None:
        hooks.judged(sets)
        y, aimed = sets.y[:, 0], (sets.record.forecast + sets.record.correction)[:, 0, 0]
        cells.append(Cells(*(part[~np.isnan(y + aimed)] for part in (*sets[:3], y, aimed))))

    engine.run(outcomes, origins, hooks._replace(issued=issued, judged=judged))
    return Cells(*map(np.concatenate, zip(*cells, strict=True))), center, steps


def _count(
    counts: Array, series: Array, live: Array, step: Array, whole: Array, hits: Array
) -> None:
    for kind, rows in enumerate((np.ones(len(step), bool), whole)):
        where: Any = (
            series[rows],
            live[rows].astype(int),
            kind,
            slice(None),
            slice(None),
            step[rows] - 1,
        )
        np.add.at(
            counts, where, np.stack([np.ones(hits[rows, kind].shape), hits[rows, kind]], axis=1)
        )
