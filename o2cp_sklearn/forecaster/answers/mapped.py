"""The quantiles of what a pipeline's last transformers make of the outcome."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from . import outputs

Steps = list[tuple[str, Any]]
PROBES = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])  # which show whether a map keeps the order
EVEN_LEVELS = (np.arange(200) + 0.5) / 200


def mapped_quantiles(
    quantiles: Callable[[Array], pd.DataFrame], steps: Steps, X: Any, alpha: Array
) -> pd.DataFrame:
    """Return the columns (variable, alpha). `quantiles` gives those from before the `steps`."""
    rising, falling = alpha.round(12), (1 - alpha).round(12)
    levels = np.unique(np.r_[rising, falling, PROBES])
    frames = _by_level(quantiles(levels), levels)
    mapped = [_through(steps, frame, X) for frame in frames]
    values = np.stack([frame.to_numpy(float) for frame in mapped], axis=-1)

    low, high = levels.searchsorted([0.3, 0.7])
    _check_one_by_one(steps, X, frames[low], frames[high], values[..., [low, high]])

    # A falling map swaps the tails. One that does both has to be sorted out from an even sample.
    result = values[..., levels.searchsorted(rising)]
    with np.errstate(invalid="ignore"):
        rises, falls = (np.diff(values) > 0).any(axis=-1), (np.diff(values) < 0).any(axis=-1)
    result[falls] = values[..., levels.searchsorted(falling)][falls]
    if (folds := rises & falls).any():
        sample = [_through(steps, own, X) for own in _by_level(quantiles(EVEN_LEVELS), EVEN_LEVELS)]
        result[folds] = np.quantile(np.array(sample)[:, folds], alpha, axis=0, method="hazen").T

    if np.isnan(result).any() and not frames[0].isna().any(axis=None):
        raise ValueError(
            f"A bound lies where {_names(steps)}, after the wrapper, gives no number. Keep the "
            "bounds inside its domain with the wrapper's `support`, such as support=(0, None)."
        )
    columns = outputs.columns(mapped[0].columns, alpha.tolist())
    return pd.DataFrame(result.reshape(len(result), -1), mapped[0].index, columns)


def _by_level(quantiles: pd.DataFrame, levels: Array) -> list[pd.DataFrame]:
    return [quantiles.iloc[:, i :: len(levels)].droplevel(1, axis=1) for i in range(len(levels))]


def _through(steps: Steps, frame: pd.DataFrame, X: Any) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        for _, step in steps:
            frame = step.transform(frame, X)
    return pd.DataFrame(frame)


def _check_one_by_one(
    steps: Steps, X: Any, low: pd.DataFrame, high: pd.DataFrame, mapped: Array
) -> None:
    """Refuse steps that combine values: a bound of a sum is not the sum of the bounds.

    Every other value is raised. Each result must then be what it was for all low or all high.
    """
    row, column = np.indices(low.shape)
    mixed = _through(steps, low.where((row + column) % 2 == 0, high), X).to_numpy(float)
    if not np.isclose(mixed[..., None], mapped, rtol=1e-9, atol=0, equal_nan=True).any(-1).all():
        raise ValueError(
            f"{_names(steps)}, after the wrapper, combines several dates, series or columns, so "
            "the bounds cannot go through it. Apply it to y before fit, and forecast the result. "
            "For a running sum, use the wrapper's predict_total."
        )


def _names(steps: Steps) -> str:
    return " * ".join(name for name, _ in steps)
