"""Labels besides the id, such as a hub's `target`. A series must have the same in both tables."""

import re
from typing import Any

import pandas as pd

from ..calibration.ids import bare
from .columns import Table, text_of
from .key_names import TARGET_LABELS, Names

# By column and series. A column has None if it changes with the date, as a season does.
Labels = dict[str, dict[Any, Any] | None]
HORIZON_IN_A_TARGET = re.compile(r"^-?\d+ (wk|day) ahead ")  # as the COVID-19 hubs have it


def matched(held: Labels, y: Table, forecasts: Table, names: Names) -> Labels:
    """Return the labels so far, with those in two outlines. Refuse a series that has two."""
    held = held.copy()
    for name in names.labels:
        seen, asked = (_pairs(table, name, names) for table in (y, forecasts))
        known = held.get(name, {})
        if known is None or (name not in TARGET_LABELS and seen["id"].duplicated().any()):
            held[name] = None
            continue
        held[name] = known = known.copy()
        for table, pairs in ((y, seen), (forecasts, asked)):
            for row, series, label in pairs.itertuples():
                first = known.setdefault(series, label)
                if first != label and _gist(first) != _gist(label):
                    raise _mismatch(table, row, table.spelled_as(name), first, names)
    return held


def _pairs(table: Table, name: str, names: Names) -> pd.DataFrame:
    if (column := table.spelled_as(name)) is None:
        return pd.DataFrame(columns=["id", "label"])
    pairs = pd.DataFrame({"id": table.series(names.id_col), "label": table.series(column)})
    return pairs.dropna().drop_duplicates()


def _gist(label: Any) -> str:
    return str(bare(HORIZON_IN_A_TARGET.sub("", text_of(label))))


def _mismatch(table: Table, row: int, column: Any, other: Any, names: Names) -> ValueError:
    ids = [*names.id_parts] or [table.stand_ins.get(names.id_col, names.id_col)]
    problem = (
        f"but other rows of its series have {other!r}, and a forecast must be judged by its own "
        f"outcome. Keep the rows of one {column} in both tables, or give both that column and pass "
        f"id_col={[*ids, column]}. If it does not tell series apart, drop it."
    )
    return table.error(row, column, problem)
