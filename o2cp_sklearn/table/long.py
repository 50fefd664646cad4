"""Long tables, with a row per quantile or per draw, as forecast hubs and scoringutils have them."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.resize import missing
from ..common.rows import groups
from ..reports.bounds import ModelBounds
from .added_rows import rows_to_add
from .columns import Coded, Table
from .forecasts import Forecast
from .key_names import DRAW, DRAW_ID, LEVEL, MODEL, VALUE
from .stacking import Stack


def levels_of(table: Table) -> list[float]:
    """The levels to calibrate: none unless the table is long."""
    levels = table.coded(LEVEL).values.tolist() if LEVEL in table else []
    return sorted(level for level in levels if 0 < level < 1)


def models_of(table: Table) -> Coded:
    """With no column of names, the model has that of the values."""
    if MODEL in table:
        return table.coded(MODEL)
    return Coded(np.zeros(len(table), np.int32), pd.Index([table.stand_ins[VALUE]][: len(table)]))


class Long(NamedTuple):
    stack: Stack
    is_quantile: Array  # of each row
    is_draw: Array  # of a forecast that has no quantiles. Other draws pass through.
    place: Array  # among the `levels`, or among its forecast's draws
    levels: list[float]

    @classmethod
    def of(cls, stack: Stack) -> "Long":
        table, column = stack.table, stack.table.stand_ins[LEVEL]
        place, levels = table.coded(LEVEL)
        is_quantile = (levels != DRAW)[place]
        stack.check_unique(column, np.flatnonzero(is_quantile), place)
        is_draw = ~is_quantile
        if is_draw.any():
            forecast = stack.wide_row * len(stack.model.values) + stack.model.codes
            is_draw &= ~np.isin(forecast, forecast[is_quantile])
            draws, place = np.flatnonzero(is_draw), place.copy()
            stack.check_unique(column, draws, pd.factorize(table.series(DRAW_ID))[0] + 1)
            # Each forecast may number its draws in its own way.
            place[draws] = pd.Series(draws).groupby(forecast[draws]).cumcount()
        return cls(stack, is_quantile, is_draw, place, levels.tolist())

    @property
    def wide(self) -> Table:
        return self.stack.wide

    def forecasts(self) -> dict[Any, Forecast]:
        values, found = self.stack.table.numbers(VALUE), {}

        def grid(rows: Array, count: int) -> Array:
            by_place = np.full((count, len(self.wide)), np.nan)
            by_place[self.place[rows], self.stack.wide_row[rows]] = values[rows]
            return by_place

        for name in self.stack.models:
            (quantiles, draws), kinds = self._rows_of(name), []
            if len(quantiles):
                given = zip(self.levels, grid(quantiles, len(self.levels)), strict=True)
                kinds.append(Forecast.of_quantiles({p: own for p, own in given if 0 < p < 1}))
            if len(draws):
                kinds.append(Forecast.of_draws(grid(draws, self.place[draws].max() + 1)))
            found[name] = reduce(Forecast.filled, kinds)
        return found

    def columns(self, results: dict[Any, ModelBounds], step: Array) -> dict[Any, Array]:
        """Quantiles get their calibrated values. Draws stay, each beside its forecast's bounds."""
        table, wide_row = self.stack.table, self.stack.wide_row
        column, values = table.stand_ins[VALUE], table.numbers(VALUE).copy()
        columns = {column: values} if self.is_quantile.any() else {}
        for name, bounds in results.items():
            quantiles, draws = self._rows_of(name)
            for place, own in groups(self.place[quantiles]):
                rows = quantiles[own]
                given = np.full(len(step), np.nan)
                given[wide_row[rows]] = values[rows]
                new = bounds.quantile(self.levels[place], given)[wide_row[rows]]
                values[rows] = np.where(np.isnan(new), values[rows], new)
            if len(draws):
                named = {f"{column}-{ending}": own for ending, own in bounds.by_ending.items()}
                self.stack.spread(columns, named, draws)
        return columns

    def combined(self, point: Array, bounds: ModelBounds) -> tuple[dict[Any, Array], pd.DataFrame]:
        """The mixture gets a row for each level. Where models gave only draws, it gets one row."""
        table, wide_row = self.stack.table, self.stack.wide_row
        column, values = table.stand_ins[VALUE], np.where(self.is_draw, point[wide_row], np.nan)
        quantiles = np.flatnonzero(self.is_quantile)
        for place, own in groups(self.place[quantiles]):
            if (level := self.levels[place]) in bounds.by_level:
                values[quantiles[own]] = bounds.by_level[level][wide_row[quantiles[own]]]
        values[self.is_draw & np.isin(wide_row, wide_row[quantiles])] = np.nan

        rows = np.flatnonzero(~np.isnan(values))
        columns, is_draw = {column: values[rows]}, self.is_draw[rows]
        for ending, own in bounds.by_ending.items() if is_draw.any() else ():
            columns[f"{column}-{ending}"] = np.where(
                is_draw, own[wide_row[rows]], missing(own)
            ).astype(own.dtype)
        cell = wide_row[rows] * (len(self.levels) + 1) + np.where(is_draw, 0, 1 + self.place[rows])
        return {}, rows_to_add(self.stack, rows, cell, columns, table.stand_ins.get(MODEL))

    def _rows_of(self, model: Any) -> tuple[Array, Array]:
        """Its quantiles, and its draws."""
        rows = self.stack.rows_of(model)
        return rows[self.is_quantile[rows]], rows[self.is_draw[rows]]
