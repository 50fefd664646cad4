"""Conformity scores: from an error to a score, and from a threshold back to a set.

Errors and centres are (H, d), and outcomes (d,) or (H, d). Scores have one column per step
and tail. A reach is a threshold in the data's units.
"""

import numpy as np

from ..common.arrays import Array, compiled
from ..common.checks import check_choice

Support = tuple[float, float] | None


class Absolute:
    """|y - forecast|, which gives a symmetric interval."""

    name, tails = "absolute", 1
    scaled = False  # whether errors are divided by a spread that comes with the forecast
    vector = False  # whether all dimensions share one set

    def __call__(self, error: Array) -> Array:
        score: Array = np.abs(error[:, 0])
        return score

    def down_and_up(self, reach: Array) -> tuple[Array, Array]:
        """Split reaches (..., columns) into those below and above the centre, each (..., H)."""
        return reach, reach

    def misses(self, y: Array, center: Array, reach: Array, support: Support) -> Array:
        """Judge on the bounds as shown, since score > reach can round the other way."""
        missed = np.empty(reach.shape, dtype=bool)
        _outside(
            y[..., 0] + np.zeros(len(center)),
            center,
            reach,
            *(support or (-np.inf, np.inf)),
            missed,
        )
        return missed


class Scaled(Absolute):
    """The absolute score in units of the forecast's own spread."""

    name, scaled = "scaled", True


class Signed(Absolute):
    """forecast - y for the lower tail, then y - forecast for the upper one."""

    name, tails = "signed", 2

    def __call__(self, error: Array) -> Array:
        return np.concatenate([-error[:, 0], error[:, 0]])

    def down_and_up(self, reach: Array) -> tuple[Array, Array]:
        horizon = reach.shape[-1] // 2
        return reach[..., :horizon], reach[..., horizon:]

    def misses(self, y: Array, center: Array, reach: Array, support: Support) -> Array:
        down, up = self.down_and_up(reach)
        lower, upper = clip(center[:, 0] - down, support), clip(center[:, 0] + up, support)
        shown = np.hstack([y[..., 0] < lower, y[..., 0] > upper])
        # An empty set must count against a tail, even where rounding or the support hides it.
        missed: Array = shown | (np.tile(up < -down, 2) & (self(y - center) > reach))
        return missed


class Euclidean(Absolute):
    """The distance from a vector forecast, which gives a ball."""

    name, vector = "euclidean", True

    def __call__(self, error: Array) -> Array:
        distance: Array = np.linalg.norm(error, axis=-1)
        return distance

    def misses(self, y: Array, center: Array, reach: Array, support: Support) -> Array:
        return self(y - center) > reach


SCORES = {score.name: score for score in (Absolute, Signed, Scaled, Euclidean)}


def score_named(name: str) -> Absolute:
    check_choice("conformity_score", name, SCORES)
    return SCORES[name]()


def clip(values: Array, support: Support) -> Array:
    return values if support is None else np.minimum(np.maximum(values, support[0]), support[1])


@compiled
def _outside(
    y: Array, center: Array, reach: Array, lowest: float, highest: float, out: Array
) -> None:
    for s in range(len(reach)):
        for h in range(len(center)):
            below, above = y[h] < center[h, 0] - reach[s, h], y[h] > center[h, 0] + reach[s, h]
            out[s, h] = (below and y[h] < highest) or (above and y[h] > lowest) or reach[s, h] < 0
