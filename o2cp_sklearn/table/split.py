"""Tables on Dask: the series are dealt out to partitions, each with a pool of its own."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.pooling import keys_of
from .columns import Table, assigned
from .keys import find_key
from .run import TableState, run_tables


def is_dask(frame: Any) -> bool:
    return hasattr(frame, "__dask_graph__") and hasattr(frame, "npartitions")


def run_split(
    states: list[TableState], params: dict[str, Any], y: Any, forecasts: Any
) -> tuple[list[TableState], Any]:
    """Return the next states, and `forecasts` with its bounds, held on the cluster."""
    import dask
    import dask.dataframe as dd

    y, forecasts = (t if is_dask(t) else dd.from_pandas(t, 1, sort=False) for t in (y, forecasts))
    count, pieces = len(states) or forecasts.npartitions, forecasts.to_delayed()
    deal = dask.delayed(_deal, nout=count)
    hands = [
        [deal(piece, i, name, params["id_col"], count) for i, piece in enumerate(table)]
        for name, table in (("y", y.to_delayed()), ("forecasts", pieces))
    ]
    saved = [dask.delayed(state.export(), traverse=False) for state in states] or [None] * count
    options = dask.delayed(params | {"verbose": False}, traverse=False)
    runs = [
        dask.delayed(_run, nout=2)(
            saved[k], options, *([hand[k] for hand in table] for table in hands)
        )
        for k in range(count)
    ]
    joined = [
        dask.delayed(_join)(piece, i, [run[1] for run in runs]) for i, piece in enumerate(pieces)
    ]
    learned, joined = dask.persist([run[0] for run in runs], joined)
    states = [TableState.restored(state) for state in dask.compute(*learned)]
    return states, dd.from_delayed(joined, verify_meta=False)


def _deal(
    piece: pd.DataFrame, number: int, name: str, id_col: str, count: int
) -> list[pd.DataFrame]:
    """Split rows by a hash of their series, and label them with where they came from."""
    table = Table(name, piece)
    find_key(table, id_col, "id_col")
    table.require(id_col, "id_col")
    ids = table.coded(id_col)
    hand = (keys_of(ids.values.tolist()) % np.uint64(count))[ids.codes]
    piece = piece.assign(**{k: v.array for k, v in table.keys.items() if isinstance(k, str)})
    piece = piece.set_axis(pd.MultiIndex.from_product([[number], range(len(piece))]))
    return [piece[hand == k] for k in range(count)]


def _run(
    saved: dict[str, Any] | None,
    params: dict[str, Any],
    y: list[pd.DataFrame],
    forecasts: list[pd.DataFrame],
) -> tuple[dict[str, Any], pd.DataFrame]:
    table = pd.concat(forecasts)
    if saved is None and table.empty:
        raise ValueError("A partition got no series. Repartition forecasts into fewer.")
    state = TableState.restored(saved) if saved else None
    state, bounds = run_tables(state, params, Table("y", pd.concat(y)), Table("forecasts", table))
    return state.export(), pd.DataFrame(bounds, table.index)


def _join(piece: pd.DataFrame, number: int, bounds: list[pd.DataFrame]) -> pd.DataFrame:
    own = pd.concat(part[part.index.get_level_values(0) == number] for part in bounds).sort_index()
    return assigned(piece, {name: column.to_numpy() for name, column in own.items()})
