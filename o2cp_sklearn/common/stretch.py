"""A stretch: the dates between two tunings of the network, with their rows in date order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .batch import Cutoffs, Dated, Outcomes, date_code


@dataclass
class Due(Dated):
    """Forecasts of one step that meet their outcomes. `position` is the outcome's."""

    step: Array  # (k,) from 0
    number: Array  # (k,) of the cutoff, or -1 if that is not in the pool's sample
    forecast: Array  # (k, d) that is learned from
    y: Array  # (k, d)
    row: Array  # (k,) among the stretch's open sets
    shown: Array | None = None  # (k, d) the forecast that the user saw, if it was remade since
    covariates: Array | None = None  # those that the forecast came with
    misreported: Array | None = None  # (k, d) the first report less `y`

    @property
    def shown_forecast(self) -> Array:
        return self.forecast if self.shown is None else self.shown


class Date(NamedTuple):
    """A date at which there is something to judge or to issue, and its rows of a stretch."""

    position: int
    due: slice
    cutoffs: slice


class Stretch(NamedTuple):
    """Dates over which the network and the covariates' effects stay as they are."""

    outcomes: Outcomes
    due: Due
    cutoffs: Cutoffs
    number: Array  # of each cutoff, or -1
    dates: list[Date]
    tunes: bool = False  # whether the network is tuned before it
    fits: bool = False  # whether the effects are fitted before it


def stretch_of(outcomes: Outcomes, due: Due, cutoffs: Cutoffs, number: Array) -> Stretch:
    dates = np.unique(np.concatenate([due.position, cutoffs.position, outcomes.position[-1:]]))
    stops = (
        events.position.searchsorted(dates, side="right").tolist() for events in (due, cutoffs)
    )
    rows = (map(slice, [0, *each], each) for each in stops)
    return Stretch(outcomes, due, cutoffs, number, list(map(Date, dates.tolist(), *rows)))


class FlatStretch(NamedTuple):
    """A stretch for compiled loops, in which each dimension of a vector is a series."""

    stops: Array  # (dates + 1, 2) where each date's errors and cutoffs end, after a row of zeros
    judged: Array  # (k,) the series of each error
    step: Array  # (k,)
    error: Array  # (k,)
    share: Array  # (k,) the errors that aim at one outcome count as one
    issuing: Array  # (m,) the series of each cutoff

    @property
    def date_of_errors(self) -> Array:
        """Each one's place (k,) among the stretch's dates."""
        return np.arange(len(self.stops) - 1).repeat(np.diff(self.stops[:, 0]))


def flattened(stretch: Stretch) -> FlatStretch:
    due, d = stretch.due, stretch.due.y.shape[1]
    stops = [(0, 0), *((date.due.stop, date.cutoffs.stop) for date in stretch.dates)]
    judged, issuing = (
        (each.series[:, None] * d + np.arange(d)).ravel() for each in (due, stretch.cutoffs)
    )
    outcome = date_code(due.series, due.position - due.position[:1])
    _, outcome, count = np.unique(outcome, return_inverse=True, return_counts=True)
    share, error = (1 / count[outcome]).repeat(d), (due.y - due.forecast).ravel()
    return FlatStretch(d * np.array(stops), judged, due.step.repeat(d), error, share, issuing)
