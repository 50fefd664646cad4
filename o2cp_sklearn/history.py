"""What the outcomes so far say, for layer two and for recentring."""

from typing import NamedTuple

import numpy as np

from ._arrays import Array
from ._state import Stateful
from .running import MovingAverage


class Origin(NamedTuple):
    """What is known when a forecast is made. It holds no NaN."""

    last: Array  # (d,) the latest outcome
    forecast: Array  # (H, d)
    gaps: Array  # (3, H, d) the forecast less the latest, the recent and the seasonal value
    phase: int  # position in the season
    target_phases: Array  # (H,)
    observed: bool  # whether the outcome at this origin was seen


class History(Stateful):
    """The latest outcome, its recent level and its seasonal profile."""

    saved = ("recent", "seasonal", "phase", "observed")

    def __init__(self, horizon: int, dimensions: int, sp: int) -> None:
        self.steps, self.sp = np.arange(1, horizon + 1), sp
        self.recent = MovingAverage([1.0, 0.05], dimensions)
        self.seasonal = MovingAverage([0.25] * sp, dimensions)
        self.phase, self.observed = 0, False

    def observe(self, y: Array) -> None:
        self.phase, self.observed = (self.phase + 1) % self.sp, not np.isnan(y.sum())
        self.recent.add(y)
        self.seasonal.add(y, self.phase)

    def origin(self, forecast: Array, made: Array) -> Origin:
        """Describe `forecast`, whose steps that were not `made` take their neighbours' values."""
        if not made.all():
            forecast = forecast[nearest(made)]
        phases = (self.phase + self.steps) % self.sp
        gaps = np.empty((3, *forecast.shape))
        gaps[:2], gaps[2] = self.recent.mean[:, None], self.seasonal.mean[phases]
        np.subtract(forecast, gaps, out=gaps)
        last = self.recent.mean[0].copy()
        if np.isnan(gaps.sum()):
            gaps, last = np.nan_to_num(gaps), np.where(np.isnan(last), forecast[0], last)
        return Origin(last, forecast, gaps, self.phase, phases, self.observed)

    def clear(self) -> None:
        self.recent.clear()
        self.seasonal.clear()
        self.phase = 0


def nearest(known: Array) -> Array:
    """For each position, give the nearest one at which `known` is true."""
    places = np.flatnonzero(known)
    closest: Array = places[np.searchsorted((places[:-1] + places[1:]) / 2, np.arange(len(known)))]
    return closest
