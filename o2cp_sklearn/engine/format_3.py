"""A pool as format 3 saved it: with no covariates, and one spread for a model's own quantiles."""

from typing import Any

import numpy as np

from ..distribution.network import NORMAL

MIXES = 25  # which all stretched that spread


def from_format_3(loop: dict[str, Any]) -> dict[str, Any]:
    if distribution := loop["distribution"]:
        lessons, losses = distribution["lessons"]["columns"], distribution["losses"]
        own = lessons.pop("own")[..., None, None] * NORMAL.astype(np.float32)
        lessons["members"] = np.concatenate([lessons["members"], own], axis=-2)
        sums = losses["sums"]
        losses["sums"] = np.hstack([sums[:, :MIXES].repeat(2, axis=1), sums[:, MIXES:]])
    return loop | {"effects": None, "flags": None}
