"""Tables with a column for each quantile or draw. Models lie side by side, or one below another."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calibration.combining import COMBINED
from ..common.arrays import Array
from ..reports.bounds import ModelBounds
from .added_rows import rows_to_add
from .columns import Table
from .forecasts import Forecast, Model
from .stacking import Stack


class Wide(NamedTuple):
    wide: Table
    models: dict[Any, Model]

    def forecasts(self) -> dict[Any, Forecast]:
        return {name: model.forecast(self.wide) for name, model in self.models.items()}

    def columns(self, results: dict[Any, ModelBounds], step: Array) -> dict[Any, Array]:
        """Those of all models. In a row about the past, the input's own keep their values."""
        columns: dict[Any, Array] = {}
        points = [model.point for model in self.models.values()]
        for name, model in self.models.items():
            bounds = results[name]
            _check_names(name, model, bounds, points)
            columns |= columns_of(name, model, bounds)
            for column, level in model.replaced.items():
                given = self.wide.numbers(column, infinite=True)
                columns[column] = np.where(step > 0, bounds.quantile(level, given), given)
        return columns

    def combined(self, point: Array, bounds: ModelBounds) -> tuple[dict[Any, Array], None]:
        """The columns of the mixture, which needs no rows of its own."""
        return {COMBINED: point} | columns_of(COMBINED, Model(COMBINED), bounds), None


class Stacked(NamedTuple):
    """Each row names its model, and all models have the same columns."""

    stack: Stack
    as_one: Wide  # the whole table, as if it had one model
    model_col: Any

    @property
    def wide(self) -> Table:
        return self.stack.wide

    def forecasts(self) -> dict[Any, Forecast]:
        (every,) = self.as_one.forecasts().values()

        def of_model(name: Any, column: Array) -> Array:
            rows, own = self.stack.rows_of(name), np.full(len(self.wide), np.nan)
            own[self.stack.wide_row[rows]] = column[rows]
            return own

        return {
            name: Forecast(
                of_model(name, every.point),
                {level: of_model(name, column) for level, column in every.quantiles.items()},
            )
            for name in self.stack.models
        }

    def columns(self, results: dict[Any, ModelBounds], step: Array) -> dict[Any, Array]:
        """The rows of a model that was not asked for keep their values, as those of the past do."""
        if not results:
            return {}
        stack, whole = self.stack, ModelBounds({}, {})
        steps = np.zeros(len(stack.wide_row), np.int64)
        for name, bounds in results.items():
            rows = stack.rows_of(name)
            steps[rows] = step[stack.wide_row[rows]]
            stack.spread(whole.by_ending, bounds.by_ending, rows)
            stack.spread(whole.by_level, bounds.by_level, rows)
        return self.as_one.columns(dict.fromkeys(self.as_one.models, whole), steps)

    def combined(self, point: Array, bounds: ModelBounds) -> tuple[dict[Any, Array], pd.DataFrame]:
        """The mixture needs no columns of its own, but rows."""
        ((name, model),) = self.as_one.models.items()
        not_given = [*model.quantiles, *model.draws, model.deviation]
        columns = {column: np.nan * point for column in not_given if column is not None}
        if model.point is not None:
            columns[model.point] = point
        columns |= columns_of(name, model, bounds)
        rows = np.flatnonzero(~np.isnan(point)[self.stack.wide_row])
        cell = self.stack.wide_row[rows]
        columns = {column: values[cell] for column, values in columns.items()}
        return {}, rows_to_add(self.stack, rows, cell, columns, self.model_col)


def columns_of(name: Any, model: Model, bounds: ModelBounds) -> dict[Any, Array]:
    """A model's new columns, and the input's own quantiles, calibrated."""
    columns = {_column(name, model, ending): bound for ending, bound in bounds.by_ending.items()}
    return columns | {c: bounds.quantile(p) for c, p in model.replaced.items() if 0 < p < 1}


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
