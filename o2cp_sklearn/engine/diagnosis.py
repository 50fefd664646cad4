"""The table behind `diagnose`."""

import numpy as np
import pandas as pd

from ..common.arrays import Array
from .calibration import Calibration
from .watch import STATUSES, statuses


def diagnosis(calibration: Calibration, silent: Array) -> pd.DataFrame:
    """Return a row per series, for the level nearest to 90% and all steps together."""
    settings = calibration.settings
    count, hits = calibration.totals[:, :, :2, settings.reference].sum(axis=(1, 3)).T
    alpha, sides = 1 - settings.coverage[settings.reference], calibration.sides.T
    with np.errstate(invalid="ignore"):
        coverage = hits / count
        below, above = np.where(coverage == 1, 0, (1 - coverage) * sides / sides.sum(axis=0))
    status = np.array(STATUSES)[statuses(calibration.watch, alpha, silent)]
    columns = {"count": count.astype(int), "coverage": coverage, "below": below, "above": above}
    return pd.DataFrame(columns | {"status": status})


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    order = np.lexsort((table["coverage"], table["status"].map(STATUSES.index)))
    return table.iloc[order].reset_index(drop=True)
