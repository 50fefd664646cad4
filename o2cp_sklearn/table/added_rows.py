"""Where rows name their model, the mixture gets rows too. Each starts as a copy of a model's."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from ..calibration.combining import COMBINED
from ..common.arrays import Array
from .appending import appended
from .columns import Table
from .stacking import Stack

COMPARED_ROWS = 1000


def rows_to_add(
    stack: Stack, rows: Array, cell: Array, columns: dict[Any, Array], model_col: Any
) -> pd.DataFrame:
    """A row for each distinct `cell` of these `rows`, under the number of the row that it copies.

    `columns` have a value for each of the `rows`. A column that is NaN throughout is to be blank.
    """
    _, first, same = np.unique(cell, return_index=True, return_inverse=True)
    table, copied = stack.table, rows[first][same]
    # What differs between the models, such as a team's name, is not true of the mixture.
    other = np.flatnonzero(stack.model.codes[rows] != stack.model.codes[copied])
    other = other[:: len(other) // COMPARED_ROWS + 1]
    keys = {*stack.wide.columns, *table.stand_ins.values(), *stack.id_parts}
    blank = {}
    for column in (c for c in table.users_columns if c in table and c not in keys):
        one, another = (
            table.series(column).iloc[each[other]].map(repr).to_numpy(str)
            for each in (rows, copied)
        )
        if (one != another).any():
            blank[column] = np.nan
    own = {column: values[first] for column, values in columns.items()}
    return pd.DataFrame(blank | own | {model_col: COMBINED}, table.numbering[rows[first]])


def with_rows(frame: Any, added: pd.DataFrame | None) -> Any:
    """Put the `added` rows, whose index holds places in the user's `frame`, at its end."""
    if added is None or not len(added):
        return frame
    added = added.sort_index()
    places, blank = added.index.to_numpy(), added.columns[added.isna().all()]
    if isinstance(frame, pd.DataFrame):
        named = [name for name in frame.index.names if name is not None and name not in frame]
        rows = Table("forecasts", frame).rows_of(places, [*named, *frame.columns])
        for name in added.columns.difference(blank, sort=False):
            rows[name] = added[name].where(
                added[name].notna(), rows[name] if rows[name].dtype == bool else np.nan
            )
        for name in (name for name in blank if rows[name].dtype.kind not in "iub"):
            rows[name] = rows[name].where(np.zeros(len(rows), bool))
        is_numbered = named or frame.index.dtype.kind in "iu"
        return appended(
            frame,
            rows.reset_index(drop=True) if is_numbered else rows.set_axis(frame.index[places]),
        )

    own = nw.from_native(frame, eager_only=True)
    labels = [name for name in added if (added[name] == COMBINED).all()]
    own = own.with_columns(
        nw.col(name).cast(nw.String) for name in labels if own.schema[name] != nw.Categorical
    )
    columns = []
    for name, values in added.items():
        given = values.astype(object).where(values.notna(), None).tolist()
        columns.append(nw.new_series(name, given, own.schema[name], backend=own.implementation))
    return nw.concat([own, own[places].with_columns(*columns)]).to_native()
