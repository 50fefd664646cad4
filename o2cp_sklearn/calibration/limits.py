"""The memory that a call will need, so that one which would not fit is refused beforehand."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import LATE_ROWS, NEVER
from ..common.batch import Batch, Dated
from ..common.checks import GIB
from ..common.rows import blank_like
from ..engine.pool import Pool
from ..engine.sets import Open
from ..engine.settings import Settings
from ..engine.stretches import SETS_AT_ONCE
from ..paths import WholePath
from .calibration import Calibration
from .report import Report

LIMIT_GIB = 8
# What a door holds of one outcome, and what the engine needs for one set while it works on it.
OUTCOME_BYTES, WORKING_BYTES = 120, 1500


class Call(NamedTuple):
    """What one calibration is about to be given."""

    calibration: Calibration
    series: int  # that it will then have
    outcomes: int
    cutoffs: Dated


class Sizes(NamedTuple):
    """The bytes of one series and of one set, as counted on blank arrays."""

    series: int
    open_set: int
    issued_set: int
    logged_set: int
    pool: list[Pool | WholePath]  # blank and with no series, to ask for their `nbytes`


def check_memory(calls: Sequence[Call]) -> None:
    """Refuse `calls` if together they would need more than the limit at their peak."""
    alike: dict[int, Settings] = {}  # the calibrations of one door differ only in their season
    kept = passing = 0
    for call in calls:
        settings, state = call.calibration.settings, call.calibration.state
        sizes = _sizes(alike.setdefault(settings.sp, settings), state.dimensions, state.phases)
        kept, passing = np.add((kept, passing), _bytes_needed(call, sizes))
    if kept + passing <= LIMIT_GIB * GIB:
        return
    advice = (
        "Most of it is for what is kept between calls. Forget series that have ended, give parts "
        "of the series to separate models or split a table on Dask, or start again with fewer "
        "levels, a shorter horizon or season, or pooling='global'."
    )
    if kept < 0.8 * LIMIT_GIB * GIB and any(len(call.cutoffs) > call.series for call in calls):
        advice = f"This call's rows take {passing / GIB:,.1f} GiB: send fewer dates at a time."
    raise ValueError(
        f"{sum(call.series for call in calls):,} series with horizon={settings.horizon} and "
        f"{len(settings.coverage)} levels of coverage would need {(kept + passing) / GIB:,.1f} GiB "
        f"of memory, and the limit is {LIMIT_GIB} GiB. {advice}"
    )


def _bytes_needed(call: Call, sizes: Sizes) -> tuple[float, float]:
    """For what is kept between calls, and for the rows that pass through this one."""
    state, log, cutoffs = call.calibration.state, call.calibration.log, call.cutoffs
    horizon, pools = state.settings.horizon, state.pools.values()
    latest = np.full(call.series, NEVER)
    np.maximum.at(latest, cutoffs.series, cutoffs.position)
    age = latest[cutoffs.series] - cutoffs.position

    count = 1 if state.settings.pooled else max(call.series, 1)
    per_pool = (sum(pool.sample.count for pool in pools) + len(cutoffs)) // count
    learned = call.series * sizes.series + count * sum(part.nbytes(per_pool) for part in sizes.pool)
    open_sets = sum(len(pool.open_sets) for pool in pools) + np.maximum(horizon - age, 0).sum()
    logged = horizon * (len(log.cutoffs) + np.count_nonzero(age <= LATE_ROWS)) if log else 0
    # The old state lives until the new one is whole, and a checkpoint is a third.
    copies = 3 if log else 2
    kept = copies * learned + (copies - 1) * open_sets * sizes.open_set
    kept += 2 * logged * sizes.logged_set
    # Each set is issued, judged, and turned into bounds.
    sets, at_once = horizon * len(cutoffs), min(horizon * len(cutoffs) // count, SETS_AT_ONCE)
    working = at_once * (WORKING_BYTES * state.settings.learns + 2 * sizes.open_set)
    return kept, 3.5 * sets * sizes.issued_set + call.outcomes * OUTCOME_BYTES + working


@lru_cache(maxsize=8)
def _sizes(settings: Settings, dimensions: int, phases: int) -> Sizes:
    def parts(series: int) -> list[Pool | WholePath]:
        pool = Pool(settings, dimensions, np.zeros(series, np.uint64))
        return [pool, WholePath(settings, series)] if settings.whole_path else [pool]

    none, horizon = parts(0), settings.horizon
    series = sum(part.nbytes(0) for part in [*parts(1), Report(settings, 1, phases)])
    series -= sum(part.nbytes(0) for part in none)
    cutoff = blank_like(Batch.empty(horizon, dimensions, settings.covariates).cutoffs, 1)
    sets = Open.blank(settings, cutoff, cutoff.series)
    paths = 32 * len(settings.coverage) * settings.whole_path  # a total's and a band's two sides
    issued, logged = sets.issued.nbytes, sets.issued.shown().nbytes + cutoff.nbytes
    per_set = sets.nbytes // horizon + 4 * paths, issued // horizon + paths
    return Sizes(series, *per_set, logged // horizon + paths, none)
