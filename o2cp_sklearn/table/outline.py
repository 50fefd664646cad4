"""A table's outline: the few rows that are enough to settle its ids, calendar and columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .columns import Coded, Part, Table, combined
from .key_names import (
    FOLD,
    LEVEL,
    MODEL,
    MODEL_COLUMNS,
    PERIODS_AHEAD,
    TARGET_LABELS,
    UNDATED,
    VERSION,
    Names,
)
from .times import times

SAMPLED_ROWS, FEWEST_VALUES = 500, 30


class Outline(NamedTuple):
    keys: Part
    sample: Part  # of a wide table of forecasts, with all its columns


def outline(table: Table, names: Names) -> Outline:
    """The keys of each series' ends, and of a row for each distinct date, level, model or label."""
    is_y = table.name == "y"
    others = [VERSION] if is_y else [names.cutoff_col, FOLD, PERIODS_AHEAD, UNDATED]
    clocks = [names.time_col, *(column for column in others if column in table)]
    wanted = np.zeros(len(table), bool)
    wanted[combined([table.coded(column) for column in clocks])[1]] = True

    (dates,) = times([(table, names.time_col)], None)
    named = [names.id_col] * (names.id_col in table)
    series = table.coded(names.id_col) if named else Coded(0 * dates.codes, pd.RangeIndex(1))
    by_series = pd.Series(dates.ranks()).groupby(series.codes)
    wanted[by_series.idxmin()] = wanted[by_series.idxmax()] = True

    kinds = [key for key in (LEVEL, MODEL) if key in table]
    if not (is_y or names.long) and (models := table.first_of(MODEL_COLUMNS)):
        kinds += [models] * (not table.holds_numbers(models))
    labels = _labels(table, names)
    for column in (*kinds, *labels):
        codes, values = table.factorized(column)
        if len(values) == 1 and codes.min() == 0:  # any row shows it
            continue
        own = Coded(codes + 1, pd.RangeIndex(len(values) + 1))
        wanted[combined([own, series] if column in labels else [own])[1]] = True
    keys = table.part(np.flatnonzero(wanted), [*named, *clocks, *kinds, *labels])
    return Outline(keys, keys if is_y or names.long else _sample(table))


def _labels(table: Table, names: Names) -> list[str]:
    """Measurements are no labels, and neither is a `target` that holds the outcome."""
    labels = []
    for name in names.labels:
        column, numbers = table.spelled_as(name), "fiu" if name in TARGET_LABELS else "f"
        if column not in (None, *table.stand_ins.values()):
            labels += [column] * (table.series(column).dtype.kind not in numbers)
    return labels


def _sample(table: Table) -> Part:
    """Evenly spaced rows, and more where a column is mostly empty."""
    even = np.linspace(0, len(table) - 1, min(len(table), SAMPLED_ROWS)).astype(np.int64)
    part, more = table.part(even, table.columns), []
    for column in part.frame.columns[part.frame.count() < min(FEWEST_VALUES, len(even))]:
        more.append(np.flatnonzero(table.series(column).notna())[:FEWEST_VALUES])
    return table.part(np.unique(np.concatenate([even, *more])), table.columns) if more else part
