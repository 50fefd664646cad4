"""A calibration in format 12, whose large arrays are the values that differ from a guess."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..distribution import mixing
from .columns import Saved, renamed
from .ledger import with_ledger
from .network_inputs import with_new_inputs
from .parts import whole_path, with_signs_unknown

# It had one more source and candidate: the plain one, at the size of the recent errors.
RECENT_SOURCE, RECENT_CANDIDATE, CANDIDATES = 3, 5, 8
EAGERNESS = 10.0  # of its Hedge, which divided that by the horizon plus 2


def calibration(old: Saved, history: Saved | None = None) -> Saved:
    """The checkpoint is not needed, since the ledger's corrections do not go back to one."""
    state, log = (renamed(_unpacked(old[name])) for name in ("state", "log"))
    for pool in state["pools"].values():
        pool["open_sets"] = {"parts": list(map(_open_sets, pool["open_sets"]["files"].values()))}
        if pool["distribution"]:
            pool["distribution"] = _distribution(pool["distribution"])
        if pool["effects"]:
            pool["effects"] = with_signs_unknown(pool["effects"])
    state["paths"] = {first: whole_path(each) for first, each in state["paths"].items()}
    if log and (shown := log["cutoffs"]["shown"]):  # a centre that was the forecast stood as inf
        center = shown["center"]
        shown["center"] = np.where(center == np.inf, log["cutoffs"]["forecast"], center)
    return with_ledger(state, log, history)


def _open_sets(old: Saved) -> Saved:
    if not (sources := old["sources"]):
        return old
    # Its own quantiles stand in for the resized ones.
    quantiles = np.delete(sources["quantiles"], RECENT_SOURCE, axis=2)
    quantiles = np.concatenate([quantiles, quantiles[:, :, -1:]], axis=2)
    own_width = np.full(quantiles.shape[:2], np.nan)
    return old | {"sources": sources | {"quantiles": quantiles, "own_width": own_width}}


def _distribution(old: Saved) -> Saved:
    """Drop the mixes of the candidate that is gone. The others keep their weights."""
    pairs = list(combinations_with_replacement(range(CANDIDATES), 2))
    kept = [RECENT_CANDIDATE not in pair for pair in pairs]
    horizon = old["profiles"]["by_step"].shape[1]
    scale = EAGERNESS / (horizon + 2) / (mixing.EAGERNESS / horizon)
    trust, pooled = old["trust"], old["trust"]["pool_regret"]
    sums = pooled["sums"].reshape(-1, len(pairs))[:, kept].reshape(len(pooled["sums"]), -1)
    trust = {
        "regret": scale * trust["regret"][:, kept],
        "pool_regret": pooled | {"sums": scale * sums},
    }
    return with_new_inputs(old | {"trust": trust})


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
