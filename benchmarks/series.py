"""Ten real series, each forecast twice, and the plainest conformal method to compare with."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import Ridge

from o2cp_sklearn.common.arrays import Array

from .files import read

COVERAGE, WARM_UP, SPLIT_WINDOW = 0.9, 0.3, 500
Bounds = tuple[Array, Array]


class Problem(NamedTuple):
    """`ahead[t, j]` is made knowing `y[: t + 1]` and aims at `y[t + j + 1]`, to step H + 1."""

    name: str
    model: str
    sp: int
    y: Array
    ahead: Array

    @property
    def forecasts(self) -> Array:
        return self.ahead[:, :-1]

    @property
    def truth(self) -> Array:
        horizon = self.forecasts.shape[1]
        return sliding_window_view(
            np.pad(self.y[1:], (0, horizon), constant_values=np.nan), horizon
        )

    @property
    def scored(self) -> range:
        return range(int(WARM_UP * len(self.y)), len(self.y) - self.forecasts.shape[1])


def problems(folder: Path) -> Iterator[Problem]:
    source = "the public sources listed for series/"
    index = read(folder / "series" / "index.csv", source, ["sp", "horizon"], ["name"])
    for name, sp, horizon in index.itertuples(index=False):
        y = read(folder / "series" / f"{name}.csv", source, ["y"])["y"].to_numpy()
        yield from forecast_twice(name, y, int(sp), int(horizon))


def forecast_twice(name: str, y: Array, sp: int, horizon: int) -> Iterator[Problem]:
    y = pd.Series(y).ffill().dropna().to_numpy()
    for model in (last_season, autoregression):
        yield Problem(name, model.__name__, sp, y, model(y, sp, horizon + 1))


def last_season(y: Array, sp: int, horizon: int) -> Array:
    seasons = sliding_window_view(np.pad(y, (sp - 1, 0), constant_values=np.nan), sp)
    forecasts = seasons[:, np.arange(horizon) % sp]
    forecasts[: sp - 1] = np.nan
    return forecasts


def autoregression(y: Array, sp: int, horizon: int) -> Array:
    """Ridge regression of the coming changes on the latest differences, refitted twelve times."""
    lags = max(sp, 7)
    pasts = sliding_window_view(np.diff(y), lags)  # row i ends at y[i + lags]
    futures = sliding_window_view(y[lags:], horizon + 1)
    forecasts = np.full((len(y), horizon), np.nan)
    for cutoffs in np.array_split(np.arange(len(y) // 8 + lags + horizon, len(y)), 12):
        known = cutoffs[0] - lags - horizon + 1
        model = Ridge(alpha=0.02 * known * pasts[:known].var() or 1, fit_intercept=False)
        model.fit(pasts[:known], futures[:known, 1:] - futures[:known, :1])
        forecasts[cutoffs] = y[cutoffs, None] + model.predict(pasts[cutoffs - lags])
    return forecasts


def rolling_split(problem: Problem) -> Bounds:
    """At each cutoff and step, the conformal quantile of the latest 500 errors known."""
    errors = np.abs(problem.truth - problem.forecasts)
    radius, start = np.full(errors.shape, np.nan), int(np.isnan(errors[:, 0]).argmin())
    for h, column in enumerate(errors.T):
        for t in problem.scored:
            known = column[max(t - h - SPLIT_WINDOW, start) : t - h]
            rank = min(int(np.ceil(COVERAGE * (len(known) + 1) - 1e-9)), len(known))
            radius[t, h] = np.partition(known, rank - 1)[rank - 1]
    return problem.forecasts - radius, problem.forecasts + radius
