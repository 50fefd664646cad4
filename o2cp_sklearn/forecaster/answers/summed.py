"""The sample paths of a hierarchy's totals, which are the sums of their members'."""

import numpy as np
import pandas as pd

from ...calibration.ids import SUMMED

SAME_SUM = 1e-6


def with_totals_summed(paths: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Sum wherever the `forecasts` add up, as a reconciler's do. Both have the same rows.

    A total that is forecast on its own need not be the sum of the series that were given.
    """
    labels = paths.index.to_frame(index=False).astype(object)
    is_total = (labels == SUMMED).to_numpy()
    members, values = ~is_total.any(axis=1), paths.to_numpy(copy=True)
    for summed in np.unique(is_total[~members], axis=0):
        rows = np.flatnonzero((is_total == summed).all(axis=1))
        group = labels.groupby(list(labels.columns[~summed]), sort=False).ngroup().to_numpy()
        forecast, size, drawn = (
            table[members].groupby(group[members]).sum(min_count=1).reindex(group[rows]).to_numpy()
            for table in (forecasts, forecasts.abs(), paths)
        )
        agree = (np.abs(forecast - forecasts.to_numpy()[rows]) <= SAME_SUM * size).all(axis=1)
        values[rows[agree]] = drawn[agree]
    return pd.DataFrame(values, paths.index, paths.columns)
