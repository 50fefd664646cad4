"""Asking a wrapped model again, from its cutoff: with the user's X, or beyond the horizon."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ..frames import Instance, part_of
from .between_refits import replay
from .classes import part_among
from .data import Data, Parts
from .runner import Runner
from .wrapped import Forecasts, Held, Wrapped


def ask(runner: Runner, steps: dict[Instance, Array], X: Parts) -> Forecasts:
    """Return forecasts up to the largest of the `steps` that are wanted of each series."""
    if (held := runner.held) is None:
        return {}
    now = runner.data.running(runner.data.last)
    horizon = max(runner.wrapped.horizon, *(int(own.max()) for own in steps.values()))
    running = [instance for instance in held.lasts if instance in now]
    given = {i: part_of(X, i) if i in running else X.get(i) for i in runner.data.series}
    wrapped, columns = runner.wrapped._replace(horizon=horizon), runner.data.X_columns or ()
    lacking = [c for c in columns if any(c not in p for p in given.values() if p is not None)]
    if lacking:
        return _without(wrapped, held, runner.data, given, lacking)
    data = runner.data.with_X(given)

    def forecast(ahead: Data | None) -> Forecasts:
        cutoffs, behind = np.array([data.last]), held.last < data.last
        if ahead and behind and (made := replay(held, data, cutoffs, horizon, ahead)[0]):
            return made[0][1]
        own = _own(wrapped, held, data)
        return wrapped.predict(own, data, ahead and wrapped.future_X(own, ahead, peek=True))

    if forecasts_its_own_X(runner, X):
        return forecast(None)
    made = forecast(data)
    if columns:
        _check_X(forecast, data, {i: steps[i] for i in running if i in steps and i in made}, made)
    return made


def forecasts_its_own_X(runner: Runner, X: Parts) -> bool:
    """Whether a `ForecastX`, which would take any X that it is given for real, has none."""
    forecaster, data = runner.wrapped.forecaster, runner.data
    if not (data.X_columns and part_among(forecaster, ("ForecastX",))):
        return False
    uses = [v for name, v in forecaster.get_params().items() if name.endswith("predict_behaviour")]
    return "use_actuals" in uses and not data.with_X({**X}).X_ahead(runner.wrapped.horizon)


def _own(wrapped: Wrapped, held: Held, data: Data) -> Held:
    """A model at the cutoff that nothing else uses, since sktime's predict stores the horizon."""
    if held.last < data.last:
        return wrapped.fit(data, data.last)[0]
    return held._replace(model=deepcopy(held.model))


def _without(
    wrapped: Wrapped, held: Held, data: Data, X: dict[Instance, Any], lacking: list[Any]
) -> Forecasts:
    """Leave out the columns that the user did, as for a model that forecasts them itself."""
    parts = {i: part for i, part in X.items() if part is not None and i in data.series}
    kept = tuple(name for name in data.X_columns or () if name not in lacking)
    series = {
        i: rows._replace(X=None if rows.X is None else rows.X[list(kept)])
        for i, rows in data.series.items()
    }
    try:
        ahead, own = replace(data, X_columns=kept, series=series), _own(wrapped, held, data)
        future = wrapped.future_X(own, ahead.with_X({**parts}), peek=True)
        return wrapped.predict(own, data, future)
    except Exception as error:
        raise data.other_columns(min(parts.values(), key=lambda part: part.shape[1])) from error


def _check_X(
    forecast: Callable[[Data | None], Forecasts],
    data: Data,
    steps: dict[Instance, Array],
    made: Forecasts,
) -> None:
    """Refuse forecasts that depend on rows of X which were only filled in."""
    lacking = {}
    for instance, own in steps.items():
        way = data.last + np.arange(1, own.max() + 1)
        lacking[instance] = way[~np.isin(way, getattr(data.series[instance].X, "index", ()))]
    if not any(map(len, lacking.values())):
        return
    probes: list[Data | None] = [None]  # some models use only past X, or forecast it
    if not any(np.isin(data.last + steps[i], rows).any() for i, rows in lacking.items()):
        probes = [_filled(data, lacking, end) for end in (0, -1)]
    with suppress(Exception):
        others = list(map(forecast, probes))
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
