"""sktime's `Imputer` on a series with gaps, as each cutoff would have seen it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....common.arrays import Array
from .options import NotReplayableError

LOOK_AHEAD = ("backfill", "bfill", "linear", "nearest")  # to the value that ends a gap


def imputed_runs(imputer: Any, y: Array, cutoffs: Array) -> Iterator[tuple[Array, Array]]:
    """Yield a filled series and the rows of `cutoffs` that see it so, after a leading 0.

    A cutoff inside a gap cannot know the value that ends it, so each such gap needs its own run.
    """
    seen = ~np.isnan(y)
    in_gap = ~seen[cutoffs] & (imputer.method in LOOK_AHEAD)
    gap = np.where(in_gap, seen.cumsum()[cutoffs], -1)  # numbered by the values before it
    for number in np.unique(gap):
        rows = np.r_[0, np.flatnonzero(gap == number)]
        yield _imputed(imputer, y[: cutoffs[rows].max() + 1], trained=cutoffs[0] + 1), rows


def _imputed(imputer: Any, y: Array, trained: int) -> Array:
    values, method = pd.Series(y), imputer.method
    if method in ("mean", "median"):
        values = values.fillna(values[:trained].agg(method))
    elif method == "constant":
        values = values.fillna(imputer.value)
    elif method == "drift":
        line = np.polyfit(np.arange(trained), values[:trained].ffill().bfill(), deg=1)
        values = values.fillna(pd.Series(np.polyval(line, np.arange(len(y)))))
    elif method in ("linear", "nearest"):
        values = values.interpolate(method=method)
    elif method in ("backfill", "bfill"):
        values = values.bfill()
    elif method not in ("ffill", "pad"):
        raise NotReplayableError(f"y has missing values, which are imputed by {method!r}")
    return values.ffill().bfill().to_numpy()
