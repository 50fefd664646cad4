"""The news of a runner's series as the engine's events. `shape` is that of a forecast, (H, d)."""

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Origins, Outcomes, joined
from ..distribution.network import LEVELS
from ..distribution.own import half_interval
from ..engine.journal import Journal
from .frames import Key
from .models.backtest import Forecast
from .models.runner import News


def corrected(
    journal: Journal, news: dict[Key, tuple[int, News, list[int]]], shape: tuple[int, ...]
) -> Journal:
    values, remade = [], {}
    for key, (number, each, columns) in news.items():
        old, new = each.was[:, columns], each.rows.at(each.changed)[:, columns]
        if len(wrong := each.changed[np.abs(old - new).sum(axis=1) > 0]):
            values.append(outcomes_of(number, each, columns, wrong, shape))
            since = {origin: made for origin, made in each.remade.items() if origin >= wrong[0]}
            remade[key] = number, since, columns
    if not values:
        return journal
    # What the real X added to the forecasts that are remade is stale too.
    later = (
        outcomes_of(*news[key], np.array(sorted(since), int), shape)
        for key, (_, since, _) in remade.items()
    )
    return journal.corrected(joined(*values), origins_of(remade, shape), joined(*later))


def outcomes_of(
    number: int, news: News, columns: list[int], positions: Array, shape: tuple[int, ...]
) -> Outcomes:
    revised = {origin: made[:, columns] for origin, made in news.revised.items()}
    return Outcomes(
        np.full(len(positions), number),
        positions,
        news.rows.at(positions)[:, columns],
        aimed_at(positions, revised, shape) if revised else None,
    )


def aimed_at(positions: Array, forecasts: dict[int, Array], shape: tuple[int, ...]) -> Array:
    """Turn forecasts (H, d) by origin into those (n, H, d) that aimed at each position."""
    origins, steps = np.array(sorted(forecasts), np.int64), np.arange(shape[0])
    table = np.array([*(forecasts[origin] for origin in origins.tolist()), np.full(shape, np.nan)])
    wanted = positions[:, None] - steps - 1
    return table[np.where(np.isin(wanted, origins), origins.searchsorted(wanted), -1), steps]


def origins_of(
    forecasts: dict[Key, tuple[int, dict[int, Forecast], list[int]]], shape: tuple[int, ...]
) -> Origins:
    count, row = sum(len(by_origin) for _, by_origin, _ in forecasts.values()), 0
    series, position = np.zeros((2, count), np.int64)
    forecast, quantiles = np.full((count, *shape), np.nan), None
    for (instance, _), (number, by_origin, columns) in forecasts.items():
        for origin, made in by_origin.items():
            series[row], position[row] = number, origin
            if instance in made.blind:
                forecast[row] = made.blind[instance][:, columns]
            if instance in made.quantiles:
                if quantiles is None:
                    quantiles = np.full((count, shape[0], len(LEVELS)), np.nan)
                quantiles[row] = made.quantiles[instance][:, columns[0]]
            row += 1
    spread = np.nan * forecast[..., 0] if quantiles is None else half_interval(quantiles)
    return Origins(series, position, forecast, spread, quantiles)
