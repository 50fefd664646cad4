"""The calendar of the two tables, and the positions of their dates on it."""

from typing import Any

import numpy as np
import pandas as pd

from ..calendars import Calendar, OffCalendarError, check_order, infer_calendar
from ..calendars.spelling import kind_of
from ..common.arrays import Array
from ..common.notices import quietly, repeat
from .columns import Coded, Table
from .key_names import PERIODS_AHEAD, UNDATED, Names
from .times import times


class Dates:
    """The dates of y, the targets, and the cutoffs if there are any."""

    def __init__(self, y: Table, forecasts: Table, names: Names, known: Calendar | None) -> None:
        self.columns = [(y, names.time_col), (forecasts, names.time_col)]
        self.columns += [(forecasts, names.cutoff_col)] * (names.cutoff_col in forecasts)
        self.known, self.coded = known, times(self.columns, known and known.spelling.dtype)
        check_order(self.coded[0].values, "y")
        self.dtype = known.spelling.dtype if known else self.coded[0].values.dtype
        for (table, column), part in zip(self.columns, self.coded, strict=True):
            if len(table) and kind_of(part.values.dtype) != kind_of(self.dtype):
                kinds = f"{kind_of(part.values.dtype)}, and y has {kind_of(self.dtype)}"
                raise table.error(0, column, f"so the dates do not match: it has {kinds}.")

    def positions(self, calendar: Calendar) -> list[Array]:
        positions = []
        for i, ((table, column), part) in enumerate(zip(self.columns, self.coded, strict=True)):
            try:
                is_issue_date = i == 2 or (i == 1 and UNDATED in table)
                place = calendar.latest if is_issue_date else calendar.positions
                positions.append(place(part.values, table.name)[part.codes])
            except OffCalendarError as error:
                problem = f"so the dates do not match. {error}"
                raise table.error(part.row_of(error.row), column, problem) from None
        if UNDATED in (forecasts := self.columns[1][0]):
            positions[1] = positions[1] + forecasts.numbers(PERIODS_AHEAD).astype(np.int64)
        return positions

    def calendar(self, freq: Any, horizon: int | None) -> Calendar:
        """Working days that forecasts skip are holidays only if the steps make no sense without."""
        calendar, said = quietly(self._calendar, freq, False)
        skipping, more = quietly(self._calendar, freq, True)
        if skipping.holidays != calendar.holidays and self._needs(skipping, calendar, horizon):
            calendar, said = skipping, more
        return repeat(calendar, said)

    def _needs(self, skipping: Calendar, calendar: Calendar, horizon: int | None) -> bool:
        observed, target, *given = self.positions(calendar)
        last = observed.max() if len(observed) else target.min() - 1
        steps = target - (given[0] if given else last)
        if horizon:
            return bool(steps.max() > horizon)
        skipped = len(skipping.holidays) - len(calendar.holidays)
        few = 2 * skipped <= len(np.unique(target[target > last]))
        usual = steps[target <= last].max(initial=0)  # in a backtest
        return few and bool(steps.max() > usual and (usual or calendar.holidays))

    def _calendar(self, freq: Any, ahead: bool) -> Calendar:
        try:
            return self._fitted(self.coded, freq, ahead)
        except OffCalendarError:  # a cutoff may lie between two dates
            try:
                return self._fitted(self.coded[:2], freq, ahead)
            except OffCalendarError:  # `positions` names the row
                return self.known or infer_calendar(self._distinct(self.coded[:1]), freq)

    def _fitted(self, coded: list[Coded], freq: Any, ahead: bool) -> Calendar:
        labels, own = self._distinct(coded), self._distinct(coded[:1])
        past = labels if ahead else labels[labels <= own[-1]] if len(own) else own
        calendar = self.known or infer_calendar(own if len(own) > 2 else labels, freq, past)
        return calendar.extended(past).open_until(labels)

    def _distinct(self, coded: list[Coded]) -> pd.Index:
        zone = getattr(self.dtype, "tz", None)
        parts = [part.values for part in coded if len(part.values)]
        parts = [part.tz_convert(zone) for part in parts] if zone else parts
        first, *others = parts or [pd.Index([], dtype=self.dtype)]
        labels = first.append(others).unique().sort_values()
        return pd.DatetimeIndex(labels, freq=None) if labels.dtype.kind == "M" else labels
