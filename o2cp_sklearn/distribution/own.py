"""A model's own quantiles, interpolated to the nine that the network predicts."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from ..common.arrays import HUGE, Array, interpolate
from .network import LEVELS, NORMAL

SPREAD_COVERAGE = 0.8  # a model's own spread is half its interval of this coverage
NORMAL_SPREAD = ndtri(0.5 + SPREAD_COVERAGE / 2)
FASTEST_GROWTH = 1.0  # of a tail's slope, per normal score; that of a lognormal with sigma 1
CLEARLY_SHAPED = 0.15  # deviations by which a quantile differs from a normal one
LOW, MEDIAN, HIGH = LEVELS.searchsorted([0.05, 0.5, 0.95]).tolist()  # among the nine


def own_quantiles(forecast: Array, given: Mapping[float, Array]) -> Array:
    """Return the quantiles (..., 9) of the error that a model expects; NaN where it gave none.

    They are straight between the levels `given`, on the normal score. Crossed ones are sorted, and
    missing or infinite ones left out. A row with no median takes the forecast for it.
    """
    levels = np.array(sorted({0.5, *given}))
    nothing = np.full(forecast.shape, np.nan)
    values = np.stack([given.get(level, nothing) - forecast for level in levels.tolist()], axis=-1)
    values = np.where(np.abs(values) <= HUGE, values, np.nan).reshape(-1, len(levels))
    known, out = ~np.isnan(values), np.full((len(values), len(LEVELS)), np.nan)
    kinds = np.packbits(known, axis=1).view(f"V{-(-len(levels) // 8)}").ravel()
    for kind in kinds[:1] if (known == known[:1]).all() else np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        own, knots = levels[known[rows[0]]], np.sort(values[np.ix_(rows, known[rows[0]])])
        if 0.5 not in own:
            place = own.searchsorted(0.5)
            median = np.maximum(knots[:, :place].max(axis=1, initial=-np.inf), 0)
            median = np.minimum(knots[:, place:].min(axis=1, initial=np.inf), median)
            own, knots = np.insert(own, place, 0.5), np.insert(knots, place, median, axis=1)
        if len(own) > 1:
            z = ndtri(own)
            out[rows] = interpolate(NORMAL[None], z[None], knots)
            out[rows] += _heavier(z, knots) - _heavier(-z[::-1], -knots[:, ::-1])[:, ::-1]
    return out.reshape(*forecast.shape, len(LEVELS))


def given_intervals(forecast: Array, given: Mapping[float, Array], coverage: Array) -> Array:
    """Return the bounds (..., levels, 2) less the forecast, at each `coverage` that was given.

    The others are NaN.
    """
    by_level = {round(level, 9): bound for level, bound in given.items()}
    intervals = np.full((*forecast.shape, len(coverage), 2), np.nan)
    for place, level in enumerate(coverage.tolist()):
        lower, upper = (by_level.get(round(0.5 + side * level / 2, 9)) for side in (-1, 1))
        if lower is not None and upper is not None:
            intervals[..., place, :] = np.sort(np.stack([lower - forecast, upper - forecast], -1))
    return intervals


def are_normal(quantiles: Array) -> bool:
    """Whether quantiles (..., 9) are all those of normal distributions around the forecast."""
    normal = deviation_of(quantiles)[..., None] * NORMAL
    return bool(np.allclose(quantiles, normal, rtol=1e-4, atol=0, equal_nan=True))


def shapedness(quantiles: Array) -> Array:
    """For cutoffs (m, H, 9), from 0 for normal distributions to 1 for clearly other ones."""
    deviation = deviation_of(quantiles)[..., None]
    inner = slice(LOW, HIGH + 1)
    off = np.abs((quantiles - quantiles[..., MEDIAN, None]) / deviation - NORMAL)[..., inner]
    off = np.where(deviation > 0, off, 0).max(axis=2)
    steps = np.maximum(np.count_nonzero(deviation > 0, axis=(1, 2)), 1)  # that have quantiles
    return np.minimum(off.sum(axis=1) / steps / CLEARLY_SHAPED, 1)


def _heavier(z: Array, knots: Array) -> Array:
    """What the upper tail gains past the last knot, if its slope goes on growing as it did."""
    z, knots = z[z >= 0], knots[:, z >= 0]
    if len(z) < 3:
        return np.zeros((len(knots), len(NORMAL)))
    inner = (knots[:, -2, None] - knots[:, :1]) / z[-2]
    outer = (knots[:, -1:] - knots[:, -2, None]) / (z[-1] - z[-2])
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = np.nan_to_num(2 * np.log(outer / inner) / z[-1]).clip(0, FASTEST_GROWTH)
    beyond = np.maximum(NORMAL - z[-1], 0)
    return outer * beyond * np.expm1(growth * (beyond + z[-1] - z[-2]) / 2)


def deviation_of(quantiles: Array) -> Array:
    """The standard deviation of a normal distribution with the same 90% interval."""
    return (quantiles[..., HIGH] - quantiles[..., LOW]) / (2 * NORMAL[HIGH])


def spread_of(quantiles: Array) -> Array:
    """Half the interval of `SPREAD_COVERAGE`, as a normal would have it; NaN for none."""
    spread = deviation_of(quantiles) * NORMAL_SPREAD
    return np.where(spread >= 1 / HUGE, spread, np.nan)


def half_interval(quantiles: Array) -> Array:
    """Half the interval of `SPREAD_COVERAGE` as it was given; NaN for none."""
    half = (quantiles[..., HIGH - 1] - quantiles[..., LOW + 1]) / 2
    return np.where(half >= 1 / HUGE, half, np.nan)


def normal_quantiles(spread: Array) -> Array:
    return spread[..., None] / NORMAL_SPREAD * NORMAL
