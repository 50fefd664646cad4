"""Runs a backtest as its calls would have been made, each with the values known at the time."""

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.ledger import newest
from ..common.arrays import Array
from ..common.batch import Batch, Outcomes
from ..common.rows import groups
from ..engine.sets import Issued, gathered


def run_in_order(
    calibration: Calibration, batch: Batch, issued_at: Array, verbose: bool | None
) -> tuple[Calibration, Issued]:
    """The cutoffs are in the order of their series and of the times that they were `issued_at`.

    One call serves many issue dates. A new one begins where a forecast replaces another from the
    same period, and where a value becomes known only after a cutoff that could have used it.
    """
    cutoffs, outcomes = batch.cutoffs, batch.outcomes
    replaces = np.r_[False, (np.diff(cutoffs.series) == 0) & (np.diff(cutoffs.position) == 0)]
    if not len(cutoffs) or (not replaces.any() and outcomes.version is None):
        return calibration.run(Batch(newest(outcomes), cutoffs), verbose=verbose)[:2]

    # `rank` is 0 for a series' first forecast in a period, 1 for its second, and so on. The turns
    # number the cutoffs by period and then by rank.
    index = np.arange(len(cutoffs))
    rank = index - np.maximum.accumulate(np.where(replaces, 0, index))
    pairs, turn = np.unique([cutoffs.position, rank], axis=1, return_inverse=True)
    turn, due = turn.ravel(), pairs[0].searchsorted(outcomes.position)
    known = np.maximum(due, _first_turn_to_know(outcomes, turn, issued_at))
    starts = np.unique(np.r_[0, turn[replaces], known[known > due]])

    call_of_cutoff, call_of_outcome = (starts.searchsorted(each, "right") for each in (turn, known))
    made, seen, none = dict(groups(call_of_cutoff)), dict(groups(call_of_outcome)), index[:0]
    parts = []
    for call in sorted(made.keys() | seen.keys()):
        own = batch.take(seen.get(call, none), made.get(call, none))
        calibration, issued = calibration.run(Batch(newest(own.outcomes), own.cutoffs))[:2]
        if call in made:
            parts.append((made[call], issued))
    return calibration, gathered(parts, calibration.settings.horizon)


def _first_turn_to_know(outcomes: Outcomes, turn: Array, issued_at: Array) -> Array:
    """For each version of a value. One that no turn knew gets the number after the last."""
    if outcomes.version is None or not len(outcomes):
        return np.zeros(len(outcomes), np.int64)
    times = np.full(turn.max() + 1, np.inf)
    np.minimum.at(times, turn, issued_at)
    # Nothing says what was known before the earliest version, so that stands for it.
    times = np.maximum(np.maximum.accumulate(times), outcomes.version.min())
    return times.searchsorted(outcomes.version)
