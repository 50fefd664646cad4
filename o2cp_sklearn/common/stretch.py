"""A run of dates as the parts of the engine see it. All its arrays are in date order."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from .arrays import Array


class Outcomes(NamedTuple):
    """Observed values. Those that the engine has had before change nothing."""

    series: Array  # (n,)
    position: Array  # (n,)
    y: Array  # (n, d)
    revised: Array | None = None  # (n, H, d) its forecasts with the real X, by step; or NaN
    # In a journal:
    arrived: Array | None = None  # (n,)
    first: Array | None = None  # (n, d) a corrected value as first reported; or NaN
    corrected: Array | None = None  # (n,) how far its series had come by then; or NaN

    def take(self, rows: Array | slice) -> "Outcomes":
        return _taken(self, rows)


class Origins(NamedTuple):
    """Forecasts, one for each series and position."""

    series: Array  # (m,)
    position: Array  # (m,)
    forecast: Array  # (m, H, d)
    spread: Array  # (m, H) half of the model's own interval of SPREAD_COVERAGE, or NaN
    quantiles: Array | None = None  # (m, H, 9) the model's own, less the forecast, or NaN
    covariates: Array | None = None  # (m, H, covariates, 2) as `common.covariates` encodes them
    # In a journal: the sets that the user saw, which are judged in place of those made now.
    center: Array | None = None  # (m, H, d)
    shown: Array | None = None  # (m, H, levels, 3) as `engine.shown` has them
    shown_paths: Array | None = None  # (m, H, levels, 2, 2) the total's and the band's reach
    arrived: Array | None = None  # (m,)

    def take(self, rows: Array | slice) -> "Origins":
        return _taken(self, rows)


Events = TypeVar("Events", Outcomes, Origins)


def no_origins(horizon: int, dimensions: int) -> Origins:
    none, forecast = np.zeros(0, np.int64), np.zeros((0, horizon, dimensions))
    return Origins(none, none, forecast, forecast[..., 0])


def joined(*parts: Events) -> Events:
    """One after the other. A field that only some have is NaN in the rest."""

    def column(fields: tuple[Array | None, ...]) -> Any:
        if not (given := [field for field in fields if field is not None]):
            return None
        shape: tuple[int, ...] = given[0].shape[1:]
        return np.concatenate(
            [
                np.full((len(part.series), *shape), np.nan) if field is None else field
                for part, field in zip(parts, fields, strict=True)
            ]
        )

    parts = tuple(part for part in parts if len(part.series)) or parts[:1]
    return type(parts[0])(*map(column, zip(*parts, strict=True)))


def updated(old: Events, new: Events) -> Events:
    """The events of both. Of two for one series and date, the new one holds."""
    if not len(old.series):
        return new
    repeats = new.take(new.position >= old.position.min())  # often few of many
    return joined(old.take(rows_in(repeats, old) < 0), new)


def rows_in(held: Outcomes | Origins, wanted: Outcomes | Origins) -> Array:
    """For each of `wanted`, the row of `held` with its series and position, or -1."""
    if not len(held.series):
        return np.full(len(wanted.series), -1)
    start = held.position[0]  # positions can be too large for a code
    codes, sought = (date_code(each.series, each.position - start) for each in (held, wanted))
    order = codes.argsort()
    rows = order[codes[order].searchsorted(sought).clip(max=len(codes) - 1)]
    return np.where(codes[rows] == sought, rows, -1)


def date_code(series: Array, position: Array | int) -> Array:
    """One integer for each pair of a series and a date."""
    return np.asarray(position, np.int64) * 2**26 + series


class Due(NamedTuple):
    """Forecasts of one step that meet their outcomes."""

    series: Array  # (k,)
    position: Array  # (k,) of the outcome
    step: Array  # (k,) from 0
    number: Array  # (k,) of the origin, or -1 if that is not in the pool's sample
    forecast: Array  # (k, d)
    y: Array  # (k, d)
    covariates: Array | None = None  # those that the forecast came with
    misreported: Array | None = None  # (k, d) the first report less `y`

    def take(self, rows: Array | slice) -> "Due":
        return _taken(self, rows)


class Turn(NamedTuple):
    """A date at which there is something to judge or to issue, and its rows of a stretch."""

    position: int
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
        events.position.searchsorted(dates, side="right").tolist() for events in (due, origins)
    )
    rows = (map(slice, [0, *each], each) for each in stops)
    return Stretch(outcomes, due, origins, number, list(map(Turn, dates.tolist(), *rows)))


class FlatStretch(NamedTuple):
    """A stretch for compiled loops, in which each dimension of a vector is a series."""

    stops: Array  # (turns + 1, 2) where each turn's errors and origins end, after a row of zeros
    judged: Array  # (k,) the series of each error
    step: Array  # (k,)
    error: Array  # (k,)
    share: Array  # (k,) the errors that aim at one outcome count as one
    issuing: Array  # (m,) the series of each origin


def flattened(stretch: Stretch) -> FlatStretch:
    due, d = stretch.due, stretch.due.y.shape[1]
    stops = [(0, 0), *((turn.due.stop, turn.origins.stop) for turn in stretch.turns)]
    judged, issuing = (
        (each.series[:, None] * d + np.arange(d)).ravel() for each in (due, stretch.origins)
    )
    outcome = date_code(due.series, due.position - due.position[:1])
    _, outcome, count = np.unique(outcome, return_inverse=True, return_counts=True)
    share, error = (1 / count[outcome]).repeat(d), (due.y - due.forecast).ravel()
    return FlatStretch(d * np.array(stops), judged, due.step.repeat(d), error, share, issuing)


def _taken(events: Any, rows: Array | slice) -> Any:
    return events._make([None if field is None else field[rows] for field in events])
