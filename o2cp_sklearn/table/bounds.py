"""Issued sets as the columns of a table."""

from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.resize import missing
from ..engine.bounds import bounds_of
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..paths import path_bounds
from .columns import Table
from .layout import ForecastRows
from .long import VALUE, Long
from .reading import Model


class ModelBounds(NamedTuple):
    """One model's results, with a value for each row of a wide table."""

    by_ending: dict[str, Array]  # of the name of its column
    by_level: dict[float, Array]  # of a quantile


def bounds_by_row(
    issued: Issued, settings: Settings, rows: ForecastRows, made: Array
) -> ModelBounds:
    by_ending, by_level = _bound_columns(issued, settings)
    return ModelBounds(
        {ending: rows.by_row(own, made, settings.horizon) for ending, own in by_ending.items()},
        {level: rows.by_row(own, made, settings.horizon) for level, own in by_level.items()},
    )


def wide_columns(
    table: Table, rows: ForecastRows, models: dict[Any, Model], results: dict[Any, ModelBounds]
) -> dict[Any, Array]:
    """New columns, and the input's own at the levels that were asked for."""
    columns, points = {}, [model.point for model in models.values()]
    for name, model in models.items():
        by_ending, by_level = results[name]
        stem = name if model.point is None else model.point
        for ending, bound in by_ending.items():
            column = f"{stem}-{ending}"
            own = model.quantiles.get(column)
            # 'm-q-0.5' is the median as an input, and the quantile at 0.5% as a result.
            level = round(float(ending[2:]) / 100, 12) if ending.startswith("q-") else own
            if column in points or own not in (None, level):
                raise ValueError(
                    f"The result {column!r} would overwrite the input of that name, which is "
                    f"{'a model' if own is None else f'the quantile at {own}'}. Rename the input."
                )
            columns[column] = bound
        for column, level in model.replaced.items():
            if (result := by_level.get(round(level, 12))) is not None:
                given = table.numbers(column, infinite=True)
                columns[column] = np.where(rows.step > 0, result, given)
    return columns


def long_columns(long: Long, results: dict[Any, ModelBounds]) -> dict[Any, Array]:
    """Quantiles get their calibrated values. Draws stay, each beside the bounds of its forecast."""
    value = long.table.stand_ins[VALUE]
    if long.levels:
        return {value: long.calibrated({name: each.by_level for name, each in results.items()})}
    columns: dict[Any, Array] = {}
    for name, (by_ending, _) in results.items():
        rows = long.rows_of(name)
        for ending, bound in by_ending.items():
            blank = np.full(len(long.table), missing(bound), bound.dtype)
            columns.setdefault(f"{value}-{ending}", blank)[rows] = bound[long.wide_row[rows]]
    return columns


def _bound_columns(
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
    kinds.pop("band-", None)  # A band has no quantiles.
    for kind, both in kinds.items():
        for level in settings.quantiles:
            tracked = np.abs(settings.coverage - abs(1 - 2 * level)).argmin()
            bound = columns[f"{kind}q-{100 * level:.10g}"] = both[int(level >= 0.5), :, tracked]
            by_level |= {} if kind else {round(level, 12): bound}
    return columns, by_level
