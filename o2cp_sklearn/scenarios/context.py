"""Contexts c_t: the vectors by which origins are compared."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..buffers.ceiling import Ceiling
from ..buffers.history import Origin
from ..buffers.running import MovingAverage
from ..buffers.stateful import Stateful
from ..common.arrays import TINY, Array, compiled
from ..common.checks import check_floats


class AutoContext(Stateful):
    """Four blocks of equal variance: the forecast, its shape, recent errors and the season."""

    saved = ("center", "variance", "ceiling")

    def __init__(self, horizon: int, dimensions: int, sp: int, window: int) -> None:
        self.sp = sp
        self.block = np.repeat(
            np.arange(4), [horizon * dimensions, (horizon + 1) * dimensions, 1, 2]
        )
        self.center = MovingAverage([1 / window], len(self.block))
        self.variance = MovingAverage([1 / window], 4)
        self.ceiling = Ceiling(len(self.block))

    def __call__(self, origin: Origin, error_size: float) -> tuple[Array, Array]:
        """Return the context, and each entry's weight in the squared distance."""
        context, scales = np.empty(len(self.block)), np.empty(len(self.block))
        angle = 2 * np.pi * origin.phase / self.sp
        _describe(origin.forecast, origin.gaps[0], error_size, angle, context)
        if origin.observed:  # so that a long outage does not shrink the scales
            tamed = self.ceiling.around(self.center.mean[0], context)
            self.center.add(tamed)
            self.variance.add(np.bincount(self.block, np.square(tamed - self.center.mean[0])))
        _scales(self.variance.mean[0], self.block, context[0], scales)
        return context, scales


def forecast_context(y: Any, forecast: Array) -> Array:
    """The paper's context."""
    return forecast


def call_context(function: Callable[[Any, Array], Any], origin: Origin, vector: bool) -> Array:
    forecast = origin.forecast.copy()
    last = np.where(np.isnan(origin.last), forecast[0], origin.last)
    result = function(last, forecast) if vector else function(last[0], forecast[:, 0])
    context = check_floats("The result of context", result).reshape(-1)
    if context.size == 0 or np.isnan(context).any():
        raise ValueError(f"context must return one or more finite numbers, got {result!r}.")
    return context


@compiled
def _describe(forecast: Array, change: Array, error_size: float, angle: float, out: Array) -> None:
    horizon, d = forecast.shape
    change = np.where(np.isnan(change), 0.0, change)
    for j in range(d):
        mean_change = 0.0
        for h in range(horizon):
            mean_change += change[h, j] / horizon
        out[horizon * d + j] = -mean_change
        for h in range(horizon):
            out[h * d + j] = forecast[h, j]
            out[(horizon + 1 + h) * d + j] = change[h, j] - mean_change
    out[-3], out[-2], out[-1] = error_size, np.sin(angle), np.cos(angle)


@compiled
def _scales(variances: Array, block: Array, level: float, out: Array) -> None:
    for i in range(len(block)):
        # A shape that varies only by rounding error says nothing.
        variance = variances[block[i]] + (block[i] == 1) * 1e-18 * level**2
        out[i] = 1 / variance if variance > TINY else 0.0
