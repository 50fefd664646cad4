"""Conformity scores: from an error to a score, and from a threshold back to a set.

The arrays are of m sets. Errors are (m, d), and thresholds (levels, tails x m). A quantile `grid`
(m, 2, points) holds nested sets of the learned distribution, one for each of `GRID_Z`, by how far
they reach below the centre and above it.
"""

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from ..common.arrays import Array, interpolate
from ..common.batch import Reach
from ..common.checks import check_choice
from ..common.compiling import compiled
from ..distribution.network import NORMAL
from ..scenarios.learned import GRID_Z
from .support import Support, clip, for_each_set

NORMALS, MASSES = NORMAL[None], 2 * ndtr(GRID_Z[None, :-1]) - 1
CENTRAL = np.hstack([0.5 - MASSES / 2, 0.5 - MASSES / 2 + MASSES])  # the levels of the sets' ends
CENTRAL_Z, THINNEST_TAIL = ndtri(CENTRAL), 1e-3
# The last point continues the slope of the one before.
LAST_STEP = (GRID_Z[-1] - GRID_Z[-2]) / (GRID_Z[-2] - GRID_Z[-3])
SMALLEST_RADIUS = 0.01  # in units, per normal score


class Absolute:
    """|y - forecast|, which gives a symmetric interval."""

    name, tails = "absolute", 1
    scaled = False  # whether errors are divided by a spread that comes with the forecast
    vector = False  # whether all dimensions share one set

    def __init__(self, relative: bool = False) -> None:
        self.relative = relative  # to the learned distribution, or else in the data's units

    def __call__(self, error: Array, scale: Array, grid: Array) -> Array:
        """Return the scores (tails, m)."""
        return np.abs(error.T) / scale

    def grid(self, quantiles: Array, unit: Array) -> Array:
        """Take quantiles (m, d, 9) in units (m, d), and return a grid in the data's units."""
        d = unit.shape[1]
        points = np.sqrt(chdtri(d, 1 - MASSES) / d)  # of a normal ball's radius, per dimension
        sides = self._sides(quantiles.reshape(-1, len(NORMAL)), points)
        sides = sides.reshape(2, *unit.shape, MASSES.size)
        return _continued(self._joined(sides * unit[..., None]))

    def curves(self, grid: Array) -> Array:
        """The scores (tails, m, points) at the ends of the grid's sets."""
        return (grid[None, :, 0] + grid[:, 1]) / 2

    def reach(self, threshold: Array, scale: Array, grid: Array) -> Reach:
        radius = _times(threshold, scale).T
        return Reach(radius, radius)

    def width(self, reach: Reach) -> Array:
        """How far each threshold's own bounds reach in all, (levels, tails x m)."""
        return np.maximum(reach.below + reach.above, 0).T

    def start(self, grid: Array) -> Array:
        """How far (tails, m) a threshold of 0 reaches, in units of the scale."""
        return np.zeros((self.tails, len(grid)))

    def misses(self, y: Array, center: Array, reach: Reach, support: Support) -> Array:
        """Judge on the bounds as shown, since score > threshold can round the other way."""
        missed = np.empty(reach.below.shape[::-1], bool)
        _outside(y, center, reach.below, reach.above, for_each_set(support, (len(y),)), missed)
        return missed

    def _sides(self, quantiles: Array, points: Array) -> Array:
        radii = np.sort(np.abs(np.c_[np.zeros(len(quantiles)), quantiles]))
        above, below = (ndtr(interpolate(side, quantiles, NORMALS)) for side in (radii, -radii))
        z = ndtri(np.minimum(0.5 + (above - below) / 2, 1 - 1e-9))
        return np.array([interpolate(points, z, radii)] * 2)

    def _joined(self, sides: Array) -> Array:
        return sides[:, :, 0]


class Scaled(Absolute):
    """The absolute score in units of the forecast's own spread."""

    name, scaled = "scaled", True


class Learned(Absolute):
    """Half the width of the most central interval that holds both the forecast and the outcome."""

    name = "learned"

    def __call__(self, error: Array, scale: Array, grid: Array) -> Array:
        side = np.where(error < 0, grid[:, 0], grid[:, 1])
        return interpolate(np.abs(error) / scale[:, None], side, self.curves(grid)[0]).T

    def reach(self, threshold: Array, scale: Array, grid: Array) -> Reach:
        sides = np.empty((2, *threshold.shape[::-1]))
        _read_grid(threshold, scale, grid, sides)
        return Reach(sides[0], sides[1])

    def _sides(self, quantiles: Array, points: Array) -> Array:
        forecast = ndtr(interpolate(np.zeros((1, 1)), quantiles, NORMALS))
        start = np.minimum(np.maximum(0.5 - MASSES / 2, forecast - MASSES), forecast)
        start = np.minimum(np.maximum(start, THINNEST_TAIL), 1 - THINNEST_TAIL - MASSES)
        levels = np.hstack([start, start + MASSES])
        z, moved = np.tile(CENTRAL_Z, (len(levels), 1)), levels != CENTRAL
        z[moved] = ndtri(levels[moved])  # few sets have to move to hold the forecast
        ends = interpolate(z, NORMALS, quantiles)
        sides = np.maximum([-ends[:, : MASSES.size], ends[:, MASSES.size :]], 0)
        sides[..., 0] = 0
        return np.maximum.accumulate(sides, axis=2)


class Signed(Absolute):
    """forecast - y for the lower tail, then y - forecast. A relative one counts from the median."""

    name, tails = "signed", 2

    def __call__(self, error: Array, scale: Array, grid: Array) -> Array:
        return np.array([-error[:, 0], error[:, 0]]) / scale - self.start(grid)

    def curves(self, grid: Array) -> Array:
        return (grid - grid[..., :1] if self.relative else grid).swapaxes(0, 1)

    def reach(self, threshold: Array, scale: Array, grid: Array) -> Reach:
        by_tail = threshold.reshape(len(threshold), 2, -1) + self.start(grid)
        return Reach(*_times(by_tail, scale).transpose(1, 2, 0))

    def width(self, reach: Reach) -> Array:
        return np.vstack([reach.below, reach.above]).T

    def start(self, grid: Array) -> Array:
        if not self.relative:
            return super().start(grid)
        return np.where(np.isnan(grid[..., 0]), 0, grid[..., 0]).T

    def misses(self, y: Array, center: Array, reach: Reach, support: Support) -> Array:
        down, up, y, center = reach.below.T, reach.above.T, y[:, 0], center[:, 0]
        lower, upper = (clip(bound.T, support).T for bound in (center - down, center + up))
        shown = np.hstack([y < lower, y > upper])
        # An empty set must count against a tail, even where rounding or the support hides it.
        hidden = np.tile(up < -down, 2) & np.hstack([center - y > down, y - center > up])
        return np.ascontiguousarray(shown | hidden)

    def _sides(self, quantiles: Array, points: Array) -> Array:
        down, up = (interpolate(sign * points, NORMALS, quantiles) for sign in (-1, 1))
        return np.array([-down, up])


class Euclidean(Absolute):
    """The distance from a vector forecast, which gives a ball."""

    name, vector = "euclidean", True

    def __call__(self, error: Array, scale: Array, grid: Array) -> Array:
        return np.linalg.norm(error, axis=-1)[None] / scale

    def misses(self, y: Array, center: Array, reach: Reach, support: Support) -> Array:
        return np.ascontiguousarray(np.linalg.norm(y - center, axis=-1) > reach.above.T)

    def _joined(self, sides: Array) -> Array:
        return np.linalg.norm(sides, axis=2)


SCORES = {score.name: score for score in (Learned, Absolute, Signed, Scaled, Euclidean)}


def score_named(name: str) -> type[Absolute]:
    """Whatever "auto" is settled to, it is neither scaled nor for vectors."""
    check_choice("conformity_score", name, ("auto", *SCORES))
    return SCORES.get(name, Signed)


def grid_of_balls(quantiles: Array, unit: Array) -> Array:
    """As `Absolute.grid`, from the quantiles (m, 1, 9) of an error's length."""
    radii = interpolate(ndtri(np.maximum(MASSES, 0.1)), NORMALS, quantiles[:, 0])
    radii = np.maximum(radii, SMALLEST_RADIUS * GRID_Z[:-1])
    # A small ball's mass grows faster than its radius, so the first point is set to get 10% right.
    radii[:, 0] = np.maximum(2 * radii[:, 0] - radii[:, 1], 0)
    return _continued(np.array([radii * unit] * 2))


def _continued(sides: Array) -> Array:
    """Turn how far sets reach (2, m, points - 1) into a grid, by adding the last point."""
    last = sides[..., -1] + LAST_STEP / 2 * (sides[..., -1] - sides[..., -2]).sum(axis=0)
    return np.concatenate([sides, last[..., None]], axis=2).swapaxes(0, 1).copy()


def _times(threshold: Array, scale: Array) -> Array:
    return np.where(np.isinf(threshold), threshold, threshold * scale)


@compiled
def _read_grid(threshold: Array, scale: Array, grid: Array, reach: Array) -> None:
    """Find the set on each grid whose half-width is the threshold."""
    for i in range(len(scale)):
        for s in range(len(threshold)):
            half, k = threshold[s, i], 1
            while k < grid.shape[2] - 1 and grid[i, 0, k] + grid[i, 1, k] < 2 * half:
                k += 1
            below = grid[i, 0, k - 1] + grid[i, 1, k - 1]
            share = (2 * half - below) / (grid[i, 0, k] + grid[i, 1, k] - below)
            for side in range(2):
                far = grid[i, side, k - 1] + share * (grid[i, side, k] - grid[i, side, k - 1])
                far = far if half > 0 and np.isfinite(far) else half
                far = far * scale[i] if np.isfinite(far) else far
                # Rounding must not cross two levels.
                reach[side, i, s] = max(far, reach[side, i, s - 1]) if s else far


@compiled
def _outside(y: Array, center: Array, downs: Array, ups: Array, limits: Array, out: Array) -> None:
    for s in range(len(out)):
        for i in range(len(y)):
            down, up, value = downs[i, s], ups[i, s], y[i, 0]
            lowest, highest = limits[i, 0], limits[i, 1]
            below, above = value < center[i, 0] - down, value > center[i, 0] + up
            out[s, i] = (below and value < highest) or (above and value > lowest) or up < -down
