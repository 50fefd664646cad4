"""A calibration's sets, as the columns of a table."""

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Origins, Outcomes
from ..engine.bounds import make_sets
from ..engine.events import Hooks
from ..engine.journal import Journal
from ..engine.path import path_bounds
from ..engine.record import Record


def issue_bounds(
    journal: Journal, outcomes: Outcomes, origins: Origins, verbose: bool | None
) -> tuple[Journal, dict[str, Array], dict[float, Array]]:
    """Return the next journal, and arrays (origins, H) by their columns' endings and levels."""
    settings, shape = journal.current.settings, origins.spread.shape
    bounds = np.full((2, shape[0], len(settings.coverage), shape[1]), np.nan)
    center, unvouched = np.empty(shape), np.empty(shape, bool)

    def issued(rows: Array, record: Record) -> None:
        sets = make_sets(record, settings)
        center[rows] = (record.forecast + record.correction)[..., 0]
        unvouched[rows] = sets.unvouched[:, 0] & ~np.isnan(sets.level[:, 0])
        both = np.array([sets.lower[..., 0], sets.upper[..., 0]])
        bounds[:, rows] = np.where(np.isnan(sets.level), np.nan, both)

    journal, reach = journal.run(outcomes, origins, Hooks(issued, verbose=verbose))
    kinds, columns = {"": bounds}, {"unvouched": unvouched} if settings.starts_at_once else {}
    if reach:
        paths = path_bounds(center, reach, settings)
        for kind, ends in zip(("total-", "band-"), paths, strict=True):
            kinds[kind] = np.where(np.isinf(reach.band[:, 0]), np.nan, ends)
    by_level: dict[float, Array] = {}
    for kind, both in kinds.items():
        for coverage in settings.intervals:
            pair = both[:, :, np.abs(settings.coverage - coverage).argmin()]
            for side, sign, bound in zip(("lo", "hi"), (-1, 1), pair, strict=True):
                columns[f"{kind}{side}-{100 * coverage:.10g}"] = bound
                by_level |= {} if kind else {round(0.5 + sign * coverage / 2, 12): bound}
    for level in settings.quantiles:
        tracked = np.abs(settings.coverage - abs(1 - 2 * level)).argmin()
        bound = bounds[int(level >= 0.5), :, tracked]
        columns[f"q-{100 * level:.10g}"] = by_level[round(level, 12)] = bound
    return journal, columns, by_level
