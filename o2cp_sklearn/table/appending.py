"""Puts rows, such as those of the sums, at the end of the user's frame, whatever kind that is."""

from typing import Any

import narwhals as nw
import pandas as pd

from ..calibration.ids import SUMMED
from .columns import is_dask


def appended(frame: Any, rows: pd.DataFrame) -> Any:
    """A column that `rows` lacks is missing in them. One of ids comes to hold text too."""
    if not len(rows):
        return frame
    if isinstance(frame, pd.DataFrame):
        return _to_pandas(frame, rows)
    if is_dask(frame):
        return _to_dask(frame, rows)
    own = nw.from_native(frame, eager_only=True)
    columns = []
    for name, values in rows.items():
        if _holds_ids(values):
            own, values = own.with_columns(nw.col(name).cast(nw.String)), values.astype(str)
        given = values.astype(object).where(values.notna(), None).tolist()
        dtype = nw.Float64 if values.dtype.kind == "f" else own.schema[name]
        if dtype == nw.Float64:
            own = own.with_columns(nw.col(name).cast(dtype))
        column = nw.new_series(name, given, backend=own.implementation)
        columns.append(column.cast(dtype).to_frame())
    return nw.concat([own, nw.concat(columns, how="horizontal")], how="diagonal").to_native()


def _to_pandas(frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name in rows and name not in frame]
    if levels:  # the keys are in the index
        names = frame.index.names
        whole = _to_pandas(frame.reset_index(), rows)
        return whole.set_index(list(whole.columns[: len(names)])).rename_axis(names)

    frame, rows = frame.copy(deep=False), rows.copy()
    for name in rows.columns.intersection(frame.columns):
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            new = pd.Index(rows[name].dropna().unique()).difference(frame[name].cat.categories)
            frame[name] = frame[name].cat.add_categories(new)
            rows[name] = rows[name].astype(frame[name].dtype)
        elif isinstance(frame[name].dtype, pd.StringDtype):
            rows[name] = rows[name].astype(frame[name].dtype)
    if frame.index.dtype.kind in "iu" and len(frame):
        rows.index = rows.index + frame.index.max() + 1
    return pd.concat([frame, rows])


def _to_dask(frame: Any, rows: pd.DataFrame) -> Any:
    """All partitions get the types that the last one needs."""
    import dask
    import dask.dataframe as dd

    parts = frame.to_delayed()
    sample = parts[-1].compute()
    last = _to_pandas(sample, rows).iloc[len(sample) :]
    kinds = {name: kind for name, kind in last.dtypes.items() if kind != sample[name].dtype}
    kinds = {name: "category" if kind == "category" else kind for name, kind in kinds.items()}
    parts = [*(part.astype(kinds) for part in parts), dask.delayed(last)]
    with dask.config.set({"dataframe.convert-string": False}):  # which would turn 7 into "7"
        return dd.from_delayed(parts, meta=last.iloc[:0], verify_meta=False)


def _holds_ids(values: pd.Series) -> bool:
    return values.dtype.kind == "O" and bool((values == SUMMED).any())
