"""Sample paths from each series' latest cutoff, as a long table."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.arrays import NEVER, Array
from ..common.rows import groups
from ..paths import NO_PATHS, Draws
from ..reports.labelled import apart
from .key_names import Names
from .state import TableState
from .sums.groups import group_of, members_of

COPIES = 6  # of each number drawn, in the table's keys and while it is built


class Drawn(NamedTuple):
    state: TableState
    cutoffs: Array  # (series,)
    forecasts: dict[Any, Array]  # (series, H) by model
    paths: dict[Any, Array]  # (series, H, n_paths)


def paths_table(
    states: list[TableState],
    n_paths: int,
    independent: bool,
    names: Names,
    sums: TableState | None,
) -> pd.DataFrame:
    """A model draws for all states at once, so that the pools on Dask share their cutoffs too."""
    cutoffs = [_cutoffs(state) for state in states]
    models = dict.fromkeys(model for state in states for model in state.calibrations)
    draws, new = {}, []
    for model in models:
        pools = {
            (id(state), first): whole.paths
            for state in states
            if model in state.calibrations
            for first, whole in state.calibrations[model].state.paths.items()
        }
        if any(len(pool.errors) for pool in pools.values()):
            copies = COPIES * len(models) * sum(map(len, cutoffs))
            draws[model] = Draws(pools, states[0].settings, n_paths, copies, independent)
        else:
            new.append(model)
    if not draws:
        raise ValueError(NO_PATHS)
    if new:
        warnings.warn(f"There are no paths for {new}. {NO_PATHS}", stacklevel=3)

    keys = [names.id_col, names.cutoff_col, names.time_col]
    keys.append(apart("path", "sample", [*keys, *models]))
    drawn = [_drawn(*each, draws, n_paths) for each in zip(states, cutoffs, strict=True)]
    if sums:
        drawn.append(_summed(drawn, sums, n_paths))
    parts = [_table(each, keys, n_paths) for each in drawn]
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    if len(lacking := table[names.id_col][table.isna().any(axis=1)].unique()):
        warnings.warn(
            f"Some paths of {len(lacking)} series, such as {lacking.tolist()[0]!r}, are NaN, since "
            "a model gave no forecast or the series is too new. A sum would leave them out.",
            stacklevel=3,
        )
    return table


def _cutoffs(state: TableState) -> Array:
    """Each series' latest cutoff, in any model."""
    cutoffs = np.full(len(state.layout.ids), NEVER)
    for calibration in state.calibrations.values():
        for first, pool in calibration.state.pools.items():
            own = cutoffs[first : first + len(pool.positions)]
            np.maximum(own, pool.sample.cutoffs, out=own)
    return cutoffs


def _drawn(state: TableState, cutoffs: Array, draws: dict[Any, Draws], n_paths: int) -> Drawn:
    shape, drawn = (len(cutoffs), state.settings.horizon), Drawn(state, cutoffs, {}, {})
    for model in filter(state.calibrations.__contains__, draws):
        learned, paths = state.calibrations[model].state, np.full((*shape, n_paths), np.nan)
        latest = state.calibrations[model].ledger.sets_at(cutoffs)
        drawn.forecasts[model] = np.full(shape, np.nan)
        drawn.forecasts[model][latest.series, latest.step] = latest.forecast[:, 0]
        for number, rows in groups(latest.series):
            first = 0 if state.settings.pooled else number
            own = (id(state), first), number - first, int(learned.keys[number])
            sets = learned.with_shape(latest.take(rows), number)
            paths[number] = draws[model].around(sets, *own).T
        if not np.isnan(paths).all():
            drawn.paths[model] = paths
    return drawn


def _summed(parts: list[Drawn], sums: TableState, n_paths: int) -> Drawn:
    """Add up the members that were forecast at each sum's latest cutoff."""
    ids, horizon = sums.layout.ids, sums.settings.horizon
    kinds, summed = list(dict.fromkeys(map(group_of, ids))), Drawn(sums, _cutoffs(sums), {}, {})
    for model in dict.fromkeys(model for part in parts for model in part.paths):
        totals, made = np.zeros((len(ids), horizon, n_paths)), np.zeros((len(ids), horizon), bool)
        for part in (part for part in parts if model in part.paths):
            forecast = part.forecasts[model]
            # A member that is too new for paths adds its forecast.
            paths = np.where(np.isnan(part.paths[model]), forecast[..., None], part.paths[model])
            for number in members_of(part.state.layout.ids, kinds, ids):
                for i in np.flatnonzero((number >= 0) & (part.cutoffs == summed.cutoffs[number])):
                    totals[number[i]] += np.nan_to_num(paths[i])
                    made[number[i]] |= ~np.isnan(forecast[i])
        totals[~made] = np.nan
        summed.forecasts[model], summed.paths[model] = totals[..., 0], totals
    return summed


def _table(drawn: Drawn, names: list[str], n_paths: int) -> pd.DataFrame:
    issued = np.zeros((len(drawn.cutoffs), drawn.state.settings.horizon), bool)
    for forecast in drawn.forecasts.values():
        issued |= ~np.isnan(forecast)
    series, step = np.nonzero(issued)
    calendar, cutoffs = drawn.state.layout.calendar, drawn.cutoffs[series]
    keys = (
        drawn.state.labels()[series].repeat(n_paths),
        calendar.labels(cutoffs).repeat(n_paths),
        calendar.labels(cutoffs + step + 1).repeat(n_paths),
        np.tile(np.arange(n_paths), len(series)),
    )
    values = {model: paths[issued].ravel() for model, paths in drawn.paths.items()}
    return pd.DataFrame(dict(zip(names, keys, strict=True)) | values)
