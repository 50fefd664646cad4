"""Layer two as the calibrator sees it: admissible sets in, one threshold from each out."""

import numpy as np

from .._arrays import Array
from ..history import nearest
from ..objectives import Objective
from ..window import ScoreWindow
from .scenarios import Scenarios
from .solver import make_grid, solve


def choose(
    objective: Objective,
    scenarios: Scenarios,
    ends: Array,
    offset: Array,
    alpha: Array,
    scale: Array,
    window: ScoreWindow,
) -> Array:
    """Return a threshold (levels, columns) from each admissible set.

    `ends` (3, levels, columns) is low, nominal and high, and `alpha` (levels,) the target of one
    tail. `scale` (H,) is NaN at the steps that get no finite set.
    """
    nominal, horizon = ends[1], len(scale)
    tails = nominal.shape[1] // horizon
    all_finite = np.isfinite(ends.sum() + offset.sum())
    if not all_finite:
        ends, offset = _finite(ends, scenarios), np.where(np.isfinite(offset), offset, 0)
    # k scenarios say nothing about a tail thinner than 1 / (k + 1): there they may only widen.
    unresolved = alpha * (len(scenarios.weight) + 1) < 1 - 1e-9
    if unresolved[-1]:
        ends = ends.copy()
        ends[0, unresolved] = ends[1, unresolved]
    levels = window.level(ends)

    if tails == 1 and not np.isnan(scale.sum()):
        grids = [make_grid(ends, levels, offset, alpha, scale, 2, scenarios)]
    else:
        steps = nearest(~np.isnan(scale))  # a step with no set copies its neighbour's problem
        grids = [
            make_grid(
                *(part.take(columns, axis=-1) for part in (ends, levels, offset)),
                alpha=alpha,
                scale=scale[steps],
                sides=2 // tails,
                scenarios=scenarios.select(columns),
            )
            for columns in steps + horizon * np.arange(tails)[:, None]
        ]
    at_level, at_step = np.arange(len(alpha))[:, None], np.arange(horizon)
    chosen = np.concatenate(
        [grid._threshold[at_level, solve(objective, grid), at_step] for grid in grids], axis=1
    )
    return chosen if all_finite else np.where(np.isfinite(nominal), chosen, nominal)


def _finite(ends: Array, scenarios: Scenarios) -> Array:
    """Let the outermost scenario stand in for an infinite end."""
    low, nominal, high = np.where(
        np.isinf(ends), np.where(ends > 0, scenarios.score[-1], scenarios.score[0]), ends
    )
    return np.array([np.minimum(low, nominal), nominal, np.maximum(high, nominal)])
