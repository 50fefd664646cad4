"""The whole path follows the loop: it listens to a walk, and then makes its own."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.stretch import Origins, Outcomes
from ..bounds import raw_sets
from ..events import Hooks, Judged
from ..loop import Loop
from ..record import Record
from ..walk import walk
from .reach import Reach
from .whole import Cells, Counter, WholePath


def walk_with_paths(
    loop: Loop,
    whole: WholePath,
    outcomes: Outcomes,
    origins: Origins,
    hooks: Hooks,
    count: Counter | None = None,
) -> Reach:
    """As `walk`, changing `whole` too. Returns the reach at each origin."""
    settings, center = loop.settings, np.empty(origins.spread.shape)
    steps = np.empty((len(center), 2, len(settings.coverage), settings.horizon))
    nothing = np.zeros(0, np.int64)
    cells = [Cells(nothing, nothing, nothing, np.zeros(0), np.zeros(0))]

    def issued(rows: Array, record: Record) -> None:
        hooks.issued(rows, record)
        center[rows], steps[rows] = WholePath.per_step(raw_sets(record, settings))

    def judged(sets: Judged) -> None:
        if hooks.judged:
            hooks.judged(sets)
        y, aimed = sets.y[:, 0], sets.aimed[:, 0]
        cells.append(Cells(*(part[~np.isnan(y + aimed)] for part in (*sets[:3], y, aimed))))

    walk(loop, outcomes, origins, hooks._replace(issued=issued, judged=judged))
    whole.grow(len(loop.positions) - len(whole.excess))
    known = Cells(*map(np.concatenate, zip(*cells, strict=True)))
    events, shown = (
        (known, origins.series, origins.position, center, steps),
        _shown(origins, center),
    )
    if shown is None or hooks.as_shown:
        return whole.run(*events, count, shown)
    (anew := whole.copy()).run(*events)
    reach, whole.excess = whole.run(*events, count, shown), anew.excess
    return reach


def _shown(origins: Origins, center: Array) -> Array | None:
    """The reach (m, 2, 2, levels, H) from `center` to the totals and bands that were shown."""
    if origins.shown_paths is None or origins.center is None:
        return None
    moved = origins.center[..., 0] - center
    moved = np.stack([moved.cumsum(axis=1), moved], axis=1)[:, :, None, None]
    shown = origins.shown_paths.transpose(0, 3, 4, 2, 1)
    return np.where(np.isinf(shown), np.nan, shown + np.array([-1, 1])[:, None, None] * moved)


def count_hits(
    counts: Array, series: Array, phase: Array, step: Array, whole: Array, hits: Array
) -> None:
    """Add to counts (series, phases, 2, 2, levels, H) what a `Counter` is given."""
    for kind, rows in enumerate((np.ones(len(step), bool), whole)):
        where: Any = series[rows], phase[rows], kind, slice(None), slice(None), step[rows] - 1
        np.add.at(counts, where, np.stack([hits[rows, kind] >= 0, hits[rows, kind] > 0], axis=1))


def path_columns(counts: Array) -> dict[str, Array]:
    """The report's columns for counts (..., 2, 2, levels, H). A band stands at its last step."""
    columns: dict[str, Array] = {}
    for name, (count, hits) in zip(
        ("total", "band"), np.moveaxis(counts, (-4, -3), (0, 1)), strict=False
    ):
        with np.errstate(invalid="ignore"):
            columns |= {
                f"{name}_count": count.ravel().astype(int),
                f"{name}_coverage": (hits / count).ravel(),
            }
    return columns
