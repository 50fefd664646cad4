"""Totals and bands follow the engine: they take the sets that it has issued and judged."""

import numpy as np

from ..common.arrays import Array
from ..common.batch import Batch, Reach, per_cutoff, per_set
from ..engine.bounds import drawn_reach, raw_bounds
from ..engine.sets import Issued, Judged
from .open_paths import BAND, TOTAL
from .whole import JudgedPaths, StepOutcomes, StepSets, WholePath


def advance_paths(
    whole: WholePath, batch: Batch, issued: Issued, judged: Judged
) -> tuple[WholePath, Issued, JudgedPaths]:
    """Return the next state, `issued` with its totals and bands, and those that were completed."""
    assert issued.shape is not None
    horizon, cutoffs, met = whole.settings.horizon, batch.cutoffs, judged.sets
    y, aimed = judged.y[:, 0], met.center[:, 0]
    outcomes = StepOutcomes(
        met.series.astype(np.int64), met.position, met.step + np.int64(1), y, aimed
    )
    outcomes = outcomes.take(~np.isnan(y + aimed))
    center = issued.center
    lower, upper = (bound[..., 0] for bound in raw_bounds(center, drawn_reach(issued)[0]))
    reach = by_side(
        Reach(center - lower, upper - center).map(lambda side: per_cutoff(side, horizon))
    )
    by_step = issued.forecast[:, 0], center[:, 0], issued.shape
    forecast, center, shape = (per_cutoff(column, horizon) for column in by_step)
    sets = StepSets(
        cutoffs.series, cutoffs.position, forecast, center, shape, reach, cutoffs.limits
    )

    after = whole.copy()
    after.note_signs(batch.outcomes)
    made, mean, completed = after.run(outcomes, sets)
    if whole.settings.pooled:  # whose ledger then holds the very means that were shown
        unit = issued.reach.map(lambda side: per_cutoff(side, horizon)).unit()[:, None]
        mean = unit * (mean / unit).astype(np.float32)
    total, band = (
        Reach(*(per_set(side) for side in made[:, kind].transpose(1, 0, 3, 2)))
        for kind in (TOTAL, BAND)
    )
    return after, issued.replace(total=total, band=band, mean=per_set(mean), shape=None), completed


def by_side(reach: Reach) -> Array:
    """From columns (m, H, levels) to (m, 2, levels, H)."""
    return np.ascontiguousarray(np.stack([reach.below, reach.above], axis=1).swapaxes(2, 3))
