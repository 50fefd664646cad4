"""Tables of the sets that have met their outcomes.

In the sets given here, row t holds those that aimed at outcome t, each from its own origin.
"""

import numpy as np
import pandas as pd

from ..calendars.timeline import labels
from ..common.arrays import Array
from ..sets import PredictionSets

PHASES = ("warmup", "live")
MEANS = ("coverage", "width", "interval_score", "extrapolated")


def tally(sets: PredictionSets, y: Array, live: Array, vector: bool) -> Array:
    """Return the count and the sums behind `MEANS`, of shape (phases, 5, levels, H)."""
    outside = _distance_outside(sets, y, vector)
    width = 2 * sets.radius if vector else (sets.upper - sets.lower)[..., 0]
    score = width + 2 / (1 - sets.coverage[:, None]) * outside
    judged = ~np.isnan(outside + sets.level)
    values = np.array([judged, outside == 0, width, score, sets.extrapolated])
    phases = (judged & ~live[:, None], judged & live[:, None])
    return np.array([values.sum(axis=1, where=phase) for phase in phases])


def report_frame(totals: Array, coverage: Array) -> pd.DataFrame:
    steps = range(1, totals.shape[-1] + 1)
    index = pd.MultiIndex.from_product([PHASES, coverage, steps], names=["phase", "level", "step"])
    count, *sums = totals.swapaxes(0, 1).reshape(1 + len(MEANS), -1)
    with np.errstate(invalid="ignore"):
        means = {name: total / count for name, total in zip(MEANS, sums, strict=True)}
    return pd.DataFrame({"count": count.astype(int), **means}, index).reset_index()


def issued_frame(sets: PredictionSets, y: pd.DataFrame, live: Array, vector: bool) -> pd.DataFrame:
    """Return a row per variable and per set that was issued after `fit`."""
    values, horizon = y.to_numpy(), live.shape[1]
    outside = _distance_outside(sets, values, vector)
    issued = (live[:, None] & ~np.isnan(sets.radius))[..., None].repeat(y.shape[1], axis=-1)
    t, level, step, variable = np.nonzero(issued)
    missed_by = outside[t, level, step]
    columns = {
        "variable": y.columns[variable],
        "cutoff": labels(y.index[:1], -horizon, len(y) + horizon)[t + horizon - step - 1],
        "time": y.index[t],
        "step": step + 1,
        "level": sets.coverage[level],
        "forecast": sets.center[t, step, variable],
        "lower": sets.lower[issued],
        "upper": sets.upper[issued],
        "y": values[t, variable],
        "covered": pd.arrays.BooleanArray(missed_by == 0, np.isnan(missed_by)),
    }
    for name in ("extrapolated", "radius", "narrowest", "nominal", "widest"):
        columns[name] = getattr(sets, name)[t, level, step]
    return pd.DataFrame(columns)


def _distance_outside(sets: PredictionSets, y: Array, vector: bool) -> Array:
    y = y[:, None, None]
    if vector:
        return np.maximum(np.linalg.norm(y - sets.center[:, None], axis=-1) - sets.radius, 0)
    return np.maximum(np.maximum(sets.lower - y, y - sets.upper), 0)[..., 0]
