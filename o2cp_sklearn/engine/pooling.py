"""Whether series are pooled, and whether they fit in memory."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.checks import check_choice, check_size
from ..distribution.learned import KEPT_SIZE, LESSON_SIZE
from ..distribution.network import prior
from .path.past import KEPT_PER_SERIES
from .record import N_THRESHOLDS
from .settings import Settings

FEWEST_POOLED_SERIES = 10
PANEL_LIMIT_GIB = 8


def settle_pooling(pooling: str, settings: Settings, series: int) -> str:
    """Return "local" or "global"."""
    check_choice("pooling", pooling, ("auto", "global", "local"))
    option = settings.local_option()
    if pooling == "global" and option:
        raise ValueError(f"{option} has no pooled meaning. Drop it, or use pooling='local'.")
    if pooling == "auto":
        return "local" if option or series < FEWEST_POOLED_SERIES else "global"
    return pooling


def check_panel_size(
    settings: Settings, series: int, origins: int, origins_ever: int, models: int = 1
) -> None:
    """Refuse a call of `origins` forecasts whose state and result would outgrow the limit."""
    horizon, levels, columns = settings.horizon, len(settings.coverage), len(settings.steps)
    per_set = (N_THRESHOLDS * levels + int(np.prod(settings.memo_shape))) * settings.score.tails
    per_set += 2 * settings.covariates + settings.learns * KEPT_SIZE
    per_series = 5 * levels * horizon + 16 * settings.sp + 50 * horizon
    per_series += sum(np.size(part) for part in settings.start_method().values())
    if settings.pooled:
        state = min(origins_ever, series * (horizon + 1) // 2) * horizon * (per_set + 30)
    else:
        state = series * horizon**2 * (per_set + 30)
        state += min(origins_ever + 16 * series, series * settings.window) * 7 * columns
        lessons = min(2 * origins_ever, series * settings.tuned_origins) * horizon
        state += settings.learns * (lessons * LESSON_SIZE + series * len(prior()))
    if settings.whole_path:
        state += (min(origins_ever, series * horizon) + 2 * origins) * horizon * (5 + 5 * levels)
        state += min(origins_ever, series * KEPT_PER_SERIES) * (horizon + 2)
    check_size(
        f"{series:,} series with horizon={horizon} and {levels} levels of coverage",
        models
        * (
            series * per_series
            + state
            + origins * horizon * (2 + 4 * levels + 2 * settings.covariates)
        ),
        PANEL_LIMIT_GIB,
        "Send fewer series, cutoffs or levels at a time, or split a table on Dask.",
    )


def keys_of(names: Iterable[Any]) -> Array:
    """Hash the series' names, alike in every process and at every door. 1.0 is 1."""
    names = (int(name) if isinstance(name, float) and name.is_integer() else name for name in names)
    digests = (blake2b(str(name).encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)
