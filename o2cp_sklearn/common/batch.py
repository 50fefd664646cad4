"""The user's data as the engine takes them: series are numbers, and dates are positions."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .arrays import Array
from .rows import Rows, joined

# In place of a revised forecast: the set is dropped, as neither a hit nor a miss.
UNJUDGED = np.inf


@dataclass
class Dated(Rows):
    """Rows that each belong to one series and date."""

    series: Array  # (n,)
    position: Array  # (n,)


@dataclass
class Outcomes(Dated):
    """Observed values. One that the engine has had before changes nothing."""

    axes: ClassVar = {"revised": "step"}

    y: Array  # (n, d)
    previous: Array | None = None  # (n, d) the value that the door had for this date, or NaN
    revised: Array | None = None  # (n, H, d) its forecasts with the real X, by step; or NaN
    censored: Array | None = None  # (n,) whether the real value was more than `y`
    was_censored: Array | None = None  # (n,) the same of `previous`
    # The log adds these:
    arrived: Array | None = None  # (n,) the date from which its age counts
    first_report: Array | None = None  # (n, d) of a value that was corrected, or NaN
    corrected_at: Array | None = None  # (n,) how far its series had come by then, or NaN


@dataclass
class Reach(Rows):
    """How far sets go from their centres."""

    axes: ClassVar = {"below": "level", "above": "level"}

    below: Array  # (n, levels)
    above: Array  # (n, levels)

    def unless(self, replaced: Array, other: "Reach") -> "Reach":
        below = np.where(replaced, other.below, self.below)
        return Reach(below, np.where(replaced, other.above, self.above))


@dataclass
class Shown(Rows):
    """Sets as the user saw them. They are judged in place of those that a replay makes."""

    axes: ClassVar = {"extrapolated": "level", "counted": "level"}
    nested: ClassVar = {"reach": Reach, "total": Reach, "band": Reach}

    center: Array  # (n, d)
    reach: Reach
    extrapolated: Array  # (n, levels)
    counted: Array  # (n, levels) false where no finite set was shown
    total: Reach | None = None
    band: Reach | None = None


@dataclass
class Cutoffs(Dated):
    """Forecasts of all H steps, each made at one date."""

    axes: ClassVar = {
        **dict.fromkeys(("forecast", "spread", "quantiles", "covariates", "shown"), "step"),
        "intervals": "step level",
    }
    nested: ClassVar = {"shown": Shown}

    forecast: Array  # (m, H, d)
    spread: Array  # (m, H) half of the model's own interval of SPREAD_COVERAGE, or NaN
    quantiles: Array | None = None  # (m, H, 9) the model's own, less the forecast, or NaN
    covariates: Array | None = None  # (m, H, covariates, 2) as `common.covariates` encodes them
    intervals: Array | None = None  # (m, H, levels, 2) its own bounds less the forecast, or NaN
    # The log adds these:
    arrived: Array | None = None  # (m,) the date from which its age counts
    shown: Shown | None = None  # whose columns start with (m, H)


class Batch(NamedTuple):
    """All that a door produces.

    After a correction, the estimator can make its recent forecasts again from the right values.
    Those come as `remade`, and replace the ones in the log.
    """

    outcomes: Outcomes
    cutoffs: Cutoffs
    remade: "Batch | None" = None

    @classmethod
    def empty(cls, horizon: int, dimensions: int, covariates: int) -> "Batch":
        none, forecast = np.zeros(0, np.int64), np.zeros((0, horizon, dimensions))
        known = np.zeros((0, horizon, covariates, 2)) if covariates else None
        cutoffs = Cutoffs(none, none, forecast, forecast[..., 0], covariates=known)
        return cls(Outcomes(none, none, forecast[:, 0]), cutoffs)

    def take(self, outcomes: Array | slice, cutoffs: Array | slice) -> "Batch":
        return Batch(self.outcomes.take(outcomes), self.cutoffs.take(cutoffs))


Events = TypeVar("Events", Outcomes, Cutoffs)


def updated(old: Events, new: Events) -> Events:
    """The rows of both. Of two for one series and date, the new one holds."""
    if not len(old):
        return new
    repeats = new.take(new.position >= old.position.min())  # often few of many
    return joined([old.take(rows_in(repeats, old) < 0), new])


def rows_in(held: Dated, wanted: Dated) -> Array:
    """For each of `wanted`, the row of `held` with its series and position, or -1."""
    if not len(held):
        return np.full(len(wanted), -1)
    start = held.position[0]  # positions can be too large for a code
    codes, sought = (date_code(each.series, each.position - start) for each in (held, wanted))
    order = codes.argsort()
    rows = order[np.minimum(codes[order].searchsorted(sought), len(codes) - 1)]
    return np.where(codes[rows] == sought, rows, -1)


def date_code(series: Array, position: Array | int) -> Array:
    """One integer for each pair of a series and a date."""
    return np.asarray(position, np.int64) * 2**26 + series


def per_set(column: Array) -> Array:
    """From (cutoffs, H, ...) to a row for each cutoff and step."""
    return column.reshape(len(column) * column.shape[1], *column.shape[2:])


def per_cutoff(column: Array, horizon: int) -> Any:
    """The reverse of `per_set`."""
    return column.reshape(len(column) // horizon, horizon, *column.shape[1:])


def rows_of_steps(cutoffs: Array, horizon: int) -> Array:
    """The rows that `per_set` gives to these rows of the cutoffs."""
    return (cutoffs[:, None] * horizon + np.arange(horizon)).ravel()
