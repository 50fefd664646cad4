"""The columns of a pandas or polars table, read and checked. An error names the row."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype

from ..calendars import advice_on_repeated
from ..common.arrays import HUGE, Array
from ..common.covariates import encode
from ..common.resize import missing

# Text with more distinct fractions than a version would have is a model with a stray word.
SAMPLE, FRACTION, FEW_LABELS = 1000, r"\s*-?[\d.,' ]*[.,]\d+(?:e[+-]?\d+)?\s*", 10
UTC_OFFSET = r"(?<=\d\d:\d\d)(\S*?)(?:Z|[+-]\d\d(?::?\d\d)?)$"


class Coded(NamedTuple):
    """A column as its distinct values, and which of them each row holds."""

    codes: Array
    values: pd.Index

    def ranks(self) -> Array:
        """The place of each row's value among the distinct ones, in ascending order."""
        return self.values.argsort().argsort()[self.codes]

    def row_of(self, value: int) -> int:
        return int((self.codes == value).argmax())


def is_dask(frame: Any) -> bool:
    return hasattr(frame, "__dask_graph__") and hasattr(frame, "npartitions")


def text_of(name: Any) -> str:
    """A name, less what files change."""
    return str(name).strip().casefold()


def combined(parts: list[Coded]) -> tuple[Array, Array]:
    """Number the distinct combinations of several columns, and give each one's first row."""
    codes, count = parts[0].codes.astype(np.int64), len(parts[0].values)
    for part in parts[1:]:
        if count * len(part.values) >= 2**63:
            codes, count = pd.factorize(codes)[0], len(codes)
        codes *= len(part.values)
        codes += part.codes
        count *= len(part.values)
    codes, distinct = pd.factorize(codes, size_hint=min(count, SAMPLE))
    # They are numbered as they first come, so each first row is a new maximum.
    return codes, np.maximum.accumulate(codes).searchsorted(np.arange(len(distinct)))


def first_repeat(cells: Array) -> tuple[int, int] | None:
    """The first row that repeats an earlier one, and that one."""
    if (index := pd.Index(cells)).is_unique:
        return None
    again = int(index.duplicated().argmax())
    return again, int((cells == cells[again]).argmax())


class Table:
    """A user's frame, which is never changed. A part of one has the `numbering` of its rows."""

    def __init__(self, name: str, frame: Any, numbering: Array | None = None) -> None:
        self.was_series = isinstance(frame, pd.Series)
        if self.was_series:
            frame = frame.to_frame("target" if name == "y" else frame.name or "pred")
        try:
            self.frame = nw.from_native(frame, eager_only=True)
        except TypeError:
            raise TypeError(
                f"{name} must be a pandas or polars DataFrame, got {type(frame).__name__}."
            ) from None
        except ValueError as error:
            raise ValueError(f"{name} must have distinct column names. {error}") from None
        self.name, self.native, self.columns = name, frame, list(self.frame.columns)
        self.numbering = pd.RangeIndex(len(self.frame)) if numbering is None else numbering
        self._factorized: dict[Any, tuple[Array, pd.Index]] = {}
        self._converted: dict[Any, pd.Series] = {}  # from polars
        self.keys: dict[Any, pd.Series] = {}  # that are in the index, or under another name
        self.stand_ins: dict[Any, Any] = {}  # those other names, by key
        self.users_columns = self.columns  # a part of a table may hold others
        self.index_names: list[Any] = []  # of the user's frame
        if isinstance(frame, pd.DataFrame):
            self.index_names = list(frame.index.names)
            for i, level in enumerate(frame.index.names):
                if level not in self.columns:
                    self.keys[level] = pd.Series(frame.index.get_level_values(i))

    def __contains__(self, column: Any) -> bool:
        return column in self.keys or column in self.columns

    def __len__(self) -> int:
        return len(self.frame)

    def spelled_as(self, name: Any) -> Any:
        """The column of that name, whatever its case and the spaces around it; or None."""
        found = (each for each in self.columns if text_of(each) == text_of(name))
        return name if name in self else next(found, None)

    def first_of(self, names: Iterable[Any]) -> Any:
        return next((found for found in map(self.spelled_as, names) if found is not None), None)

    def require(self, column: str, option: str) -> None:
        if column not in self:
            raise ValueError(
                f"{self.name} has no column {column!r}, only {self.columns}. Name the right one "
                f"with {option}.{self._header_advice()}"
            )

    def _header_advice(self) -> str:
        if any(re.search("[;\t|]", str(column)) for column in self.columns):
            return " The file seems to have another separator: give it to read_csv as sep."
        if 2 * sum(str(c).startswith("Unnamed: ") for c in self.columns) >= len(self.columns) > 0:
            return " The header seems to be further down the file: read it with skiprows."
        return ""

    def duplicate(self, row: int, first: int, column: Any) -> ValueError:
        """Say what tells two rows apart, since that is often a key that was not named."""
        own = {
            name: self.series(name).iloc[[first, row]]
            for name in self.users_columns
            if name in self
        }
        apart = [name for name, pair in own.items() if pair.astype(str).nunique() > 1]
        problem = f"a duplicate of row {self.numbering[first]} for the same series."
        problem += f" They differ in {apart}." if apart else " Keep one of them."
        dates = pd.Index(self.series(column).iloc[np.r_[row, : min(len(self), SAMPLE)]].unique())
        if infer_dtype(dates) == "string" and not re.search(UTC_OFFSET, dates[0]):
            dates = pd.to_datetime(dates, format="ISO8601", errors="coerce")
        problem += advice_on_repeated(dates)
        problem += " If they are of different series, list the columns that say so in id_col."
        if self.name != "y":
            problem += (
                " For a row per quantile or draw, name level_col or sample_col, and value_col. For "
                "a row per model, call its column 'model', and keep one column of forecasts."
            )
        return self.error(row, column, problem)

    def set_key(self, name: Any, codes: Array, labels: list[Any]) -> None:
        """Give each row the label of its code."""
        places, distinct = pd.factorize(pd.Series(labels, dtype=object))
        kinds = pd.Index(distinct, dtype=object, tupleize_cols=False)
        self.keys[name] = pd.Series(pd.Categorical.from_codes(places[codes], kinds))
        self._factorized.pop(name, None)

    def where(self, kept: Array) -> "Table":
        """Those rows, with the numbers that they have here."""
        if kept.all():
            return self
        columns = [*self.columns, *(key for key in self.keys if key is not None)]
        return table_of(self.name, [self.part(np.flatnonzero(kept), columns)])

    def part(self, rows: Array, columns: Iterable[Any]) -> "Part":
        return Part(
            self.rows_of(rows, columns), self.stand_ins, self.users_columns, self.index_names
        )

    def error(self, row: int, column: str, problem: str) -> ValueError:
        value = self.series(column).iloc[row]
        shown = repr(value) if isinstance(value, str) else value
        where = f"{self.name}, row {self.numbering[row]}: {self.stand_ins.get(column) or column}"
        return ValueError(f"{where} is {shown}, {problem}")

    def factorized(self, column: Any) -> tuple[Array, pd.Index]:
        """As `coded`, with the code -1 for a gap."""
        if column not in self._factorized:
            codes, values = pd.factorize(self.series(column))
            if isinstance(values, pd.CategoricalIndex):
                values = values.astype(values.categories.dtype)
            self._factorized[column] = codes.astype(np.int32), values
        return self._factorized[column]

    def coded(self, column: Any) -> Coded:
        codes, values = self.factorized(column)
        if codes.min(initial=0) < 0:
            raise self.error(int(codes.argmin()), column, "but every row needs one.")
        return Coded(codes, values)

    def is_blank(self, column: Any) -> Array:
        """Which rows have a gap, or only spaces."""
        codes, values = self.factorized(column)
        blank = np.zeros(len(values), bool)
        if values.dtype.kind in "OU":
            blank = np.asarray(values.astype(str).str.strip() == "")
        return np.r_[blank, True][codes]

    def as_floats(self, column: Any) -> Array:
        """With NaN for all that is no number, where `numbers` would name it."""
        return pd.to_numeric(self.series(column), errors="coerce").to_numpy(float, na_value=np.nan)

    def rows_of(self, rows: Array, columns: Iterable[Any]) -> pd.DataFrame:
        """Return those rows in pandas, with their numbers as the index."""
        frame = pd.DataFrame({column: self.series(column).iloc[rows] for column in columns})
        return frame.set_axis(self.numbering[rows])

    def covariate(self, column: str) -> Array:
        self.require(column, "covariates")
        return encode(column, self.series(column))

    def numbers(self, column: str, *, infinite: bool = False) -> Array:
        series = self.series(column)
        if not is_numeric_dtype(series) or series.dtype.kind == "c":
            kinds = ("integer", "floating", "decimal", "boolean")
            given = series.dropna().astype(object)
            text = given[[infer_dtype([value]) not in kinds for value in given]]
            if len(text):
                unreadable = text[pd.to_numeric(text.astype(str), errors="coerce").isna()]
                row = (unreadable if len(unreadable) else text).index[0]
                problem = "which is text or otherwise not a real number."
                if re.search(r"\d,\d", str(series[row])):
                    problem += " Say what its comma means, with decimal or thousands in read_csv."
                raise self.error(row, column, problem)
        values = series.to_numpy(dtype=float, na_value=np.nan)
        if not infinite and (wild := np.abs(values) > HUGE).any():
            problem = f"which is infinite or beyond {HUGE:g}; use NaN for a missing value."
            raise self.error(int(wild.argmax()), column, problem)
        return values

    def flags(self, column: str) -> Array:
        """True or false, also as 1 or 0. A gap is false."""
        series = self.series(column)
        given = series.astype(object).where(series.notna(), False)
        if (wrong := ~given.isin([False, True]).to_numpy()).any():
            raise self.error(int(wrong.argmax()), column, "which is neither true nor false.")
        return given.to_numpy(bool)

    def holds_numbers(self, column: str) -> bool:
        """Whether it does, with at most a stray word among them."""
        series = self.series(column)
        if series.dtype != object:
            return bool(is_numeric_dtype(series) and not is_bool_dtype(series))
        return bool(
            series.dropna()[:SAMPLE].map(lambda v: isinstance(v, float | Decimal)).mean() > 0.5
        )

    def numeric(self, columns: list[str]) -> list[str]:
        """Those with numbers, or with text that looks measured, which `numbers` will refuse."""

        def looks_measured(column: str) -> bool:
            sample = self.series(column).dropna()[:SAMPLE]
            if not len(sample) or infer_dtype(sample) != "string":
                return False
            fractions = sample[sample.str.fullmatch(FRACTION)]
            return bool(len(fractions) > len(sample) / 2 and fractions.nunique() > FEW_LABELS)

        return [c for c in columns if self.holds_numbers(c) or looks_measured(c)]

    def with_columns(self, columns: dict[Any, Array], rows: Array) -> Any:
        """Return the user's frame with `columns`, which are of the `rows` at those places."""
        columns = {name: self._filled(name, values, rows) for name, values in columns.items()}
        if isinstance(self.native, pd.DataFrame):
            return assigned(self.native, columns)
        backend = self.frame.implementation
        added = (nw.new_series(name, values, backend=backend) for name, values in columns.items())
        nulled = (each.fill_nan(None) if each.dtype.is_float() else each for each in added)
        return self.frame.with_columns(*nulled).to_native()

    def _filled(self, column: Any, values: Array, rows: Array) -> Array:
        """The other rows keep what they had."""
        if len(rows) == len(self):
            return values
        full = np.full(len(self), missing(values), values.dtype)
        if column in self.columns:
            full = self.series(column).to_numpy(values.dtype, copy=True, na_value=missing(values))
        full[rows] = values
        return full

    def series(self, column: str) -> pd.Series:
        """Return a column as pandas holds it, numbered by row."""
        if column in self.keys:
            return self.keys[column]
        if isinstance(self.native, pd.DataFrame):
            return self.native[column].reset_index(drop=True)
        if column not in self._converted:
            own = self.frame[column]
            values = pd.Series(own.to_list() if own.dtype.is_nested() else own.to_numpy())
            zone = getattr(own.dtype, "time_zone", None)
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
            self._converted[column] = values
        return self._converted[column]


class Part(NamedTuple):
    """Some rows of a table, in a form that can travel to another process."""

    frame: pd.DataFrame  # whose index holds the numbers of the user's rows
    stand_ins: dict[Any, Any]
    users_columns: list[Any]
    index_names: list[Any]


def table_of(name: str, parts: Sequence[Part]) -> Table:
    frames = [part.frame for part in parts]
    frame = pd.concat([each for each in frames if len(each)] or frames[:1])
    table = Table(name, frame.reset_index(drop=True), frame.index.to_numpy())
    table.stand_ins, table.users_columns = parts[0].stand_ins.copy(), parts[0].users_columns
    table.index_names = parts[0].index_names
    return table


def assigned(frame: pd.DataFrame, columns: dict[Any, Array]) -> pd.DataFrame:
    """As `assign`, for names that need not be text."""
    frame, known = frame.copy(deep=False), {*frame.columns}
    for name in (name for name in columns if name in known):
        frame[name] = columns[name]
    # Added one by one, a hundred columns would leave the frame in as many pieces.
    new = {name: values for name, values in columns.items() if name not in known}
    whole = pd.concat([frame, pd.DataFrame(new, frame.index)], axis=1) if new else frame
    whole.attrs, whole.columns.names = frame.attrs, frame.columns.names
    return whole
