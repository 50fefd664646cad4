"""The outcomes of the totals that a reconciler adds to a hierarchy."""

import numpy as np

from ...calibration.ids import SUMMED
from ...common.arrays import LAG_ROWS
from ..frames import Instance, describe
from .data import Data, SeriesRows


def total_rows(data: Data, total: Instance) -> SeriesRows:
    """Sum the series under `total`. A date at which a running series has no value has none."""
    members = [
        rows
        for instance, rows in data.series.items()
        if SUMMED not in instance
        and all(label in (SUMMED, own) for label, own in zip(total, instance, strict=True))
    ]
    if SUMMED not in total:
        raise ValueError(f"The wrapped forecaster gave {describe([total])}, which y does not hold.")
    first = min((rows.first for rows in members), default=0)
    length = max((rows.last + 1 - first for rows in members), default=0)
    y = np.zeros((length, len(data.columns)))
    for rows in members:
        y[rows.first - first : rows.last + 1 - first] += rows.y
        if first + length - 1 - rows.last <= LAG_ROWS:  # it may be late, and not ended
            y[rows.last + 1 - first :] = np.nan
    return SeriesRows(first, y, None)
