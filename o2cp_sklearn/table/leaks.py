"""Sets a column beside the outcomes that its rows aim at, to tell whether it is a copy of them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.ledger import Ledger, newest
from ..common.arrays import Array
from ..common.batch import Dated, Outcomes, rows_in, updated
from .layout import ForecastRows

SAMPLED_ROWS, FEWEST_ROWS = 5000, 30
ROUNDING = 1e-6  # of a series' deviation, and so the same at any level


def check_for_leaks(
    points: dict[Any, Array],
    outcomes: dict[Any, Array],
    rows: ForecastRows,
    held: Ledger,
    given: Outcomes,
) -> None:
    """Warn of `points` that are copies of the outcome, and of columns of `outcomes` that are not.

    The true ones are those that are `held`, and those that this call has `given`.
    """
    series = rows.series[rows.cutoff_number]
    sampled = np.zeros(max(series.max(), given.series.max(initial=0), len(held.spans)) + 1, bool)
    sampled[np.unique(rows.series)[:: len(series) // SAMPLED_ROWS + 1]] = True
    sample = np.flatnonzero(sampled[series])
    old = held.outcomes.select(lambda page: sampled[page.series])
    known = updated(old, newest(given.take(sampled[given.series])))
    aims = Dated(series[sample], rows.position[rows.cutoff_number[sample]] + rows.step[sample])
    y = np.r_[known.y[:, 0], np.nan][rows_in(known, aims)]
    deviation = pd.Series(y).groupby(aims.series).transform("std").to_numpy()

    def share_copied(column: Array) -> float:
        own = column[sample]
        with np.errstate(over="ignore"):
            same = np.abs(own - y) <= ROUNDING * deviation
            same |= own == y.astype(np.float32)
        telling = (deviation > 0) & ~np.isnan(own + y) & (rows.step[sample] > 0)
        return same[telling].mean() if telling.sum() >= FEWEST_ROWS else np.nan

    if leaks := [name for name, point in points.items() if share_copied(point) == 1]:
        warnings.warn(
            f"The forecasts {leaks} equal the outcome, which looks like a leak. If they have seen "
            "it, their intervals are far too narrow: drop them, or list the others in models.",
            stacklevel=2,
        )
    for name in (name for name, column in outcomes.items() if share_copied(column) < 0.5):
        warnings.warn(
            f"The column {name!r} of forecasts has the outcome's name and is not used, but it "
            "differs from y. If it is a forecast, name it in models.",
            stacklevel=2,
        )
