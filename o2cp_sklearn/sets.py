"""Prediction sets, as the user sees them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .common.arrays import Array
from .engine.scores import Absolute, Support, clip

# The rows of `Record.thresholds`. All but CHOSEN and LEVEL include the method's offset.
N_THRESHOLDS = 7
LOW, NOMINAL, HIGH, ISSUED, CHOSEN, LEVEL, EXTRAPOLATED = range(N_THRESHOLDS)
SAME_LEVEL = 1e-10


class Record(NamedTuple):
    """What is kept of the sets of one origin, or, with a leading axis, of several."""

    forecast: Array  # (H, d) as it was given
    correction: Array  # (H, d)
    scale: Array  # (H,)
    thresholds: Array  # (N_THRESHOLDS, levels, columns)


@dataclass(frozen=True)
class PredictionSets:
    """The sets of one origin. From `run`, all but `coverage` have a first axis of size T.

    Attributes
    ----------
    coverage : ndarray of shape (levels,)
        Ascending.
    center : ndarray of shape (H,), or (H, d) for vector targets
        The forecast, corrected if `recenter` is on.
    lower, upper : ndarray of shape (levels, H), or (levels, H, d)
        The bounds; for vector targets, the box around the ball. They are infinite before a step's
        first score, and NaN where the forecast was.
    radius : ndarray of shape (levels, H)
        The radius of the ball, or half the width before `support` clips it.
    empty : bool ndarray of shape (levels, H)
        The set is empty. It is shown with zero width, and the method counts it as a miss.
    extrapolated : bool ndarray of shape (levels, H)
        The set reaches past the largest score in the window.
    level : ndarray of shape (levels, H)
        The nominal miscoverage that layer two chose.
    narrowest, nominal, widest : ndarray of shape (levels, H)
        The radius at the two ends of the admissible set, and without layer two.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> y = np.arange(50.0)
    >>> sets = O2CPCalibrator(horizon=2, coverage=0.9).run(y, np.c_[y, y])
    >>> sets.lower.shape, sets.radius[-1].round(3)
    ((50, 1, 2), array([[1., 2.]]))
    """

    coverage: Array
    center: Array
    lower: Array
    upper: Array
    radius: Array
    empty: Array
    extrapolated: Array
    level: Array
    narrowest: Array
    nominal: Array
    widest: Array

    def _map(self, function: Callable[[Array], Array]) -> "PredictionSets":
        arrays = (function(getattr(self, field.name)) for field in fields(self)[1:])
        return PredictionSets(self.coverage, *arrays)


def make_sets(record: Record, coverage: Array, score: Absolute, support: Support) -> PredictionSets:
    """Turn the records of T origins into sets, with a last axis d on the centre and bounds."""
    center = record.forecast + record.correction
    scale = np.where(np.isnan(center).any(axis=-1), np.nan, record.scale)[:, None]

    def sides(row: int) -> tuple[Array, Array]:
        return score.down_and_up(record.thresholds[:, row])

    def radius_of(row: int) -> Array:
        down, up = sides(row)
        radius: Array = np.where(up < -down, 0, down / 2 + up / 2) * scale
        return radius

    with np.errstate(invalid="ignore"):
        down, up = (side * scale for side in sides(ISSUED))
        empty = (up < -down) | (np.minimum(down, up) == -np.inf)
        if empty.any():
            point = _point_inside(down, up, empty)
            down, up = np.where(empty, -point, down), np.where(empty, point, up)
        return PredictionSets(
            coverage=coverage.copy(),
            center=center,
            lower=clip(center[:, None] - down[..., None], support),
            upper=clip(center[:, None] + up[..., None], support),
            radius=down / 2 + up / 2,
            empty=empty,
            extrapolated=(np.maximum(*sides(EXTRAPOLATED)) == 1) & ~np.isnan(up),
            level=np.where(np.isnan(up), np.nan, np.add(*sides(LEVEL)) * score.tails / 2),
            narrowest=radius_of(LOW),
            nominal=radius_of(NOMINAL),
            widest=radius_of(HIGH),
        )


def _point_inside(down: Array, up: Array, empty: Array) -> Array:
    """Where to show empty sets: midway between their crossed bounds, and inside the wider sets."""
    midway = np.nan_to_num((up - down)[:, :1] / 2, posinf=0, neginf=0)
    lowest = np.where(empty, -np.inf, -down).max(axis=1, keepdims=True)
    highest = np.where(empty, np.inf, up).min(axis=1, keepdims=True)
    point: Array = np.clip(midway, lowest, highest)
    return point


def at_coverage(
    sets: PredictionSets, coverage: Array, score: Absolute, support: Support
) -> PredictionSets:
    """Read the result of `make_sets` at any levels, 0 included.

    Between tracked levels it interpolates on the normal quantile. Beyond the last one it stretches
    that one as a normal distribution would.
    """
    knots = np.r_[0, sets.coverage]
    closest = np.abs(coverage[:, None] - knots).argmin(axis=1)
    tracked = np.abs(coverage - knots[closest]) < SAME_LEVEL
    above = np.where(tracked, closest, np.searchsorted(knots, coverage).clip(1, len(knots) - 1))
    beyond = ~tracked & (coverage > knots[-1])
    below = np.where(tracked | beyond, 0, above - 1)
    z, z_knots = ndtri(0.5 + coverage / 2), ndtri(0.5 + knots / 2)

    def read(values: Array, at_zero: Array | float) -> Array:
        values = np.concatenate([np.broadcast_to(at_zero, values[:, :1].shape), values], axis=1)
        near, far = values[:, below], values[:, above]
        share = (z - z_knots[below]) / (z_knots[above] - z_knots[below])
        between = near + share.reshape(-1, *[1] * (values.ndim - 2)) * (far - near)
        between[:, tracked] = far[:, tracked]
        return np.where(np.isinf(far), far, between)

    with np.errstate(invalid="ignore", divide="ignore"):
        median = clip(sets.center[:, None], support)
        if score.tails == 2:
            midway = sets.lower[:, :1] / 2 + sets.upper[:, :1] / 2
            median = np.where(np.isfinite(midway), midway, median)
            median = np.clip(median, sets.lower[:, :1], sets.upper[:, :1])
        tracked_above = np.maximum(above - 1, 0)
        return PredictionSets(
            coverage=coverage,
            center=sets.center,
            lower=clip(read(sets.lower, median), support),
            upper=clip(read(sets.upper, median), support),
            radius=read(sets.radius, 0.0),
            empty=sets.empty[:, tracked_above],
            extrapolated=sets.extrapolated[:, tracked_above] | beyond[:, None],
            level=read(sets.level, 1.0).clip(0, 1),
            narrowest=read(sets.narrowest, 0.0),
            nominal=read(sets.nominal, 0.0),
            widest=read(sets.widest, 0.0),
        )


def warn_if_untracked(coverage: Array, tracked: Array) -> None:
    too_low = (coverage > SAME_LEVEL) & (coverage < tracked[0] - SAME_LEVEL)
    outside = coverage[too_low | (coverage > tracked[-1] + SAME_LEVEL)]
    if outside.size:
        warnings.warn(
            f"Coverage {outside.round(10).tolist()} lies outside the tracked levels, "
            f"{tracked[0]:g} to {tracked[-1]:g}, so it is extrapolated and has no guarantee. "
            "Add it to the estimator's `coverage` parameter.",
            stacklevel=2,
        )
