"""The last value, the mean and the drift."""

import numpy as np
import pandas as pd

from ....common.arrays import Array
from .base import Exogenous, Replay


class Naive(Replay):
    models = ("NaiveForecaster",)
    takes_nan = True

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        sp, steps, now = self.model.sp or 1, np.arange(1, horizon + 1), cutoffs[:, None]
        # With no length given, its own update keeps that of the fit, and a refit takes all rows.
        window = self.model.window_length or self.longest or self.model.window_length_
        first = np.maximum(now + 1 - window, 0)
        if self.model.strategy == "drift":
            return y[now] + steps * (y[now] - y[first]) / (now - first)

        # A season of NaN in front, and a column for each phase.
        seasons = np.pad(y, (sp, -len(y) % sp), constant_values=np.nan).reshape(-1, sp)
        last = now + (steps - 1) % sp + 1  # the latest row in the target's phase
        if self.model.strategy == "last":
            return pd.DataFrame(seasons).ffill().to_numpy().ravel()[last]
        if window < len(y):  # running sums would never forget a huge value
            rows = last[:, :sp, None] - sp * np.arange(1, window // sp + 2)
            values = np.where(rows >= first[..., None], y[rows.clip(0)], np.nan)
            return np.nanmean(values, axis=2)[:, (steps - 1) % sp]
        before = first + (last - first) % sp  # the row in that phase just before the window
        offset = np.nan_to_num(y[0])  # keeps the running sums small
        total, count = (
            np.nancumsum(part, 0).ravel() for part in (seasons - offset, 0 * seasons + 1)
        )
        return offset + (total[last] - total[before]) / (count[last] - count[before])
