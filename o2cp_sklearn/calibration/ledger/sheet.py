"""A view of the ledger: each forecast beside the outcomes that it aimed at."""

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from ...common.arrays import Array
from ...common.batch import UNJUDGED, Events, Outcomes, nearer, per_set
from ...common.compiling import compiled
from ...engine.sets import Judged, Rivals
from ...engine.settings import Settings
from .entries import Entries, Forecasts

SETS_PER_SHEET = 1_000_000
Made = TypeVar("Made", bound=Forecasts)


class Sheet(Generic[Made]):
    """`made` and `outcomes` are in order of series and date. Other arrays start with (m, H)."""

    def __init__(self, made: Made, outcomes: Outcomes) -> None:
        self.made = _by_series(made)
        self.outcomes = _by_series(outcomes)
        self.row = np.full(made.forecast.shape[:2], -1)  # of the outcome that is aimed at
        _find_outcomes(
            self.made.series,
            self.made.position,
            self.outcomes.series,
            self.outcomes.position,
            self.row,
        )

    def of_outcomes(self, column: Array) -> Array:
        """A column of the outcomes for each cutoff and step; NaN where there is none."""
        return np.concatenate([column, np.full((1, *column.shape[1:]), np.nan)]).take(
            self.row, axis=0
        )

    def y(self) -> Array:
        """The values that are judged, with a stand-in for each that is censored."""
        y, stand_in = self.outcomes.y, self.outcomes.stand_in
        if stand_in is not None:
            y = np.where(np.isnan(stand_in)[:, None], y, stand_in[:, None])
        return self.of_outcomes(y)

    def shown_forecast(self) -> Array:
        """The forecasts with the X that they are judged by; NaN for those that are not judged."""
        forecast, revised = self.made.forecast, self.outcomes.revised
        if revised is None:
            return forecast
        revised = revised[self.row, np.arange(forecast.shape[1])]
        forecast = np.where((self.row < 0)[..., None] | np.isnan(revised), forecast, revised)
        return np.where(forecast == UNJUDGED, np.nan, forecast)

    def forecast(self) -> Array:
        """The forecasts that are learned from."""
        shown = self.shown_forecast()
        if self.made.remade is None:
            return shown
        learned = self.made.to_learn_from(shown) + 0 * shown  # NaN where either is
        return learned if self.outcomes.revised is None else nearer(self.y(), learned, shown)

    def errors(self) -> Array:
        """Each value, as it was given, less its forecast; or NaN. Of a vector, the distance."""
        error = self.of_outcomes(self.outcomes.y) - self.forecast()
        return error[..., 0] if error.shape[2] == 1 else np.linalg.norm(error, axis=2)


def judged_on(sheet: Sheet[Entries], settings: Settings, rivals: Rivals | None = None) -> Judged:
    """A row for each cutoff and step. The outcome is NaN where there is none."""
    sets = sheet.made.issued().replace(forecast=per_set(sheet.shown_forecast()))
    y = sets.as_judged(per_set(sheet.y()), settings)
    return Judged(sets, y, per_set(sheet.forecast()) + sets.correction, rivals)


def blocks(series: Array, settings: Settings) -> Iterator[Array]:
    """Cut a list of series into parts that are small enough for one sheet."""
    size = max(SETS_PER_SHEET // (settings.lookback * settings.horizon), 1)
    return (series[first : first + size] for first in range(0, len(series), size))


def _by_series(rows: Events) -> Events:
    return rows.take(np.lexsort((rows.position, rows.series)))


@compiled
def _find_outcomes(series: Array, cutoff: Array, theirs: Array, date: Array, row: Array) -> None:
    first = 0
    for i in range(len(series)):
        while first < len(date) and (theirs[first], date[first]) <= (series[i], cutoff[i]):
            first += 1
        for j in range(first, len(date)):
            step = date[j] - cutoff[i] - 1
            if theirs[j] != series[i] or step >= row.shape[1]:
                break
            row[i, step] = j
