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
from .columns import Table, first_repeat
from .dates import Dates
from .key_names import FOLD, HORIZON, LEVEL_COLUMNS, OUTPUT_TYPE, SAMPLE_COLUMNS, VERSION, Names
from .long_keys import has_issue_dates
from .times import times

ROWS_NOTED = 64  # the bits of an integer


class ForecastRows(NamedTuple):
    """The rows of `forecasts`, as steps of cutoffs. Each series' cutoffs are numbered apart."""

    cutoff_number: Array  # (rows,)
    step: Array  # (rows,) from 1, or less for a row about the past
    series: Array  # (cutoffs,)
    position: Array  # (cutoffs,)
    issued_at: Array  # (cutoffs,) on the clock of the outcomes' versions; inf if that is not known

    def by_cutoff(self, values: Array, horizon: int) -> Array:
        table = np.full((len(self.series), horizon, *values.shape[1:]), np.nan)
        ahead = self.step > 0
        table[self.cutoff_number[ahead], self.step[ahead] - 1] = values[ahead]
        return table

    def by_row(self, values: Array, made: Array, horizon: int) -> Array:
        """Take a value for each step of the cutoffs that were `made`. Others get NaN or False."""
        table = np.full((len(made), horizon), missing(values), values.dtype)
        table[made] = values.reshape(-1, horizon)
        by_row = table[self.cutoff_number, np.maximum(self.step, 1) - 1]
        by_row[self.step < 1] = missing(values)
        return by_row


@dataclass(frozen=True)
class Layout:
    """The series and the calendar met so far."""

    calendar: Calendar
    ids: tuple[Any, ...] = ()
    last: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # each series' last row in y
    lag: int | None = None  # for a hub: the periods from the cutoff to the issue date
    # Which dates have had a row, even one of NaN. Bit k is for k dates before a series' `last`.
    sent: Array = field(default_factory=lambda: np.zeros(0, np.uint64))

    def read(
        self, y: Table, forecasts: Table, names: Names, check: bool = True
    ) -> tuple["Layout", Outcomes, ForecastRows]:
        """Read both tables, whose dates the calendar holds. Also return the next layout.

        Outlines need no `check` for duplicates, and lack the columns that would explain them.
        """
        ids, y_series, series = self._series(y, forecasts, names.id_col)
        calendar = self.calendar
        dates = Dates(y, forecasts, names, calendar)
        y_position, target, *given = dates.positions(calendar)
        standing = _standing_values(y, names, y_series, y_position) if check else slice(None)
        issued = np.zeros(len(target), np.int64)
        if given:
            issued = dates.coded[2].ranks()  # keeps apart the issue dates within one period
        if self.lag and has_issue_dates(forecasts, names):
            given = [given[0] - self.lag]

        after = self.with_ids(ids).after_rows(y_series, y_position)
        last = after.last
        cutoff = given[0] if given else last[series]
        if (unseen := cutoff == NEVER).any():  # a series with no outcome yet
            starts = pd.Series(target).groupby(series).transform("min").to_numpy()
            latest = last.max() if last.max() > NEVER else target.max()
            cutoff = np.where(unseen, np.minimum(starts - 1, latest), cutoff)
        if not given and FOLD in forecasts:  # skforecast's backtest
            starts = pd.Series(target).groupby(forecasts.coded(FOLD).codes).transform("min")
            cutoff = np.minimum(cutoff, starts.to_numpy() - 1)
        early = target <= cutoff
        if early.any() and (not given or early.all()):
            row = int(early.argmax())
            why = (
                ""
                if given
                else f", the series' last date in y, as there is no {names.cutoff_col!r} column"
            )
            problem = f"which is not after its cutoff, {calendar.labels(cutoff[[row]])[0]}{why}."
            raise forecasts.error(row, names.time_col, problem)
        number, first = _numbered(series, cutoff * (issued.max(initial=0) + 1) + issued)
        if check:
            _check_unique(forecasts, names, number, target - cutoff)

        values = y.numbers(names.target_col) if names.target_col in y else np.zeros(len(y))
        censored = y.flags(names.censored_col) if check and names.censored_col is not None else None
        outcomes = Outcomes(y_series, y_position, values[:, None], censored=censored)
        issued_at = np.full(len(first), np.inf)
        if check and VERSION in y:
            outcomes.version, issued_at = _versions(y, dates, first)
        rows = ForecastRows(number, target - cutoff, series[first], cutoff[first], issued_at)
        return after, outcomes.take(standing), rows

    def with_ids(self, ids: tuple[Any, ...]) -> "Layout":
        """The `ids` begin with those so far."""
        more = 0, len(ids) - len(self.ids)
        last = np.pad(self.last, more, constant_values=NEVER)
        return replace(self, ids=ids, last=last, sent=np.pad(self.sent, more))

    def after_rows(self, series: Array, position: Array) -> "Layout":
        last = self.last.copy()
        np.maximum.at(last, series, position)
        sent = self.sent << np.minimum(last - self.last, ROWS_NOTED).astype(np.uint64)
        age = last[series] - position
        recent = age < ROWS_NOTED
        np.bitwise_or.at(sent, series[recent], np.uint64(1) << age[recent].astype(np.uint64))
        return replace(self, last=last, sent=sent)

    def has_row(self, dates: Array) -> Array:
        """(series, dates) for dates that are among the latest `ROWS_NOTED`."""
        age = self.last[:, None] - dates
        bits = self.sent[:, None] >> age.clip(0, ROWS_NOTED).astype(np.uint64)
        return (age >= 0) & (bits & np.uint64(1) > 0)

    def take(self, kept: Array) -> "Layout":
        ids = tuple(compress(self.ids, kept))
        return replace(self, ids=ids, last=self.last[kept], sent=self.sent[kept])

    def export(self) -> dict[str, Any]:
        return vars(self) | {"calendar": self.calendar.export()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Layout":
        calendar = Calendar.restored(state["calendar"])
        return cls(calendar, state["ids"], state["last"], state["lag"], state["sent"])

    def _series(
        self, y: Table, forecasts: Table, column: str
    ) -> tuple[tuple[Any, ...], Array, Array]:
        seen, asked = y.coded(column), forecasts.coded(column)
        new = {*seen.values.tolist(), *asked.values.tolist()}.difference(self.ids)
        # A file with an empty row has made 7 into 7.0.
        new = {int(i) if isinstance(i, float) and i.is_integer() else i for i in new}
        ids = (*self.ids, *sorted(new, key=id_order))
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
    dates, values = pd.factorize(position)
    if pair := first_repeat(group * len(values) + dates):
        raise table.duplicate(*pair, names.time_col)


def _standing_values(y: Table, names: Names, series: Array, position: Array) -> Array | slice:
    """The rows of y that count. Each version of a value does."""
    if VERSION in y:
        (versions,) = times([(y, VERSION)], None)
        series, position = _numbered(series, position)[0], versions.ranks()
    if y.first_of((*LEVEL_COLUMNS, *SAMPLE_COLUMNS, OUTPUT_TYPE, HORIZON)) is None:
        _check_unique(y, names, series, position)
        return slice(None)
    # Oracle output and scoringutils repeat the outcome beside each horizon, type or quantile.
    cell, first = _numbered(series, position)
    values = y.numbers(names.target_col) if names.target_col in y else np.zeros(len(y))
    known = np.flatnonzero(~np.isnan(values))[::-1]
    first[cell[known]] = known
    if (other := np.abs(values - values[first][cell]) > 0).any():
        raise y.duplicate(int(other.argmax()), int(first[cell[other.argmax()]]), names.time_col)
    return first


def _versions(y: Table, dates: Dates, rows: Array) -> tuple[Array, Array]:
    """When each row of y became known, and when these `rows` of the forecasts were issued."""
    (versions,) = times([(y, VERSION)], dates.dtype)
    issued_at = np.full(len(rows), np.inf)
    # With no cutoffs, or with versions that are only numbered, a forecast has seen the latest.
    for cutoffs in dates.coded[2:]:
        if len(y) and (versions.values.dtype.kind == "i") == (cutoffs.values.dtype.kind == "i"):
            issued_at = _on_one_clock(cutoffs.values, dates.dtype)[cutoffs.codes[rows]]
    return _on_one_clock(versions.values, dates.dtype)[versions.codes], issued_at


def _on_one_clock(labels: pd.Index, dtype: Any) -> Array:
    """Integers as they are, and else seconds on the local clock. A period counts at its end."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp(how="end")
    if not isinstance(labels, pd.DatetimeIndex):
        return labels.to_numpy(float)
    if labels.tz is not None:
        labels = labels.tz_convert(getattr(dtype, "tz", None) or labels.tz).tz_localize(None)
    return labels.to_numpy("M8[us]").astype(np.int64) / 1e6


def id_order(name: Any) -> Any:
    """Numbers sort before text, in each part of an id."""
    parts = name if isinstance(name, tuple) else (name,)
    return [(isinstance(part, str), part) for part in parts]
