"""Reconcilers: each series and total is replayed alone, and all cutoffs are reconciled at once."""

from typing import Any

import numpy as np
import pandas as pd

from ....calibration.ids import SUMMED
from ....common.arrays import Array
from ...frames import Instance, join, split
from ..classes import part_among, selected, sktime_name
from .base import replay_of

# These work on one date at a time, and leave values that already add up as they are.
ACROSS_SERIES = ("Aggregator", "Reconciler", "_ReconcilerTransformer")


def acts_across_series(transformer: Any) -> bool:
    return bool(sktime_name(selected(transformer)) and part_among(transformer, ACROSS_SERIES))


def is_hierarchical(model: Any) -> bool:
    return bool(part_among(model, (*ACROSS_SERIES, "ReconcilerForecaster")))


def reconciled_forecasts(
    model: Any, y: pd.DataFrame, cutoffs: Array, horizon: int, longest: int | None
) -> dict[Instance, Array]:
    """Return forecasts (cutoffs, H) by series and total. The dates of `y` are positions."""
    model, base = selected(model), {}
    for instance, part in split(_with_totals(model, y)).items():
        replay = replay_of(model, longest, instance)
        forecasts = replay.forecasts(part.to_numpy()[:, 0], cutoffs - part.index[0], horizon)
        base[instance] = pd.DataFrame(forecasts.ravel(), columns=y.columns)
    # Each pair of a cutoff and a step stands in for a date.
    stacked = join(base, y.index.names[:-1]).rename_axis(y.index.names)
    reconciled = split(_reconciled(model, stacked))
    return {i: np.reshape(part.to_numpy(), (-1, horizon)) for i, part in reconciled.items()}


def _with_totals(model: Any, y: pd.DataFrame) -> pd.DataFrame:
    """The series that the model's own forecaster is given."""
    if sktime_name(model) == "ReconcilerForecaster":
        if SUMMED not in y.index.get_level_values(-2):
            y = _aggregated(y, flatten_single_levels=True)
        return model.reconciler_transform_.transform(y)
    for _, step in model.transformers_pre_:
        y = step.transform(y) if acts_across_series(step) else y
    return y


def _reconciled(model: Any, forecasts: pd.DataFrame) -> pd.DataFrame:
    if sktime_name(model) == "ReconcilerForecaster":
        forecasts = model.reconciler_transform_.inverse_transform(forecasts)
        return _aggregated(forecasts, flatten_single_levels=False)
    for _, step in reversed(model.transformers_pre_):
        if acts_across_series(step) and not step.get_tag("skip-inverse-transform"):
            forecasts = step.inverse_transform(forecasts)
    for _, step in model.transformers_post_:
        forecasts = step.transform(forecasts)
    return forecasts


def _aggregated(y: pd.DataFrame, flatten_single_levels: bool) -> pd.DataFrame:
    from sktime.transformations.hierarchical.aggregate import Aggregator

    return Aggregator(flatten_single_levels).fit_transform(y)
