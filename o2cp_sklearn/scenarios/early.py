"""Thresholds for a series with few errors so far, which borrow from the neighbouring steps."""

import numpy as np
from scipy.special import ndtri

from ..buffers.running import MovingAverage
from ..buffers.stateful import Stateful
from ..common.arrays import Array

RATE = 0.06
BANDWIDTH = 0.7  # in the logarithm of the step
CAUTION = 2.5  # the width grows by this, over the number of independent errors
HALF_TRUSTED, TRUSTED = 30, 100  # errors per step


class EarlyGuess(Stateful):
    """A normal interval from the mean squared score, smoothed along the horizon."""

    saved = ("squares", "dates")

    def __init__(self, steps: Array, alpha: Array, tails: int) -> None:
        self.squares, self.dates = MovingAverage([RATE], len(steps)), 0
        self.kernel = np.exp(-0.5 * (np.log(steps[:, None] / steps) / BANDWIDTH) ** 2)
        self.normal = ndtri(1 - alpha[:, None] * tails / 2)
        self.horizon = int(steps.max())

    def add(self, scores: Array) -> None:
        if self.active() and not np.isnan(scores).all():
            self.squares.add(scores**2)
            self.dates += 1

    def active(self) -> bool:
        return bool(self.squares.count.max() < TRUSTED)

    def blend(self, thresholds: Array) -> Array:
        """Move thresholds (levels, columns) towards the guess, the further the fewer the errors."""
        count = self.squares.count[0]
        size = np.sqrt(
            self.kernel @ np.nan_to_num(count * self.squares.mean[0]) / (self.kernel @ count)
        )
        # Origins far apart bring errors of more dates than origins in a row do.
        independent = max(count.max(), np.sqrt(count.max() * self.dates))
        guess = self.normal * size * (1 + CAUTION / independent)
        share = (1 - count / TRUSTED) / (1 + (count / HALF_TRUSTED) ** 2)
        return np.where(
            np.isfinite(thresholds + guess), thresholds + share * (guess - thresholds), thresholds
        )
