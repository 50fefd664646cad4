"""Forecasts from later origins with no refit: by replay, or else by the model's own `update`."""

import warnings

import numpy as np
from sktime.forecasting.arima import ARIMA, AutoARIMA
from sktime.transformations.difference import Differencer

from ...common.arrays import Array
from ...common.notices import quietly, repeat
from ..frames import Instance
from .data import Data
from .replay import replay_of
from .wrapped import Forecasts, Held, Wrapped

IGNORE_UPDATE = (ARIMA, AutoARIMA, Differencer)


def replay(held: Held, data: Data, origins: Array, horizon: int) -> list[Forecasts] | None:
    """Return each origin's forecasts; None unless the replay agrees with the model itself."""
    if held.checked is None or data.X_columns is not None or len(data.columns) > 1:
        return None
    try:
        with np.errstate(all="ignore"):
            made = quietly(_replay, held, data, np.r_[held.last, origins], horizon)[0]
    except Exception:  # the family is known, and this use of it is not
        return None
    if made is None or made[0].keys() != held.checked.keys():
        return None
    own, replayed = (
        np.array([each[i][:horizon] for i in held.checked]) for each in (held.checked, made[0])
    )
    replayed = replayed[:, : own.shape[1]]
    served = ~np.isnan(replayed).all(axis=(1, 2))  # a global model pads a short series; we do not
    agrees = np.abs(replayed - own) <= 1e-6 * np.abs(own).max(axis=1, keepdims=True)
    return made[1:] if served.any() and agrees[served].all() else None


def _replay(held: Held, data: Data, origins: Array, horizon: int) -> list[Forecasts] | None:
    family = replay_of(held.model)
    if family is None or (len(data.names) > 1 and not family.shared):
        return None
    # A global model gets all series end to end, with a NaN between them that no window crosses.
    pieces, rows, length = [], [], 0
    cells: list[tuple[int, Instance]] = []
    for instance, series in data.series.items():
        first = held.firsts.get(instance, series.first)
        y = series.between(first, origins.max())[:, 0]
        if first < series.first or (np.isnan(y).any() and not family.takes_nan):
            return None
        wanted = (first <= origins) & (origins <= series.last)
        wanted[0] &= instance in (held.checked or {})
        cells += [(i, instance) for i in np.flatnonzero(wanted).tolist()]
        rows.append(length + origins[wanted] - first)
        pieces += [y, np.array([np.nan])]
        length += len(y) + 1
    forecasts = family.forecasts(np.concatenate(pieces[:-1]), np.concatenate(rows), horizon)
    made: list[Forecasts] = [{} for _ in origins]
    for (i, instance), forecast in zip(cells, forecasts, strict=True):
        made[i][instance] = forecast[:, None]
    return made


def update(wrapped: Wrapped, held: Held, data: Data, origin: int) -> tuple[Held, Forecasts]:
    """Move on by the model's own `update`, or refit where that would leave it behind in silence."""
    active = {i for i, rows in data.series.items() if rows.first <= origin <= rows.last}
    if origin <= held.last or any(held.lasts.get(i) != held.last for i in active):
        return wrapped.fit(data, origin)
    parts = [wrapped.forecaster, *wrapped.forecaster.get_params().values()]
    culprit = next((part for part in parts if isinstance(part, IGNORE_UPDATE)), None)
    if culprit is None:
        moved, notices = quietly(wrapped.advance, held, data, origin)
        made = repeat(
            wrapped.predict(moved, data, wrapped.future_X(moved, data, peek=False)), notices
        )
        if notices or not _stood_still(wrapped, held, data, made):
            return moved, made
    warnings.warn(
        f"{type(culprit or wrapped.forecaster).__name__} does not move on under its own update, "
        "so the model is refitted at every row, as with refit_every=1.",
        stacklevel=1,
    )
    return wrapped.fit(data, origin)


def _stood_still(wrapped: Wrapped, held: Held, data: Data, made: Forecasts) -> bool:
    """Whether the numbers that were meant for other dates have come back."""
    before = wrapped.predict(held, data, wrapped.future_X(held, data, peek=False))
    same = all(np.array_equal(before.get(i, ()), forecast) for i, forecast in made.items())
    return same and any(np.ptp(forecast, axis=0).any() for forecast in made.values())
