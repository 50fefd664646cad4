"""A table's outline: the few rows that are enough to settle its ids, calendar and horizon."""

import numpy as np
import pandas as pd

from .columns import Part, Table, combined, times
from .keys import FOLD, PERIODS_AHEAD, UNDATED, VERSION, Names
from .long import LEVEL


def outline(table: Table, names: Names) -> Part:
    """The keys of a row for each distinct date, cutoff and level, and each series' ends."""
    others = [VERSION] if table.name == "y" else [names.cutoff_col, FOLD, PERIODS_AHEAD, UNDATED]
    clocks = [names.time_col, *(column for column in others if column in table)]
    wanted, levels = np.zeros(len(table), bool), [LEVEL] * (LEVEL in table)
    for columns in filter(None, (clocks, levels)):
        wanted[combined([table.coded(column) for column in columns])[1]] = True

    (dates,) = times([(table, names.time_col)], None)
    rank = pd.Series(dates.ranks())
    named = [names.id_col] * (names.id_col in table)
    by_series = rank.groupby(table.coded(names.id_col).codes if named else 0 * dates.codes)
    wanted[by_series.idxmin()] = wanted[by_series.idxmax()] = True
    return table.part(np.flatnonzero(wanted), named + clocks + levels)
