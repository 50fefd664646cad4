"""A series' predictions as tables with a row per step, in the order of sktime's columns."""

import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ...common.arrays import Array
from ...engine.bounds import SAME_LEVEL, anchor_between_levels, at_coverage, warn_if_untracked
from ...engine.settings import Settings
from ...engine.support import NO_SUPPORT, clip
from ...paths import Draws, path_bounds
from ...sets import PredictionSets
from .predictions import AtCutoff
from .quantile_function import QuantileFunction

PRIOR_HOLDS = 0.9  # the coverage up to which the prior makes up for few errors


def columns(variables: pd.Index, *inner: Iterable[Any]) -> pd.MultiIndex:
    return _product(tuple(variables), *map(tuple, inner)).copy()


@lru_cache(maxsize=32)
def _product(*levels: tuple[Any, ...]) -> pd.MultiIndex:
    """Cached, since building it takes longer than all else in `predict_interval`."""
    return pd.MultiIndex.from_product(levels)


def point(series: AtCutoff) -> Array:
    settings = series.settings
    forecast = series.sets(settings.coverage).center if settings.recenter else series.forecast
    return clip(forecast, settings.support)


def interval(series: AtCutoff, coverage: Array) -> Array:
    sets = _sets(series, coverage)
    return np.array([sets.lower, sets.upper]).transpose(1, 3, 2, 0).reshape(len(sets.center), -1)


def whole_path(series: AtCutoff, kind: int, coverage: Array) -> Array:
    """The bounds of the total if `kind` is 0, and of the band if it is 1."""
    tracked, issued = series.settings.coverage, series.issued()
    level = np.abs(coverage[:, None] - tracked).argmin(axis=1)
    if not np.allclose(tracked[level], coverage, rtol=0, atol=SAME_LEVEL):
        raise ValueError(
            f"Totals and bands are calibrated at the tracked levels only, {tracked.tolist()}; got "
            f"{coverage.tolist()}. Add it to the estimator's `coverage` parameter."
        )
    total, band = (
        reach and reach.map(lambda side: np.where(np.isinf(side), np.nan, side))
        for reach in (issued.total, issued.band)
    )
    bounds = path_bounds(issued.replace(total=total, band=band), series.settings)[kind]
    return np.stack(bounds, axis=2)[:, level].reshape(len(issued), -1)


def paths(series: AtCutoff, draws: Draws) -> Array:
    number = series.member.number  # each group is one pool
    key = int(series.state.keys[number]) + series.column  # a series' columns share its hash
    sets = series.state.with_shape(series.issued(), number)
    return draws.around(sets, series.group, number, key).T


def quantiles(series: AtCutoff, alpha: Array) -> Array:
    return _quantiles(_sets(series, np.abs(1 - 2 * alpha)), alpha)


def region(series: AtCutoff, coverage: Array) -> Array:
    sets = _sets(series, coverage)
    return np.hstack([sets.center, sets.radius])


def knots(series: AtCutoff) -> Array:
    """The knots of the quantile function, and then its anchor, or 0 if it has none."""
    function = _quantile_function(series)
    # A NaN in the table would be warned of as a missing forecast. `distribution` puts it back.
    return np.c_[function.knots, np.nan_to_num(function.anchor)]


def variance(series: AtCutoff) -> Array:
    return _quantile_function(series).variance()[:, None]


def knot_scores(settings: Settings) -> Array:
    """The normal scores of the tracked bounds and the median, and of a point beyond each end."""
    upper = ndtri(0.5 + settings.coverage / 2)
    upper = np.r_[upper, upper[-1] + 0.5]
    return np.r_[-upper[::-1], 0, upper]


def distribution(table: pd.DataFrame, variables: pd.Index, settings: Settings) -> Any:
    """Turn a frame of `knots` into a skpro distribution."""
    from .proba import CalibratedDistribution

    values = table.to_numpy().reshape(len(table), len(variables), -1)
    anchor = values[..., -1] if settings.whole_numbers else np.full(values.shape[:2], np.nan)
    parts = knot_scores(settings), values[..., :-1], anchor, *_limits(settings)
    return CalibratedDistribution(*parts, index=table.index, columns=variables)


def _quantile_function(series: AtCutoff) -> QuantileFunction:
    settings, issued = series.settings, series.issued()
    if settings.score.vector:
        raise NotImplementedError(
            "With conformity_score='euclidean' the sets are balls, which give no distribution for "
            "a single column. Use predict_region, or another score."
        )
    z = knot_scores(settings)
    alpha = ndtr(z)
    table = _quantiles(at_coverage(issued, np.abs(1 - 2 * alpha), settings, raw=True), alpha)
    if np.isinf(table[series.steps - 1]).any():
        raise ValueError("An infinite set gives no distribution; use a method with infinite=False.")
    anchor = anchor_between_levels(issued, settings)
    anchor = np.full(len(table), np.nan) if anchor is None else anchor.ravel()
    return QuantileFunction(z, table, anchor, *_limits(settings))


def _limits(settings: Settings) -> tuple[float, float]:
    return settings.support or NO_SUPPORT


def _quantiles(sets: PredictionSets, alpha: Array) -> Array:
    bounds = np.where(alpha[:, None] < 0.5, sets.lower, sets.upper)
    return bounds.swapaxes(1, 2).reshape(len(sets.center), -1)


def _sets(series: AtCutoff, coverage: Array) -> PredictionSets:
    sets = series.sets(coverage)
    warn_if_untracked(coverage, series.settings.coverage)
    scores = series.state.scores_per_step(series.member.number)[series.steps - 1].min()
    needed = int(np.ceil(series.settings.score.tails / (1 - coverage.max()) - 1 - 1e-9))
    if sets.unvouched[series.steps - 1, 0].any() and series.settings.starts_at_once:
        warnings.warn(
            "No error of some steps is known yet, so their intervals rest on the prior and on the "
            "series' own past.",
            stacklevel=2,
        )
    elif 0 < scores < needed and coverage.max() > PRIOR_HOLDS * series.settings.starts_at_once:
        warnings.warn(
            f"An interval of {100 * coverage.max():g}% needs {needed} past errors per step, and "
            "there are fewer, so it is extrapolated. More data, a larger `warmup` or a larger "
            "`window` gives more.",
            stacklevel=2,
        )
    return sets
