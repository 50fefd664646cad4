"""A calibration's sets and its report, as the columns of a table."""

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Origins, Outcomes
from ..engine.bounds import make_sets
from ..engine.calibration import Calibration
from ..engine.events import Hooks
from ..engine.path import path_bounds, path_columns
from ..engine.record import Record
from ..engine.tally import means


def issue_bounds(
    calibration: Calibration, outcomes: Outcomes, origins: Origins, verbose: bool | None
) -> tuple[Calibration, dict[str, Array]]:
    """Return the next calibration, and arrays (origins, H) by how their columns' names end."""
    settings, shape = calibration.settings, origins.spread.shape
    bounds = np.full((2, shape[0], len(settings.coverage), shape[1]), np.nan)
    center, unvouched = np.empty(shape), np.empty(shape, bool)

    def issued(rows: Array, record: Record) -> None:
        sets = make_sets(record, settings.coverage, settings.score, settings.support)
        center[rows] = (record.forecast + record.correction)[..., 0]
        unvouched[rows] = sets.unvouched[:, 0] & ~np.isnan(sets.level[:, 0])
        both = np.array([sets.lower[..., 0], sets.upper[..., 0]])
        bounds[:, rows] = np.where(np.isnan(sets.level), np.nan, both)

    calibration, reach = calibration.run(outcomes, origins, Hooks(issued, verbose=verbose))
    kinds, columns = {"": bounds}, {"unvouched": unvouched} if settings.starts_at_once else {}
    if reach:
        paths = path_bounds(center, reach, settings.support)
        for kind, ends in zip(("total-", "band-"), paths, strict=True):
            kinds[kind] = np.where(np.isinf(reach.band[:, 0]), np.nan, ends)
    for kind, both in kinds.items():
        for i, level in enumerate(settings.coverage):
            for side, bound in zip(("lo", "hi"), both[:, :, i], strict=True):
                columns[f"{kind}{side}-{100 * level:.10g}"] = bound
    return calibration, columns


def report_columns(calibration: Calibration) -> dict[str, Array]:
    """Count the outcomes that wait, too. The calibration itself does not hear of them."""
    nothing, horizon = calibration.waiting.take(slice(0)), calibration.settings.horizon
    none = Origins(*nothing[:2], np.zeros((0, horizon, 1)), np.zeros((0, horizon)))
    ahead, _ = calibration.run(nothing, none, Hooks(lambda *_: None), ahead=True)
    return means(ahead.totals) | path_columns(ahead.path_totals)
