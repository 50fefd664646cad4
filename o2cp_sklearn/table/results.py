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
) -> tuple[Calibration, dict[str, Array], dict[float, Array]]:
    """Return the next calibration, and arrays (origins, H) by their columns' endings and levels."""
    settings, shape = calibration.settings, origins.spread.shape
    bounds = np.full((2, shape[0], len(settings.coverage), shape[1]), np.nan)
    center, unvouched = np.empty(shape), np.empty(shape, bool)

    def issued(rows: Array, record: Record) -> None:
        sets = make_sets(record, settings)
        center[rows] = (record.forecast + record.correction)[..., 0]
        unvouched[rows] = sets.unvouched[:, 0] & ~np.isnan(sets.level[:, 0])
        both = np.array([sets.lower[..., 0], sets.upper[..., 0]])
        bounds[:, rows] = np.where(np.isnan(sets.level), np.nan, both)

    calibration, reach = calibration.run(outcomes, origins, Hooks(issued, verbose=verbose))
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
    return calibration, columns, by_level


def report_columns(calibration: Calibration) -> dict[str, Array]:
    """Count the outcomes that wait, too. The calibration itself does not hear of them."""
    nothing, horizon = calibration.waiting.take(slice(0)), calibration.settings.horizon
    none = Origins(*nothing[:2], np.zeros((0, horizon, 1)), np.zeros((0, horizon)))
    ahead, _ = calibration.run(nothing, none, Hooks(lambda *_: None), ahead=True)
    return means(ahead.totals) | path_columns(ahead.path_totals)
