"""Columns of time, as integers, periods or dates."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .columns import UTC_OFFSET, Coded, Table


def times(columns: list[tuple[Table, str]], known: Any) -> list[Coded]:
    """Read columns of time as integers, periods or dates. `known` is the dtype of earlier calls."""
    coded = [table.coded(column) for table, column in columns]
    dtypes = [known, *(part.values.dtype for part in coded)]
    zone = next((dtype.tz for dtype in dtypes if getattr(dtype, "tz", None)), None)
    parsed = [_parsed(*column, part) for column, part in zip(columns, coded, strict=True)]
    local = [wall for _, wall in parsed if wall is not None]
    # Text gives offsets and no zone. Whole days then go by the local clock, and hours by UTC.
    if local and zone is None and known is None:
        clock = local[0].append(local[1:])
        zone = "UTC" if (clock - clock.normalize()).nunique() > 1 else None
    indexes = (i if wall is None else i.tz_convert(zone) if zone else wall for i, wall in parsed)
    return [Coded(part.codes, index) for part, index in zip(coded, indexes, strict=True)]


def _parsed(table: Table, column: str, coded: Coded) -> tuple[pd.Index, pd.Index | None]:
    """Return the labels, and their local times if they are text with a UTC offset."""
    values, kind = coded.values, infer_dtype(coded.values)
    if kind == "period" or not len(values):
        return values, None
    if kind == "integer" or (kind == "floating" and (values % 1 == 0).all()):
        return values.astype(np.int64), None
    if kind == "datetime64" or values.dtype.kind == "M":
        return pd.DatetimeIndex(
            values.tolist()
            if values.dtype != np.dtype("M8[ns]") and isinstance(values.dtype, pd.ArrowDtype)
            else values
        ), None
    text = values.astype(str).str.strip()
    wall = text.str.replace(UTC_OFFSET, r"\1", regex=True)
    dates = pd.to_datetime(wall, format="ISO8601", errors="coerce")
    bad = dates.isna() | (kind == "floating") | ((wall == text) != (wall[0] == text[0]))
    if bad.any():
        problem = (
            "which is not an integer, a date, or ISO text like the others, as in 2024-01-31. Parse "
            "it with pd.to_datetime, and give the format, or for Excel's day numbers the cutoff."
        )
        raise table.error(coded.row_of(bad.argmax()), column, problem)
    if wall[0] == text[0]:
        return dates, None
    return pd.to_datetime(text, format="ISO8601", utc=True), dates
