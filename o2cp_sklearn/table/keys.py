"""Where a table keeps its ids, dates and outcomes: in columns, in its index, or nowhere."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calibration.ids import bare
from .columns import Table, combined, text_of
from .long import find_long_form

# The names of Chronos, AutoGluon and skforecast.
OTHER_NAMES = {
    "id_col": ("item_id", "level"),
    "time_col": ("timestamp",),
    "target_col": ("target",),
    "cutoff_col": (),
}
# Forecast hubs and scoringutils have further ones. In a hub, `target` is a label and no outcome.
HUB_NAMES = {
    "id_col": (*OTHER_NAMES["id_col"], "location"),
    "time_col": (*OTHER_NAMES["time_col"], "target_end_date", "target_date", "date"),
    "target_col": ("observation", "observed", "true_value", "value"),
    "cutoff_col": ("reference_date", "origin_date", "forecast_date"),
}
FOLD, HORIZON, VERSION = "fold", "horizon", "as_of"
# Columns that we add to a hub's table. The first holds its `horizon` as numbers. The second marks
# a table with no target date, whose dates are then the issue date plus the horizon.
PERIODS_AHEAD, UNDATED = "the horizon", "no target date"


class Names(NamedTuple):
    """The columns, under the names of their options."""

    id_col: str  # for an id of several columns, a name for all of them
    time_col: str
    target_col: str
    cutoff_col: str
    level_col: str | None = None
    value_col: str | None = None
    sample_col: str | None = None  # of a long table
    censored_col: str | None = None
    id_parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, params: dict[str, Any]) -> "Names":
        names = cls(*(params.get(option) for option in OPTIONS))  # type: ignore[arg-type]
        if isinstance(params.get("sample_col"), list | tuple):
            names = names._replace(sample_col=None)
        if isinstance(parts := params["id_col"], list | tuple):
            if not parts or len(set(parts)) < len(parts):
                raise ValueError(f"id_col must name distinct columns, got {parts!r}.")
            several = len(parts) > 1
            whole = " and ".join(map(str, parts)) if several else parts[0]
            names = names._replace(id_col=whole, id_parts=tuple(parts) if several else ())
        return names


OPTIONS = Names._fields[:-1]


def find_keys(table: Table, names: Names) -> Table:
    """Return the rows that count, answering to `names`, or say which is missing.

    The table may lack the id.
    """
    is_y = table.name == "y"
    if is_y:
        # With no outcome under the usual names, it may be a hub's target data.
        named, target = table.spelled_as(names.target_col), table.spelled_as("target")
        hub = named is None and not (target and table.holds_numbers(target))
    else:
        hub, table = find_long_form(table, names.level_col, names.value_col, names.sample_col)
    for option in ("id_col", "time_col", "target_col" if is_y else "cutoff_col"):
        others = (HUB_NAMES if hub else OTHER_NAMES)[option]
        _find_key(table, getattr(names, option), others)
    if hub and not is_y:
        table = _with_hub_dates(table, names)
    if names.id_parts:
        _join_id(table, names)
    _find_time_in_index(table, names.time_col)

    table.require(names.time_col, "time_col")
    if is_y or names.cutoff_col != "cutoff":
        option = "target_col" if is_y else "cutoff_col"
        table.require(getattr(names, option), option)
    if is_y and names.censored_col is not None:
        _find_key(table, names.censored_col, ())
        table.require(names.censored_col, "censored_col")
    return table


def settle_ids(y: Table, forecasts: Table, names: Names, ids: list[Any]) -> None:
    """A table with no id is of the only series that there is, among `ids` and in the other."""
    named = [table for table in (y, forecasts) if names.id_col in table]
    lacking = [table for table in (y, forecasts) if table not in named]
    for table in named:
        restore_zeros(
            table, names, [*ids, *(i for t in named for i in t.coded(names.id_col).values)]
        )
    every = set(ids).union(*(table.coded(names.id_col).values for table in named))
    if lacking and (names.id_col == "unique_id" or named):
        only, *more = every or [0]
        for table in () if more else lacking:
            table.keys[names.id_col] = pd.Series([only] * len(table))
    for table in lacking:
        table.require(names.id_col, "id_col")


def restore_zeros(table: Table, names: Names, ids: list[Any]) -> None:
    """Give a hub's locations their spelling among `ids`. A CSV with no "US" reads "01" as 1."""
    source = table.stand_ins.get(names.id_col, names.id_col)
    if names.id_col not in table or "location" not in map(text_of, (source, *names.id_parts)):
        return
    codes, own = table.coded(names.id_col)
    texts = {bare(each): each for each in ids if _is_text(each)}
    mended = [each if _is_text(each) else texts.get(bare(each), each) for each in own.tolist()]
    if mended != own.tolist():
        table.set_key(names.id_col, codes, mended)


def _is_text(name: Any) -> bool:
    return all(map(_is_text, name)) if isinstance(name, tuple) else isinstance(name, str)


def _find_key(table: Table, name: str, others: tuple[str, ...]) -> None:
    """If `name` is missing, let a column stand in that a common tool would use."""
    found = [table.spelled_as(each) for each in (name, *others)]
    if name not in table and (other := next(filter(None, found), None)):
        table.keys[name], table.stand_ins[name] = table.series(other), other


def _find_time_in_index(table: Table, name: str) -> None:
    """An index of dates is the time. So is one of integers, in the tables of skforecast."""
    counts = table.was_series or "pred" in table or table.columns[:1] == ["level"]
    for level, values in table.keys.copy().items():
        dated = values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
        counted = counts and level is None and values.dtype.kind in "iu"
        if name not in table and (dated or counted):
            table.keys[name], table.stand_ins[name] = values, level


def _with_hub_dates(table: Table, names: Names) -> Table:
    """Leave out the targets that have no date, such as a season's peak, and note the horizon."""
    issued = text_of(table.stand_ins.get(names.cutoff_col, names.cutoff_col))
    _find_key(table, HORIZON, ())
    by_horizon = (
        HORIZON in table and names.cutoff_col in table and issued in HUB_NAMES["cutoff_col"]
    )
    if by_horizon and names.time_col not in table:
        table.keys[names.time_col] = table.series(names.cutoff_col)
        table.keys[UNDATED] = pd.Series(np.ones(len(table), bool))
    if by_horizon:
        table.keys[PERIODS_AHEAD] = pd.Series(table.numbers(HORIZON))
        table = table.where(table.keys[PERIODS_AHEAD].notna().to_numpy())
    return table


def _join_id(table: Table, names: Names) -> None:
    for part in names.id_parts:
        _find_key(table, part, ())
        table.require(part, "id_col")
    parts = [table.coded(part) for part in names.id_parts]
    codes, first = combined(parts)
    labels = zip(*(part.values[part.codes[first]].tolist() for part in parts), strict=True)
    table.set_key(names.id_col, codes, list(labels))
