"""The sets that each series issued last, for objectives that price a change from them."""

from typing import ClassVar

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import Reach, per_cutoff, per_set
from ..common.state import Stateful


class PreviousSets(Stateful):
    """`latest` is their reach, (series, H, levels, 2): below the centre and above. NaN is none yet.

    A cutoff can be issued again, and must not then be compared with itself. So `earlier` keeps the
    reach from before the latest `cutoff`.
    """

    saved = ("cutoff", "latest", "earlier")
    axes: ClassVar = {"cutoff": "series"} | dict.fromkeys(saved[1:], "series step level")

    def __init__(self, series: int, horizon: int, levels: int) -> None:
        self.cutoff, self.horizon = np.full(series, NEVER), horizon
        self.latest, self.earlier = np.full((2, series, horizon, levels, 2), np.nan)

    def before(self, position: int, series: Array) -> Reach:
        """The reach (len(series) x H, levels) that was last issued before that date."""
        again = (self.cutoff[series] == position)[:, None, None, None]
        reach = per_set(np.where(again, self.earlier[series], self.latest[series]))
        return Reach(reach[..., 0], reach[..., 1])

    def note(self, position: int, series: Array, reach: Reach) -> None:
        """A step that gets no finite set keeps the one that it had."""
        moved_on = series[self.cutoff[series] != position]
        self.earlier[moved_on], self.cutoff[series] = self.latest[moved_on], position
        new = per_cutoff(np.stack([reach.below, reach.above], axis=-1), self.horizon)
        self.latest[series] = np.where(np.isfinite(new), new, self.earlier[series])

    def new_sequence(self) -> None:
        self.latest[:] = self.earlier[:] = np.nan
