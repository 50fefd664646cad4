"""Decides whether series are pooled, and hashes their names into keys."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.checks import check_choice
from ..engine.settings import Settings

FEWEST_POOLED_SERIES = 10


def settle_pooling(pooling: str, settings: Settings, series: float) -> str:
    """Return "local" or "global"."""
    check_choice("pooling", pooling, ("auto", "global", "local"))
    option = settings.local_option()
    if pooling == "global" and option:
        raise ValueError(f"{option} has no pooled meaning. Drop it, or use pooling='local'.")
    if pooling == "auto":
        return "local" if option or series < FEWEST_POOLED_SERIES else "global"
    return pooling


def outgrown(pooling: str, settings: Settings, series: int) -> bool:
    """Whether "auto" has left alone series that have since become enough to pool."""
    if settings.pooled or series < FEWEST_POOLED_SERIES:
        return False
    return settle_pooling(pooling, settings, series) == "global"


def keys_of(names: Iterable[Any]) -> Array:
    """Hash the series' names, alike in every process and at every door. 1.0 is 1."""
    names = (int(name) if isinstance(name, float) and name.is_integer() else name for name in names)
    digests = (blake2b(str(name).encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)
