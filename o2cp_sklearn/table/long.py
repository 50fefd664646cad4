"""Long tables, with a row per quantile or per draw, as forecast hubs and scoringutils have them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.arrays import Array
from .columns import Coded, Table, combined, table_of, text_of
from .forecasts import Forecast

LEVEL_COLUMNS = ("output_type_id", "quantile_level", "quantile")
SAMPLE_COLUMNS = ("sample_id",)
VALUE_COLUMNS = ("value", "predicted", "prediction")
MODEL_COLUMNS, OUTPUT_TYPE = ("model_id", "model"), "output_type"
# Keys of our own. A row that is a draw has the level DRAW.
LEVEL, VALUE, MODEL, DRAW_ID, FROM_HUB = "the level", "the value", "the model", "the draw", "a hub"
DRAW = -1.0


def find_long_form(table: Table, level: Any, value: Any, sample: Any) -> tuple[bool, Table]:
    """Return whether the table is long, and if so its quantiles and draws, with our own keys."""
    for name, option in ((level, "level_col"), (value, "value_col"), (sample, "sample_col")):
        if name is not None:
            table.require(name, option)
    asked = (level, value, sample) != (None, None, None)
    if level is None and sample is None:
        level, sample = _first_of(table, LEVEL_COLUMNS), _first_of(table, SAMPLE_COLUMNS)
    value = _first_of(table, VALUE_COLUMNS) if value is None else value
    if value is None or (level is None and sample is None):
        if asked:
            raise ValueError(
                "A long table needs value_col, and level_col or sample_col. forecasts has "
                f"{table.columns}."
            )
        return False, table

    label = sample if level is None else level
    quantile = table.series(label).notna().to_numpy() & (level is not None)
    draw = table.series(label).notna().to_numpy() & (level is None)
    if output_type := table.spelled_as(OUTPUT_TYPE):
        codes, kinds = pd.factorize(table.series(output_type))
        kinds = kinds.map(text_of)
        quantile, draw = (np.r_[kinds == kind, False][codes] for kind in ("quantile", "sample"))
        table.keys[FROM_HUB] = pd.Series(np.ones(len(table), bool))
    table.keys |= {DRAW_ID: table.series(label), LEVEL: _levels(table, label, quantile)}
    table.stand_ins |= {LEVEL: label, VALUE: value}
    table = table.where(quantile | draw)
    table.keys[VALUE] = pd.Series(table.numbers(value))
    if model := _first_of(table, MODEL_COLUMNS):
        table.keys[MODEL], table.stand_ins[MODEL] = table.series(model), model
    return True, table


def _first_of(table: Table, names: tuple[str, ...]) -> str | None:
    return next(filter(None, map(table.spelled_as, names)), None)


def _levels(table: Table, column: Any, quantile: Array) -> pd.Series:
    codes, labels = pd.factorize(table.series(column))
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    levels = np.r_[numbers, np.nan].round(12)[codes]
    if (wrong := quantile & ~((levels >= 0) & (levels <= 1))).any():
        problem = "which is not a quantile's level, between 0 and 1."
        raise table.error(int(wrong.argmax()), column, problem)
    return pd.Series(np.where(quantile, levels, DRAW))


def levels_of(table: Table) -> list[float]:
    """The levels to calibrate: none unless the table is long."""
    levels = table.coded(LEVEL).values.tolist() if LEVEL in table else []
    return sorted(level for level in levels if 0 < level < 1)


class Long(NamedTuple):
    """A long table as a wide one, which has a row for each series, cutoff and date."""

    table: Table
    wide: Table
    wide_row: Array  # of each row of `table`
    model: Coded
    used: Array  # the quantiles, or if there are none, the draws
    label: Array  # the place of each row's level or draw
    levels: list[float]  # none for draws

    @classmethod
    def of(cls, table: Table, keys: list[Any], others: list[Any]) -> "Long":
        """`keys` tell the rows of the wide table apart, and `others` are carried over."""
        wide_row, first = combined([table.coded(key) for key in keys])
        columns = dict.fromkeys([*keys, *(column for column in others if column in table)])
        wide = table_of(table.name, [table.part(first, columns)])
        sole = Coded(np.zeros(len(table), np.int32), pd.Index([table.stand_ins[VALUE]]))
        model = table.coded(MODEL) if MODEL in table else sole
        label, levels = table.coded(LEVEL)
        if not (used := (levels != DRAW)[label]).any():
            used, label, levels = ~used, table.coded(DRAW_ID).codes, levels[:0]
            # Each forecast may number its draws in its own way.
            _check_unique(table, [wide_row, model.codes, label], used)
            label = pd.Series(label).groupby([wide_row, model.codes]).cumcount().to_numpy()
        else:
            _check_unique(table, [wide_row, model.codes, label], used)
        return cls(table, wide, wide_row, model, used, label, levels.tolist())

    def forecasts(self, wanted: list[Any] | None) -> dict[Any, Forecast]:
        names, values, found = self.model.values.tolist(), self.table.numbers(VALUE), {}
        for name in names if wanted is None else wanted:
            if name not in names:
                continue
            rows = self.rows_of(name)
            grid = np.full((self.label.max() + 1, len(self.wide)), np.nan)
            grid[self.label[rows], self.wide_row[rows]] = values[rows]
            given = {p: own for p, own in zip(self.levels, grid, strict=False) if 0 < p < 1}
            found[name] = Forecast.of_quantiles(given) if self.levels else Forecast.of_draws(grid)
        if len(self.table) and not found:
            raise ValueError(f"forecasts has none of the models {wanted}, only {names}.")
        return found

    def calibrated(self, results: dict[Any, dict[float, Array]]) -> Array:
        """The new value of each row, from each model's quantiles by level and wide row."""
        values = self.table.numbers(VALUE).copy()
        for name, by_level in results.items():
            rows, nothing = self.rows_of(name), np.full(len(self.wide), np.nan)
            grid = np.array([by_level.get(level, nothing) for level in self.levels])
            wide_row, level = self.wide_row[rows], np.array(self.levels)[self.label[rows]]
            new, old = grid[self.label[rows], wide_row], values[rows]
            # The levels 0 and 1 cannot be calibrated, and only move so as not to cross.
            new = np.where(level == 0, np.minimum(old, np.fmin.reduce(grid)[wide_row]), new)
            new = np.where(level == 1, np.maximum(old, np.fmax.reduce(grid)[wide_row]), new)
            if FROM_HUB in self.table:  # hubs refuse negative counts and rates
                signed = np.bincount(wide_row, old < 0, len(self.wide)) > 0
                new = np.where(signed[wide_row], new, np.maximum(new, 0))
            values[rows] = np.where(np.isnan(new), old, new)
        return values

    def rows_of(self, model: Any) -> Array:
        return np.flatnonzero(self.used & (self.model.codes == self.model.values.get_loc(model)))


def _check_unique(table: Table, codes: list[Array], used: Array) -> None:
    rows = np.flatnonzero(used)
    sizes = [int(each.max(initial=0)) + 1 for each in codes]
    cells = pd.Index(np.ravel_multi_index([each[rows] for each in codes], sizes))
    if not cells.is_unique:
        again = int(cells.duplicated().argmax())
        first = int((cells == cells[again]).argmax())
        raise table.duplicate(int(rows[again]), int(rows[first]), table.stand_ins[LEVEL])
