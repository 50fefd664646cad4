"""The ledger as a table: what was forecast, shown and observed."""

import numpy as np
import pandas as pd

from ..calibration.ledger.sheet import judged_on
from ..common.arrays import Array
from ..common.batch import per_set
from ..engine.bounds import drawn_reach
from ..engine.sets import Issued
from ..engine.settings import Settings
from .bounds import bound_columns
from .labelled import Labelled, Part, joined
from .pit import pit_of
from .sheets import blocks_of, sheet_of


def history(door: Labelled) -> pd.DataFrame:
    door.check_has_run()
    return joined(
        door.table(part, _history(door, part, series))
        for part in door.parts
        for series in blocks_of(part)
    )


def _history(door: Labelled, part: Part, series: Array) -> pd.DataFrame:
    sheet, settings = sheet_of(part.calibration.ledger, series), part.settings
    judged, observed = judged_on(sheet, settings), per_set(sheet.of_outcomes(sheet.outcomes.y))
    shown = ~np.isnan(judged.sets.forecast).any(axis=1) & (judged.sets.step < door.horizon)
    if door.provisional:
        shown &= per_set(sheet.row) >= 0

    sets = judged.sets
    columns = {
        "series": sets.series,
        "phase": part.calibration.state.report.phase(sets.series, sets.cutoff),
        "cutoff": sets.cutoff,
        "time": sets.position,
        "step": sets.step + np.int64(1),
    }
    columns |= _by_dimension("forecast", sets.center, settings) | _bounds(
        sets, settings, door.paths
    )
    columns |= _by_dimension("y", observed, settings)
    return pd.DataFrame(columns | {"pit": pit_of(sets, judged.y, settings)})[shown]


def _by_dimension(name: str, values: Array, settings: Settings) -> dict[str, Array]:
    if not settings.score.vector:
        return {name: values[:, 0]}
    return {f"{name}_{i}": column for i, column in enumerate(values.T)}


def _bounds(sets: Issued, settings: Settings, paths: bool) -> dict[str, Array]:
    if settings.score.vector:
        reach, empty = drawn_reach(sets)
        radii = zip(settings.coverage, np.where(empty, 0, reach.above).T, strict=True)
        return {f"radius-{100 * level:.10g}": radius for level, radius in radii}
    columns = bound_columns(sets, settings, paths, mean=None, own=()).by_ending
    return {name: column for name, column in columns.items() if name != "unvouched"}  # not kept
