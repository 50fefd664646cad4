"""The one distribution that intervals, quantiles, the variance and `predict_proba` all read."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from ...common.arrays import TINY, Array, interpolate
from ...engine.bounds import inwards

# Integrals are sums over these normal scores.
NODES = np.linspace(-6, 6, 481)
WEIGHTS = norm.pdf(NODES) / norm.pdf(NODES).sum()
# Where two quantiles meet, the density takes them to be apart by this share of their size.
LEAST_SLOPE = 1e-9


class QuantileFunction(NamedTuple):
    """Of n forecasts: straight in the normal score between the knots, and past the outer ones.

    Then it is clipped and rounded as the bounds are. Every argument and result is (n, q).
    """

    z: Array  # (k,) ascending normal scores
    knots: Array  # (n, k) the quantiles there
    anchor: Array  # (n,) the whole number that quantiles are rounded towards, or NaN for none
    lowest: float
    highest: float

    def quantile(self, p: Array) -> Array:
        raw = interpolate(ndtri(p), self.z[None], self.knots)
        clipped = raw.clip(self.lowest, self.highest)
        anchor = self.anchor[:, None]
        rounded = np.where(p < 0.5, *inwards(clipped, clipped, anchor))
        return np.where(np.isnan(anchor), clipped, rounded)

    def cdf(self, x: Array) -> Array:
        # Lower quantiles are rounded up, and upper ones down.
        anchor, whole = self.anchor[:, None], np.floor(x)
        up_to = np.minimum(ndtr(self._score(whole)), 0.5)
        before_next = np.maximum(ndtr(self._score(whole + 1)), 0.5)
        before_next[whole + 1 > self.highest] = 1
        rounded = np.where(whole < anchor, up_to * (whole >= self.lowest), before_next)
        below = np.where(np.isnan(anchor), ndtr(self._score(x)), rounded)
        return np.where(x < self.lowest, 0, np.where(x >= self.highest, 1, below))

    def mass(self, x: Array) -> Array:
        """The chance of exactly x, which only whole numbers and the limits have."""
        return np.where(self._has_mass(x), self.cdf(x) - self.cdf(np.nextafter(x, -np.inf)), 0)

    def log_density(self, x: Array) -> Array:
        """At a value that has a mass of its own, the density is that mass."""
        z, knots = self._score(x), self._apart()
        segment = (self.z.searchsorted(z) - 1).clip(0, len(self.z) - 2)
        slope = np.take_along_axis(np.diff(knots) / np.diff(self.z), segment, axis=1)
        density = norm.logpdf(z) - np.log(slope)
        # Far out, a difference of two probabilities is lost to rounding, and the density stands in.
        mass = self.mass(x)
        density = np.where(mass > 1e-12, np.log(np.maximum(mass, TINY)), density)
        return np.where((x < self.lowest) | (x > self.highest), -np.inf, density)

    def mean(self) -> Array:
        return self._at_nodes() @ WEIGHTS

    def variance(self) -> Array:
        return np.square(self._at_nodes() - self.mean()[:, None]) @ WEIGHTS

    def mean_distance(self, x: Array | None = None) -> Array:
        """From a draw to x (n, 1), or else to another draw. CRPS is made of the two."""
        values = self._at_nodes()
        if x is not None:
            return np.abs(values - x) @ WEIGHTS
        below = WEIGHTS.cumsum() - WEIGHTS / 2
        return 2 * (values - self.mean()[:, None]) @ (WEIGHTS * (2 * below - 1))

    def _at_nodes(self) -> Array:
        return self.quantile(ndtr(NODES)[None])

    def _has_mass(self, x: Array) -> Array:
        whole = ~np.isnan(self.anchor[:, None]) & (x % 1 == 0)
        return whole | (x == self.lowest) | (x == self.highest)

    def _apart(self) -> Array:
        size = np.abs(self.knots).max(axis=1, keepdims=True)
        return self.knots + LEAST_SLOPE * np.where(size > 0, size, 1) * self.z

    def _score(self, x: Array) -> Array:
        """The normal score at which the unclipped quantile is x."""
        return interpolate(x, self._apart(), self.z[None])
