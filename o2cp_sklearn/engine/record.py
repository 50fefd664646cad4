"""What the engine keeps of the sets that it issues."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, compiled
from ..methods import Method


class Thresholds(NamedTuple):
    """Each is (levels, columns). The first four include the method's offset."""

    low: Array
    nominal: Array
    high: Array
    issued: Array  # after nesting
    chosen: Array  # by layer two, before the offset
    level: Array  # the nominal miscoverage of `chosen`; NaN where no finite set was issued
    extrapolated: Array  # 1 past the largest score


N_THRESHOLDS = len(Thresholds._fields)


class Record(NamedTuple):
    """The sets of one origin, or, with a leading axis on every array, of several."""

    forecast: Array  # (H, d) as it was given
    correction: Array  # (H, d)
    scale: Array  # (H,)
    thresholds: Thresholds


def stack(records: Sequence[Record]) -> Record:
    forecast, correction, scale, thresholds = map(np.array, zip(*records, strict=True))
    return Record(forecast, correction, scale, Thresholds(*thresholds.swapaxes(0, 1)))


def row_of(records: Record, index: Any) -> Record:
    """Index the leading axis, and keep no view of the rest."""
    forecast, correction, scale = (
        np.array(part[index]) for part in (records.forecast, records.correction, records.scale)
    )
    return Record(
        forecast, correction, scale, Thresholds(*(np.array(t[index]) for t in records.thresholds))
    )


def check_admissible(method: Method, ends: Array) -> None:
    if not (ends[:-1] <= ends[1:]).all():
        raise ValueError(
            f"{type(method).__name__}.admissible_set must give low <= nominal <= high, with no "
            "NaN. Only the columns that are `judged` in a feedback hold numbers."
        )


@compiled
def finish(out: Thresholds, offset: Array, n_scores: Array, largest: Array) -> None:
    """Add the method's offset, and nest the levels."""
    for c in range(len(n_scores)):
        issued = -np.inf
        for s in range(len(offset)):
            # A running maximum. Sorting would nest them too, but void the guarantee.
            issued = max(issued, out.chosen[s, c] + offset[s, c])
            out.issued[s, c], out.extrapolated[s, c] = issued, issued > largest[c]
            out.low[s, c] += offset[s, c]
            out.nominal[s, c] += offset[s, c]
            out.high[s, c] += offset[s, c]
            if n_scores[c] == 0:  # the whole line, which has no level and gives no feedback
                out.low[s, c] = out.nominal[s, c] = out.high[s, c] = np.inf
                out.issued[s, c] = out.chosen[s, c] = np.inf
                out.level[s, c], out.extrapolated[s, c] = np.nan, 1.0
