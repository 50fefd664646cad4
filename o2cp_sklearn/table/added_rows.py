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
    add = _to_pandas if isinstance(frame, pd.DataFrame) else _to_polars
    return add(frame, added.sort_index())


def _to_pandas(frame: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    places = added.index.to_numpy()
    named = [name for name in frame.index.names if name is not None and name not in frame]
    rows = Table("forecasts", frame).rows_of(places, [*named, *frame.columns])
    for name, values in added.items():
        kind = rows[name].dtype.kind
        if values.notna().any():
            rows[name] = values.where(values.notna(), False).astype(bool) if kind == "b" else values
        elif kind not in "iub":  # a gap would change the type of the user's whole column
            rows[name] = rows[name].where(values.notna())
    if named or frame.index.dtype.kind in "iu":
        return appended(frame, rows.reset_index(drop=True))
    return appended(frame, rows.set_axis(frame.index[places]))


def _to_polars(frame: Any, added: pd.DataFrame) -> Any:
    own, columns = nw.from_native(frame, eager_only=True), []
    for name, values in added.items():
        # The user's column must be able to hold the mixture's name, or its fractions.
        dtype = own.schema[name]
        if (values == COMBINED).all() and dtype != nw.Categorical:
            dtype = nw.String()
        elif dtype.is_integer() and values.notna().any():
            dtype = nw.Float64()
        own = own.with_columns(nw.col(name).cast(dtype))
        given = values.astype(object).where(values.notna(), None).tolist()
        columns.append(nw.new_series(name, given, dtype, backend=own.implementation))
    return nw.concat([own, own[added.index.to_numpy()].with_columns(*columns)]).to_native()
