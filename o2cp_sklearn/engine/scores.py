"""Conformity scores: from an error to a score, and from a threshold back to a set.

The arrays are of m sets. Errors are (m, d), and thresholds (levels, tails x m). A *ladder* (m, 2,
rungs) holds nested sets of the learned distribution, one for each of `RUNGS`, by how far they reach
below the centre and above it. A *reach* (2, levels, m) is the same for the sets that are issued.
"""

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from ..common.arrays import Array, compiled, interpolate
from ..common.checks import check_choice
from ..distribution.network import NORMAL
from ..scenarios.learned import RUNGS

Support = tuple[float, float] | None

NORMALS, MASSES = NORMAL[None], 2 * ndtr(RUNGS[None, :-1]) - 1
THINNEST_TAIL = 1e-3
# The last rung continues the slope of the one before.
LAST_STEP = (RUNGS[-1] - RUNGS[-2]) / (RUNGS[-2] - RUNGS[-3])


class Absolute:
    """|y - forecast|, which gives a symmetric interval."""

    name, tails = "absolute", 1
    scaled = False  # whether errors are divided by a spread that comes with the forecast
    vector = False  # whether all dimensions share one set

    def __init__(self, relative: bool = False) -> None:
        self.relative = relative  # to the learned distribution, or else in the data's units

    def __call__(self, error: Array, scale: Array, ladder: Array) -> Array:
        """Return the scores (tails, m)."""
        return np.abs(error.T) / scale

    def ladder(self, quantiles: Array, unit: Array) -> Array:
        """Take quantiles (m, d, 9) in units (m, d), and return a ladder in the data's units."""
        d = unit.shape[1]
        rungs = np.sqrt(chdtri(d, 1 - MASSES) / d)  # of a normal ball's radius, per dimension
        sides = self._sides(quantiles.reshape(-1, len(NORMAL)), rungs)
        sides = sides.reshape(2, *unit.shape, MASSES.size)
        ladder = np.empty((len(unit), 2, len(RUNGS)))
        ladder[..., :-1] = self._joined(sides * unit[..., None]).swapaxes(0, 1)
        climb = ladder[..., -2] - ladder[..., -3]
        ladder[..., -1] = ladder[..., -2] + LAST_STEP / 2 * (climb[:, :1] + climb[:, 1:])
        return ladder

    def curves(self, ladder: Array) -> Array:
        """The scores (tails, m, rungs) at the ends of the ladder's sets."""
        return (ladder[None, :, 0] + ladder[:, 1]) / 2

    def reach(self, threshold: Array, scale: Array, ladder: Array) -> Array:
        return np.array([_times(threshold, scale)] * 2)

    def misses(self, y: Array, center: Array, reach: Array, support: Support) -> Array:
        """Judge on the bounds as shown, since score > threshold can round the other way."""
        missed = np.empty(reach.shape[1:], bool)
        _outside(y, center, reach, *(support or (-np.inf, np.inf)), missed)
        return missed

    def _sides(self, quantiles: Array, rungs: Array) -> Array:
        radii = np.sort(np.abs(np.c_[np.zeros(len(quantiles)), quantiles]))
        above, below = (ndtr(interpolate(side, quantiles, NORMALS)) for side in (radii, -radii))
        z = ndtri(np.minimum(0.5 + (above - below) / 2, 1 - 1e-9))
        return np.array([interpolate(rungs, z, radii)] * 2)

    def _joined(self, sides: Array) -> Array:
        return sides[:, :, 0]


class Scaled(Absolute):
    """The absolute score in units of the forecast's own spread."""

    name, scaled = "scaled", True


class Learned(Absolute):
    """Half the width of the most central interval that holds both the forecast and the outcome."""

    name = "learned"

    def __call__(self, error: Array, scale: Array, ladder: Array) -> Array:
        side = np.where(error < 0, ladder[:, 0], ladder[:, 1])
        return interpolate(np.abs(error) / scale[:, None], side, self.curves(ladder)[0]).T

    def reach(self, threshold: Array, scale: Array, ladder: Array) -> Array:
        reach = np.empty((2, *threshold.shape))
        _climb(threshold, scale, ladder, reach)
        return reach

    def _sides(self, quantiles: Array, rungs: Array) -> Array:
        forecast = ndtr(interpolate(np.zeros((1, 1)), quantiles, NORMALS))
        start = np.minimum(np.maximum(0.5 - MASSES / 2, forecast - MASSES), forecast)
        start = np.minimum(np.maximum(start, THINNEST_TAIL), 1 - THINNEST_TAIL - MASSES)
        ends = interpolate(ndtri(np.hstack([start, start + MASSES])), NORMALS, quantiles)
        sides = np.maximum([-ends[:, : MASSES.size], ends[:, MASSES.size :]], 0)
        sides[..., 0] = 0
        return np.maximum.accumulate(sides, axis=2)


class Signed(Absolute):
    """forecast - y for the lower tail, then y - forecast. A relative one counts from the median."""

    name, tails = "signed", 2

    def __call__(self, error: Array, scale: Array, ladder: Array) -> Array:
        return np.array([-error[:, 0], error[:, 0]]) / scale - self._median(ladder)

    def curves(self, ladder: Array) -> Array:
        return (ladder - ladder[..., :1] if self.relative else ladder).swapaxes(0, 1)

    def reach(self, threshold: Array, scale: Array, ladder: Array) -> Array:
        by_tail = threshold.reshape(len(threshold), 2, -1) + self._median(ladder)
        return _times(by_tail, scale).swapaxes(0, 1)

    def misses(self, y: Array, center: Array, reach: Array, support: Support) -> Array:
        (down, up), y, center = reach, y[:, 0], center[:, 0]
        shown = np.hstack([y < clip(center - down, support), y > clip(center + up, support)])
        # An empty set must count against a tail, even where rounding or the support hides it.
        return shown | (np.tile(up < -down, 2) & np.hstack([center - y > down, y - center > up]))

    def _sides(self, quantiles: Array, rungs: Array) -> Array:
        down, up = (interpolate(sign * rungs, NORMALS, quantiles) for sign in (-1, 1))
        return np.array([-down, up])

    def _median(self, ladder: Array) -> Array | float:
        return np.where(np.isnan(ladder[..., 0]), 0, ladder[..., 0]).T if self.relative else 0.0


class Euclidean(Absolute):
    """The distance from a vector forecast, which gives a ball."""

    name, vector = "euclidean", True

    def __call__(self, error: Array, scale: Array, ladder: Array) -> Array:
        return np.linalg.norm(error, axis=-1)[None] / scale

    def misses(self, y: Array, center: Array, reach: Array, support: Support) -> Array:
        return np.linalg.norm(y - center, axis=-1) > reach[1]

    def _joined(self, sides: Array) -> Array:
        return np.linalg.norm(sides, axis=2)


SCORES = {score.name: score for score in (Learned, Absolute, Signed, Scaled, Euclidean)}


def score_named(name: str) -> type[Absolute]:
    """Whatever "auto" is settled to, it is neither scaled nor for vectors."""
    check_choice("conformity_score", name, ("auto", *SCORES))
    return SCORES.get(name, Learned)


def clip(values: Array, support: Support) -> Array:
    return values if support is None else np.minimum(np.maximum(values, support[0]), support[1])


def _times(threshold: Array, scale: Array) -> Array:
    return np.where(np.isinf(threshold), threshold, threshold * scale)


@compiled
def _climb(threshold: Array, scale: Array, ladder: Array, reach: Array) -> None:
    """Find the set on each ladder whose half-width is the threshold."""
    for i in range(len(scale)):
        for s in range(len(threshold)):
            half, k = threshold[s, i], 1
            while k < ladder.shape[2] - 1 and ladder[i, 0, k] + ladder[i, 1, k] < 2 * half:
                k += 1
            below = ladder[i, 0, k - 1] + ladder[i, 1, k - 1]
            share = (2 * half - below) / (ladder[i, 0, k] + ladder[i, 1, k] - below)
            for side in range(2):
                far = ladder[i, side, k - 1] + share * (ladder[i, side, k] - ladder[i, side, k - 1])
                far = far if half > 0 and np.isfinite(far) else half
                far = far * scale[i] if np.isfinite(far) else far
                # Rounding must not cross two levels.
                reach[side, s, i] = max(far, reach[side, s - 1, i]) if s else far


@compiled
def _outside(
    y: Array, center: Array, reach: Array, lowest: float, highest: float, out: Array
) -> None:
    for s in range(len(out)):
        for i in range(len(y)):
            down, up, value = reach[0, s, i], reach[1, s, i], y[i, 0]
            below, above = value < center[i, 0] - down, value > center[i, 0] + up
            out[s, i] = (below and value < highest) or (above and value > lowest) or up < -down
