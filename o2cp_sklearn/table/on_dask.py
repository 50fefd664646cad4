"""Tables on Dask: each task calibrates its own series, whichever partitions hold their rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..calibration.pooling import keys_of
from ..common.arrays import Array
from ..common.notices import quietly, show_new
from .columns import Part, Table, table_of
from .keys import Names, find_keys, restore_zeros, settle_ids
from .outline import outline
from .planning import prepared
from .run import run_tables
from .state import TableState


def is_dask(frame: Any) -> bool:
    return hasattr(frame, "__dask_graph__") and hasattr(frame, "npartitions")


def run_on_dask(
    states: list[TableState], params: dict[str, Any], y: Any, forecasts: Any
) -> tuple[list[TableState], Any, list[Any]]:
    """Return the next states, `forecasts` with its bounds, and what each state was sent.

    The bounds of a Dask frame stay on the cluster.
    """
    import dask
    import dask.dataframe as dd

    def whole(value: Any) -> Any:
        return dask.delayed(value, traverse=False)

    names, pieces = Names.of(params), {}
    for name, frame in (("y", y), ("forecasts", forecasts)):
        parts = frame.persist().to_delayed() if is_dask(frame) else [whole(frame)]
        starts = dask.delayed(np.cumsum)([0, *(dask.delayed(len)(part) for part in parts)])
        pieces[name] = [(name, part, starts[i], whole(names)) for i, part in enumerate(parts)]
    (outlines,) = dask.compute(
        {name: [dask.delayed(_outline)(*each) for each in own] for name, own in pieces.items()}
    )
    tables = table_of("y", outlines["y"]), table_of("forecasts", outlines["forecasts"])
    settle_ids(*tables, names, [name for state in states for name in state.layout.ids])
    states = prepared(states, params, *tables, split=True)

    count, tasks = len(states), whole(_tasks(states, tables, names.id_col))
    deal = dask.delayed(_deal, nout=count)
    hands = [[deal(*each, tasks, count) for each in own] for own in pieces.values()]
    options, run = whole(params | {"verbose": False}), dask.delayed(_run, nout=2)
    runs = [
        run(whole(state.export()), options, *([hand[k] for hand in own] for own in hands))
        for k, state in enumerate(states)
    ]
    bounds = [each[1] for each in runs]
    joined = [dask.delayed(_join)(*each[:3], bounds) for each in pieces["forecasts"]]
    learned, joined = dask.persist([each[0] for each in runs], joined)
    saved, notices, sent = zip(*dask.compute(*learned), strict=True)
    show_new(notice for own in notices for notice in own)
    divisions = forecasts.divisions if getattr(forecasts, "known_divisions", False) else None
    result = (
        dd.from_delayed(joined, divisions=divisions, verify_meta=False)
        if is_dask(forecasts)
        else joined[0].compute()
    )
    return list(map(TableState.restored, saved)), result, list(sent)


def _tasks(states: list[TableState], tables: tuple[Table, Table], id_col: str) -> dict[Any, int]:
    """The task of each id in the tables. A new one goes by its hash."""
    ids = [name for table in tables for name in table.coded(id_col).values.tolist()]
    known = {name: k for k, state in enumerate(states) for name in state.layout.ids}
    hashed = (keys_of(ids) % np.uint64(len(states))).tolist()
    return {name: known.get(name, k) for name, k in zip(ids, hashed, strict=True)}


def _table(name: str, piece: Any, start: int, names: Names) -> Table:
    return find_keys(Table(name, piece, start + np.arange(len(piece))), names)


def _outline(name: str, piece: Any, start: int, names: Names) -> Part:
    return outline(_table(name, piece, start, names), names)


def _deal(
    name: str, piece: Any, start: int, names: Names, tasks: dict[Any, int], count: int
) -> list[Part]:
    table = _table(name, piece, start, names)
    if names.id_col not in table:
        table.keys[names.id_col] = pd.Series([*tasks][:1] * len(table))
    restore_zeros(table, names, list(tasks))
    codes, ids = table.coded(names.id_col)
    task = np.array([tasks[each] for each in ids.tolist()], int)[codes]
    columns = dict.fromkeys([*table.columns, *(key for key in table.keys if key is not None)])
    return [table.part(np.flatnonzero(task == k), columns) for k in range(count)]


def _run(
    saved: dict[str, Any], params: dict[str, Any], y: list[Any], forecasts: list[Any]
) -> tuple[tuple[Any, ...], pd.DataFrame]:
    tables = table_of("y", y), table_of("forecasts", forecasts)
    (state, bounds, sent), said = quietly(run_tables, TableState.restored(saved), params, *tables)
    # Dask would take a tuple that starts with a class for a call to make.
    notices = [list(notice) for notice in said]
    return (state.export(), notices, sent), pd.DataFrame(bounds, tables[1].numbering)


def _join(name: str, piece: Any, start: int, bounds: list[pd.DataFrame]) -> Any:
    table = Table(name, piece)
    own = [part.loc[start : start + len(table) - 1] for part in bounds]
    frame = pd.concat([part for part in own if len(part)] or [max(own, key=lambda p: p.shape[1])])
    columns: dict[Any, Array] = {c: values.to_numpy() for c, values in frame.sort_index().items()}
    return table.with_columns(columns, frame.index.sort_values().to_numpy() - start)
