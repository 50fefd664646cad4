"""Where a table keeps its ids, dates and outcomes: in columns, in its index, or nowhere."""

from typing import Any, NamedTuple

import pandas as pd

from .columns import Table

# Those of Chronos and AutoGluon, and skforecast's.
OTHER_NAMES = {
    "id_col": ("item_id", "level"),
    "time_col": ("timestamp",),
    "target_col": ("target",),
}
FOLD = "fold"


class Names(NamedTuple):
    """The columns, under the names of their options."""

    id_col: str
    time_col: str
    target_col: str
    cutoff_col: str


def find_keys(y: Table, forecasts: Table, names: Names, ids: tuple[Any, ...]) -> None:
    """Make both tables answer to `names`, or say which is missing. `ids` are the series so far."""
    needed = [(y, option) for option in names._fields[:3]]
    needed += [(forecasts, option) for option in names._fields[:2]]
    for table, option in needed:
        find_key(table, getattr(names, option), option)
    lacking = [table for table in (y, forecasts) if names.id_col not in table]
    if lacking and (names.id_col == "unique_id" or len(lacking) == 1):
        others = (t.coded(names.id_col).values for t in (y, forecasts) if names.id_col in t)
        only, *more = set(ids).union(*others) or [0]
        for table in () if more else lacking:
            table.keys[names.id_col] = pd.Series([only] * len(table))
    for table, option in needed:
        table.require(getattr(names, option), option)
    if names.cutoff_col != "cutoff":
        forecasts.require(names.cutoff_col, "cutoff_col")


def find_key(table: Table, name: str, option: str) -> None:
    """If `name` is missing, let a column stand in that a common tool would use."""
    found = [other for other in OTHER_NAMES[option] if other in table]
    if option == "time_col":
        found += [level for level, values in table.keys.items() if _are_dates(values)]
    if name not in table and found:
        table.keys[name] = table.series(found[0])
        table.stand_ins.append(found[0])


def _are_dates(values: pd.Series) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
