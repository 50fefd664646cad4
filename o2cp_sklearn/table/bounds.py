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
    """One model's results."""

    by_ending: dict[str, Array]  # of the name of its column
    by_level: dict[float, Array]  # of a quantile


def bounds_by_row(
    bounds: ModelBounds, rows: ForecastRows, made: Array, horizon: int
) -> ModelBounds:
    """Take a value for each set of the cutoffs that were `made`."""
    return ModelBounds(
        {ending: rows.by_row(own, made, horizon) for ending, own in bounds.by_ending.items()},
        {level: rows.by_row(own, made, horizon) for level, own in bounds.by_level.items()},
    )


def wide_columns(
    table: Table, rows: ForecastRows, models: dict[Any, Model], results: dict[Any, ModelBounds]
) -> dict[Any, Array]:
    """The columns of all models. In a row about the past, the input's own keep their values."""
    columns: dict[Any, Array] = {}
    points = [model.point for model in models.values()]
    for name, model in models.items():
        _check_names(name, model, results[name], points)
        columns |= columns_of(name, model, results[name])
        for column in columns.keys() & model.replaced:
            given = table.numbers(column, infinite=True)
            columns[column] = np.where(rows.step > 0, columns[column], given)
    return columns


def columns_of(name: Any, model: Model, bounds: ModelBounds) -> dict[Any, Array]:
    """A model's new columns, and the input's own at the levels that were asked for."""
    columns = {_column(name, model, ending): bound for ending, bound in bounds.by_ending.items()}
    for column, level in model.replaced.items():
        if (result := bounds.by_level.get(round(level, 12))) is not None:
            columns[column] = result
    return columns


def _column(name: Any, model: Model, ending: str) -> str:
    return f"{name if model.point is None else model.point}-{ending}"


def _check_names(name: Any, model: Model, bounds: ModelBounds, points: list[Any]) -> None:
    for ending in bounds.by_ending:
        column = _column(name, model, ending)
        own = model.quantiles.get(column)
        # 'm-q-0.5' is the median as an input, and the quantile at 0.5% as a result.
        level = round(float(ending[2:]) / 100, 12) if ending.startswith("q-") else own
        if column in points or own not in (None, level):
            raise ValueError(
                f"The result {column!r} would overwrite the input of that name, which is "
                f"{'a model' if own is None else f'the quantile at {own}'}. Rename the input."
            )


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


def bound_columns(
    issued: Issued, settings: Settings, paths: bool, mean: Array | None
) -> ModelBounds:
    """With a value for each set. `paths` says whether totals and bands are asked for."""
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
    return ModelBounds(columns, by_level)
