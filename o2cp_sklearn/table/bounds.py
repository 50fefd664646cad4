"""Issued sets as the columns of a table."""

import numpy as np

from ..common.arrays import Array
from ..engine.bounds import bounds_of
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..paths import path_bounds


def bound_columns(
    issued: Issued, settings: Settings
) -> tuple[dict[str, Array], dict[float, Array]]:
    """Return a value for each set, by the ending of its column's name, and by quantile level."""
    bounds = np.array(bounds_of(issued, settings))[..., 0]
    bounds[:, ~issued.bounded] = np.nan
    kinds, columns = {"": bounds}, {}
    if settings.starts_at_once:
        columns["unvouched"] = issued.unvouched & ~np.isnan(bounds[0, :, 0])
    if issued.band is not None:
        for kind, ends in zip(("total-", "band-"), path_bounds(issued, settings), strict=True):
            kinds[kind] = np.where(np.isinf(issued.band.below), np.nan, ends)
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
    return columns, by_level
