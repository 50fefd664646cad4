"""Forecasts from later cutoffs with no refit: by replay, or else by the model's own `update`."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.notices import quietly, repeat
from ..frames import Instance, stacked
from .classes import part_among
from .data import Data, SeriesRows
from .gaps import filled_for
from .inputs import joined
from .replay import Exogenous, NotReplayableError, family_of, replay_of
from .replay.hierarchy import is_hierarchical, reconciled_forecasts
from .totals import total_rows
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
        return quietly(_checked_replay, held, data, cutoffs, horizon, ahead, longest)[0], None
    except NotReplayableError as error:
        return [], str(error)
    except Exception as error:  # the family is known, and this use of it is not
        return [], f"the replay failed with {error!r}"


def _checked_replay(
    held: Held, data: Data, cutoffs: Array, horizon: int, ahead: Data, longest: int | None
) -> Replayed:
    """As a last guard, each series' replay must give the forecast that the model itself gave."""
    family_of(held.model)
    if held.checked is None:
        raise NotReplayableError("the model has moved on by its own update since it was fitted")
    if len(data.columns) > 1:
        raise NotReplayableError("the model takes several columns at once")
    with np.errstate(all="ignore"):
        if len(data.names) > 1 and is_hierarchical(held.model):
            by_series = _of_hierarchy(held, data, cutoffs, horizon, longest)
        else:
            asked = cutoffs, horizon, ahead, longest
            by_series = {i: _of_series(held, data, i, *asked) for i in held.checked}

    made: Replayed = [({}, {}) for _ in cutoffs]
    served = False
    for instance, own in held.checked.items():
        series = data.series.get(instance) or total_rows(data, instance)
        check, *forecasts = by_series[instance][..., None]
        if np.isnan(check).all():  # a global model pads a short series, and we do not
            continue
        tolerance = TOLERANCE * _usual_change(series, held.last) + ROUNDING * np.abs(check).max()
        if not (np.abs(check[: len(own)] - own[:horizon]) <= tolerance).all():
            raise NotReplayableError("the replay did not give the model's own forecast")
        served, rows = True, np.flatnonzero(cutoffs <= series.last)
        for i, ex_ante, informed in zip(rows, forecasts, forecasts[-len(rows) :], strict=False):
            made[i][0][instance], made[i][1][instance] = ex_ante, informed
    if not served:
        raise NotReplayableError("the series are too short")
    return made


def _of_series(
    held: Held,
    data: Data,
    instance: Instance,
    cutoffs: Array,
    horizon: int,
    ahead: Data,
    longest: int | None,
) -> Array:
    """Forecast from where the training ended, from `cutoffs`, and with X from those once more."""
    family = replay_of(held.model, longest, instance if len(data.names) > 1 else ())
    series, first = data.series[instance], held.firsts[instance]
    cutoffs = cutoffs[cutoffs <= series.last]
    ex_ante = np.r_[held.lasts[instance], cutoffs]
    y = _values(held, data, instance, ex_ante.max())
    if np.isnan(y).any() and not family.takes_nan:
        raise NotReplayableError("y has missing values")
    if series.X is None:
        return family.forecasts(y, ex_ante - first, horizon)
    future = (
        series.X_at(ex_ante.repeat(horizon)),
        ahead.series[instance].X_at((cutoffs[:, None] + np.arange(1, horizon + 1)).ravel()),
    )
    X = Exogenous(series.X_at(first + np.arange(len(y))), stacked(future))
    return family.forecasts(y, np.r_[ex_ante, cutoffs] - first, horizon, X)


def _of_hierarchy(
    held: Held, data: Data, cutoffs: Array, horizon: int, longest: int | None
) -> Forecasts:
    """As `_of_series`, for all series and their totals."""
    if data.X_columns is not None:
        raise NotReplayableError("there is no replay for a hierarchy with X")
    cutoffs, parts = np.r_[held.last, cutoffs], {}
    for instance, first in held.firsts.items():
        y = _values(held, data, instance, cutoffs.max())
        if first + len(y) <= cutoffs.max():
            raise NotReplayableError("a series of the hierarchy has ended")
        parts[instance] = pd.DataFrame(y, pd.RangeIndex(first, first + len(y)), list(data.columns))
    return reconciled_forecasts(held.model, joined(data, parts), cutoffs, horizon, longest)


def _values(held: Held, data: Data, instance: Instance, last: int) -> Array:
    """A series as the model sees it, from the start of its training up to `last`."""
    series, first = data.series[instance], held.firsts[instance]
    if first < series.first:
        raise NotReplayableError("the rows that the model was fitted on are no longer kept")
    return filled_for(held.model, series.between(first, last))[:, 0]


def _usual_change(series: SeriesRows, last: int) -> float:
    changes = np.abs(np.diff(series.between(series.first, last)[:, 0]))
    return float(np.median(changes[changes > 0])) if (changes > 0).any() else 0.0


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
