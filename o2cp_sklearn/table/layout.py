"""Which series and position each row of the two tables belongs to."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calendars import Calendar
from ..common.arrays import NEVER, Array
from ..common.batch import Outcomes
from ..common.resize import missing
from .columns import Table
from .dates import Dates
from .keys import FOLD, Names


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

    def by_row(self, values: Array, made: Array, horizon: int) -> Array:
        """Take a value for each step of the origins that were `made`. Others get NaN or False."""
        table = np.full((len(made), horizon), missing(values), values.dtype)
        table[made] = values.reshape(-1, horizon)
        return table[self.origin, self.step - 1]


@dataclass(frozen=True)
class Layout:
    """The series and the calendar met so far."""

    calendar: Calendar
    ids: tuple[Any, ...] = ()
    last: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # each series' last row in y

    def read(self, y: Table, forecasts: Table, names: Names) -> tuple["Layout", Outcomes, Rows]:
        """Check both tables, whose dates the calendar holds. Also return the next layout."""
        ids, y_series, series = self._series(y, forecasts, names.id_col)
        calendar = self.calendar
        y_position, target, *given = Dates(y, forecasts, names, calendar).positions(calendar)
        _check_unique(y, names, y_series, y_position)

        last = np.r_[self.last, np.full(len(ids) - len(self.ids), NEVER)].astype(np.int64)
        np.maximum.at(last, y_series, y_position)
        cutoff = given[0] if given else last[series]
        if (unseen := cutoff == NEVER).any():  # a series with no outcome yet
            starts = pd.Series(target).groupby(series).transform("min").to_numpy()
            latest = last.max() if last.max() > NEVER else target.max()
            cutoff = np.where(unseen, np.minimum(starts - 1, latest), cutoff)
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
        origin, first = _numbered(series, cutoff)
        _check_unique(forecasts, names, origin, target - cutoff)

        values = y.numbers(names.target_col) if names.target_col in y else np.zeros(len(y))
        outcomes = Outcomes(y_series, y_position, values[:, None])
        rows = Rows(origin, target - cutoff, series[first], cutoff[first])
        return replace(self, ids=ids, last=last), outcomes, rows

    def take(self, kept: Array) -> "Layout":
        return replace(self, ids=tuple(compress(self.ids, kept)), last=self.last[kept])

    def export(self) -> dict[str, Any]:
        return vars(self) | {"calendar": self.calendar.export()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Layout":
        return cls(Calendar.restored(state["calendar"]), state["ids"], state["last"])

    def _series(
        self, y: Table, forecasts: Table, column: str
    ) -> tuple[tuple[Any, ...], Array, Array]:
        seen, asked = y.coded(column), forecasts.coded(column)
        new = {*seen.values.tolist(), *asked.values.tolist()}.difference(self.ids)
        ids = (*self.ids, *sorted(new, key=lambda name: (isinstance(name, str), name)))
        number = {name: i for i, name in enumerate(ids)}
        y_series, series = (
            np.array([number[name] for name in part.values.tolist()], np.int64)[part.codes]
            for part in (seen, asked)
        )
        return ids, y_series, series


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
            f"a duplicate of row {table.numbering[first[numbers[row]]]} for the series "
            f"{ids.values.tolist()[ids.codes[row]]!r}. Keep one of them, or if they are of "
            "different series, name their column with id_col."
        )
        raise table.error(row, names.time_col, problem)
