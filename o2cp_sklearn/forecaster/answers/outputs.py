"""A series' predictions as tables with a row per step, in the order of sktime's columns."""

import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...engine.bounds import SAME_LEVEL, warn_if_untracked
from ...engine.path import Draws, Reach, path_bounds
from ...engine.scores import clip
from ...sets import PredictionSets
from .predictions import Issued

PRIOR_HOLDS = 0.9  # the coverage up to which the prior makes up for few errors
# Equally likely points of the predictive distribution. They span the default levels exactly.
PROBABILITIES = np.arange(1, 200) / 200


def columns(variables: pd.Index, *inner: Iterable[Any]) -> pd.MultiIndex:
    return _product(tuple(variables), *map(tuple, inner)).copy()


@lru_cache(maxsize=32)
def _product(*levels: tuple[Any, ...]) -> pd.MultiIndex:
    """Cached, since building it takes longer than all else in `predict_interval`."""
    return pd.MultiIndex.from_product(levels)


def point(series: Issued) -> Array:
    settings = series.settings
    forecast = series.sets(settings.coverage).center if settings.recenter else series.forecast
    return clip(forecast, settings.support)


def interval(series: Issued, coverage: Array) -> Array:
    sets = _sets(series, coverage)
    return np.array([sets.lower, sets.upper]).transpose(2, 3, 1, 0).reshape(len(sets.center), -1)


def whole_path(series: Issued, kind: int, coverage: Array) -> Array:
    """The bounds of the total if `kind` is 0, and of the band if it is 1."""
    tracked, record = series.settings.coverage, series.record()
    level = np.abs(coverage[:, None] - tracked).argmin(axis=1)
    if not np.allclose(tracked[level], coverage, rtol=0, atol=SAME_LEVEL):
        raise ValueError(
            f"Totals and bands are calibrated at the tracked levels only, {tracked.tolist()}; got "
            f"{coverage.tolist()}. Add it to the estimator's `coverage` parameter."
        )
    assert series.member.reach is not None
    reach = np.where(np.isinf(series.member.reach), np.nan, series.member.reach)[:, None, :, level]
    center = (record.forecast + record.correction).T
    bounds = path_bounds(center, Reach(*reach), series.settings)[kind]
    return np.array(bounds)[:, 0].T.reshape(center.size, -1)


def paths(series: Issued, draws: Draws, shuffled: bool) -> Array:
    number = series.member.number  # each group is one pool
    key = int(series.calibration.keys[number])
    drawn = draws.around(series.record(), series.group, number, key)
    return (np.random.default_rng([key, draws.seed]).permutation(drawn) if shuffled else drawn).T


def quantiles(series: Issued, alpha: Array) -> Array:
    return _quantiles(_sets(series, np.abs(1 - 2 * alpha)), alpha)


def region(series: Issued, coverage: Array) -> Array:
    sets = _sets(series, coverage)
    return np.hstack([sets.center, sets.radius.T])


def atoms(series: Issued) -> Array:
    if series.settings.score.vector:
        raise NotImplementedError(
            "With conformity_score='euclidean' the sets are balls, which give no distribution for "
            "a single column. Use predict_region, or another score."
        )
    table = _quantiles(series.sets(np.abs(1 - 2 * PROBABILITIES)), PROBABILITIES)
    if np.isinf(table[series.steps - 1]).any():
        raise ValueError("An infinite set gives no distribution; use a method with infinite=False.")
    return table


def variance(series: Issued) -> Array:
    return atoms(series).var(axis=1, keepdims=True)


def distribution(table: pd.DataFrame, variables: pd.Index) -> Any:
    """Turn a frame of `atoms` into a skpro distribution."""
    from skpro.distributions import Empirical

    values = table.to_numpy().reshape(len(table), len(variables), -1)
    samples = [pd.DataFrame(atom, table.index, variables) for atom in values.transpose(2, 0, 1)]
    stacked = pd.concat(samples, keys=range(len(samples)))
    return Empirical(stacked, index=table.index, columns=variables)


def _quantiles(sets: PredictionSets, alpha: Array) -> Array:
    bounds = np.where(alpha[:, None, None] < 0.5, sets.lower, sets.upper)
    return bounds.transpose(1, 2, 0).reshape(len(sets.center), -1)


def _sets(series: Issued, coverage: Array) -> PredictionSets:
    sets = series.sets(coverage)
    warn_if_untracked(coverage, series.settings.coverage)
    scores = series.calibration.scores_per_step(series.member.number)[series.steps - 1].min()
    needed = int(np.ceil(series.settings.score.tails / (1 - coverage.max()) - 1 - 1e-9))
    if sets.unvouched[0, series.steps - 1].any() and series.settings.starts_at_once:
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
