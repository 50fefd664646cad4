"""What a table or an estimator kept around its engine in format 2."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.stretch import Outcomes, date_code
from ..calibration import Calibration
from ..path import WholePath
from ..record import Record, Thresholds
from ..settings import Settings
from .pool import migrated_pool
from .series import migrated_loop

State = dict[str, Any]


def migrated_settings(params: State, pooling: str, loops: list[State | None]) -> Settings:
    """Its series keep their plain errors as scores, and format 1's keep their PITs."""
    keeps_pits = any(loop and loop["joint"] and "share" not in loop["joint"] for loop in loops)
    return Settings(params | {"plain": True, "keeps_pits": keeps_pits}).with_pooling(pooling)


def migrated_calibration(
    old: State, engine: State, settings: Settings, dimensions: int, live_from: Array | None
) -> Calibration:
    """`old` has the totals and the paths. A table has no `live_from`, and so one phase."""
    phases = 1 if live_from is None else 2
    totals = old["totals"].reshape(-1, phases, *old["totals"].shape[1:])
    keys = engine.get("keys", np.zeros(len(totals), np.uint64))
    new = Calibration(settings, dimensions, phases)
    new = new.grown(keys) if live_from is None else new.grown(keys, live_from)
    new.totals, new.origins = totals, old.get("origins", 0)
    new.path_totals = np.zeros((len(keys), *new.path_totals.shape[1:]))
    if "waiting" in old:
        new.waiting = Outcomes(**old["waiting"])
    if paths := old["paths"]:
        new.path_totals = paths["counts"] if phases == 2 else paths["counts"].sum(1, keepdims=True)
        for first, saved in paths["parts"].items():
            new.paths[first] = WholePath(settings)
            new.paths[first].restore(saved)

    if settings.pooled:
        new.pools[0] = migrated_pool(engine, settings)
    for series, saved in enumerate(engine.get("loops", ())):
        if saved:
            loop = migrated_loop(saved, settings, dimensions, int(engine["clocks"][series]))
            codes, new.pools[series] = engine["expired"]["codes"] - series, loop
            loop.open_sets.expired.codes = codes[codes % date_code(np.array(0), 1) == 0]
    return new


def migrated_record(forecast: Array, correction: Array, scale: Array, thresholds: Array) -> Record:
    issued, horizon = Thresholds(*thresholds).issued, len(scale)
    reach = np.array([issued[:, :horizon], issued[:, -horizon:]]) * scale
    unvouched = np.zeros(horizon, bool)
    return Record(forecast, correction, scale, reach, unvouched, Thresholds(*thresholds))
