"""A calibration in format 12, whose large arrays are the values that differ from a guess."""

from typing import Any

import numpy as np

from .columns import Saved, renamed
from .ledger import with_ledger


def calibration(old: Saved, history: Saved | None = None) -> Saved:
    """The checkpoint is not needed, since the ledger's corrections do not go back to one."""
    state, log = (renamed(_unpacked(old[name])) for name in ("state", "log"))
    for pool in state["pools"].values():
        pool["open_sets"] = {"parts": list(pool["open_sets"]["files"].values())}
    if log and (shown := log["cutoffs"]["shown"]):  # a centre that was the forecast stood as inf
        center = shown["center"]
        shown["center"] = np.where(center == np.inf, log["cutoffs"]["forecast"], center)
    return with_ledger(state, log, history)


def _unpacked(saved: Any) -> Any:
    """Outside the checkpoint, the guess was always the array's first row."""
    if not isinstance(saved, dict):
        return saved
    if "differs" not in saved:
        return {key: _unpacked(part) for key, part in saved.items()}
    array = np.full(saved["shape"], saved["first"])
    differs = np.unpackbits(saved["differs"], count=array.size).view(bool)
    array.reshape(-1)[differs] = saved["values"]
    return array
