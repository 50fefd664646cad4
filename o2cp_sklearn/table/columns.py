"""The columns of a pandas or polars table, read and checked. An error names the row."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype

from ..common.arrays import HUGE, Array

BOUND = re.compile(r"(.+)-(lo|hi)-(\d+(?:\.\d*)?)")
UTC_OFFSET = r"(?<=\d\d:\d\d)(\S*?)(?:Z|[+-]\d\d(?::?\d\d)?)$"


class Coded(NamedTuple):
    """A column as its distinct values, and which of them each row holds."""

    codes: Array
    values: pd.Index

    def row_of(self, value: int) -> int:
        return int((self.codes == value).argmax())


class Table:
    """A user's frame, which is never changed."""

    def __init__(self, name: str, frame: Any) -> None:
        try:
            self.frame = nw.from_native(frame, eager_only=True)
        except TypeError:
            raise TypeError(
                f"{name} must be a pandas or polars DataFrame, got {type(frame).__name__}."
            ) from None
        except ValueError as error:
            raise ValueError(f"{name} must have distinct column names. {error}") from None
        self.name, self.native, self.columns = name, frame, list(self.frame.columns)

    def __len__(self) -> int:
        return len(self.frame)

    def require(self, column: str, option: str) -> None:
        if column not in self.columns:
            raise ValueError(
                f"{self.name} has no column {column!r}, only {self.columns}. Name the right one "
                f"with {option}; if it is in the index, use reset_index()."
            )

    def error(self, row: int, column: str, problem: str) -> ValueError:
        value = self._series(column).iloc[row]
        shown = repr(value) if isinstance(value, str) else value
        return ValueError(f"{self.name}, row {row}: {column} is {shown}, {problem}")

    def coded(self, column: str) -> Coded:
        codes, values = pd.factorize(self._series(column))
        if (codes < 0).any():
            raise self.error(int(codes.argmin()), column, "but every row needs one.")
        if isinstance(values, pd.CategoricalIndex):
            values = values.astype(values.categories.dtype)
        return Coded(codes, values)

    def numbers(self, column: str) -> Array:
        series = self._series(column)
        if not is_numeric_dtype(series) or series.dtype.kind == "c":
            kinds = ("integer", "floating", "decimal", "boolean")
            given = series.dropna().astype(object)
            text = given[[infer_dtype([value]) not in kinds for value in given]]
            if len(text):
                unreadable = text[pd.to_numeric(text.astype(str), errors="coerce").isna()]
                row = (unreadable if len(unreadable) else text).index[0]
                raise self.error(row, column, "which is text or otherwise not a real number.")
        values = series.to_numpy(dtype=float, na_value=np.nan)
        if (wild := np.abs(values) > HUGE).any():
            problem = f"which is infinite or beyond {HUGE:g}; use NaN for a missing value."
            raise self.error(int(wild.argmax()), column, problem)
        return values

    def models(self, other_columns: Iterable[str]) -> list[str]:
        """The columns of numbers, even with a stray word, that are no other column or bound."""
        others = set(other_columns)
        names = [name for name in self.columns if name not in others]
        return [n for n in names if not BOUND.fullmatch(str(n)) and _numeric(self._series(n))]

    def own_levels(self, model: str) -> dict[float, tuple[str, str]]:
        """The coverage of each interval that came with `model`, and its two columns."""
        found = (BOUND.fullmatch(str(name)) for name in self.columns)
        levels = {m[3] for m in found if m and m[1] == str(model) and 0 < float(m[3]) < 100}
        pairs = {float(n) / 100: (f"{model}-lo-{n}", f"{model}-hi-{n}") for n in levels}
        return {level: pair for level, pair in pairs.items() if set(pair) <= set(self.columns)}

    def with_columns(self, columns: dict[str, Array]) -> Any:
        if isinstance(self.native, pd.DataFrame):
            return self.native.assign(**columns)
        backend = self.frame.implementation
        added = (nw.new_series(name, values, backend=backend) for name, values in columns.items())
        return self.frame.with_columns(*added).to_native()

    def _series(self, column: str) -> pd.Series:
        """Return a column as pandas holds it, numbered by row."""
        if isinstance(self.native, pd.DataFrame):
            return self.native[column].reset_index(drop=True)
        series = self.frame[column]
        values = pd.Series(series.to_numpy())
        zone = getattr(series.dtype, "time_zone", None)
        return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def _numeric(series: pd.Series) -> bool:
    if series.dtype.kind != "O" or isinstance(series.dtype, pd.CategoricalDtype):
        return bool(is_numeric_dtype(series) and not is_bool_dtype(series))
    sample = series.dropna().iloc[:1000].astype(str)
    fractions = pd.to_numeric(sample, errors="coerce").notna() & sample.str.contains(r"\.")
    return bool(fractions.mean() > 0.5)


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
        problem = "which is not an integer, a date, or ISO text like the others, as in 2024-01-31."
        raise table.error(coded.row_of(bad.argmax()), column, problem)
    if wall[0] == text[0]:
        return dates, None
    return pd.to_datetime(text, format="ISO8601", utc=True), dates
