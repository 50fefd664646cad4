"""Starts each series' summaries, which formats 1, 2 and 7 had in part or not at all."""

import numpy as np

from ..common.arrays import NEVER, Array
from ..distribution import averages as av
from ..distribution import mixing
from ..distribution.plain import BIAS, COUNT, FIRST_SHAPE, FIRST_SHAPE_DATES, SIZE, add_to_shape
from ..engine.settings import Settings
from .columns import Saved

HEAD_START = 14.0  # of the plain candidate, in the logarithm of its weight
FEWEST_ERRORS = 10
MEAN_SIZE, MEAN_ERROR = (av.place(av.BY_STEP, av.ERROR, kind) for kind in (av.SIZE, av.SHIFT))


def blank_profiles(settings: Settings, count: int) -> Saved:
    """In the order in which the compiled loops take them."""
    nothing, horizon = np.array([np.nan, 0.0]), settings.horizon
    return {
        "overall": np.tile(nothing, (count, len(av.OVERALL), 1)),
        "by_phase": np.tile(nothing, (count, settings.sp, len(av.BY_PHASE), 1)),
        "by_step": np.tile(nothing, (count, horizon, len(av.BY_STEP), 1)),
        "latest": np.tile([NEVER, np.nan, np.inf, -np.inf, np.inf, 0, 0, 0, 0, 0], (count, 1)),
        "trail": np.full((count, horizon + 1, 4), np.nan),
        "peaks": np.zeros((count, horizon + 1, 3)),
    }


def leaning_on_plain(profiles: Saved, series: Array, step: Array, error: Array) -> Saved:
    """Return a distribution. The networks know little of the values, and must first do better."""
    count, horizon = profiles["by_step"].shape[:2]
    behind = mixing.by_mix(1.0 * (mixing.SOURCE != mixing.PLAIN))
    regret = np.tile(HEAD_START * (horizon + 2) / mixing.EAGERNESS * behind, (count, 1))
    plain = plain_candidate(profiles, series, step, error)
    return {"profiles": profiles, "plain": plain, "trust": {"regret": regret}}


def plain_candidate(profiles: Saved, series: Array, step: Array, error: Array) -> Saved:
    """Start it from the profiles, and from errors (n, d) where there are enough.

    Their steps count from 0. A recentred model kept them less their bias, so that is not read.
    """
    d, averages = error.shape[1], np.nan_to_num(profiles["by_step"])
    steps, shape = np.zeros((*averages.shape[:2], 3)), np.tile(FIRST_SHAPE, (len(averages), 1))
    steps[..., [BIAS, SIZE]] = averages[:, :, [MEAN_ERROR, MEAN_SIZE], av.MEAN]
    steps[..., COUNT] = averages[:, :, MEAN_SIZE, av.COUNT]
    row = (series[:, None] * d + np.arange(d)).ravel()
    cells, cell, count = np.unique([row, step.repeat(d)], False, True, True, axis=1)
    cell = cell.ravel()
    surprise = error.ravel() - (np.bincount(cell, error.ravel()) / count)[cell]
    size = np.bincount(cell, np.abs(surprise)) / count
    enough = (count >= FEWEST_ERRORS) & (size > 0)
    steps[*cells[:, enough], SIZE] = size[enough]
    shape[np.unique(cells[0, enough])] /= FIRST_SHAPE_DATES  # real errors take its place
    for i in np.flatnonzero(enough[cell]):
        add_to_shape(shape[row[i]], surprise[i] / size[cell[i]], 1 / steps.shape[1])
    return {"steps": steps, "shape": shape}
