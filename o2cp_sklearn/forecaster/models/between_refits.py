"""Forecasts from later origins with no refit: by replay, or else by the model's own `update`."""

import warnings
from dataclasses import replace

import numpy as np
from sktime.forecasting.arima import ARIMA, AutoARIMA
from sktime.transformations.difference import Differencer

from ...common.arrays import Array
from ...common.notices import quietly, repeat
from ..frames import Instance, stacked
from .data import Data
from .replay import Exogenous, Replay, replay_of
from .wrapped import Forecasts, Held, Wrapped

IGNORE_UPDATE = (ARIMA, AutoARIMA, Differencer)
# A replay may differ by this share of the series' usual change, and by rounding.
TOLERANCE, ROUNDING = 1e-4, 1e-12


def replay(
    held: Held, data: Data, origins: Array, horizon: int, ahead: Data
) -> list[tuple[Forecasts, Forecasts]] | None:
    """Return each origin's forecasts with no later X, and with that of `ahead`.

    Only series whose replay gives the model's own forecast are served. None if one gives another.
    """
    if held.checked is None or len(data.columns) > 1:
        return None
    made: list[tuple[Forecasts, Forecasts]] = [({}, {}) for _ in origins]
    served = False
    try:
        family = replay_of(held.model)
        if family is None or (len(data.names) > 1 and not family.shared):
            return None
        for instance, own in held.checked.items():
            rows = np.flatnonzero(origins <= data.series[instance].last)
            asked = held, instance, origins[rows], horizon
            (check, *forecasts), tolerance = quietly(_of_series, family, data, ahead, *asked)[0]
            if np.isnan(check).all():  # a global model pads a short series, and we do not
                continue
            if not (np.abs(check[: len(own)] - own[:horizon]) <= tolerance).all():
                return None
            served = True
            for i, ex_ante, informed in zip(rows, forecasts, forecasts[-len(rows) :], strict=False):
                made[i][0][instance], made[i][1][instance] = ex_ante, informed
    except Exception:  # the family is known, and this use of it is not
        return None
    return made if served else None


def _of_series(
    family: Replay,
    data: Data,
    ahead: Data,
    held: Held,
    instance: Instance,
    origins: Array,
    horizon: int,
) -> tuple[Array, float]:
    """Forecast from where the training ended, from `origins`, and with X from those once more."""
    series, first = data.series[instance], held.firsts[instance]
    ex_ante = np.r_[held.lasts[instance], origins]
    y, X, steps = series.between(first, ex_ante.max())[:, 0], None, np.arange(1, horizon + 1)
    if first < series.first or (np.isnan(y).any() and not family.takes_nan):
        raise NotImplementedError
    if series.X is not None:
        future = (
            series.X_at(ex_ante.repeat(horizon)),
            ahead.series[instance].X_at((origins[:, None] + steps).ravel()),
        )
        X = Exogenous(series.X_at(first + np.arange(len(y))), stacked(future))
    with np.errstate(all="ignore"):
        rows = (ex_ante if X is None else np.r_[ex_ante, origins]) - first
        forecasts = family.forecasts(y, rows, horizon, X)
        trained = y[: rows[0] + 1]
        usual = np.nan_to_num(np.nanmedian(np.abs(np.diff(trained)[np.diff(trained) != 0])))
    return forecasts[..., None], TOLERANCE * usual + ROUNDING * np.abs(forecasts[0]).max()


def update(wrapped: Wrapped, held: Held, data: Data, origin: int) -> tuple[Held, Forecasts]:
    """Move on by the model's own `update`, or refit where that would leave it behind."""
    if origin <= held.last or any(held.lasts.get(i) != held.last for i in data.running(origin)):
        return wrapped.fit(data, origin)
    parts = [wrapped.forecaster, *wrapped.forecaster.get_params().values()]
    culprit = next((part for part in parts if isinstance(part, IGNORE_UPDATE)), None)
    name = type(culprit or wrapped.forecaster).__name__
    if culprit is None and held.moves is not False:
        (moved, made), notices = quietly(_moved, wrapped, held, data, origin)
        if held.moves or quietly(_listens, wrapped, held, data, origin, made)[0]:
            return repeat((moved._replace(moves=True), made), notices)
        before = wrapped.future_X(moved._replace(cutoff=held.cutoff), data, peek=False)
        # A regression on X alone is flat here, since one row of X stands for all the steps.
        flat = all(np.allclose(own, own[0], 1e-9, 0) for own in made.values())
        if (flat and before is not None) or not _same(wrapped.predict(held, data, before), made):
            warnings.warn(
                f"{name} takes in no new value under its own update, so between refits it follows "
                "only the dates and X. For more, use refit_every=1.",
                stacklevel=1,
            )
            return repeat((moved._replace(moves=True), made), notices)
    warnings.warn(
        f"{name} does not move on under its own update, so the model is refitted at every origin, "
        "as with refit_every=1.",
        stacklevel=1,
    )
    held, made = wrapped.fit(data, origin)
    return held._replace(moves=False), made


def _moved(wrapped: Wrapped, held: Held, data: Data, origin: int) -> tuple[Held, Forecasts]:
    moved = wrapped.advance(held, data, origin)
    return moved, wrapped.predict(moved, data, wrapped.future_X(moved, data, peek=False))


def _listens(wrapped: Wrapped, held: Held, data: Data, origin: int, made: Forecasts) -> bool:
    """Whether other values would have given other forecasts."""
    series = {
        i: rows._replace(y=rows.y + np.abs(rows.y) + np.nanmax(np.abs(rows.y), initial=1e-9))
        for i, rows in data.series.items()
    }
    try:
        return not _same(_moved(wrapped, held, replace(data, series=series), origin)[1], made)
    except Exception:  # it has read them
        return True


def _same(one: Forecasts, other: Forecasts) -> bool:
    return all(np.array_equal(one.get(i, ()), made, equal_nan=True) for i, made in other.items())
