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

    @classmethod
    def of(cls, params: dict[str, Any]) -> "Names":
        return cls(*(params[option] for option in cls._fields))


def find_keys(table: Table, names: Names) -> Table:
    """Make a table answer to `names`, or say which is missing. It may lack the id."""
    for option in names._fields[: 3 if table.name == "y" else 2]:
        _find_key(table, getattr(names, option), option)
        if option != "id_col":
            table.require(getattr(names, option), option)
    if table.name != "y" and names.cutoff_col != "cutoff":
        table.require(names.cutoff_col, "cutoff_col")
    return table


def name_sole_series(y: Table, forecasts: Table, names: Names, ids: list[Any]) -> None:
    """A table with no id is of the only series that there is, among `ids` and in the other."""
    lacking = [table for table in (y, forecasts) if names.id_col not in table]
    if lacking and (names.id_col == "unique_id" or len(lacking) == 1):
        others = (t.coded(names.id_col).values for t in (y, forecasts) if names.id_col in t)
        only, *more = set(ids).union(*others) or [0]
        for table in () if more else lacking:
            table.keys[names.id_col] = pd.Series([only] * len(table))
    for table in lacking:
        table.require(names.id_col, "id_col")


def _find_key(table: Table, name: str, option: str) -> None:
    """If `name` is missing, let a column stand in that a common tool would use."""
    found = [other for other in OTHER_NAMES[option] if other in table]
    if option == "time_col":
        found += [level for level, values in table.keys.items() if _are_dates(values)]
    if name not in table and found:
        table.keys[name] = table.series(found[0])
        table.stand_ins.append(found[0])


def _are_dates(values: pd.Series) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
