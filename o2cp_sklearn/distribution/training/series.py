"""Generated series of many kinds. No real data go into the prior."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from ...common.arrays import Array


class Draws:
    """Random parts for n series of T rows. Parameters are (n, 1), and paths (n, T)."""

    def __init__(self, rng: np.random.Generator, n: int, rows: int, sp: int) -> None:
        self.rng, self.n, self.shape, self.sp, self.time = rng, n, (n, rows), sp, np.arange(rows)

    def between(self, low: float, high: float) -> Array:
        """Even in the logarithm."""
        return np.exp(self.rng.uniform(np.log(low), np.log(high), (self.n, 1)))

    def around(self, median: float, spread: float) -> Array:
        """Normal in the logarithm."""
        return median * np.exp(spread * self.rng.normal(size=(self.n, 1)).clip(-3, 3))

    def sometimes(self, chance: float, low: float = 1, high: float = 1) -> Array:
        return (self.rng.random((self.n, 1)) < chance) * self.between(low, high)

    def events(self, low: float, high: float) -> Array:
        return self.rng.random(self.shape) < self.between(low, high)

    def shocks(self) -> Array:
        """Of variance near 1, from normal to heavy-tailed, and often skewed."""
        freedom = self.rng.choice([3, 4, 6, 12, 100, 100], (self.n, 1))
        noise = self.rng.standard_t(freedom, self.shape) * np.sqrt(1 - 2 / freedom)
        skew = self.sometimes(0.4) * self.rng.normal(0.1, 0.3, (self.n, 1)) + 1e-6
        return np.expm1((skew * noise).clip(-3, 3)) / skew

    def fading(self, memory: Array, shocks: Array) -> Array:
        pairs = zip(memory[:, 0], shocks, strict=True)
        return np.array([lfilter([1], [1, -keep], row) for keep, row in pairs])

    def wander(self, low: float, high: float) -> Array:
        """Of variance 1, forgetting its past at a rate between `low` and `high`."""
        memory, shocks = 1 - self.between(low, high), self.rng.normal(size=self.shape)
        shocks[:, 1:] *= np.sqrt(1 - memory**2)
        return self.fading(memory, shocks)

    def cycle(self, period: int) -> Array:
        """Of variance 1, from a sine to a jagged profile or a few peaks, such as holidays."""
        if period == 1:
            return np.zeros(self.shape)
        waves = np.arange(1, period // 2 + 1) ** -self.between(0.3, 2.5)
        real, imaginary = self.rng.normal(size=(2, *waves.shape)) * waves
        profile = np.fft.irfft(np.c_[np.zeros(self.n), real + 1j * imaginary], period)
        peaks = self.fading(self.between(0.05, 0.7), self.rng.exponential(size=profile.shape) ** 4)
        profile = profile + self.sometimes(0.25, 1, 8) * peaks[:, ::-1] * (
            profile.std(axis=1, keepdims=True) / peaks.std(axis=1, keepdims=True)
        )
        profile -= profile.mean(axis=1, keepdims=True)
        return (profile / profile.std(axis=1, keepdims=True))[:, self.time % period]

    def season(self) -> Array:
        """A cycle that may change its strength and shape, or come a row early or late."""
        first, other = self.cycle(self.sp), self.cycle(self.sp)
        lag = self.sometimes(0.15) * self.rng.integers(-1, 2, self.shape)[:, self.time // self.sp]
        first = np.take_along_axis(first, (self.time + lag.astype(int)) % self.sp, axis=1)
        pace = 1 / max(self.sp, 4)
        strength = np.exp(self.sometimes(0.5, 0.05, 0.5) * self.wander(0.05 * pace, 2 * pace))
        return (
            strength * first
            + self.sometimes(0.5, 0.05, 0.7) * self.wander(0.05 * pace, pace) * other
        )

    def breaks(self, low: float, high: float) -> Array:
        """Of variance 1, and constant between rare jumps."""
        spell = self.events(low, high).cumsum(axis=1)
        return np.take_along_axis(self.shocks(), np.minimum(spell, self.shape[1] - 1), axis=1)

    def regimes(self, chance: float) -> Array:
        """1, but in some series 4 to 50 times that after a random row, or up to 2,000 before it."""
        after = self.time >= self.rng.integers(self.shape[1], size=(self.n, 1))
        rises, falls = self.sometimes(chance, 4, 50), self.sometimes(chance, 4, 2000)
        return np.maximum(np.where(after, rises, falls), 1)


def signal(draw: Draws) -> Array:
    """Noise, a walk, trends, seasons, shifts and bursts, with a changing volatility."""
    rng, sp, season = draw.rng, draw.sp, draw.season()
    unrest = draw.sometimes(0.65, 0.1, 0.8) * draw.wander(0.005, 0.3)
    unrest += draw.sometimes(0.4, 0.1, 1.1) * np.where(draw.sometimes(0.5), season, draw.cycle(sp))
    unrest += draw.sometimes(0.25, 0.2, 1) * draw.breaks(0.003, 0.05).clip(-3, 3)
    volatility = np.exp(unrest.clip(-4, 4)) * draw.regimes(0.04)

    memory = np.where(draw.sometimes(0.3), 0, rng.uniform(-0.2, 0.98, (draw.n, 1)))
    x = draw.sometimes(0.85, 0.1, 1) * draw.fading(memory, volatility * draw.shocks())
    x += draw.sometimes(0.65, 0.03, 1) * (volatility * draw.shocks()).cumsum(axis=1)
    x += draw.between(0.01, 0.3) * volatility * draw.shocks()
    slope = draw.sometimes(0.4, 0.01, 0.7) * draw.wander(0.01, 0.5)
    slope += draw.sometimes(0.15, 0.03, 0.7) * draw.breaks(0.01, 0.1)
    x += (slope + draw.sometimes(0.35, 0.01, 1) * rng.normal(0.4, 1, (draw.n, 1))).cumsum(axis=1)
    x += draw.sometimes(0.8, 0.2, 15) * season
    # A season that `sp` does not name, such as the week in hourly data.
    x += draw.sometimes(0.2, 0.2, 2) * draw.cycle(7 * sp if sp < 30 else sp // 7)
    shifts = draw.events(0.003, 0.03) * rng.normal(0, 4, draw.shape)
    x += draw.sometimes(0.25) * shifts.cumsum(axis=1)
    bursts = draw.events(0.01, 0.25) * rng.exponential(3, draw.shape)
    bursts *= np.where(draw.sometimes(0.75), 1, rng.choice([-1, -1, 1], draw.shape))
    x += draw.sometimes(0.3) * draw.fading(draw.sometimes(0.6, 0.2, 0.85), bursts)
    x = draw.fading(draw.sometimes(0.12, 0.3, 0.85), x - x[:, :1])  # some move sluggishly
    return x - x.mean(axis=1, keepdims=True)


def additive(draw: Draws) -> Array:
    x = signal(draw)
    return x + draw.sometimes(0.7, 1, 10) * np.abs(x).max(axis=1, keepdims=True)


def multiplicative(draw: Draws) -> Array:
    x = signal(draw)
    return np.exp((x * np.minimum(draw.between(0.01, 0.7), 1.3 / x.std(1)[:, None])).clip(-7, 7))


def counts(draw: Draws) -> Array:
    """From intermittent demand to large counts, some of which start late or die out."""
    shape, mean = draw.between(0.5, 100), draw.between(0.1, 300) * multiplicative(draw)
    mean *= np.where(draw.sometimes(0.12), (draw.wander(0.005, 0.05) > -0.5), 1)
    return draw.rng.poisson(mean * draw.rng.gamma(shape, 1 / shape, draw.shape)).astype(float)


def rare_sales(draw: Draws) -> Array:
    """One sale in 3 to 200 rows, of one piece or of several."""
    rate = draw.between(0.005, 0.3) * np.exp(draw.sometimes(0.5, 0.1, 1) * draw.wander(0.005, 0.1))
    sales = draw.rng.poisson(rate)
    return (sales + draw.rng.poisson(sales * draw.sometimes(0.4, 0.3, 20))).astype(float)


def censored(draw: Draws) -> Array:
    """Resting on a floor or under a ceiling, or read off a coarse scale."""
    x = signal(draw)
    x = x / x.std(axis=1, keepdims=True) + draw.rng.normal(0.3, 0.7, (draw.n, 1))
    x = x.clip(0, np.where(draw.sometimes(0.3), 1.5, np.inf))
    return np.where(draw.sometimes(0.3), np.round(x * draw.between(2, 20)), x)


def daylight(draw: Draws) -> Array:
    """Zero at some phases of the season, as solar power or a shop that closes."""
    angle = 2 * np.pi * (draw.time / draw.sp + draw.rng.random((draw.n, 1)))
    sun = np.maximum(np.sin(angle) + draw.rng.uniform(-0.2, 0.7, (draw.n, 1)), 0)
    weather = draw.between(0.3, 2.5) * draw.wander(0.02, 0.9) + draw.between(0.3, 3)
    clear = 1 / (1 + np.exp(-weather - draw.between(0.05, 0.7) * draw.shocks()))
    return sun * np.where(draw.sometimes(0.6), clear, multiplicative(draw))


def epidemic(draw: Draws) -> Array:
    growth = draw.between(0.03, 0.3) * draw.wander(0.02, 0.25)
    waves = draw.fading(1 - draw.between(0.01, 0.08), growth)
    waves += draw.between(0.02, 0.3) * draw.shocks()
    waves += draw.sometimes(0.6, 0.05, 0.4) * draw.cycle(draw.sp)
    return draw.rng.poisson(draw.between(5, 50_000) * np.exp(waves.clip(-7, 7))).astype(float)


def visits(draw: Draws) -> Array:
    """Of a web page or a shop: steady, but for sudden peaks that are gone within a few rows."""
    level = draw.between(0.05, 0.5) * draw.wander(0.005, 0.1)
    level += draw.sometimes(0.8, 0.02, 0.25) * draw.cycle(draw.sp)
    level += draw.between(0.05, 0.4) * draw.fading(draw.sometimes(0.6, 0.1, 0.6), draw.shocks())
    peaks = draw.events(0.005, 0.08) * draw.between(0.3, 2) * draw.rng.pareto(1.3, draw.shape)
    mean = np.exp(level.clip(-5, 5)) * (1 + draw.fading(draw.between(0.1, 0.7), peaks.clip(0, 500)))
    return draw.rng.poisson(draw.between(3, 5000) * mean).astype(float)


def peak_season(draw: Draws) -> Array:
    """Sales that build up to a few rows of each season, as gifts do before Christmas."""
    period = draw.sp if draw.sp >= 12 else 52
    ahead = (draw.rng.integers(period, size=(draw.n, 1)) - draw.time) % period
    by_year = np.exp(0.2 * draw.wander(0.02, 0.2))
    peak = draw.between(1, 12) * by_year * np.exp(-ahead / (draw.between(0.01, 0.06) * period))
    usual = (
        draw.between(0.05, 0.3) * draw.wander(0.01, 0.3) + draw.between(0.08, 0.35) * draw.shocks()
    )
    usual += draw.sometimes(0.7, 0.05, 0.3) * draw.cycle(period)
    return np.exp(usual.clip(-5, 5)) * (1 + peak)


def restless(draw: Draws) -> Array:
    """Positive, and with no season. It is what an epidemic's wave multiplies."""
    walk = draw.fading(1 - draw.between(0.01, 0.2), draw.between(0.03, 0.2) * draw.shocks())
    return np.exp((walk + draw.between(0.02, 0.3) * draw.shocks()).clip(-5, 5))


def plain(draw: Draws) -> Array:
    """White noise or a random walk, with at most a drift, or a size that cycles or jumps."""
    shocks = np.where(draw.sometimes(0.65), draw.rng.normal(size=draw.shape), draw.shocks())
    size = draw.sometimes(0.2, 0.3, 1.5) * draw.cycle(draw.sp)
    size += draw.sometimes(0.2, 0.5, 3) * draw.breaks(0.002, 0.02).clip(-2, 2)
    shocks *= np.exp(size) * draw.regimes(0.15)
    drift = draw.sometimes(0.25, 0.1, 100) * draw.rng.choice([-1, 1], (draw.n, 1))
    x = np.where(draw.sometimes(0.5), shocks, (shocks + drift).cumsum(axis=1))
    return x + draw.sometimes(0.6, 3, 300)


def known_mean(draw: Draws) -> tuple[Array, Array]:
    """A mean that a model could know exactly, and noise around it that no model can."""
    mean = draw.sometimes(0.5, 0.5, 30) * draw.cycle(draw.sp) + draw.sometimes(0.8, 3, 1e4)
    mean += draw.sometimes(0.3, 0.5, 30) * draw.wander(0.005, 0.3)
    noise = np.where(draw.sometimes(0.65), draw.rng.normal(size=draw.shape), draw.shocks())
    noise = draw.fading(draw.sometimes(0.2, 0.1, 0.6), noise) * draw.regimes(0.08)
    # Some phases are always harder: by degrees, or in two classes such as weekdays and weekends.
    cycle = draw.cycle(draw.sp)
    hardness = np.where(draw.sometimes(0.5), cycle, 2.0 * (cycle > draw.rng.normal(0, 0.6)))
    noise *= np.exp(draw.sometimes(0.4, 0.3, 2) * hardness.clip(-2, 2))
    noise *= 1 + draw.sometimes(0.06, 4, 300) * draw.events(0.08, 0.3)  # frequent spikes
    noise += draw.sometimes(0.12, 0.5, 30) * draw.rng.choice([-1, 1], (draw.n, 1))  # a steady bias
    closed = draw.sometimes(0.15) * (draw.cycle(draw.sp) > draw.rng.uniform(0, 1))
    return mean * (1 - closed), noise * (1 - closed)


KINDS: dict[Callable[[Draws], Array], float] = {
    additive: 0.14,
    multiplicative: 0.26,
    counts: 0.16,
    rare_sales: 0.04,
    censored: 0.04,
    daylight: 0.05,
    epidemic: 0.06,
    visits: 0.08,
    peak_season: 0.05,
    plain: 0.12,
}
