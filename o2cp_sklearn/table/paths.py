"""Sample paths from each series' latest cutoff, as a long table."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import NEVER, Array
from ..common.rows import groups
from ..paths import NO_PATHS, Draws
from .state import TableState, apart

COPIES = 5  # of each number drawn, in the table's keys and while it is built


def paths_table(
    states: list[TableState], n_paths: int, independent: bool, id_col: str, time_col: str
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

    names = id_col, time_col, apart("path", "sample", [id_col, time_col, *models])
    parts = [_table(*each, draws, n_paths, names) for each in zip(states, cutoffs, strict=True)]
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    if len(lacking := table[id_col][table.isna().any(axis=1)].unique()):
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


def _table(
    state: TableState, cutoffs: Array, draws: dict[Any, Draws], n_paths: int, names: tuple[str, ...]
) -> pd.DataFrame:
    shape, columns = (len(cutoffs), state.settings.horizon), {}
    issued = np.zeros(shape, bool)
    for model in filter(state.calibrations.__contains__, draws):
        learned, paths = state.calibrations[model].state, np.full((*shape, n_paths), np.nan)
        latest = state.calibrations[model].ledger.sets_at(cutoffs)
        issued[latest.series, latest.step] |= ~np.isnan(latest.forecast[:, 0])
        for number, rows in groups(latest.series):
            first = 0 if state.settings.pooled else number
            own = (id(state), first), number - first, int(learned.keys[number])
            paths[number] = draws[model].around(latest.take(rows), *own).T
        if not np.isnan(paths).all():
            columns[model] = paths
    series, step = np.nonzero(issued)
    keys = (
        state.labels()[series].repeat(n_paths),
        state.layout.calendar.labels(cutoffs[series] + step + 1).repeat(n_paths),
        np.tile(np.arange(n_paths), len(series)),
    )
    values = {model: paths[issued].ravel() for model, paths in columns.items()}
    return pd.DataFrame(dict(zip(names, keys, strict=True)) | values)
