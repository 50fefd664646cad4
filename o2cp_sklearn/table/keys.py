"""Where a table keeps its ids, dates and outcomes: in columns, in its index, or nowhere."""

from typing import Any

import pandas as pd

from ..calibration.ids import bare
from .columns import Table, combined, text_of
from .key_names import HUB_NAMES, OTHER_NAMES, PERIODS_AHEAD, TARGET_LABELS, Names
from .long_keys import quantiles_and_draws, with_horizon, without_chances


def find_keys(table: Table, names: Names) -> Table:
    """Return the rows that count, answering to `names`, or say which is missing.

    The table may lack the id.
    """
    is_y, hub = table.name == "y", names.long
    if is_y:
        # With no outcome under the usual names, it may be a hub's target data.
        target = table.spelled_as("target")
        has_target = target is not None and table.holds_numbers(target)
        hub |= table.spelled_as(names.target_col) is None and not has_target
        if has_target:  # which a hub's names would take for a label
            _find_key(table, names.target_col, OTHER_NAMES["target_col"])
        table = without_chances(table)
    else:
        table = quantiles_and_draws(table, names)
    for option in ("id_col", "time_col", "target_col" if is_y else "cutoff_col"):
        others = (HUB_NAMES if hub else OTHER_NAMES)[option]
        _find_key(table, getattr(names, option), others)
    if hub and not is_y:
        table = with_horizon(table, names)
    _find_time_in_index(table, names.time_col)

    table.require(names.time_col, "time_col")
    if is_y or names.cutoff_col != "cutoff":
        option = "target_col" if is_y else "cutoff_col"
        table.require(getattr(names, option), option)
    if is_y and names.censored_col is not None:
        _find_key(table, names.censored_col, ())
        table.require(names.censored_col, "censored_col")
    table = _without_empty_rows(table, names)
    if names.id_parts:
        _join_id(table, names)
    return table


def settle_ids(y: Table, forecasts: Table, names: Names, ids: list[Any]) -> None:
    """A table with no id is of the only series that there is, among `ids` and in the other."""
    named = [table for table in (y, forecasts) if names.id_col in table]
    lacking = [table for table in (y, forecasts) if table not in named]
    given = [name for table in named for name in table.coded(names.id_col).values.tolist()]
    for table in named:
        restore_zeros(table, names, [*ids, *given])
    every = set(ids).union(*(table.coded(names.id_col).values.tolist() for table in named))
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
    if all(map(_is_text, own.tolist())):
        return
    texts = {bare(each): each for each in ids if _is_text(each)}
    mended = [each if _is_text(each) else texts.get(bare(each), each) for each in own.tolist()]
    if mended != own.tolist():
        table.set_key(names.id_col, codes, mended)


def _is_text(name: Any) -> bool:
    return all(map(_is_text, name)) if isinstance(name, tuple) else isinstance(name, str)


def _find_key(table: Table, name: str, others: tuple[str, ...]) -> None:
    """If `name` is missing, let a column stand in that a common tool would use."""
    if name not in table and (other := table.first_of((name, *others))):
        table.keys[name], table.stand_ins[name] = table.series(other), other


def _find_time_in_index(table: Table, name: str) -> None:
    """An index of dates is the time. So is one of integers, in the tables of skforecast."""
    counts = table.was_series or "pred" in table or table.columns[:1] == ["level"]
    for level, values in table.keys.copy().items():
        dated = values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
        counted = counts and level is None and values.dtype.kind in "iu"
        if name not in table and (dated or counted):
            table.keys[name], table.stand_ins[name] = values, level


def _without_empty_rows(table: Table, names: Names) -> Table:
    """Leave out rows with nothing in them, and a hub's targets with no date, such as a peak."""
    empty = table.is_blank(names.time_col)
    if not empty.any():
        return table
    if PERIODS_AHEAD in table or not (names.long and table.first_of(TARGET_LABELS)):
        for column in table.columns:
            if not text_of(column).startswith("unnamed: "):  # a saved index numbers empty rows too
                empty = empty & table.is_blank(column)
    return table.where(~empty)


def _join_id(table: Table, names: Names) -> None:
    for part in names.id_parts:
        _find_key(table, part, ())
        table.require(part, "id_col")
    parts = [table.coded(part) for part in names.id_parts]
    codes, first = combined(parts)
    labels = zip(*(part.values[part.codes[first]].tolist() for part in parts), strict=True)
    table.set_key(names.id_col, codes, list(labels))
