"""Which series and position each row of the two tables belongs to."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calendars import Calendar, OffCalendarError, check_gap, infer_calendar, warn_if_far
from ..calendars.spelling import kind_of
from ..common.arrays import LATE_ROWS, NEVER, Array
from ..common.stretch import Outcomes
from .columns import Coded, Table, times
from .keys import FOLD, Names, find_keys


class Rows(NamedTuple):
    """The rows of `forecasts`, as steps of origins."""

    origin: Array  # (rows,)
    step: Array  # (rows,) from 1
    series: Array  # (origins,)
    position: Array  # (origins,)

    def by_origin(self, values: Array, horizon: int) -> Array:
        table = np.full((len(self.series), horizon, *values.shape[1:]), np.nan)
        table[self.origin, self.step - 1] = values
        return table


@dataclass(frozen=True)
class Layout:
    """The series and the calendar met so far."""

    ids: tuple[Any, ...] = ()
    calendar: Calendar | None = None
    last: Any = ()  # the position of each series' last row in y

    def read(
        self, y: Table, forecasts: Table, names: Names, freq: Any
    ) -> tuple["Layout", Outcomes, Rows]:
        """Check both tables, and return the layout that includes them."""
        find_keys(y, forecasts, names, self.ids)
        ids, y_series, series = self._series(y, forecasts, names.id_col)
        columns = [(y, names.time_col), (forecasts, names.time_col)]
        columns += [(forecasts, names.cutoff_col)] * (names.cutoff_col in forecasts)
        calendar, (y_position, target, *given) = self._positions(columns, freq)
        _check_unique(y, names, y_series, y_position)

        last = np.r_[self.last, np.full(len(ids) - len(self.ids), NEVER)].astype(np.int64)
        np.maximum.at(last, y_series, y_position)
        cutoff = given[0] if given else last[series]
        if not given and FOLD in forecasts:  # skforecast's backtest
            starts = pd.Series(target).groupby(forecasts.coded(FOLD).codes).transform("min")
            cutoff = np.minimum(cutoff, starts.to_numpy() - 1)
        if (early := target <= cutoff).any():
            row = int(early.argmax())
            why = (
                ""
                if given
                else f", the series' last date in y, as there is no {names.cutoff_col!r} column"
            )
            problem = f"which is not after its cutoff, {calendar.labels(cutoff[[row]])[0]}{why}."
            raise forecasts.error(row, names.time_col, problem)
        self._check_span(calendar, y_position, cutoff, forecasts, names)
        origin, first = _numbered(series, cutoff)
        _check_unique(forecasts, names, origin, target - cutoff)

        values = y.numbers(names.target_col)
        outcomes = Outcomes(y_series, y_position, values[:, None])
        rows = Rows(origin, target - cutoff, series[first], cutoff[first])
        return replace(self, ids=ids, calendar=calendar, last=last), outcomes, rows

    def export(self) -> dict[str, Any]:
        return vars(self) | {"calendar": self.calendar and self.calendar.export()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Layout":
        return cls(state["ids"], Calendar.restored(state["calendar"]), state["last"])

    def _series(
        self, y: Table, forecasts: Table, column: str
    ) -> tuple[tuple[Any, ...], Array, Array]:
        seen, asked = y.coded(column), forecasts.coded(column)
        known = set(self.ids)
        new = [name for name in seen.values.tolist() if name not in known]
        ids = (*self.ids, *sorted(new, key=lambda name: (isinstance(name, str), name)))
        number = {name: i for i, name in enumerate(ids)}
        y_series, series = (
            np.array([number.get(name, -1) for name in part.values.tolist()], np.int64)[part.codes]
            for part in (seen, asked)
        )
        if (series < 0).any():
            problem = f"and y has never had that series. The ids must match; y has {list(ids[:3])}."
            raise forecasts.error(int(series.argmin()), column, problem)
        if twins := {str(name) for name in self.ids} & {str(name) for name in new}:
            row = seen.row_of(int(seen.values.astype(str).isin(twins).argmax()))
            raise y.error(row, column, "whose type does not match that of the same id before.")
        return ids, y_series, series

    def _positions(
        self, columns: list[tuple[Table, str]], freq: Any
    ) -> tuple[Calendar, list[Array]]:
        calendar = self.calendar
        coded = times(columns, calendar and calendar.spelling.dtype)
        dtype = calendar.spelling.dtype if calendar else coded[0].values.dtype
        for (table, column), part in zip(columns, coded, strict=True):
            if len(table) and kind_of(part.values.dtype) != kind_of(dtype):
                kinds = f"{kind_of(part.values.dtype)}, and y has {kind_of(dtype)}"
                raise table.error(0, column, f"so the dates do not match: it has {kinds}.")
        try:
            calendar = self._calendar(coded, dtype, freq)
        except OffCalendarError:  # a cutoff may lie between two dates
            calendar = self._calendar(coded[:2], dtype, freq, strict=False)
        positions = []
        for i, ((table, column), part) in enumerate(zip(columns, coded, strict=True)):
            try:
                place = calendar.positions if i < 2 else calendar.latest
                positions.append(place(part.values, table.name)[part.codes])
            except OffCalendarError as error:
                problem = f"so the dates do not match. {error}"
                raise table.error(part.row_of(error.row), column, problem) from None
        return calendar, positions

    def _calendar(self, coded: list[Coded], dtype: Any, freq: Any, strict: bool = True) -> Calendar:
        """Unless `strict`, labels that do not fit are left for `positions` to name by their row."""
        calendar, labels = self.calendar, _distinct(coded, dtype)
        try:
            if calendar is None:
                own = _distinct(coded[:1], dtype)
                calendar = infer_calendar(own if len(own) > 2 else labels, freq, labels)
            return calendar.extended(labels)
        except OffCalendarError as error:
            if strict:
                raise
            if calendar is None:
                raise ValueError(f"The dates of the two tables do not match. {error}") from None
            return calendar

    def _check_span(
        self, calendar: Calendar, observed: Array, cutoff: Array, forecasts: Table, names: Names
    ) -> None:
        dates = np.unique(np.r_[pd.unique(observed), pd.unique(cutoff), self.last[:0]]).astype(int)
        if self.calendar:
            known = int(self.last.max())
            check_gap(calendar, np.r_[known, dates[dates > known]])
            warn_if_far(calendar, known, dates)
            return
        check_gap(calendar, dates)
        warn_if_far(calendar, dates[max(len(dates) - 4, 0)], dates)
        if cutoff.max() < observed.min() - 1 or cutoff.min() > observed.max() + LATE_ROWS:
            first, last = calendar.labels(np.array([observed.min(), observed.max()]))
            problem = f"so the dates do not match: y runs from {first} to {last}."
            raise forecasts.error(0, names.time_col, problem)


def _distinct(coded: list[Coded], dtype: Any) -> pd.Index:
    zone = getattr(dtype, "tz", None)
    parts = [part.values for part in coded if len(part.values)] or [pd.Index([], dtype=dtype)]
    parts = [part.tz_convert(zone) for part in parts] if zone else parts
    labels = parts[0].append(parts[1:]).unique().sort_values()
    return pd.DatetimeIndex(labels, freq=None) if labels.dtype.kind == "M" else labels


def _numbered(group: Array, position: Array) -> tuple[Array, Array]:
    """Number the distinct pairs in ascending order, and give each one's first row."""
    dates, values = pd.factorize(position, sort=True)
    _, first, numbers = np.unique(
        group * len(values) + dates, return_index=True, return_inverse=True
    )
    return numbers, first


def _check_unique(table: Table, names: Names, group: Array, position: Array) -> None:
    numbers, first = _numbered(group, position)
    if len(first) < len(numbers):
        row = int((first[numbers] != np.arange(len(numbers))).argmax())
        ids = table.coded(names.id_col)
        problem = (
            f"a duplicate of row {first[numbers[row]]} for the series "
            f"{ids.values.tolist()[ids.codes[row]]!r}. Keep one of them, or if they are of "
            "different series, name their column with id_col."
        )
        raise table.error(row, names.time_col, problem)
