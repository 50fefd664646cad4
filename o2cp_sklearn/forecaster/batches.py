"""The news of a runner's series as a batch. `shape` is that of a forecast, (H, d)."""

import numpy as np

from ..calibration.log import corrections_among
from ..common.arrays import Array
from ..common.batch import Batch, Origins, Outcomes
from ..common.rows import joined
from ..distribution.network import LEVELS
from ..distribution.own import half_interval
from .frames import Key
from .models.backtest import Forecast
from .models.runner import News


def batch_of(news: dict[Key, tuple[int, News, list[int]]], shape: tuple[int, int]) -> Batch:
    """Take each member's number, its news, and which of their columns are its own."""
    outcomes, remade, revised = [], {}, []
    for key, (number, each, columns) in news.items():
        own = _outcomes(number, each, columns, each.changed, shape)
        outcomes.append(own.replace(previous=each.was[:, columns]))
        if each.remade and len(wrong := corrections_among(outcomes[-1]).position):
            since = {origin: made for origin, made in each.remade.items() if origin >= wrong[0]}
            remade[key] = number, since, columns
            # What the real X added to the forecasts that are remade is stale too.
            revised.append(_outcomes(number, each, columns, np.array(sorted(since), int), shape))
    origins = _origins({key: (n, each.origins, own) for key, (n, each, own) in news.items()}, shape)
    return Batch(
        joined(outcomes),
        origins,
        Batch(joined(revised), _origins(remade, shape)) if remade else None,
    )


def _outcomes(
    number: int, news: News, columns: list[int], positions: Array, shape: tuple[int, ...]
) -> Outcomes:
    revised = {origin: made[:, columns] for origin, made in news.revised.items()}
    return Outcomes(
        np.full(len(positions), number),
        positions,
        news.rows.at(positions)[:, columns],
        revised=_aimed_at(positions, revised, shape) if revised else None,
    )


def _aimed_at(positions: Array, forecasts: dict[int, Array], shape: tuple[int, ...]) -> Array:
    """Turn forecasts (H, d) by origin into those (n, H, d) that aimed at each position."""
    origins, steps = np.array(sorted(forecasts), np.int64), np.arange(shape[0])
    table = np.array([*(forecasts[origin] for origin in origins.tolist()), np.full(shape, np.nan)])
    wanted = positions[:, None] - steps - 1
    return table[np.where(np.isin(wanted, origins), origins.searchsorted(wanted), -1), steps]


def _origins(
    forecasts: dict[Key, tuple[int, dict[int, Forecast], list[int]]], shape: tuple[int, ...]
) -> Origins:
    count, row = sum(len(by_origin) for _, by_origin, _ in forecasts.values()), 0
    series, position = np.zeros((2, count), np.int64)
    forecast, quantiles = np.full((count, *shape), np.nan), None
    for (instance, _), (number, by_origin, columns) in forecasts.items():
        for origin, made in by_origin.items():
            series[row], position[row] = number, origin
            if instance in made.ex_ante:
                forecast[row] = made.ex_ante[instance][:, columns]
            if instance in made.quantiles:
                if quantiles is None:
                    quantiles = np.full((count, shape[0], len(LEVELS)), np.nan)
                quantiles[row] = made.quantiles[instance][:, columns[0]]
            row += 1
    spread = np.nan * forecast[..., 0] if quantiles is None else half_interval(quantiles)
    return Origins(series, position, forecast, spread, quantiles)
