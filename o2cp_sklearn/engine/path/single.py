"""The whole path for one series that comes row by row."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...sets import Bounds, WholePathError
from ..bounds import make_sets
from ..record import Record, Thresholds, row_of
from ..settings import Settings
from .draws import draw_paths
from .reach import path_bounds
from .whole import Cells, WholePath


class SinglePath:
    def __init__(self, settings: Settings) -> None:
        self.whole, self.now = WholePath(settings), 0
        self.latest: Record | None = None
        self.whole.grow(1)

    def run(self, y: Array, aimed: Array, issued: Record) -> tuple[Bounds, Bounds]:
        """Take T outcomes, the centres (T, H) that aimed at them, and the sets issued after."""
        settings, (row, step) = self.whole.settings, np.nonzero(~np.isnan(y[:, None] + aimed))
        cells = Cells(0 * row, self.now + row, step + 1, y[row], aimed[row, step])
        center, steps = self.whole.per_step(
            make_sets(issued, settings.coverage, settings.score, None)
        )
        rows = np.arange(len(y))
        reach = self.whole.run(cells, 0 * rows, self.now + rows, center, steps)
        if len(y):
            self.now, self.latest = self.now + len(y), row_of(issued, -1)
        return path_bounds(center, reach, settings.support)

    def draw(self, n_paths: int) -> Array:
        if self.latest is None:
            raise WholePathError("There is no forecast to draw around. Call step or run first.")
        return draw_paths(self.whole.paths, self.latest, self.whole.settings, n_paths)

    def export(self) -> dict[str, Any]:
        latest = self.latest and (*self.latest[:3], np.array(self.latest.thresholds))
        return {"whole": self.whole.export(), "now": self.now, "latest": latest}

    def restore(self, state: dict[str, Any]) -> None:
        self.whole.restore(state["whole"])
        latest, self.now = state["latest"], state["now"]
        self.latest = latest and Record(latest[0], latest[1], latest[2], Thresholds(*latest[3]))
