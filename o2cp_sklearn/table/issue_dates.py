"""Several forecasts from within one period: each gets bounds, and the latest is learned from."""

import numpy as np

from ..calibration.calibration import Calibration
from ..common.batch import Batch, per_cutoff, per_set
from ..common.rows import groups, joined
from ..engine.sets import Issued


def run_in_order(
    calibration: Calibration, batch: Batch, verbose: bool | None
) -> tuple[Calibration, Issued]:
    """Run a batch as calls made on the issue dates would, each replacing the sets before it.

    The cutoffs are in the order of their series and their issue dates.
    """
    series, position = batch.cutoffs.series, batch.cutoffs.position
    replaced = np.r_[(np.diff(series) == 0) & (np.diff(position) == 0), False]
    if not replaced.any():
        return calibration.run(batch, verbose=verbose)[:2]

    # `rank` is 0 for a series' first forecast in a period, 1 for its second, and so on. `turn`
    # orders the cutoffs by period and then by rank. A call ends after each turn that is replaced.
    index = np.arange(len(series))
    rank = index - np.maximum.accumulate(np.where(np.r_[False, replaced[:-1]], 0, index))
    turn = position * (rank.max() + 1) + rank
    ends = np.unique(turn[replaced])
    call_of_outcome = ends.searchsorted(batch.outcomes.position * (rank.max() + 1))
    rows, parts = [], []
    for call, cutoffs in groups(ends.searchsorted(turn)):
        own = batch.take(np.flatnonzero(call_of_outcome == call), cutoffs)
        calibration, issued = calibration.run(own)[:2]
        rows.append(cutoffs)
        parts.append(issued)
    order, horizon = np.concatenate(rows).argsort(), calibration.settings.horizon
    return calibration, joined(parts).map(lambda sets: per_set(per_cutoff(sets, horizon)[order]))
