"""The few rows of a table that decide its series, its calendar and its horizon."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .columns import Table, times
from .keys import FOLD, Names


def outline(table: Table, names: Names) -> pd.DataFrame:
    """The keys of a row for each distinct date and cutoff, and of each series' first and last."""
    clocks = [names.time_col, *(c for c in (names.cutoff_col, FOLD) if c in table)]
    clocks = clocks[:1] if table.name == "y" else clocks
    kinds = np.zeros(len(table), np.int64)
    for column in clocks:
        codes, values = table.coded(column)
        kinds = pd.factorize(kinds * len(values) + codes)[0]
    wanted = ~pd.Index(kinds).duplicated()

    (dates,) = times([(table, names.time_col)], None)
    rank = pd.Series(dates.values.argsort().argsort()[dates.codes])
    named = [names.id_col] * (names.id_col in table)
    by_series = rank.groupby(table.coded(names.id_col).codes if named else 0 * kinds)
    wanted[by_series.idxmin()] = wanted[by_series.idxmax()] = True
    return table.rows_of(np.flatnonzero(wanted), named + clocks)


def table_of(name: str, parts: Sequence[pd.DataFrame]) -> Table:
    """Join frames whose index holds the numbers of the user's rows."""
    frame = pd.concat([part for part in parts if len(part)] or parts[:1])
    return Table(name, frame.reset_index(drop=True), frame.index.to_numpy())
