"""The models whose forecasts all the methods share."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import Ridge
from sklearn.neighbors import NearestNeighbors
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import make_reduction

from o2cp_sklearn import ConformalMultiStepForecaster
from o2cp_sklearn.common.arrays import Array

from ..files import DataError
from .task import REGRET_WINDOW

MOST_TRAINING_ROWS = 3000


class Analogues:
    """Samples of a track's future: what followed the most similar stretches of earlier tracks."""

    def __init__(self, tracks: list[Array], seen: int, horizon: int, k: int, turn: bool) -> None:
        self.seen, self.turn = seen, turn
        length = seen + horizon
        stretches = [sliding_window_view(_complex(t), length) for t in tracks if len(t) >= length]
        local, _ = self._local(np.concatenate(stretches))
        local = local[np.isfinite(local).all(axis=1)]
        self.search = NearestNeighbors(n_neighbors=k).fit(local[:, :seen].copy().view(float))
        self.futures = local[:, seen:]

    def sample(self, track: Array) -> Array:
        """Return (T - seen + 1, k, H, 2), from each cutoff that has `seen` points behind it."""
        pasts = sliding_window_view(_complex(track), self.seen)
        local, heading = self._local(pasts)
        nearest = self.search.kneighbors(local.view(float), return_distance=False)
        paths = pasts[:, -1, None, None] + heading[..., None] * self.futures[nearest]
        return np.stack([paths.real, paths.imag], axis=-1)

    def _local(self, stretches: Array) -> tuple[Array, Array]:
        """Move each cutoff's point to 0 and, if `turn`, aim its path along the first axis."""
        moved = stretches - stretches[:, self.seen - 1, None]
        heading = np.exp(1j * self.turn * np.angle(-moved[:, :1]))
        return moved / heading, heading


def walk_the_estimator(y: Array, lags: int, horizon: int, first: int) -> Array:
    """Forecasts (T - first, H, 1) of a ridge autoregression that is refitted at each cutoff."""
    model = ConformalMultiStepForecaster(
        _autoregression(lags),
        objective=None,
        plain_errors=True,  # so that no cutoff is replayed or skipped
        coverage=0.9,
        horizon=horizon,
        warmup=horizon,
        verbose=False,
    )
    # Repeating the last value lets the last cutoffs' forecasts come due; no cutoff sees them.
    filled = pd.Series(np.pad(_filled(y, lags, horizon, first), (0, horizon), mode="edge"))
    table = model.fit(filled[: first + 1]).update_predict_interval(filled[first + 1 :])
    wide = table.pivot(index="cutoff", columns="step", values="forecast")
    return wide.loc[first : len(y) - 1].to_numpy()[..., None]


def forecast_in_blocks(y: Array, lags: int, horizon: int, first: int, refit_every: int) -> Array:
    """The same, refitted less often. One call per fit spares sktime's overhead at each cutoff."""
    y, blocks = _filled(y, lags, horizon, first), []
    for cutoff in range(first, len(y), refit_every):
        past = pd.Series(y[: cutoff + 1][-MOST_TRAINING_ROWS:])
        model = _autoregression(lags).fit(past, fh=range(1, horizon + 1))
        windows = sliding_window_view(y[cutoff + 1 - lags : cutoff + refit_every], lags)
        blocks.append(model.estimator_.predict(windows))
    return np.concatenate(blocks)[..., None]


def _autoregression(lags: int) -> BaseForecaster:
    return make_reduction(Ridge(alpha=0.01), window_length=lags, strategy="multioutput")


def _filled(y: Array, lags: int, horizon: int, first: int) -> Array:
    if first < lags + horizon or len(y) < first + 4 * (REGRET_WINDOW + horizon):
        raise DataError(f"A series of {len(y)} rows is too short for the experiment.")
    return pd.Series(y).ffill().fillna(0).to_numpy()


def _complex(track: Array) -> Array:
    return track[:, 0] + 1j * track[:, 1]
