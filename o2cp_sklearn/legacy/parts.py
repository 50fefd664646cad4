"""Today's sets and past errors from the arrays of formats 1, 2 and 7."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.arrays import NEVER, Array
from ..distribution.mixing import JUDGED, N_SOURCES
from ..engine.settings import Settings
from .columns import Saved, mapped, renamed, ring, taken

# Thresholds were one array (7, levels, tails, sets), in this order.
LOW, NOMINAL, HIGH, ISSUED, CHOSEN, LEVEL, EXTRAPOLATED = range(7)
THRESHOLDS = {"low": LOW, "nominal": NOMINAL, "high": HIGH, "issued": ISSUED, "level": LEVEL}
Numbering = Callable[[Array, Array], Array]  # cutoffs and series to their numbers, or -1


def issued_of(
    where: list[Any],
    forecast: Array,
    correction: Array,
    scale: Array,
    thresholds: Array,
    reach: Array,
    unvouched: Array,
) -> Saved:
    """`where` is the sets' series, cutoffs and steps. `reach` is (2, levels, sets)."""
    series, cutoff, step = np.broadcast_arrays(*where)
    by_set, flag = np.moveaxis(thresholds, -1, 1), thresholds[EXTRAPOLATED].max(axis=1).T
    bounded = ~np.isnan(thresholds[LEVEL, 0, 0])
    issued = {
        "series": series.astype(np.int32),
        "cutoff": cutoff.astype(np.int64),
        "step": step.astype(np.int32),
        "forecast": forecast,
        "correction": correction,
        "scale": scale,
        "bounded": bounded,
        "unvouched": unvouched,
        "extrapolated": flag == 1,
        "counted": bounded[:, None] & ~np.isnan(flag),
        "reach": {"below": reach[0].T, "above": reach[1].T},
        "thresholds": {name: by_set[place] for name, place in THRESHOLDS.items()},
    }
    return mapped(issued, np.ascontiguousarray)


def issued_of_record(record: Saved, series: int, cutoff: int) -> Saved:
    """A record held the sets of one cutoff."""
    steps, thresholds = np.arange(len(record["scale"])), record["thresholds"]
    by_tail = thresholds.reshape(*thresholds.shape[:2], -1, len(steps))
    return issued_of([series, cutoff, steps], **record | {"thresholds": by_tail})


def open_of(settings: Settings, issued: Saved, thresholds: Array, memo: Array) -> Saved:
    """They count for no candidate, and are in no sample yet."""
    count, dimensions = shape = issued["forecast"].shape
    sources = {
        "unit": np.full(shape, np.nan),
        "kind": np.zeros(shape, np.int8),
        "outlier_size": np.full(shape, np.nan, np.float32),
        "bounds": np.full((*shape, 2), np.nan, np.float32),
        "quantiles": np.full((count, dimensions, N_SOURCES, len(JUDGED)), np.nan, np.float32),
        "own_width": np.full(shape, np.nan),
    }
    return {
        "issued": issued,
        "number": np.full(count, -1),
        "expected": np.ones(count, bool),
        "narrow": np.zeros(count, bool),
        "chosen": np.moveaxis(thresholds[CHOSEN], -1, 0),
        "threshold": np.moveaxis(thresholds[ISSUED], -1, 0),
        "memo": memo,
        "grid": np.full((count, 2, settings.grid_points), np.nan),
        "sources": sources if settings.learns else None,
        "covariates": None,
    }


def open_of_format_2(
    settings: Settings, where: list[Array], forecasts: Array, thresholds: Array, memo: Array
) -> Saved:
    """Arrays end in (sets,). `forecasts` holds the forecast, the correction and the scale."""
    (forecast, correction), scale = np.split(forecasts[:-1].T, 2, axis=1), forecasts[-1]
    reach = thresholds[ISSUED][:, [0, -1]].swapaxes(0, 1)
    reach = reach * np.where(np.isinf(reach), 1, scale)
    unvouched = np.zeros(len(scale), bool)
    issued = issued_of(where, forecast, correction, scale, thresholds, reach, unvouched)
    memo = np.resize(memo, (*settings.memo_shape, settings.score.tails, len(scale)))
    sets = open_of(settings, issued, thresholds, np.moveaxis(memo, -1, 0))
    return taken(sets, ~np.isnan(forecasts.sum(axis=0)))


def whole_path(old: Saved) -> Saved:
    if isinstance(errors := old["paths"], np.ndarray):  # format 2 kept only the errors
        unknown = {"series": np.full(len(errors), -1), "cutoff": np.full(len(errors), NEVER)}
        old = old | {"paths": {"errors": errors, **unknown}}
    # Each step of an open path gets its middle as its mean.
    waiting = old["open"]
    steps = np.hstack([waiting["steps"], waiting["steps"][:, 2:3]])
    blank = {"ends": np.zeros((len(steps), 2, 5)), "links": np.zeros((len(steps), 2))}
    # Nothing says that its series have never been negative, so only `support` can.
    signs = {"first_negative": np.full(len(old["excess"]), NEVER)}
    return renamed(old | signs | {"open": waiting | {"steps": steps} | blank})


def numbered(
    settings: Settings, series_count: int, due: list[Saved], errors: list[Array], counts: Array
) -> tuple[Saved, Numbering]:
    """Return the parts of a pool that go by the numbers of its cutoffs, and how those are given.

    `due` are its open sets. `errors` holds the series, cutoffs, steps and values of its errors, and
    `counts` (H,) how many scores each step had.
    """
    open_at = [[sets["issued"]["cutoff"], sets["issued"]["series"]] for sets in due]
    every = np.hstack([np.zeros((2, 0), np.int64), *open_at])
    series, cutoff, step, error = errors
    pairs = np.unique(np.c_[[cutoff, series], every[:, every[1] < settings.sampled]], axis=1)
    number_of = {pair: number for number, pair in enumerate(map(tuple, pairs.T.tolist()))}

    def numbers(cutoffs: Array, series: Array) -> Array:
        keys = zip(cutoffs.tolist(), series.tolist(), strict=True)
        return np.array([number_of.get(key, -1) for key in keys], np.int64)

    by_cutoff = np.full((len(number_of), settings.horizon, error.shape[1]), np.nan)
    by_cutoff[numbers(cutoff, series), step] = error
    latest = np.full(series_count, NEVER)
    np.maximum.at(latest, every[1], every[0])
    parts = [sets | {"number": numbers(*at)} for sets, at in zip(due, open_at, strict=True)]
    pool = {
        "open_sets": {"parts": parts},
        "sample": {
            "cutoffs": latest,
            "numbers": numbers(latest, np.arange(series_count)),
            "count": len(number_of),
        },
        "past_errors": {
            "cutoffs": ring(series=pairs[1], cutoff=pairs[0], error=by_cutoff),
            "first_date": np.where(counts > 0, NEVER, -NEVER),
            "count": counts.astype(np.int64),
        },
    }
    if settings.objective is not None:
        pool["scenarios"] = {
            "passed": len(number_of),
            "dates": {"sums": np.full((1, 1), counts.min(), float)},
        }
    return pool, numbers


def with_signs_unknown(effects: Saved) -> Saved:
    """Effects stay additive until the next fit, which goes by the values that come till then."""
    sizes = effects["sizes"]
    return effects | {"sizes": np.vstack([sizes, 0 * sizes[:1], 0 * sizes[:1] + 1])}
