"""Asking a wrapped model again, from its cutoff: with the user's X, or beyond the horizon."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ..frames import Instance, part_of
from . import between_refits
from .data import Data, Parts
from .runner import Runner
from .wrapped import Forecasts, Held, Wrapped


def ask(runner: Runner, steps: dict[Instance, Array], X: Parts) -> Forecasts:
    """Return forecasts up to the largest of the `steps` that are wanted of each series."""
    if (held := runner.held) is None:
        return {}
    horizon = max(runner.wrapped.horizon, *(int(own.max()) for own in steps.values()))
    running = [instance for instance, last in held.lasts.items() if last == held.last]
    given = {i: part_of(X, i) if i in running else X.get(i) for i in runner.data.series}
    wrapped, data = runner.wrapped._replace(horizon=horizon), runner.data.with_X(given)
    if held.last < data.last:
        replayed = between_refits.replay(held, data, np.array([data.last]), horizon)
        return replayed[0] if replayed else wrapped.fit(data, data.last)[1]
    held = held._replace(model=deepcopy(held.model))  # sktime's predict stores the horizon
    made = wrapped.predict(held, data, wrapped.future_X(held, data, peek=True))
    if data.X_columns is not None:
        _check_X(
            wrapped, held, data, {i: steps[i] for i in running if i in steps and i in made}, made
        )
    return made


def _check_X(
    wrapped: Wrapped, held: Held, data: Data, steps: dict[Instance, Array], made: Forecasts
) -> None:
    """Refuse forecasts that depend on rows of X which were only filled in."""
    lacking = {}
    for instance, own in steps.items():
        way = held.last + np.arange(1, own.max() + 1)
        lacking[instance] = way[~np.isin(way, getattr(data.series[instance].X, "index", ()))]
    if not any(map(len, lacking.values())):
        return
    probes: list[pd.DataFrame | None] = [None]  # some models use only past X, or forecast it
    if not any(np.isin(held.last + steps[i], rows).any() for i, rows in lacking.items()):
        probes = [wrapped.future_X(held, _filled(data, lacking, end), peek=True) for end in (0, -1)]
    with suppress(Exception):
        others = [wrapped.predict(held, data, X) for X in probes]
        pairs = (
            (other[i][own - 1], made[i][own - 1]) for other in others for i, own in steps.items()
        )
        if all(np.allclose(*pair, rtol=1e-9, atol=0) for pair in pairs):
            return
    rows = next(rows for rows in lacking.values() if len(rows))
    raise ValueError(
        f"The wrapped forecaster needs X for the dates to predict, and for those on the way; "
        f"{len(rows)} are missing, the first at {data.label(rows[0])}. Pass them as X."
    )


def _filled(data: Data, lacking: dict[Instance, Array], end: int) -> Data:
    """Put each column's lowest or highest value in the rows that are lacking."""
    series = data.series.copy()
    for instance, rows in lacking.items():
        if (X := series[instance].X) is not None:
            extremes = {
                name: X[name].dropna().sort_values().iloc[[end] * len(rows)].array for name in X
            }
            X = pd.concat([X, pd.DataFrame(extremes, rows)]).sort_index()
            series[instance] = series[instance]._replace(X=X)
    return replace(data, series=series)
