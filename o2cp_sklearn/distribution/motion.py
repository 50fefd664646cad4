"""Shows a track to the network as one series: the value is its speed, and an error a distance.

So the distribution gives a ball's radius directly, whichever way the axes point.
"""

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.state import Stateful
from ..common.stretch import Stretch


def length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def as_speed(forecast: Array, place: Array, velocity: Array) -> Array:
    """Turn forecasts (..., H, d), made at a `place` and `velocity` (..., d), into (..., H).

    Each is the speed, plus how much the velocity would have to change to get there in time.
    """
    steps, velocity = np.arange(1, forecast.shape[-2] + 1)[:, None], np.nan_to_num(velocity)
    needed = (forecast - place[..., None, :]) / steps
    return length(velocity)[..., None] + length(needed - velocity[..., None, :])


class Motion(Stateful):
    """Where one vector last was, when, and at what velocity."""

    saved = ("position", "place", "velocity")

    def __init__(self, dimensions: int) -> None:
        self.position = NEVER
        self.place, self.velocity = np.full((2, dimensions), np.nan)

    def sizes_of(self, stretch: Stretch) -> Stretch:
        """Follow the vector through a stretch, and return that stretch in one dimension."""
        outcomes, due, cutoffs = stretch[:3]
        outcomes = outcomes.take(outcomes.position > self.position)  # a late value tells no speed
        date, place = np.r_[self.position, outcomes.position], np.vstack([self.place, outcomes.y])
        velocity = np.vstack([self.velocity, np.diff(place, axis=0) / np.diff(date)[:, None]])
        self.position, self.place, self.velocity = int(date[-1]), place[-1], velocity[-1]
        speed = length(velocity)[:, None]
        speeds = outcomes.replace(y=speed[1:]).take(~np.isnan(speed[1:, 0]))

        at = np.maximum(date.searchsorted(cutoffs.position, side="right") - 1, 0)
        start = np.where(np.isnan(place[at]), cutoffs.forecast[:, 0], place[at])
        cutoffs = cutoffs.replace(
            forecast=as_speed(cutoffs.forecast, start, velocity[at])[..., None]
        )

        # The distribution reads an error as y less the forecast, and compares it with the forecast.
        then = np.nan_to_num(speed[np.maximum(date.searchsorted(due.position, "right") - 1, 0)])
        error = length(due.y - due.forecast)[:, None]
        sizes = due.replace(forecast=then, y=then + error)
        if due.misreported is not None:
            sizes.misreported = length(due.y + due.misreported - due.forecast)[:, None] - error
        return stretch._replace(outcomes=speeds, due=sizes, cutoffs=cutoffs)
