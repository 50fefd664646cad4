"""Generated monthly, quarterly and yearly series of firms and economies. A season is a year.

`python -m benchmarks.corpus` sets their traits beside those of real ones.
"""

import numpy as np
from scipy.signal import lfilter

from ...common.arrays import Array
from .series import Draws

# Days of the week fall differently in each month, which gives a wave of this frequency.
TRADING_DAYS = 0.348


def business(draw: Draws) -> Array:
    """A trend, a season and noise, multiplied. Some are counts."""
    size = draw.around(0.06 if draw.sp == 4 else 0.055, 0.8)  # of a year's change in the logarithm
    unrest = draw.between(0.05, 0.4 if draw.sp == 12 else 0.7) * draw.wander(
        0.05 / draw.sp, 0.5 / draw.sp
    )
    unrest += (
        draw.rng.normal(0.3 * (draw.sp == 4), 0.5, (draw.n, 1))
        * np.linspace(-1, 1, draw.shape[1])
        / (1 + (draw.sp == 12))
    )
    volatility = size * np.exp(unrest)
    level = _bent(draw, _trend(draw, size, volatility))
    y = np.exp(level + _season(draw) + _noise(draw, volatility))

    mean = draw.between(8, 2000) * y / np.median(y, axis=1, keepdims=True)
    counted = draw.sometimes(0.25 if draw.sp == 12 else 0.05)
    return np.where(counted, draw.rng.poisson(np.minimum(mean, 1e9)), y)


def _trend(draw: Draws, size: Array, volatility: Array) -> Array:
    """Growth that wanders and breaks, business cycles, a random walk, and shifts of the level."""
    year, normal = draw.sp, draw.rng.normal(size=(2, draw.n, 1))
    growth = draw.around(0.055 if year < 12 else 0.022, 0.6) * (1 + 0.5 * normal[0])
    growth = growth + 0.25 * size * normal[1]
    turns = draw.between(0.1, 0.7) * draw.wander(0.05 / year, 0.6 / year)
    turns += draw.sometimes(0.5, 0.2, 1.5 if year == 12 else 3) * draw.breaks(
        0.03 / year, 0.3 / year
    )
    steps = (growth + size * turns) / year

    steps += draw.between(0.3, 1.3) * volatility * draw.shocks() / np.sqrt(year)
    # A recession hits smooth series too, and lasts about a year.
    slumps = draw.events(0.03 / year, 0.2 / year) * draw.rng.exponential(size=draw.shape)
    slumps = draw.fading(np.full((draw.n, 1), 1 - 0.9 / year), slumps) / year
    steps -= draw.sometimes(0.15 if year == 12 else 0.6, 1, 3) * (size + 0.02) * slumps
    # Products are launched and phased out, at first fast and then ever more slowly.
    since = (draw.time - draw.rng.uniform(-0.2, 1, (draw.n, 1)) * draw.shape[1]) / year
    change = draw.sometimes(0.15, 0.1, 1) * draw.rng.choice([-1, 1], (draw.n, 1))
    steps += change * (since > 0) * np.exp(-np.abs(since) / draw.between(0.5, 3)) / year
    shifts = draw.events(0.02 / year, 0.2 / year) * draw.shocks()
    steps += draw.sometimes(0.4, 1, 4) * size * shifts
    level = steps.cumsum(axis=1) + draw.sometimes(0.6, 0.3, 1.5) * _cycles(draw, volatility)
    # Some are moving totals, or were interpolated, and so are smoother than a walk.
    memory = draw.sometimes({12: 0.1, 4: 0.5, 1: 0.2}[year], 0.2, 0.7)
    return draw.fading(memory, (level - level[:, :1]) * (1 - memory))


def _cycles(draw: Draws, volatility: Array) -> Array:
    """Booms and slumps of three to ten years, about as large as the volatility."""
    angle = 2 * np.pi / (draw.between(3, 10) * draw.sp)
    memory = draw.between(0.5, 0.9) ** (1 / draw.sp)
    poles, shocks = (memory * np.exp(1j * angle))[:, 0], volatility * draw.shocks()
    waves = [lfilter([1], [1, -pole], row) for pole, row in zip(poles, shocks, strict=True)]
    return np.real(waves) * np.sqrt(2 * (1 - memory**2))


def _bent(draw: Draws, level: Array) -> Array:
    """Most growth is nearer to a straight line than to an exponential, so its rate falls."""
    level = level * np.minimum(1, 6 / np.ptp(level, axis=1, keepdims=True))
    power = draw.sometimes(0.6, 0.1, 1) + 1e-3
    above_lowest = level - level.min(axis=1, keepdims=True)
    return (
        np.log1p(power * above_lowest * (1 + power * above_lowest.mean(axis=1, keepdims=True)))
        / power
    )


def _season(draw: Draws) -> Array:
    """Its shape drifts over the years, and in some a feast such as Easter moves between rows."""
    year = draw.sp
    first, other, feast = (draw.cycle(year) for _ in range(3))
    strength = np.exp(draw.between(0.03, 0.3) * draw.wander(0.05 / year, 0.5 / year))
    drift = draw.between(0.05, 0.5) * draw.wander(0.03 / year, 0.3 / year)
    by_year = draw.rng.normal(size=draw.shape)[:, draw.time // year]
    moving = draw.sometimes(0.3, 0.05, 0.3) * by_year * np.maximum(feast - 0.8, 0)
    amplitude = draw.sometimes(0.9 if year == 12 else 0.6) * draw.around(0.08, 0.9).clip(0, 0.8)
    usual = amplitude * (strength * first + drift * other + moving)

    # A few have nearly all of their year in some months, or build up to its end and start again.
    month = (draw.time + draw.rng.integers(year, size=(draw.n, 1))) % year
    shape = np.where(draw.sometimes(0.5), np.log((month + 0.5) / year), draw.cycle(year))
    return usual + draw.sometimes(0.12 if year == 12 else 0.05, 0.3, 1.5) * strength * (
        shape - shape.mean(axis=1, keepdims=True)
    )


def _noise(draw: Draws, volatility: Array) -> Array:
    """The shorter a row, the more of it is noise. A rare row is far off."""
    share = draw.around({12: 0.7, 4: 0.17, 1: 0.2}[draw.sp], 0.9)
    shocks = np.where(draw.sometimes(0.5), draw.shocks(), draw.rng.normal(size=draw.shape))
    shocks *= 1 + draw.sometimes(0.25, 2, 6) * draw.events(0.005, 0.03)
    noise = draw.fading(draw.sometimes(0.5, 0.1, 0.7), volatility * shocks)
    wave = np.sin(2 * np.pi * (TRADING_DAYS * draw.time + draw.rng.random((draw.n, 1))))
    calendar = (draw.sp == 12) * draw.sometimes(0.4, 0.005, 0.04) * wave
    return (share * noise).clip(-2, 2) + calendar
