"""The memory that a job will take once its state has stopped growing, and the limit on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import GIB
from ..distribution.features import N_FEATURES
from ..engine.settings import Settings
from ..engine.stretches import SETS_AT_ONCE
from ..methods import DtACI
from ..scenarios.neighbours import FEWEST_SCENARIOS, LARGEST_SHARE
from .ledger.ledger import VALUES_KEPT


class Job(NamedTuple):
    """What one calibration is asked to keep."""

    settings: Settings
    series: int = 1
    dimensions: int = 1
    spacing: float = 1.0  # the rows from one cutoff to the next
    own_quantiles: bool = False  # whether the model gives any
    cutoffs: int = 0  # in the call that is about to run
    outcomes: int = 0
    models: int = 0  # that it mixes


def check_memory(jobs: Sequence[Job]) -> None:
    """Refuse `jobs` if together they would pass `max_memory`, tonight or once they have settled."""
    if not jobs:
        return
    settings = jobs[0].settings
    settled, tonight = (sum(map(size, jobs)) / GIB for size in (settled_bytes, _backtest_bytes))
    if max(settled, tonight) <= settings.max_memory:
        return
    needed = f"will settle at {settled:,.1f} GiB of memory"
    cure = (
        "Raise it, forget series that have ended, split the series among models or on Dask, or "
        "use a shorter lookback, horizon, season or window, fewer levels, or pooling='global'."
    )
    if settled <= settings.max_memory:
        needed = f"need {tonight:,.1f} GiB of memory for this call's rows"
        cure = "Raise it, or send fewer dates at a time."
    raise ValueError(
        f"{sum(job.series for job in jobs):,} series with horizon={settings.horizon}, "
        f"lookback={settings.lookback}, window={settings.window}, sp={settings.sp}, "
        f"n_neighbors={settings.n_neighbors} and {len(settings.coverage)} levels of coverage "
        f"{needed}, and the limit is max_memory={settings.max_memory:g}. {cure}"
    )


def settled_bytes(job: Job) -> float:
    """At the peak of a call with one cutoff for each series."""
    settings = job.settings
    pools = 1 if settings.pooled else job.series
    # The old state lives until the new one is whole. The ledger and the open sets are shared.
    learned = 2 * (job.series * _learned_of_a_series(job) + pools * _learned_of_a_pool(job))
    kept = job.series * (_ledger_of_a_series(job) + _open_sets_of_a_series(job))
    return learned + kept + _passing(job, cutoffs=job.series) + _solver(settings)


def _backtest_bytes(job: Job) -> float:
    return _passing(job, job.cutoffs) + 120 * job.outcomes


def _ledger_of_a_series(job: Job) -> float:
    settings, d, levels = job.settings, job.dimensions, len(job.settings.coverage)
    cutoffs = max(settings.lookback, settings.lookback_rows / job.spacing + 1)
    in_units = 2 * levels + settings.whole_path * (4 * levels + 1)
    in_units += job.own_quantiles * (10 + 2 * levels)
    per_set = 8 * d * (1 + settings.recenter) + 16 * settings.covariates + 1
    per_set += 16 * any(settings.limit_columns)
    per_set += in_units * np.dtype(settings.precision).itemsize
    values = max(VALUES_KEPT, cutoffs * min(job.spacing, settings.horizon))
    return cutoffs * (32 + settings.horizon * per_set) + values * (16 + 8 * d)


def _open_sets_of_a_series(job: Job) -> float:
    """Step h of h cutoffs is open at once. So are the totals and bands of a horizon's cutoffs."""
    settings, levels = job.settings, len(job.settings.coverage)
    cutoffs = settings.horizon / job.spacing + 1
    per_set = _whole_set(job)
    if settings.pooled:  # which leaves much to the ledger
        per_set = 100 + levels * (9 + _by_tail(settings))
    paths = settings.whole_path * 1.25 * settings.horizon * (60 + 32 * levels)
    mixed = bool(job.models) * settings.horizon * (16 + 10 * job.models)
    return cutoffs * (settings.horizon / 2 * per_set + 2 * paths + mixed)


def _whole_set(job: Job) -> float:
    settings, levels = job.settings, len(job.settings.coverage)
    fixed = 50 + 16 * settings.grid_points + 110 * job.dimensions + 16 * settings.covariates
    return fixed + levels * (26 + _by_tail(settings)) + job.own_quantiles * (72 + 16 * levels)


def _by_tail(settings: Settings) -> float:
    """Of one level of an open set: its thresholds, the method's memo, and any details."""
    memo = 3 * np.size(settings.method.step_sizes) if isinstance(settings.method, DtACI) else 0
    thresholds = 2 * np.dtype(settings.rough).itemsize
    return settings.score.tails * (thresholds + 8 * memo + 40 * settings.detailed)


def _learned_of_a_series(job: Job) -> float:
    """The report, the method's state, the latest sets, and the summaries."""
    settings, levels = job.settings, len(job.settings.coverage)
    experts = 3 * np.size(settings.method.step_sizes) if isinstance(settings.method, DtACI) else 0
    per_level = 105 + settings.score.tails * 8 * (7 + experts) + 100 * settings.whole_path
    per_level += 48 * settings.reports_tails
    compared = 1250 * (1 + 2 * settings.reports_tails)
    summaries = (
        settings.has_network * job.dimensions * (540 * settings.horizon + 130 * settings.sp + 1500)
    )
    return 3900 + levels * (compared + settings.horizon * per_level) + summaries


def _learned_of_a_pool(job: Job) -> float:
    """The windows of scores, the past errors and scenarios, and the rows for tuning."""
    settings, d, tails = job.settings, job.dimensions, job.settings.score.tails
    per_step = settings.remembered * (16 * tails + 8 * d)
    per_step += (settings.window + settings.open_cutoffs) * 8 * (d + tails)
    per_step += settings.has_network * settings.tuned_cutoffs * d * (2 * N_FEATURES + 4)
    past_paths = max(1000, 100 * job.series * settings.pooled)
    per_step += settings.whole_path * (16 * tails * settings.window + 5 * past_paths)
    return settings.horizon * per_step


def _passing(job: Job, cutoffs: int) -> float:
    """Each set of a call is issued, judged, and turned into bounds. Some are worked on at once."""
    settings, sets = job.settings, cutoffs * job.settings.horizon
    at_once = min(sets if settings.pooled else sets / max(job.series, 1), SETS_AT_ONCE)
    levels = len(settings.coverage)
    per_set = 35 + 16 * job.dimensions + 26 * levels + settings.whole_path * (32 * levels + 25)
    per_set += 40 * levels * settings.score.tails * settings.detailed
    per_set += 30 * job.models
    return 3.5 * sets * per_set + at_once * (1500 * settings.has_network + 2 * _whole_set(job))


def _solver(settings: Settings) -> float:
    """Layer two's scenarios, and the table between each two steps where they are linked."""
    k = min(settings.n_neighbors, max(int(LARGEST_SHARE * settings.window), FEWEST_SCENARIOS)) + 3
    linked = any(getattr(term, "linked", False) for term in settings.terms)
    per_column = 4 * len(settings.coverage) * k + 3 * k * k * linked
    return 8.0 * settings.horizon * settings.score.tails * per_column
