"""Tables as they are saved: nested dicts of arrays, with the rows on their first axis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.arrays import Array

Saved = dict[str, Any]
# Up to format 12, files had these words where the code has the others.
RENAMED = {
    "origin": "cutoff",
    "origins": "cutoffs",
    "last_origin": "last_cutoff",
    "calm": "narrow",
    "wild": "outlier_size",
    "news": "new_errors",
    "landings": "capped",
}
USERS_OWN = ("settings", "layer_one")  # a user's method chooses the keys of its state


def renamed(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    return {
        RENAMED.get(key, key): part if key in USERS_OWN else renamed(part)
        for key, part in saved.items()
    }


def mapped(table: Any, function: Callable[[Array], Array]) -> Any:
    if isinstance(table, dict):
        return {name: mapped(column, function) for name, column in table.items()}
    return None if table is None else function(table)


def taken(table: Saved, rows: Array) -> Saved:
    return mapped(table, lambda column: column[rows])


def only(table: Saved, *names: str) -> Saved:
    return {name: table[name] for name in names if name in table}


def ring(**columns: Array) -> Saved:
    """A ring buffer that holds all its rows, oldest first."""
    return {"columns": columns, "count": len(next(iter(columns.values())))}


def pairs_of(series: Array, position: Array) -> tuple[Array, Array]:
    """Return the distinct pairs (2, n) of a date and a series, in order, and the row of each."""
    pairs, row = np.unique(np.array([position, series], np.int64), axis=1, return_inverse=True)
    return pairs, row.ravel()
