"""Thresholds for a series with few errors so far, which borrow from the neighbouring steps."""

import numpy as np
from scipy.special import gamma, ndtri

from ..buffers.running import MovingAverage
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array

RATE = 0.06
POWER = 1.5  # between the mean error, which is robust, and the mean square, which is efficient
NORMAL_MOMENT = 2 ** (POWER / 2) * gamma((POWER + 1) / 2) / np.sqrt(np.pi)
BANDWIDTH = 0.7  # in the logarithm of the step
CAUTION = 1.5  # the width grows by this, over the number of independent errors
ELASTICITY = 0.6  # of a positive series' errors to its level: between counts' 1/2 and growth's 1
FEWEST_ALIKE, MOST_RANGES = 8, 5.0
HALF_TRUSTED, TRUSTED = 30, 100  # errors per step


class EarlyGuess(Stateful):
    """A normal interval from the size of recent scores, smoothed along the horizon."""

    saved = ("sizes", "levels", "dates", "positive")

    def __init__(self, steps: Array, alpha: Array, tails: int) -> None:
        self.sizes, self.levels = (
            MovingAverage([RATE], len(steps)),
            MovingAverage([RATE], len(steps)),
        )
        self.dates, self.positive, self.tails = 0, True, tails
        self.log_steps, self.normal = np.log(steps), ndtri(1 - alpha[:, None] * tails / 2)

    def active(self) -> bool:
        return bool(self.sizes.count.max() < TRUSTED)

    def add(self, scores: Array, forecast: Array) -> None:
        """Take the scores that are due, and their forecasts (H,)."""
        if self.active() and not np.isnan(scores).all():
            self.sizes.add(np.abs(scores) ** POWER)
            self.levels.add(np.tile(forecast, self.tails) + 0 * scores)
            self.dates += 1
            self.positive &= not (forecast < 0).any()

    def blend(self, thresholds: Array, window: ScoreWindow, forecast: Array | None) -> Array:
        """Move thresholds (levels, columns) towards the guess, the further the fewer the errors.

        Given the `forecast` (H,), the guess follows its level.
        """
        count = self.sizes.count[0]
        weight = count * np.exp(
            -0.5 * ((self.log_steps[:, None] - self.log_steps) / BANDWIDTH) ** 2
        )
        size, level = (
            weight @ np.nan_to_num(a.mean[0]) / weight.sum(1) for a in (self.sizes, self.levels)
        )
        guess = self.normal * (size / NORMAL_MOMENT) ** (1 / POWER)
        if self.positive and forecast is not None:
            growth = np.tile(forecast + forecast.mean(), self.tails) / (2 * level)
            guess *= np.nan_to_num(growth, nan=1.0).clip(0.5, 2) ** ELASTICITY
        # Origins far apart bring errors of more dates than origins in a row do.
        guess *= 1 + CAUTION / np.sqrt(count.max() * self.dates)
        # Errors that are all but equal, as on a trend, are not normal.
        room = np.where(
            count < FEWEST_ALIKE, np.inf, MOST_RANGES * (window.largest - window.smallest)
        )
        guess = guess.clip(window.smallest - room, window.largest + room)
        share = (1 - count / TRUSTED) / (1 + (count / HALF_TRUSTED) ** 2)
        return np.where(
            np.isfinite(thresholds + guess), thresholds + share * (guess - thresholds), thresholds
        )
