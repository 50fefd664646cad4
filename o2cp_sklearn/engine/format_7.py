"""A pool as format 7 saved it: with no plain candidate, and one set of weights for all series."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..distribution import averages as av
from ..distribution import mixing
from ..distribution.learned import ErrorDistribution
from ..distribution.plain import BIAS, COUNT, FIRST_SHAPE_DATES, SIZE, add_to_shape
from .open_sets import OpenSets

# Its losses were by the tuned network's share, the model's own, and whether that was stretched.
LOSSES_SHAPE, QUARTERS = (5, 5, 2), 4
LOSS_RATIO = 8.0  # of its loss, which summed nine levels, to ours
FEWEST_ERRORS = 10
MEAN_SIZE, MEAN_ERROR = (av.place(av.BY_STEP, av.ERROR, kind) for kind in (av.SIZE, av.SHIFT))


def upgrade_format_7(loop: dict[str, Any], sets: OpenSets, blank: ErrorDistribution) -> None:
    """Change the saved `loop` in place. Sets that are open count for no candidate."""
    old, due = loop["distribution"], loop["open_sets"]["due"]
    rows = np.full(sets.sources.stop - sets.sources.start, sets.sources.start)
    for date, parts in due.items():
        due[date] = tuple(np.insert(cells, rows, np.nan, axis=0) for cells in parts)
    for name in ("unit", "members"):
        del old["lessons"]["columns"][name]

    # Each of our mixes starts with the loss of the old mix that is most like it.
    prior, tuned, own = (each == mixing.SOURCE for each in (mixing.PRIOR, mixing.TUNED, mixing.OWN))
    shares = QUARTERS * (1 + tuned - prior) / 2, QUARTERS * own, own * (mixing.STRETCH > 1) * 2
    place = np.minimum(
        [mixing.by_mix(np.array(each)).astype(int) for each in shares], [[4], [4], [1]]
    )
    losses = old["losses"]["sums"][-1, : np.prod(LOSSES_SHAPE)].reshape(LOSSES_SHAPE)[*place]
    blank.grow(len(loop["positions"]))
    blank.trust.regret += (losses - losses.min()) / LOSS_RATIO
    loop["distribution"] = blank.export() | old


def start_plain(distribution: ErrorDistribution, series: Array, step: Array, error: Array) -> None:
    """Start the plain candidate from the profiles, and from errors (n, d) where there are enough.

    Their steps count from 0. A recentred model kept them less their bias, so that is not read.
    """
    d, plain = distribution.dimensions, distribution.plain
    averages = np.nan_to_num(distribution.profiles.by_step)
    plain.steps[..., [BIAS, SIZE]] = averages[:, :, [MEAN_ERROR, MEAN_SIZE], av.MEAN]
    plain.steps[..., COUNT] = averages[:, :, MEAN_SIZE, av.COUNT]
    row = (series[:, None] * d + np.arange(d)).ravel()
    cells, cell, count = np.unique([row, step.repeat(d)], False, True, True, axis=1)
    cell = cell.ravel()
    surprise = error.ravel() - (np.bincount(cell, error.ravel()) / count)[cell]
    size = np.bincount(cell, np.abs(surprise)) / count
    enough = (count >= FEWEST_ERRORS) & (size > 0)
    plain.steps[*cells[:, enough], SIZE] = size[enough]
    plain.shape[np.unique(cells[0, enough])] /= FIRST_SHAPE_DATES  # real errors take its place
    for i in np.flatnonzero(enough[cell]):
        add_to_shape(plain.shape[row[i]], surprise[i] / size[cell[i]], 1 / plain.steps.shape[1])
