"""Gives the distribution of formats 7 and 12 the averages and inputs that it lacked.

Its networks get a weight of 0 for each new input, so they predict as they did until they are tuned.
"""

import numpy as np

from ..common.arrays import Array
from ..distribution import averages as av
from ..distribution import features as ft
from ..distribution.network import HIDDEN
from .columns import Saved

NEW_AVERAGES = np.isin(av.KIND, (av.CAPPED, av.TYPICAL)) | np.isin(
    av.STREAM, (av.GROWTH, av.INDEX, av.ADJUSTED, av.CALM, av.LULL, av.CAME_TRUE)
)
NEW_INPUTS = np.r_[
    np.flatnonzero(NEW_AVERAGES), ft.SHIFTS - 2 : ft.SHIFTS, ft.RATIOS - 4 : ft.RATIOS
]
OLD_INPUTS = np.setdiff1d(np.arange(ft.N_FEATURES), NEW_INPUTS)
LISTS = {
    "overall": (0, av.OVERALL),
    "by_phase": (av.PHASE, av.BY_PHASE),
    "by_step": (av.STEP, av.BY_STEP),
}


def with_new_inputs(old: Saved) -> Saved:
    rows = old["training_rows"]
    features = rows["columns"]["features"]
    wider = np.zeros((*features.shape[:-1], ft.N_FEATURES), features.dtype)
    wider[..., OLD_INPUTS] = features
    return old | {
        "profiles": old["profiles"]
        | {name: _averages(old["profiles"][name], *LISTS[name]) for name in LISTS},
        "training_rows": rows | {"columns": rows["columns"] | {"features": wider}},
        "prior": weights_with_new_inputs(old["prior"]),
        "tuned": {date: weights_with_new_inputs(each) for date, each in old["tuned"].items()},
    }


def weights_with_new_inputs(old: Array) -> Array:
    first, others = np.split(old, [len(OLD_INPUTS) * HIDDEN])
    wider = np.zeros((ft.N_FEATURES, HIDDEN), old.dtype)
    wider[OLD_INPUTS] = first.reshape(-1, HIDDEN)
    return np.concatenate([wider.ravel(), others])


def _averages(old: Array, first: int, averages: list[av.Average]) -> Array:
    """A new size starts from the mean size of its stream, if that was kept. Others start blank."""
    is_new = NEW_AVERAGES[first : first + len(averages)]
    new = np.tile([np.nan, 0.0], (*old.shape[:-2], len(averages), 1))
    new[..., ~is_new, :] = old
    for place in np.flatnonzero(is_new):
        stream = averages[place][0]
        if (stream, av.SIZE) in [average[:2] for average in averages]:
            size = new[..., av.place(averages, stream, av.SIZE), :]
            new[..., place, :] = np.where(size[..., :1] > 0, size, [np.nan, 0.0])
    return new
