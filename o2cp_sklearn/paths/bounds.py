"""The bounds of totals and bands, as the user sees them."""

import numpy as np

from ..common.arrays import Array
from ..common.batch import per_cutoff, per_set
from ..engine.bounds import anchor_of, drawn_reach, inwards, raw_bounds
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..engine.support import Support, clip
from ..sets import Bounds

SINGLE_ROUNDING, DOUBLE_ROUNDING = 1e-6, 1e-12


def path_bounds(issued: Issued, settings: Settings) -> tuple[Bounds, Bounds]:
    """Return the totals and the bands, each (sets, levels), for all steps of some cutoffs."""
    assert issued.total is not None
    assert issued.band is not None
    center, support = issued.center, issued.support(settings)
    horizon, own = settings.horizon, raw_bounds(center, drawn_reach(issued)[0])
    summed = per_set(per_cutoff(center, horizon).cumsum(axis=1))
    total = []
    for reach, parts in zip((-issued.total.below, issued.total.above), own, strict=True):
        # The reach may have been in single precision. The centres are in double.
        slack = SINGLE_ROUNDING * np.abs(reach) + DOUBLE_ROUNDING * np.abs(summed)
        columns = (per_cutoff(each, horizon) for each in (summed + reach, parts[..., 0], slack))
        bound = per_set(_with_exact_ties(*columns))
        total.append(clip(bound, _of_totals(support, issued, horizon)))
    band = clip(center - issued.band.below, support), clip(center + issued.band.above, support)

    def shown(middle: Array, lower: Array, upper: Array) -> Bounds:
        if not settings.whole_numbers:
            return Bounds(lower, upper)
        return inwards(lower, upper, anchor_of(middle, lower[:, :1], upper[:, :1], None))

    return shown(summed, *total), shown(center, *band)


def means_of(issued: Issued, settings: Settings) -> Array:
    """The mean (sets,) of each set's own distribution. With no set, it is the forecast."""
    offset = 0 if issued.mean is None else np.nan_to_num(issued.mean)
    return clip(issued.center[:, 0] + offset, issued.support(settings))


def _of_totals(support: Support, issued: Issued, horizon: int) -> Support:
    """The limits of the sum up to each step."""
    if support is None:
        return None
    if issued.limits is None:
        return (issued.step + 1) * support[0], (issued.step + 1) * support[1]
    lowest, highest = (per_set(per_cutoff(end, horizon).cumsum(axis=1)) for end in support)
    return lowest, highest


def _with_exact_ties(total: Array, parts: Array, slack: Array) -> Array:
    """A total (m, H, levels) that was lifted to its step, or to the total before, is not below it.

    Each is kept as a distance from another centre, so rounding could else part them.
    """
    with np.errstate(invalid="ignore"):
        for h in range(total.shape[1]):
            for floor in (parts[:, h], total[:, h - 1]) if h else (parts[:, h],):
                tied = np.abs(total[:, h] - floor) <= slack[:, h] + slack[:, max(h - 1, 0)]
                lifted = np.maximum(total[:, h], floor) if h else floor
                np.copyto(total[:, h], lifted, where=tied & np.isfinite(floor))
    return total
