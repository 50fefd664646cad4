"""What is refused because it would not fit, before anything is learned from it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import LATE_ROWS, NEVER, Array
from ..common.batch import Dated, Origins
from ..common.checks import GIB
from ..common.covariates import CATEGORY
from ..engine.pool import Pool
from ..engine.sets import Issued, Open
from ..engine.settings import Settings
from ..paths import WholePath
from .report import Report
from .state import State

LIMIT_GIB = 8
MOST_CATEGORIES = 200  # of one covariate
OUTCOME_BYTES = 150  # of one value, in the door's tables and in the batches that are made of them


class Call(NamedTuple):
    """What one calibration is about to be given."""

    state: State
    series: int  # that it will then have
    outcomes: int
    origins: Dated
    arrays: bool = False  # whose door keeps no log, and returns all that is known of a set


class Sizes(NamedTuple):
    """Bytes, as counted on blank arrays."""

    series: int
    open_set: int
    issued_set: int
    pool: Sequence[Pool | WholePath]  # blank ones with no series, which know how they grow


def check_memory(calls: Sequence[Call]) -> None:
    """Refuse `calls` if together they would need more than the limit at their peak."""
    alike: dict[int, Settings] = {}  # the calibrations of one door differ only in their season
    held, passing = np.zeros(2) + sum(
        (
            bytes_needed(call, alike.setdefault(call.state.settings.sp, call.state.settings))
            for call in calls
        ),
        np.zeros(2),
    )
    if held + passing > LIMIT_GIB * GIB:
        settings, series = calls[0].state.settings, sum(call.series for call in calls)
        advice = (
            "Most of it is kept between calls. Forget series that have ended, give parts of the "
            "series to separate models or split a table on Dask, or start again with fewer levels, "
            "a shorter horizon or season, or pooling='global'."
        )
        if held < 0.8 * LIMIT_GIB * GIB:
            advice = f"This call's rows take {passing / GIB:,.1f} GiB of it. Send fewer at a time."
        raise ValueError(
            f"{series:,} series with horizon={settings.horizon} and {len(settings.coverage)} "
            f"levels of coverage would need {(held + passing) / GIB:,.1f} GiB of memory, and the "
            f"limit is {LIMIT_GIB} GiB. {advice}"
        )


def bytes_needed(call: Call, settings: Settings) -> Array:
    """The peak, as what a call of one date would need too, and what only this one's rows add."""
    state, origins, horizon = call.state, call.origins, settings.horizon
    sizes, pools = _sizes(settings, state.dimensions, state.phases), state.pools.values()
    latest = np.full(call.series, NEVER)
    np.maximum.at(latest, origins.series, origins.position)
    age = latest[origins.series] - origins.position

    count = 1 if settings.pooled else max(call.series, 1)
    learned_from = (sum(pool.sample.count for pool in pools) + len(origins)) // count
    learned = call.series * sizes.series + count * sum(
        part.nbytes(learned_from) for part in sizes.pool
    )
    open_sets = max(sum(len(pool.open_sets) for pool in pools), np.maximum(horizon - age, 0).sum())
    # The old state lives until the new one is whole, and so do their checkpoints.
    copies = 2 + (not call.arrays) * (1 + bool(pools))
    logged = (not call.arrays) * open_sets * LATE_ROWS / horizon * sizes.issued_set
    held = copies * learned + (1 + (not call.arrays)) * open_sets * sizes.open_set + logged
    return np.array(
        [held, 4 * len(origins) * horizon * sizes.issued_set + call.outcomes * OUTCOME_BYTES]
    )


@lru_cache(maxsize=8)
def _sizes(settings: Settings, dimensions: int, phases: int) -> Sizes:
    def parts(series: int) -> list[Pool | WholePath]:
        pool = Pool(settings, dimensions, np.zeros(series, np.uint64))
        return [pool, WholePath(settings, series)] if settings.whole_path else [pool]

    none, one, horizon = parts(0), parts(1), settings.horizon
    series = Report(settings, 1, phases).nbytes(0) + sum(
        a.nbytes(0) - b.nbytes(0) for a, b in zip(one, none, strict=True)
    )
    zero, forecast = np.zeros(1, np.int64), np.zeros((1, horizon, dimensions))
    origin = Origins(
        zero,
        zero,
        forecast,
        forecast[..., 0],
        covariates=np.zeros((1, horizon, settings.covariates, 2)),
    )
    paths = 8 * (6 + 4 * len(settings.coverage)) * settings.whole_path
    open_set, issued_set = (
        Open.blank(settings, origin, zero),
        Issued.blank(settings, origin),
    )
    return Sizes(
        series, open_set.nbytes // horizon + 4 * paths, issued_set.nbytes // horizon + paths, none
    )


def check_categories(state: State, origins: Origins) -> None:
    """Refuse the call that brings a category too many, and not the one that has its outcome."""
    if origins.covariates is None:
        return
    origin, step, column = np.nonzero(origins.covariates[..., CATEGORY] > 0)
    owner = origins.series[origin] * (not state.settings.pooled)
    given = np.unique([owner, column, origins.covariates[origin, step, column, CATEGORY]], axis=1)
    met: dict[tuple[int, int], set[float]] = {}
    for first, place, category in given.T.tolist():
        key = int(first), int(place)
        if key not in met:
            pool = state.pools.get(key[0])
            met[key] = (
                pool.layer_one.groups.categories(key[1])
                if pool and pool.layer_one.groups
                else set()
            )
        if category not in met[key] and len(met[key]) >= MOST_CATEGORIES:
            raise ValueError(
                f"Covariate number {key[1] + 1} has more than {MOST_CATEGORIES} categories. Send "
                "the new ones as a category that it has had, or as NaN. If it was meant as "
                "numbers, convert it with pd.to_numeric."
            )
        met[key].add(category)
