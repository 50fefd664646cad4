"""Running sums of how the sets did, behind `calibration_report`."""

import numpy as np

from ..common.arrays import Array, compiled
from ..sets import PredictionSets
from .bounds import make_sets
from .events import Judged
from .settings import Settings
from .watch import note_dates

MEANS = ("coverage", "width", "interval_score", "extrapolated")


def no_totals(series: int, phases: int, settings: Settings) -> Array:
    """The count and the sums behind `MEANS`, of shape (series, phases, 5, levels, H)."""
    return np.zeros((series, phases, 1 + len(MEANS), len(settings.coverage), settings.horizon))


def tally(
    totals: Array, sides: Array, watch: Array, phase: Array, judged: Judged, settings: Settings
) -> None:
    """Add each judged set to the totals of its series and phase, as the user saw it.

    At the reference level, also count the misses on both `sides` (series, 2), and `watch` them.
    """
    sets = make_sets(judged.record, settings)
    vector = settings.score.vector
    with np.errstate(invalid="ignore"):
        outside = distance_outside(sets, judged.y, vector)
        width = 2 * sets.radius if vector else (sets.upper - sets.lower)[..., 0]
        score = width + 2 / (1 - sets.coverage[:, None]) * outside
    counted = ~np.isnan(outside + sets.level + judged.record.thresholds.extrapolated[..., :1])
    values = np.array([counted, outside == 0, width, score, sets.extrapolated])[..., 0]
    group = judged.series * totals.shape[1] + phase
    _add(
        totals.reshape(-1, *totals.shape[2:]), group, judged.step - 1, np.ascontiguousarray(values)
    )

    level = settings.reference
    own = counted[:, level, 0]
    series, y, miss = judged.series[own], judged.y[own], outside[own, level, 0] > 0
    if not vector:
        np.add.at(sides, (series[miss], (y > sets.upper[own, level, 0])[miss, 0] * 1), 1)
    error, excess = y - judged.aimed[own], miss - 1 + sets.coverage[level]
    error = np.linalg.norm(error, axis=1) if vector else np.ascontiguousarray(error[:, 0])
    note_dates(watch, series, judged.position[own], judged.step[own], error, excess)


def means(totals: Array) -> dict[str, Array]:
    """Return `count` and `MEANS`, flat in the order of series, phase, level and step."""
    count, *sums = np.moveaxis(totals, -3, 0).reshape(1 + len(MEANS), -1)
    with np.errstate(invalid="ignore"):
        return {"count": count.astype(int)} | dict(zip(MEANS, sums / count, strict=True))


def distance_outside(sets: PredictionSets, y: Array, vector: bool) -> Array:
    y = y[:, None, None]
    if vector:
        return np.maximum(np.linalg.norm(y - sets.center[:, None], axis=-1) - sets.radius, 0)
    return np.maximum(np.maximum(sets.lower - y, y - sets.upper), 0)[..., 0]


@compiled
def _add(totals: Array, group: Array, step: Array, values: Array) -> None:
    for i in range(len(group)):
        for level in range(values.shape[2]):
            if values[0, i, level]:
                for kind in range(len(values)):
                    totals[group[i], kind, level, step[i]] += values[kind, i, level]
