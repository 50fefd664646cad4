"""From thresholds to the bounds that the user sees, at tracked levels and between them."""

import warnings
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Array
from ..common.batch import Reach, per_cutoff
from ..sets import Bounds, PredictionSets
from .sets import Issued, Thresholds
from .settings import Settings
from .support import Support, clip, in_whole_numbers

SAME_LEVEL = 1e-10
STEEPEST = 2.0


def misses(
    y: Array, center: Array, reach: Reach, threshold: Array, support: Support, settings: Settings
) -> Array:
    """The paper's err (levels, tails x n) of n sets. An empty one is a miss, however shown."""
    score = settings.score
    if len(settings.quantiles):  # clipped or rounded either way, a quantile is still one
        return score.misses(y, center, reach, None) | (threshold == -np.inf)
    miss = score.misses(y, center, reach, support)
    if settings.whole_numbers:
        down, up, center = reach.below.T, reach.above.T, center[:, 0]
        anchor = anchor_of(center, center - down[0], center + up[0], support)
        miss &= np.tile((y[:, 0] != anchor) | (up < -down), score.tails)
    return miss


def drawn_reach(issued: Issued) -> tuple[Reach, Array]:
    """Return the reach, with an empty set at a point and NaN for none, and which sets are empty."""
    absent = np.isnan(issued.center).any(axis=1) | np.isnan(issued.scale)
    down, up = issued.reach.below, issued.reach.above
    if absent.any():
        down, up = (np.where(absent[:, None], np.nan, side) for side in (down, up))
    empty = (up < -down) | (np.minimum(down, up) == -np.inf)
    if empty.any():
        with np.errstate(invalid="ignore"):
            point = _point_inside(down, up, empty)
        down, up = np.where(empty, -point, down), np.where(empty, point, up)
    return Reach(down, up), empty


def raw_bounds(center: Array, reach: Reach) -> Bounds:
    """Each is (k, levels, d), before any clipping or rounding."""
    center = center[:, None]
    return Bounds(center - reach.below[..., None], center + reach.above[..., None])


def bounds_of(issued: Issued, settings: Settings) -> Bounds:
    """The bounds (k, levels, d) that the user sees."""
    bounds = raw_bounds(issued.center, drawn_reach(issued)[0])
    support = issued.support(settings)
    return _clipped(bounds, _anchor(issued.center, bounds, support, settings), support)


class Measures(NamedTuple):
    """How sets did. Each is (k, levels)."""

    counted: Array  # whether there was a finite set, and an outcome
    outside: Array  # how far the outcome fell from it
    width: Array  # of a ball, the diameter
    score: Array  # the interval score


def measures_of(issued: Issued, bounds: Bounds, y: Array, settings: Settings) -> Measures:
    """Take the sets, their `bounds_of`, and their outcomes (k, d)."""
    radius = None
    if settings.score.vector:
        reach, empty = drawn_reach(issued)
        radius = np.where(empty, 0, reach.above)
    outside = miss_distance(y, issued.center, bounds, radius)
    with np.errstate(invalid="ignore"):
        width = (bounds.upper - bounds.lower)[..., 0] if radius is None else 2 * radius
        score = width + 2 / (1 - settings.coverage) * outside
    return Measures(issued.counted & ~np.isnan(outside), outside, width, score)


def tail_measures(
    interval: Measures, bounds: Bounds, y: Array, settings: Settings
) -> list[Measures]:
    """Of the lower bounds and of the upper, each as a quantile. Its score is the pinball loss."""
    measures = []
    for side, bound in zip((-1, 1), bounds, strict=True):
        with np.errstate(invalid="ignore"):
            miss = y - bound[..., 0]
            pinball = miss * (0.5 + side * settings.coverage / 2 - (miss < 0))
        measures.append(
            Measures(interval.counted, np.maximum(miss, 0), np.zeros(miss.shape), pinball)
        )
    return measures


def miss_distance(y: Array, center: Array, bounds: Bounds, radius: Array | None) -> Array:
    """How far each outcome (k, d) fell outside its sets (k, levels). Balls have a `radius`."""
    with np.errstate(invalid="ignore"):
        if radius is not None:
            return np.maximum(np.linalg.norm(y - center, axis=1)[:, None] - radius, 0)
        return np.maximum(np.maximum(bounds.lower[..., 0] - y, y - bounds.upper[..., 0]), 0)


def prediction_sets(issued: Issued, settings: Settings) -> PredictionSets:
    """With a row for each set: (k, levels), and a last axis d on the centre and the bounds."""
    sets, support = _raw_sets(issued, settings), issued.support(settings)
    anchor = _anchor(sets.center, Bounds(sets.lower, sets.upper), support, settings)
    return _as_shown(sets, anchor, support, settings)


def by_cutoff(sets: PredictionSets, horizon: int) -> PredictionSets:
    """From a row for each set to the public shapes, (cutoffs, levels, H)."""
    parts = {part.name: per_cutoff(getattr(sets, part.name), horizon) for part in fields(sets)[1:]}
    center = parts.pop("center")
    return replace(sets, center=center, **{name: a.swapaxes(1, 2) for name, a in parts.items()})


def select(sets: PredictionSets, index: Any) -> PredictionSets:
    """Index every array but `coverage`."""
    return replace(
        sets, **{part.name: getattr(sets, part.name)[index] for part in fields(sets)[1:]}
    )


def anchor_of(center: Array, lower: Array, upper: Array, support: Support) -> Array:
    """The integer nearest the forecast in the narrowest set, or else beside that set."""
    nearest = np.rint(np.minimum(np.maximum(center, lower), upper))
    first, last = np.ceil(lower), np.floor(upper)
    anchor = np.where(first <= last, np.minimum(np.maximum(nearest, first), last), nearest)
    return clip(anchor, in_whole_numbers(support))


def inwards(lower: Array, upper: Array, anchor: Array) -> Bounds:
    """Move bounds to integers. Every level holds the anchor, so they stay nested, and not empty."""
    lower, upper = np.minimum(np.ceil(lower), anchor), np.maximum(np.floor(upper), anchor)
    return Bounds(lower + 0.0, upper + 0.0)  # which turns -0 into 0


def anchor_between_levels(issued: Issued, settings: Settings) -> Array | None:
    """The anchor (k, 1, d) for any level, however narrow. It moves no tracked bound.

    With signed scores the forecast may lie far from the median, and would pull quantiles to it.
    """
    if not settings.whole_numbers:
        return None
    tracked = raw_bounds(issued.center, drawn_reach(issued)[0])
    with np.errstate(invalid="ignore"):
        median = _median(issued.center, tracked, settings)[:, 0]
        holds_an_integer = tracked.upper[:, 0] - tracked.lower[:, 0] >= 1
    middle = np.where(holds_an_integer, median, issued.center)
    return _anchor(middle, tracked, issued.support(settings), settings)


def _median(center: Array, tracked: Bounds, settings: Settings) -> Array:
    """The set (k, 1, d) of coverage 0. With two tails it is the middle of the narrowest."""
    if settings.score.tails == 1:
        return center[:, None]
    lower, upper = tracked.lower[:, :1], tracked.upper[:, :1]
    midway = lower / 2 + upper / 2
    return np.clip(np.where(np.isfinite(midway), midway, center[:, None]), lower, upper)


def _anchor(center: Array, tracked: Bounds, support: Support, settings: Settings) -> Array | None:
    """The whole number (k, 1, d) that all levels hold, if bounds are rounded."""
    if not settings.whole_numbers:
        return None
    return anchor_of(center[:, None], tracked.lower[:, :1], tracked.upper[:, :1], support)


def _clipped(bounds: Bounds, anchor: Array | None, support: Support) -> Bounds:
    """Clip to the support, and to whole numbers around the `anchor`."""
    lower, upper = (clip(bound, support) for bound in bounds)
    return Bounds(lower, upper) if anchor is None else inwards(lower, upper, anchor)


def _as_shown(
    sets: PredictionSets, anchor: Array | None, support: Support, settings: Settings
) -> PredictionSets:
    center = sets.center if settings.score.vector else clip(sets.center, support)
    bounds = _clipped(Bounds(sets.lower, sets.upper), anchor, support)
    return replace(sets, center=center, **bounds._asdict())


def _raw_sets(issued: Issued, settings: Settings) -> PredictionSets:
    thresholds = issued.thresholds or Thresholds.blank((*issued.counted.shape, 1))
    center, (reach, empty) = issued.center, drawn_reach(issued)
    scale = np.where(np.isnan(center).any(axis=1), np.nan, issued.scale)[:, None]
    present, level = ~np.isnan(reach.above), thresholds.level

    def radius_of(threshold: Array) -> Array:
        down, up = threshold[..., 0], threshold[..., -1]
        half = np.where(up < -down, 0, down / 2 + up / 2)
        return np.where(np.isinf(half) & (scale == 0), half, half * scale)

    with np.errstate(invalid="ignore"):
        radius = reach.above if settings.score.vector else radius_of(thresholds.issued)
        return PredictionSets(
            coverage=settings.coverage.copy(),
            center=center,
            **raw_bounds(center, reach)._asdict(),
            radius=np.where(empty, 0, radius),
            empty=empty,
            extrapolated=issued.flagged & present,
            unvouched=issued.unvouched[:, None] & present,
            level=np.where(present, (level[..., 0] + level[..., -1]) * level.shape[2] / 2, np.nan),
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
    issued: Issued, coverage: Array, settings: Settings, raw: bool = False
) -> PredictionSets:
    """As `prediction_sets`, at any levels, 0 included. If `raw`, it is not clipped or rounded.

    Between tracked levels it interpolates on the normal quantile. Beyond the last one it goes on
    straight, and steeper where the tail is heavy. The whole line becomes NaN if it has no level.
    """
    # Clipping comes last: a bound that rests on the support says nothing of the levels below it.
    sets = _raw_sets(issued, settings)
    lower, upper = np.where(issued.bounded[:, None, None], [sets.lower, sets.upper], np.nan)
    sets = replace(sets, lower=lower, upper=upper)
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
        if beyond.any() and len(knots) > 2:
            steeper = _heaviness(values, z_knots)[:, None]
            between[:, beyond] += (steeper - 1) * (between - far)[:, beyond]
        between[:, tracked] = far[:, tracked]
        return np.where(np.isinf(far), far, between)

    with np.errstate(invalid="ignore", divide="ignore"):
        median = _median(sets.center, Bounds(lower, upper), settings)
        tracked_above = np.maximum(above - 1, 0)
        between = PredictionSets(
            coverage=coverage,
            center=sets.center,
            lower=read(sets.lower, median),
            upper=read(sets.upper, median),
            radius=read(sets.radius, 0.0),
            empty=sets.empty[:, tracked_above],
            extrapolated=sets.extrapolated[:, tracked_above] | beyond,
            unvouched=sets.unvouched[:, tracked_above],
            level=read(sets.level, 1.0).clip(0, 1),
            narrowest=read(sets.narrowest, 0.0),
            nominal=read(sets.nominal, 0.0),
            widest=read(sets.widest, 0.0),
        )
        if raw:
            return between
        anchor = anchor_between_levels(issued, settings)
        return _as_shown(between, anchor, issued.support(settings), settings)


def _heaviness(values: Array, z: Array) -> Array:
    """By how much a tail steepens past the last of the `values` (k, levels, ...), which are at `z`.

    It is the square of how much it steepened on its way out, and so 1 for a normal.
    """
    inner = np.abs(z[:-1] - 2 / 3 * z[-1]).argmin()  # far enough from the last to be steady
    overall = (values[:, -1] - values[:, 0]) / z[-1]
    outer = (values[:, -1] - values[:, inner]) / (z[-1] - z[inner])
    return np.nan_to_num(outer / overall, nan=1).clip(1, STEEPEST) ** 2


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
