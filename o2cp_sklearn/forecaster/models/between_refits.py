"""Forecasts from later cutoffs with no refit: by replay, or else by the model's own `update`."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ...common.notices import quietly, repeat
from ..frames import Instance, stacked
from .classes import part_among
from .data import Data
from .replay import Exogenous, NotReplayableError, Replay, replay_of
from .wrapped import Forecasts, Held, Wrapped

IGNORE_UPDATE = ("ARIMA", "AutoARIMA", "Differencer")
# A replay may differ by this share of the series' usual change, and by rounding.
TOLERANCE, ROUNDING = 1e-4, 1e-12


Replayed = list[tuple[Forecasts, Forecasts]]  # by cutoff: with no later X, and with that of `ahead`


def replay(
    held: Held, data: Data, cutoffs: Array, horizon: int, ahead: Data, longest: int | None = None
) -> tuple[Replayed, str | None]:
    """Return the forecasts, or else none and the reason. For `longest`, see `Replay`."""
    try:
        return _checked_replay(
            replay_of(held.model, longest), held, data, cutoffs, horizon, ahead
        ), None
    except NotReplayableError as error:
        return [], str(error)
    except Exception as error:  # the family is known, and this use of it is not
        return [], f"the replay failed with {error!r}"


def _checked_replay(
    family: Replay, held: Held, data: Data, cutoffs: Array, horizon: int, ahead: Data
) -> Replayed:
    """As a last guard, each series' replay must give the forecast that the model itself gave."""
    if held.checked is None:
        raise NotReplayableError("the model has moved on by its own update since it was fitted")
    if len(data.columns) > 1 or (len(data.names) > 1 and not family.shared):
        raise NotReplayableError("the model takes several columns or series at once")
    made: Replayed = [({}, {}) for _ in cutoffs]
    served = False
    for instance, own in held.checked.items():
        rows = np.flatnonzero(cutoffs <= data.series[instance].last)
        asked = held, instance, cutoffs[rows], horizon
        (check, *forecasts), tolerance = quietly(_of_series, family, data, ahead, *asked)[0]
        if np.isnan(check).all():  # a global model pads a short series, and we do not
            continue
        if not (np.abs(check[: len(own)] - own[:horizon]) <= tolerance).all():
            raise NotReplayableError("the replay did not give the model's own forecast")
        served = True
        for i, ex_ante, informed in zip(rows, forecasts, forecasts[-len(rows) :], strict=False):
            made[i][0][instance], made[i][1][instance] = ex_ante, informed
    if not served:
        raise NotReplayableError("the series are too short")
    return made


def _of_series(
    family: Replay,
    data: Data,
    ahead: Data,
    held: Held,
    instance: Instance,
    cutoffs: Array,
    horizon: int,
) -> tuple[Array, float]:
    """Forecast from where the training ended, from `cutoffs`, and with X from those once more."""
    series, first = data.series[instance], held.firsts[instance]
    ex_ante = np.r_[held.lasts[instance], cutoffs]
    y, X, steps = series.between(first, ex_ante.max())[:, 0], None, np.arange(1, horizon + 1)
    if first < series.first:
        raise NotReplayableError("the rows that the model was fitted on are no longer kept")
    if np.isnan(y).any() and not family.takes_nan:
        raise NotReplayableError("y has missing values")
    if series.X is not None:
        future = (
            series.X_at(ex_ante.repeat(horizon)),
            ahead.series[instance].X_at((cutoffs[:, None] + steps).ravel()),
        )
        X = Exogenous(series.X_at(first + np.arange(len(y))), stacked(future))
    with np.errstate(all="ignore"):
        rows = (ex_ante if X is None else np.r_[ex_ante, cutoffs]) - first
        forecasts = family.forecasts(y, rows, horizon, X)
        trained = y[: rows[0] + 1]
        usual = np.nan_to_num(np.nanmedian(np.abs(np.diff(trained)[np.diff(trained) != 0])))
    return forecasts[..., None], TOLERANCE * usual + ROUNDING * np.abs(forecasts[0]).max()


def update(wrapped: Wrapped, held: Held, data: Data, cutoff: int) -> tuple[Held, Forecasts]:
    """Move on by the model's own `update`, or refit where that would leave it behind."""
    if cutoff <= held.last or any(held.lasts.get(i) != held.last for i in data.running(cutoff)):
        return wrapped.fit(data, cutoff)
    culprit = part_among(wrapped.forecaster, IGNORE_UPDATE)
    name = culprit or type(wrapped.forecaster).__name__
    tried = None
    if culprit is None and held.moves is not False:
        with suppress(Exception):  # the refit below raises again, unless only `update` is at fault
            tried = quietly(_moved, wrapped, held, data, cutoff)
    if tried:
        (moved, made), notices = tried
        if held.moves or quietly(_follows_the_values, wrapped, held, data, cutoff, made)[0]:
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
        f"{name} does not move on under its own update, so the model is refitted at every cutoff, "
        "as with refit_every=1.",
        stacklevel=1,
    )
    held, made = wrapped.fit(data, cutoff)
    return held._replace(moves=False), made


def _moved(wrapped: Wrapped, held: Held, data: Data, cutoff: int) -> tuple[Held, Forecasts]:
    moved = wrapped.advance(held, data, cutoff)
    return moved, wrapped.predict(moved, data, wrapped.future_X(moved, data, peek=False))


def _follows_the_values(
    wrapped: Wrapped, held: Held, data: Data, cutoff: int, made: Forecasts
) -> bool:
    """Whether other values would have given other forecasts."""
    series = {
        i: rows._replace(y=rows.y + np.abs(rows.y) + np.nanmax(np.abs(rows.y), initial=1e-9))
        for i, rows in data.series.items()
    }
    try:
        return not _same(_moved(wrapped, held, replace(data, series=series), cutoff)[1], made)
    except Exception:  # it has read them
        return True


def _same(one: Forecasts, other: Forecasts) -> bool:
    return all(np.array_equal(one.get(i, ()), made, equal_nan=True) for i, made in other.items())
