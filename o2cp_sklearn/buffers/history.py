"""What the outcomes so far say, for layer two and for recentring."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, all_finite, compiled
from .ceiling import Ceiling
from .running import MovingAverage
from .stateful import Stateful


class Origin(NamedTuple):
    """What is known when a forecast is made. `last` and `gaps` are NaN until a value is seen."""

    last: Array  # (d,) the latest outcome
    forecast: Array  # (H, d)
    gaps: Array  # (3, H, d) the forecast less the latest, the recent and the seasonal value
    phase: int  # position in the season
    target_phases: Array  # (H,)
    observed: bool  # whether the outcome at this origin was seen


class History(Stateful):
    """The latest outcome, its recent level and its seasonal profile."""

    saved = ("recent", "seasonal", "ceiling", "phase", "silent")

    def __init__(self, dimensions: int, sp: int) -> None:
        self.sp = sp
        self.recent = MovingAverage([1.0, 0.05], dimensions)
        self.seasonal = MovingAverage([0.25] * sp, dimensions)
        self.ceiling = Ceiling(dimensions)
        self.phase, self.silent = 0, 1  # rows since the latest outcome

    def observe(self, y: Array) -> None:
        self.phase, self.silent = (
            (self.phase + 1) % self.sp,
            0 if all_finite(y) else self.silent + 1,
        )
        self._add(y, self.phase)

    def observe_late(self, age: int, y: Array) -> None:
        """Take an outcome of `age` rows ago, unless one as new is known."""
        if age < self.silent:
            self.silent = age
            self._add(y, (self.phase - age) % self.sp)

    def origin(self, forecast: Array) -> Origin | None:
        """Describe `forecast`, if there is one. Its missing steps take their neighbours' values."""
        if not all_finite(forecast):
            made = ~np.isnan(forecast.sum(axis=1))
            if not made.any():
                return None
            forecast = forecast[nearest(made)]
        gaps, phases = np.empty((3, *forecast.shape)), np.empty(len(forecast), np.int64)
        _gaps(forecast, self.recent.mean, self.seasonal.mean, self.phase, phases, gaps)
        return Origin(self.recent.mean[0], forecast, gaps, self.phase, phases, not self.silent)

    def clear(self) -> None:
        self.recent.clear()
        self.seasonal.clear()
        self.phase = 0

    def _add(self, y: Array, phase: int) -> None:
        y = self.ceiling.around(self.recent.mean[1], y)
        self.recent.add(y)
        self.seasonal.add(y, phase)


def nearest(known: Array) -> Array:
    """For each position, give the nearest one at which `known` is true."""
    places = np.flatnonzero(known)
    closest: Array = places[np.searchsorted((places[:-1] + places[1:]) / 2, np.arange(len(known)))]
    return closest


@compiled
def _gaps(
    forecast: Array, recent: Array, seasonal: Array, phase: int, phases: Array, out: Array
) -> None:
    for h in range(len(forecast)):
        phases[h] = (phase + h + 1) % len(seasonal)
        for j in range(forecast.shape[1]):
            for g in range(3):
                known = recent[g, j] if g < 2 else seasonal[phases[h], j]
                gap = forecast[h, j] - known
                out[g, h, j] = 0.0 if abs(gap) <= 1e-12 * abs(known) else gap  # not rounding
