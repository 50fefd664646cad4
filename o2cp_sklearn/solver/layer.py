"""Layer two as the loop sees it: admissible sets in, one threshold from each out."""

import numpy as np

from ..common.arrays import Array, nearest
from ..common.candidates import Scenarios, Situation
from ..objectives import Objective
from .grid import solve


def choose(
    objective: Objective,
    scenarios: Scenarios,
    ends: Array,
    offset: Array,
    alpha: Array,
    scale: Array,
    correction: Array | None = None,
    situation: Situation | None = None,
) -> Array:
    """Return a threshold (levels, columns) from each admissible set.

    `ends` (3, levels, columns) is low, nominal and high, and `alpha` (levels,) the target of one
    tail. `scale` (H,) is NaN at the steps that get no finite set. The method's
    `correction` is kept from the choice, which would cancel it.
    """
    if correction is not None:
        sets = ends - correction, offset + correction
        choice = choose(objective, scenarios, *sets, alpha, scale, situation=situation)
        return np.where(
            choice == ends[1] - correction, ends[1], np.clip(choice + correction, ends[0], ends[2])
        )

    if not (np.isfinite(ends).all() and np.isfinite(offset).all()):
        finite = _finite(ends, scenarios), np.where(np.isfinite(offset), offset, 0)
        chosen = choose(objective, scenarios, *finite, alpha, scale, situation=situation)
        return np.where(np.isfinite(ends[1]), chosen, ends[1])

    # k scenarios say nothing about a tail thinner than 1 / (k + 1): there they may only widen.
    thinnest = (1 - 1e-9) / (len(scenarios.weight) + 1)
    if alpha[-1] < thinnest:
        ends = ends.copy()
        ends[0, alpha < thinnest] = ends[1, alpha < thinnest]

    horizon, tails = len(scale), ends.shape[-1] // len(scale)
    if tails == 1 and np.isfinite(scale).all():
        return solve(objective, ends, offset, alpha, scale, 2, scenarios, situation)
    steps = nearest(~np.isnan(scale))  # a step with no set copies its neighbour's problem
    halves = []
    for columns in steps + horizon * np.arange(tails)[:, None]:
        sets = ends.take(columns, axis=-1), offset.take(columns, axis=-1)
        tail = scenarios.select(columns), situation and situation.select(steps, columns)
        halves.append(solve(objective, *sets, alpha, scale[steps], 2 // tails, *tail))
    return np.hstack(halves)


def _finite(ends: Array, scenarios: Scenarios) -> Array:
    """Let the outermost scenario stand in for an infinite end."""
    outermost = np.where(ends > 0, scenarios.score[-1], scenarios.score[0])
    low, nominal, high = np.where(np.isfinite(ends), ends, outermost)
    return np.array([np.minimum(low, nominal), nominal, np.maximum(high, nominal)])
