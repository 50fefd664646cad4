"""A run of dates as the parts of the engine see it. All its arrays are in date order."""

from typing import NamedTuple

import numpy as np

from .arrays import Array


class Outcomes(NamedTuple):
    """Observed values. Those that the engine has had before change nothing."""

    series: Array  # (n,)
    position: Array  # (n,)
    y: Array  # (n, d)

    def take(self, rows: Array | slice) -> "Outcomes":
        return Outcomes(*(field[rows] for field in self))


class Origins(NamedTuple):
    """Forecasts, one for each series and position."""

    series: Array  # (m,)
    position: Array  # (m,)
    forecast: Array  # (m, H, d)
    spread: Array  # (m, H) half of the model's own interval of SPREAD_COVERAGE, or NaN
    quantiles: Array | None = None  # (m, H, 9) the model's own, less the forecast, or NaN
    covariates: Array | None = None  # (m, H, covariates, 2) as `common.covariates` encodes them

    def take(self, rows: Array | slice) -> "Origins":
        return Origins._make(None if field is None else field[rows] for field in self)


class Due(NamedTuple):
    """Forecasts of one step that meet their outcomes."""

    series: Array  # (k,)
    position: Array  # (k,) of the outcome
    step: Array  # (k,) from 0
    number: Array  # (k,) of the origin, or -1 if that is not in the pool's sample
    forecast: Array  # (k, d)
    y: Array  # (k, d)
    covariates: Array | None = None  # those that the forecast came with

    def take(self, rows: Array | slice) -> "Due":
        return Due._make(None if field is None else field[rows] for field in self)


class Turn(NamedTuple):
    """A date at which there is something to judge or to issue, and its rows of a stretch."""

    position: int
    outcomes: slice  # all since the turn before
    due: slice
    origins: slice


class Stretch(NamedTuple):
    outcomes: Outcomes
    due: Due
    origins: Origins
    number: Array  # of each origin, or -1
    turns: list[Turn]


def stretch_of(outcomes: Outcomes, due: Due, origins: Origins, number: Array) -> Stretch:
    dates = np.unique(np.concatenate([due.position, origins.position, outcomes.position[-1:]]))
    stops = (
        events.position.searchsorted(dates, side="right").tolist()
        for events in (outcomes, due, origins)
    )
    rows = (map(slice, [0, *each], each) for each in stops)
    return Stretch(outcomes, due, origins, number, list(map(Turn, dates.tolist(), *rows)))
