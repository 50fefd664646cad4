"""What is kept of the sets that a user saw, so that they can be judged when they are made anew."""

import numpy as np

from ..common.arrays import Array
from .record import Record

DOWN, UP, FLAG = range(3)  # FLAG is 1 if the set was extrapolated, and NaN if none was shown


def shown_of(record: Record) -> tuple[Array, Array]:
    """Return the centres (m, H, d), and the reach and flag (m, H, levels, 3) of m origins."""
    thresholds, horizon = record.thresholds, record.forecast.shape[1]
    flag = np.where(np.isnan(thresholds.level), np.nan, thresholds.extrapolated)
    flag = np.maximum(flag[..., :horizon], flag[..., -horizon:])
    flag = np.maximum(flag, record.unvouched[:, None])
    shown = np.concatenate([record.reach, flag[:, None]], axis=1)
    return record.forecast + record.correction, shown.transpose(0, 3, 2, 1)
