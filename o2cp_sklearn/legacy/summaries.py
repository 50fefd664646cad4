"""Starts each series' running averages, which formats 1 and 2 had only in part."""

import numpy as np

from ..common.arrays import NEVER
from ..distribution import averages as av
from ..engine.settings import Settings
from .columns import Saved


def blank_profiles(settings: Settings, count: int) -> Saved:
    """In the order in which the compiled loops take them."""
    nothing, horizon = np.array([np.nan, 0.0]), settings.horizon
    return {
        "overall": np.tile(nothing, (count, len(av.OVERALL), 1)),
        "by_phase": np.tile(nothing, (count, settings.sp, len(av.BY_PHASE), 1)),
        "by_step": np.tile(nothing, (count, horizon, len(av.BY_STEP), 1)),
        "latest": np.tile([NEVER, np.nan, np.inf, -np.inf, np.inf, 0, 0, 0, 0, 0], (count, 1)),
        "trail": np.full((count, horizon + 1, 4), np.nan),
        "peaks": np.zeros((count, horizon + 1, 3)),
    }
