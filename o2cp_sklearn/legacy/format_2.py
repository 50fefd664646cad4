"""What a table or an estimator kept around its engine in format 2."""

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.state import State
from ..common.arrays import Array
from ..common.batch import Outcomes
from ..engine.settings import Settings
from .parts import ISSUED, Saved, expired_of, whole_path
from .pool import migrated_pool
from .scores import settled
from .series import migrated_series


def migrated_settings(params: Saved, pooling: str, loops: list[Saved | None]) -> Settings:
    """Its series keep their plain errors as scores, and format 1's keep their PITs."""
    keeps_pits = any(loop and loop["joint"] and "share" not in loop["joint"] for loop in loops)
    params = settled(params) | {"plain_errors": True, "keeps_pits": keeps_pits}
    return Settings(params).with_pooling(pooling)


def migrated_calibration(
    old: Saved, engine: Saved, settings: Settings, dimensions: int, live_from: Array | None
) -> Calibration:
    """`old` has the totals and the paths. A table has no `live_from`, and so one phase."""
    phases = 1 if live_from is None else 2
    totals = old["totals"].reshape(-1, phases, *old["totals"].shape[1:])
    keys = engine.get("keys", np.zeros(len(totals), np.uint64))
    new = State(settings, dimensions, phases, keys)
    new.report.totals = totals
    if live_from is not None:
        new.report.live_from = live_from
    if "waiting" in old:
        new.waiting = Outcomes(**old["waiting"])
    if paths := old["paths"]:
        new.report.path_totals = (
            paths["counts"] if phases == 2 else paths["counts"].sum(1, keepdims=True)
        )
        for first, saved in paths["parts"].items():
            new.paths[first] = whole_path(saved, settings, len(keys) if settings.pooled else 1)

    if settings.pooled:
        new.pools[0] = migrated_pool(engine, settings)
    for series, saved in enumerate(engine.get("loops", ())):
        if saved:
            pool = migrated_series(saved, settings, dimensions, int(engine["clocks"][series]))
            expired, new.pools[series] = expired_of(engine["expired"]["codes"] - series), pool
            pool.open_sets.expired = expired.take(expired.series == 0)
    return Calibration.correctable(new)


def record(forecast: Array, correction: Array, scale: Array, thresholds: Array) -> Saved:
    """The sets of one cutoff, as format 7 had them."""
    issued, horizon = thresholds[ISSUED], len(scale)
    reach = np.array([issued[:, :horizon], issued[:, -horizon:]]) * scale
    more = {"thresholds": thresholds, "reach": reach, "unvouched": np.zeros(horizon, bool)}
    return {"forecast": forecast, "correction": correction, "scale": scale} | more
