"""The user's data as the engine takes them: series are numbers, and dates are positions."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .arrays import TINY, Array
from .rows import Rows, joined

# In place of a revised or remade forecast: nothing is learned from the set.
UNJUDGED = np.inf
N_QUANTILES = 9


@dataclass
class Dated(Rows):
    """Rows that each belong to one series and date."""

    series: Array  # (n,)
    position: Array  # (n,)


@dataclass
class Outcomes(Dated):
    """Observed values. The ledger tells which are new, which are repeats and which correct one."""

    axes: ClassVar = {"revised": "step"}

    y: Array  # (n, d)
    revised: Array | None = None  # (n, H, d) its forecasts with the real X, by step; or NaN
    censored: Array | None = None  # (n,) whether the real value was more than `y`
    version: Array | None = None  # (n,) when the value became known, or NaN
    # The ledger adds these. Each is NaN where it does not apply.
    stand_in: Array | None = None  # (n,) what was judged in place of a censored value
    first_report: Array | None = None  # (n, d) of a value that was corrected
    corrected_at: Array | None = None  # (n,) how far its series had come by then

    @property
    def known(self) -> Array:
        return ~np.isnan(self.y.sum(axis=1))


@dataclass
class Reach(Rows):
    """How far sets go from their centres."""

    axes: ClassVar = {"below": "level", "above": "level"}

    below: Array  # (n, levels)
    above: Array  # (n, levels)

    def unless(self, replaced: Array, other: "Reach") -> "Reach":
        below = np.where(replaced, other.below, self.below)
        return Reach(below, np.where(replaced, other.above, self.above))

    def unit(self) -> Array:
        """Take sets (m, H, levels), and return each cutoff's furthest finite reach; else 1."""
        both = np.abs(np.stack([self.below, self.above], axis=1))
        furthest = both.max(axis=(1, 2, 3), where=np.isfinite(both), initial=0)
        return np.where(furthest > 0, furthest, 1)


@dataclass
class Distribution(Rows):
    """Of the errors of some forecasts, before either layer has had its say. It may be NaN."""

    unit: Array  # (...) the usual size of an error
    quantiles: Array  # (..., 9) in that unit, at the network's levels
    unvouched: Array  # (...) whether they rest on almost nothing of the series' own

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Distribution":
        quantiles = np.full((*shape, N_QUANTILES), np.nan, np.float32)
        return cls(np.full(shape, np.nan), quantiles, np.zeros(shape, bool))

    @classmethod
    def in_units(cls, quantiles: Array, unit: Array, unvouched: Array) -> "Distribution":
        """Take quantiles in the data's units."""
        quantiles = quantiles / np.maximum(unit, TINY)[..., None]
        return cls(unit, quantiles.astype(np.float32), unvouched)


@dataclass
class Cutoffs(Dated):
    """Forecasts of all H steps, each made at one date."""

    axes: ClassVar = {
        **dict.fromkeys(("forecast", "spread", "quantiles", "covariates", "remade"), "step"),
        "intervals": "step level",
        "limits": "step",
    }
    nested: ClassVar = {"distribution": Distribution}

    forecast: Array  # (m, H, d)
    spread: Array  # (m, H) half of the model's own interval of SPREAD_COVERAGE, or NaN
    quantiles: Array | None = None  # (m, H, 9) the model's own, less the forecast, or NaN
    covariates: Array | None = None  # (m, H, covariates, 2) as `common.covariates` encodes them
    intervals: Array | None = None  # (m, H, levels, 2) its own bounds less the forecast, or NaN
    remade: Array | None = None  # (m, H, d) to learn from in place of `forecast`; see `Remade`
    limits: Array | None = None  # (m, H, 2) the lowest and the highest value, besides `support`
    # The ledger adds split conformal, which is both a rival and a candidate:
    split: Array | None = None  # (m, H, levels) its radius; NaN before its first error
    split_errors: Array | None = None  # (m, H) how many errors that rests on
    plain: Array | None = None  # (m, H, 9) as quantiles of the error; see `distribution/plain.py`
    distribution: Distribution | None = None  # (m, H) a mixture's, in place of one that is learned


@dataclass
class Remade(Dated):
    """Forecasts that the estimator has made again from corrected values. NaN is none."""

    forecast: Array  # (m, H, d)
    # (m, H, d) the same from the wrong values. Where it is given, only the difference counts.
    before: Array
    spread: Array
    quantiles: Array | None


class Batch(NamedTuple):
    """All that a door produces. What is `remade` is learned from in place of what was shown."""

    outcomes: Outcomes
    cutoffs: Cutoffs
    remade: Remade | None = None
    restates: bool = False  # whether `revised` replaces that of an outcome that is known already

    @classmethod
    def empty(cls, horizon: int, dimensions: int, covariates: int) -> "Batch":
        none, forecast = np.zeros(0, np.int64), np.zeros((0, horizon, dimensions))
        known = np.zeros((0, horizon, covariates, 2)) if covariates else None
        cutoffs = Cutoffs(none, none, forecast, forecast[..., 0], covariates=known)
        return cls(Outcomes(none, none, forecast[:, 0]), cutoffs)

    def take(self, outcomes: Array | slice, cutoffs: Array | slice) -> "Batch":
        return Batch(self.outcomes.take(outcomes), self.cutoffs.take(cutoffs))


Events = TypeVar("Events", bound=Dated)


def nearer(y: Array, one: Array, other: Array) -> Array:
    """Of two forecasts (..., d), the `other` only where it is nearer to the outcome.

    A forecast that was remade before its date had come lacks the real X, and the one that has the
    real X rests on the wrong value. The nearer one is the less spoiled.
    """
    misses = (np.square(y - each).sum(axis=-1, keepdims=True) for each in (other, one))
    return np.where(np.less(*misses), other, one)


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
