"""The keys that only long tables have: the level or the draw, the model, and a hub's horizon."""

from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.checks import as_typed
from .columns import Table, text_of
from .key_names import (
    DRAW,
    DRAW_ID,
    FROM_HUB,
    HORIZON,
    ISSUE_DATES,
    LEVEL,
    LEVEL_COLUMNS,
    MODEL,
    MODEL_COLUMNS,
    OUTPUT_TYPE,
    PERIODS_AHEAD,
    SAMPLE_COLUMNS,
    UNDATED,
    VALUE,
    VALUE_COLUMNS,
    Names,
)


def without_chances(y: Table) -> Table:
    """A hub's oracle output also has rows with a 0 or a 1 for each category or threshold."""
    if y.spelled_as(OUTPUT_TYPE) is None:
        return y
    return y.where(~(_is_of_type(y, "pmf") | _is_of_type(y, "cdf")))


def _is_of_type(table: Table, kind: str) -> Array:
    codes, kinds = table.factorized(table.spelled_as(OUTPUT_TYPE))
    return np.array([*(text_of(each) == kind for each in kinds), False])[codes]


def quantiles_and_draws(table: Table, names: Names) -> Table:
    """Of a long table, return those rows, with our own keys."""
    named = {option: getattr(names, option) for option in ("level_col", "value_col", "sample_col")}
    for option, name in named.items():
        if name is not None:
            table.require(name, option)
    if not names.long:
        if any(named.values()):
            raise ValueError(
                "A long table needs value_col, and level_col or sample_col. forecasts has "
                f"{table.columns}."
            )
        return table
    sample = names.sample_col or table.first_of(SAMPLE_COLUMNS)
    level = names.level_col or table.first_of(LEVEL_COLUMNS)
    value = names.value_col or table.first_of(VALUE_COLUMNS)

    if table.spelled_as(OUTPUT_TYPE):
        quantile, draw = (_is_of_type(table, kind) for kind in ("quantile", "sample"))
        table.keys[FROM_HUB] = pd.Series(np.ones(len(table), bool))
    else:
        nowhere = np.zeros(len(table), bool)
        quantile = nowhere if level in (None, sample) else ~table.is_blank(level)
        draw = nowhere if sample is None else ~table.is_blank(sample)
    label = level or sample
    table.keys |= {DRAW_ID: table.series(sample or level), LEVEL: _levels(table, label, quantile)}
    table.stand_ins |= {LEVEL: label, VALUE: value}
    table = table.where(quantile | draw)
    table.keys[VALUE] = pd.Series(table.numbers(value))
    if model := table.first_of(MODEL_COLUMNS):
        table.keys[MODEL], table.stand_ins[MODEL] = table.series(model), model
    return table


def _levels(table: Table, column: Any, quantile: Array) -> pd.Series:
    codes, labels = table.factorized(column)
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    levels = as_typed(np.r_[numbers, np.nan]).round(12)[codes]
    if (wrong := quantile & ~((levels >= 0) & (levels <= 1))).any():
        problem = "which is not a quantile's level, between 0 and 1."
        raise table.error(int(wrong.argmax()), column, problem)
    return pd.Series(np.where(quantile, levels, DRAW))


def with_horizon(table: Table, names: Names) -> Table:
    """Note a hub's horizon, and leave out the targets that have none."""
    if (horizon := table.spelled_as(HORIZON)) is None or names.cutoff_col not in table:
        return table
    if names.time_col not in table:
        origin = table.first_of(ISSUE_DATES) or names.cutoff_col
        table.keys[names.time_col] = table.series(origin)
        table.stand_ins[names.time_col] = table.stand_ins.get(origin, origin)
        table.keys[UNDATED] = pd.Series(np.ones(len(table), bool))
    elif not table.holds_numbers(horizon) and table.first_of(ISSUE_DATES) is None:
        return table  # some other label, such as "short"
    table.keys[PERIODS_AHEAD] = pd.Series(table.numbers(horizon))
    table.stand_ins[PERIODS_AHEAD] = horizon
    return table.where(table.keys[PERIODS_AHEAD].notna().to_numpy())


def has_issue_dates(forecasts: Table, names: Names) -> bool:
    """Whether the column of cutoffs may hold a later date than the last that the model knew."""
    column = text_of(forecasts.stand_ins.get(names.cutoff_col, names.cutoff_col))
    if LEVEL not in forecasts or names.cutoff_col not in forecasts:
        return False
    return column in ISSUE_DATES or (PERIODS_AHEAD in forecasts and column != "cutoff")
