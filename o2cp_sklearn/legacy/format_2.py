"""What a table or an estimator kept around its engine in format 2."""

import numpy as np

from ..common.arrays import Array
from ..engine.settings import Settings
from .columns import Saved
from .format_2_pool import migrated_pool
from .format_2_series import migrated_series
from .ledger import with_ledger
from .params import settled
from .parts import ISSUED, whole_path


def migrated_settings(params: Saved, pooling: str, loops: list[Saved | None]) -> Settings:
    """Its series keep their plain errors as scores, and format 1's keep their PITs."""
    keeps_pits = any(loop and loop["joint"] and "share" not in loop["joint"] for loop in loops)
    params = settled(params | {"keeps_pits": keeps_pits}) | {"plain_errors": True}
    return Settings(params).with_pooling(pooling)


def calibration(
    old: Saved, engine: Saved, settings: Settings, dimensions: int, live_from: Array | None
) -> Saved:
    """`old` has the totals and the paths. A table has no `live_from`, and so one phase."""
    phases = 1 if live_from is None else 2
    report = {"totals": old["totals"].reshape(-1, phases, *old["totals"].shape[1:])}
    if live_from is not None:
        report["live_from"] = live_from
    state: Saved = {"settings": settings.params, "dimensions": dimensions, "phases": phases}
    state["keys"] = engine.get("keys", np.zeros(len(report["totals"]), np.uint64))
    state |= {"report": report, "waiting": old.get("waiting"), "pools": {}, "paths": {}}
    if paths := old["paths"]:
        counts = paths["counts"]
        report["path_totals"] = counts if phases == 2 else counts.sum(1, keepdims=True)
        state["paths"] = {first: whole_path(saved) for first, saved in paths["parts"].items()}

    if settings.pooled:
        state["pools"][0] = migrated_pool(engine, settings)
    for series, saved in enumerate(engine.get("loops", ())):
        if saved:
            clock = int(engine["clocks"][series])
            state["pools"][series] = migrated_series(saved, settings, dimensions, clock)
    return with_ledger(state)


def record(forecast: Array, correction: Array, scale: Array, thresholds: Array) -> Saved:
    """The sets of one cutoff, as format 7 had them."""
    issued, horizon = thresholds[ISSUED], len(scale)
    reach = np.array([issued[:, :horizon], issued[:, -horizon:]]) * scale
    more = {"thresholds": thresholds, "reach": reach, "unvouched": np.zeros(horizon, bool)}
    return {"forecast": forecast, "correction": correction, "scale": scale} | more
