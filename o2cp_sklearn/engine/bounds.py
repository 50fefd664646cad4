"""From thresholds to the bounds that the user sees, at tracked levels and between them."""

import warnings
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Array
from ..sets import PredictionSets
from .integers import anchor_of, inwards
from .record import Record
from .scores import clip
from .settings import Settings

SAME_LEVEL = 1e-10


def select(sets: PredictionSets, index: Any) -> PredictionSets:
    """Index every array but `coverage`."""
    return replace(
        sets, **{part.name: getattr(sets, part.name)[index] for part in fields(sets)[1:]}
    )


def misses(y: Array, center: Array, reach: Array, threshold: Array, settings: Settings) -> Array:
    """The paper's err (levels, tails x n) of n sets. An empty one is a miss, however shown."""
    score, support = settings.score, settings.support
    if len(settings.quantiles):  # clipped or rounded either way, a quantile is still one
        return score.misses(y, center, reach, None) | (threshold == -np.inf)
    miss = score.misses(y, center, reach, support)
    if settings.whole_numbers:
        (down, up), center = reach, center[:, 0]
        anchor = anchor_of(center, center - down[0], center + up[0], support)
        miss &= np.tile((y[:, 0] != anchor) | (up < -down), score.tails)
    return miss


def make_sets(record: Record, settings: Settings) -> PredictionSets:
    """Turn the records of T origins into sets, with a last axis d on the centre and bounds."""
    sets = raw_sets(record, settings)
    return _as_shown(sets, sets, settings)


def _as_shown(sets: PredictionSets, tracked: PredictionSets, settings: Settings) -> PredictionSets:
    """Clip `sets` to the support, and to whole numbers around the narrowest `tracked` set."""
    support = settings.support
    lower, upper = clip(sets.lower, support), clip(sets.upper, support)
    if settings.whole_numbers:
        narrowest = tracked.lower[:, :1], tracked.upper[:, :1]
        lower, upper = inwards(lower, upper, anchor_of(sets.center[:, None], *narrowest, support))
    center = sets.center if settings.score.vector else clip(sets.center, support)
    return replace(sets, center=center, lower=lower, upper=upper)


def raw_sets(record: Record, settings: Settings) -> PredictionSets:
    """As `make_sets`, before any clipping or rounding."""
    center = record.forecast + record.correction
    scale = np.where(np.isnan(center).any(axis=-1), np.nan, record.scale)[:, None]
    thresholds, horizon = record.thresholds, center.shape[1]

    def sides(by_column: Array) -> tuple[Array, Array]:
        return by_column[..., :horizon], by_column[..., -horizon:]

    def radius_of(threshold: Array) -> Array:
        down, up = sides(threshold)
        half = np.where(up < -down, 0, down / 2 + up / 2)
        return np.where(np.isinf(half) & (scale == 0), half, half * scale)

    with np.errstate(invalid="ignore"):
        down, up = np.where(np.isnan(scale), np.nan, record.reach.swapaxes(0, 1))
        empty = (up < -down) | (np.minimum(down, up) == -np.inf)
        if empty.any():
            point = _point_inside(down, up, empty)
            down, up = np.where(empty, -point, down), np.where(empty, point, up)
        unvouched = record.unvouched[:, None] & ~np.isnan(up)
        beyond = (np.maximum(*sides(thresholds.extrapolated)) == 1) & ~np.isnan(up)
        return PredictionSets(
            coverage=settings.coverage.copy(),
            center=center,
            lower=center[:, None] - down[..., None],
            upper=center[:, None] + up[..., None],
            radius=np.where(
                empty, 0, up if settings.score.vector else radius_of(thresholds.issued)
            ),
            empty=empty,
            extrapolated=beyond | unvouched,
            unvouched=unvouched,
            level=np.where(
                np.isnan(up), np.nan, np.add(*sides(thresholds.level)) * settings.score.tails / 2
            ),
            narrowest=radius_of(thresholds.low),
            nominal=radius_of(thresholds.nominal),
            widest=radius_of(thresholds.high),
        )


def _point_inside(down: Array, up: Array, empty: Array) -> Array:
    """Where to show empty sets: midway between their crossed bounds, and inside the wider sets."""
    midway = np.nan_to_num((up - down)[:, :1] / 2, posinf=0, neginf=0)
    lowest = np.where(empty, -np.inf, -down).max(axis=1, keepdims=True)
    highest = np.where(empty, np.inf, up).min(axis=1, keepdims=True)
    point: Array = np.clip(midway, lowest, highest)
    return point


def at_coverage(
    record: Record, coverage: Array, settings: Settings, raw: bool = False
) -> PredictionSets:
    """As `make_sets`, or `raw_sets`, at any levels, 0 included.

    Between tracked levels it interpolates on the normal quantile. Beyond the last one it stretches
    that one as a normal distribution would. The whole line becomes NaN if it has no level.
    """
    # Clipping comes last: a bound that rests on the support says nothing of the levels below it.
    sets = raw_sets(record, settings)
    sets = replace(
        sets,
        **{
            n: np.where(np.isnan(sets.level[..., None]), np.nan, getattr(sets, n))
            for n in ("lower", "upper")
        },
    )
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
        median = sets.center[:, None]
        if settings.score.tails == 2:
            midway = sets.lower[:, :1] / 2 + sets.upper[:, :1] / 2
            median = np.where(np.isfinite(midway), midway, median)
            median = np.clip(median, sets.lower[:, :1], sets.upper[:, :1])
        tracked_above = np.maximum(above - 1, 0)
        between = PredictionSets(
            coverage=coverage,
            center=sets.center,
            lower=read(sets.lower, median),
            upper=read(sets.upper, median),
            radius=read(sets.radius, 0.0),
            empty=sets.empty[:, tracked_above],
            extrapolated=sets.extrapolated[:, tracked_above] | beyond[:, None],
            unvouched=sets.unvouched[:, tracked_above],
            level=read(sets.level, 1.0).clip(0, 1),
            narrowest=read(sets.narrowest, 0.0),
            nominal=read(sets.nominal, 0.0),
            widest=read(sets.widest, 0.0),
        )
        return between if raw else _as_shown(between, sets, settings)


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
