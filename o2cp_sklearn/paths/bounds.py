"""The bounds of totals and bands, as the user sees them."""

import numpy as np

from ..common.arrays import Array
from ..common.batch import per_cutoff, per_set
from ..engine.bounds import anchor_of, inwards
from ..engine.scores import clip
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..sets import Bounds


def path_bounds(issued: Issued, settings: Settings) -> tuple[Bounds, Bounds]:
    """Return the totals and the bands, each (sets, levels), for all steps of some cutoffs."""
    assert issued.total is not None
    assert issued.band is not None
    center, steps, support = issued.center, issued.step[:, None] + 1, settings.support
    summed = per_set(per_cutoff(center, settings.horizon).cumsum(axis=1))
    total = summed - issued.total.below, summed + issued.total.above
    if support:
        total = tuple(np.clip(total, steps * support[0], steps * support[1]))
    band = clip(center - issued.band.below, support), clip(center + issued.band.above, support)

    def shown(middle: Array, lower: Array, upper: Array) -> Bounds:
        if not settings.whole_numbers:
            return Bounds(lower, upper)
        return inwards(lower, upper, anchor_of(middle, lower[:, :1], upper[:, :1], None))

    return shown(summed, *total), shown(center, *band)
