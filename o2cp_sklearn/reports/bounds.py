"""Issued sets as the columns of a table."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..engine.bounds import bounds_of
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..paths import path_bounds


class ModelBounds(NamedTuple):
    """One model's results."""

    by_ending: dict[str, Array]  # of the name of its column
    by_level: dict[float, Array]  # the input's quantiles, and the widest interval's

    def quantile(self, level: float, given: Array | float = np.nan) -> Array:
        """The levels 0 and 1 cannot be calibrated. They are as `given`, unless that would cross."""
        if level == 0:
            return np.minimum(given, np.nan_to_num(self.by_level[min(self.by_level)], nan=np.inf))
        if level == 1:
            return np.maximum(given, np.nan_to_num(self.by_level[max(self.by_level)], nan=-np.inf))
        return self.by_level[level]


def bound_columns(
    issued: Issued, settings: Settings, paths: bool, mean: Array | None, own: Iterable[float]
) -> ModelBounds:
    """With a value for each set. `paths` says whether totals and bands are asked for.

    `own` are the levels of the input's quantiles.
    """
    bounds = np.array(bounds_of(issued, settings))[..., 0]
    bounds[:, ~issued.bounded] = np.nan
    kinds, columns = {"": bounds}, {}
    if settings.starts_at_once:
        columns["unvouched"] = issued.unvouched & ~np.isnan(bounds[0, :, 0])
    if mean is not None:
        columns["mean"] = mean
    if paths and issued.band is not None:
        for kind, ends in zip(("total-", "band-"), path_bounds(issued, settings), strict=True):
            kinds[kind] = np.where(np.isinf(issued.band.below), np.nan, ends)
    for kind, both in kinds.items():
        for coverage in settings.intervals:
            pair = both[:, :, np.abs(settings.coverage - coverage).argmin()]
            for side, bound in zip(("lo", "hi"), pair, strict=True):
                columns[f"{kind}{side}-{100 * coverage:.10g}"] = bound
    kinds.pop("band-", None)  # A band has no quantiles.
    for kind, both in kinds.items():
        for level in settings.quantiles:
            columns[f"{kind}q-{100 * level:.10g}"] = _quantile(both, level, settings)
    widest = (1 - settings.coverage[-1]) / 2
    levels = {widest, 1 - widest, *(level for level in own if 0 < level < 1)}
    by_level = {level: _quantile(bounds, level, settings) for level in levels}
    if 0.5 in by_level and settings.score.tails == 1:  # such intervals lie around the forecast
        by_level[0.5] = issued.center[:, 0].clip(*bounds[:, :, 0])
    return ModelBounds(columns, by_level)


def _quantile(bounds: Array, level: float, settings: Settings) -> Array:
    """Take the bounds (2, sets, levels) of the intervals that are tracked."""
    side, place = settings.place_of(level)
    return bounds[side, :, place]
