"""Turns a wrapped model's new outcomes and forecasts into a `Batch` for the calibration."""

import numpy as np

from ..common.arrays import Array
from ..common.batch import Batch, Cutoffs, Outcomes, Remade
from ..common.rows import joined
from ..distribution.network import LEVELS
from ..distribution.own import half_interval
from .frames import Key
from .models.backtest import Forecast
from .models.runner import NewRows


def batch_of(new_rows: dict[Key, tuple[int, NewRows, list[int]]], shape: tuple[int, int]) -> Batch:
    """Take each member's number, its new rows, and which of their columns are its own.

    `shape` is that of one forecast, (H, d).
    """
    outcomes = [_outcomes(*each, shape) for each in new_rows.values()]
    made = {key: (number, each.cutoffs, own) for key, (number, each, own) in new_rows.items()}
    remade = [_remade(key, *each, shape) for key, each in new_rows.items() if each[1].remade]
    return Batch(joined(outcomes), _cutoffs(made, shape), joined(remade) if remade else None)


def _remade(
    key: Key, number: int, new_rows: NewRows, columns: list[int], shape: tuple[int, ...]
) -> Remade:
    """The forecasts from a series' first changed value on, made again."""
    first = new_rows.changed.min(initial=new_rows.rows.last + 1)
    since = {cutoff: made for cutoff, made in new_rows.remade.items() if cutoff >= first}
    realised = {cutoff: made._replace(ex_ante=made.realised) for cutoff, made in since.items()}
    now = _cutoffs({key: (number, realised, columns)}, shape)
    wrong = {cutoff: made._replace(ex_ante=made.before or {}) for cutoff, made in since.items()}
    before = _cutoffs({key: (number, wrong, columns)}, shape).forecast
    return Remade(now.series, now.position, now.forecast, before, now.spread, now.quantiles)


def _outcomes(
    number: int, new_rows: NewRows, columns: list[int], shape: tuple[int, ...]
) -> Outcomes:
    positions = new_rows.changed
    revised = {cutoff: made[:, columns] for cutoff, made in new_rows.revised.items()}
    return Outcomes(
        np.full(len(positions), number),
        positions,
        new_rows.rows.at(positions)[:, columns],
        revised=_aimed_at(positions, revised, shape) if revised else None,
    )


def _aimed_at(positions: Array, forecasts: dict[int, Array], shape: tuple[int, ...]) -> Array:
    """Turn forecasts (H, d) by cutoff into those (n, H, d) that aimed at each position."""
    cutoffs, steps = np.array(sorted(forecasts), np.int64), np.arange(shape[0])
    table = np.array([*(forecasts[cutoff] for cutoff in cutoffs.tolist()), np.full(shape, np.nan)])
    wanted = positions[:, None] - steps - 1
    return table[np.where(np.isin(wanted, cutoffs), cutoffs.searchsorted(wanted), -1), steps]


def _cutoffs(
    forecasts: dict[Key, tuple[int, dict[int, Forecast], list[int]]], shape: tuple[int, ...]
) -> Cutoffs:
    count, row = sum(len(by_cutoff) for _, by_cutoff, _ in forecasts.values()), 0
    series, position = np.zeros((2, count), np.int64)
    forecast, quantiles = np.full((count, *shape), np.nan), None
    intervals = None
    for (instance, _), (number, by_cutoff, columns) in forecasts.items():
        for cutoff, made in by_cutoff.items():
            series[row], position[row] = number, cutoff
            if instance in made.ex_ante:
                forecast[row] = made.ex_ante[instance][:, columns]
            if instance in made.quantiles:
                if quantiles is None:
                    quantiles = np.full((count, shape[0], len(LEVELS)), np.nan)
                quantiles[row] = made.quantiles[instance][:, columns[0]]
            if made.intervals and instance in made.intervals:
                own = made.intervals[instance][:, columns[0]]
                if intervals is None:
                    intervals = np.full((count, *own.shape), np.nan)
                intervals[row] = own
            row += 1
    spread = np.nan * forecast[..., 0] if quantiles is None else half_interval(quantiles)
    return Cutoffs(series, position, forecast, spread, quantiles, intervals=intervals)
