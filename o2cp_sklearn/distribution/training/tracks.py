"""Generated tracks in the plane, such as those of walkers, vehicles and storms, and forecasts."""

import numpy as np

from ...common.arrays import Array
from .forecasters import Task
from .series import Draws


def tracks(draw: Draws, track: Array) -> Array:
    """Return places (n, T) as complex numbers. `track` (T,) numbers the tracks that follow on."""

    def by_track() -> Array:
        """A standard normal number for each track."""
        return draw.rng.normal(size=(draw.n, track[-1] + 1))[:, track]

    def factor(chance: float, most: float) -> Array:
        return np.exp(draw.sometimes(chance, 0.1, most) * by_track())

    def jolts() -> Array:
        """Changes that last a while, in calm stretches and in manoeuvres."""
        unrest = draw.sometimes(0.6, 0.2, 1) * draw.wander(0.05, 0.9)
        memory = draw.sometimes(0.6, 0.2, 0.95)
        shocks = draw.shocks() * np.sqrt(1 - memory**2)
        return draw.fading(memory, np.exp(unrest) * shocks) * agility

    agility = draw.between(0.01, 0.2) * factor(0.5, 0.7)
    pace = factor(0.9, 0.7) + draw.fading(1 - draw.between(0.01, 0.2), jolts())
    # Some stand still for a while, and take a few rows to stop and to start.
    stands = draw.wander(0.005, 0.05) + by_track() > draw.between(0.7, 3)
    stands = draw.fading(np.full((draw.n, 1), 0.75), 0.3 * stands * draw.sometimes(0.6))
    moving = np.maximum(1 - stands, 0)
    heading = (draw.between(0.1, 2) * jolts()).cumsum(axis=1)
    sway = draw.sometimes(0.6, 0.3, 2) * (jolts() + 1j * jolts())  # whatever the speed is
    sway = draw.fading(1 - draw.between(0.03, 0.5), sway)
    velocity = moving * (np.maximum(pace, 0) * np.exp(1j * heading) + sway)

    # A source may give straight lines between waypoints, noise, or a mix of both across tracks.
    straight = (by_track() > draw.rng.normal(0.3, 1.5, (draw.n, 1))) * draw.sometimes(0.6)
    waypoint = np.where(draw.events(0.15, 0.6) | (straight == 0), draw.time, 0)
    velocity = np.take_along_axis(velocity, np.maximum.accumulate(waypoint, axis=1), axis=1)
    noise = draw.sometimes(0.7, 0.002, 0.2) * factor(0.6, 1) * (1 - 0.9 * straight)
    places = velocity.cumsum(axis=1) + noise * (draw.shocks() + 1j * draw.shocks())
    return draw.fading(draw.sometimes(0.4, 0.2, 0.8), places)  # as a tracker smooths them


def extrapolated(places: Array, task: Task) -> Array:
    """Forecasts (n, cutoffs, H) that go on as the last few rows did. Some know part of the rest."""
    draw, steps = task.draw, np.arange(1, task.horizon + 1)
    rows = int(draw.rng.choice([1, 2, 3, 5]))
    now, before, earlier = (
        places[:, np.maximum(task.cutoffs - k * rows, 0), None] for k in range(3)
    )
    velocity, change = (now - before) / rows, (now - 2 * before + earlier) / rows**2
    reach = np.cumsum(draw.rng.choice([0, 0.9, 0.97, 1], p=[0.05, 0.1, 0.15, 0.7]) ** steps)
    made = now + velocity * reach + draw.sometimes(0.3, 0.2, 1)[..., None] * change * steps**2 / 2
    missed = places[:, task.targets] - made
    # A model that knows more has errors of its own too, which last for a few cutoffs.
    own = draw.wander(0.05, 0.9) + 1j * draw.wander(0.05, 0.9)
    own *= np.exp(draw.sometimes(0.7, 0.2, 1) * draw.wander(0.01, 0.3))
    own = own[:, task.cutoffs, None] * np.median(np.abs(missed), axis=1, keepdims=True)
    knows, errs = draw.sometimes(0.3, 0.2, 0.9), draw.sometimes(0.5, 0.1, 1.5)
    return made + knows[..., None] * missed + errs[..., None] * own
