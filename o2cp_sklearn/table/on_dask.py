"""Tables on Dask: each task calibrates its own series, whichever partitions hold their rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..calibration.pooling import keys_of
from ..common.arrays import Array
from ..common.notices import quietly, show_new
from ..common.resize import missing
from .added_rows import with_rows
from .columns import Part, Table, is_dask, table_of
from .key_names import Names
from .keys import find_keys, restore_zeros
from .outline import Outline, outline
from .planning import planned
from .reading import Reading
from .run import run_tables
from .state import TableState


class Shared:
    """What was settled once for all tasks. Dask would take a tuple or a dataclass apart."""

    def __init__(self, params: dict[str, Any], names: Names, reading: Reading) -> None:
        self.params = params
        self.names = names
        self.reading = reading


def run_on_dask(
    states: list[TableState], params: dict[str, Any], y: Any, forecasts: Any
) -> tuple[list[TableState], Any, list[Any]]:
    """Return the next states, `forecasts` with its bounds, and what each state was sent.

    The bounds of a Dask frame stay on the cluster.
    """
    import dask

    def whole(value: Any) -> Any:
        return dask.delayed(value, traverse=False)

    y_columns, columns = (
        frame.columns if is_dask(frame) else Table(name, frame).columns
        for name, frame in (("y", y), ("forecasts", forecasts))
    )
    names, pieces = Names.of(params).for_tables(y_columns, columns, params["covariates"]), {}
    for name, frame in (("y", y), ("forecasts", forecasts)):
        # Dask may join partitions when it reads some of their columns. That must come first.
        parts = dask.persist(*frame.to_delayed()) if is_dask(frame) else [whole(frame)]
        starts = dask.delayed(np.cumsum)([0, *(dask.delayed(len)(part) for part in parts)])
        pieces[name] = [(name, part, starts[i], whole(names)) for i, part in enumerate(parts)]
    (outlines,) = dask.compute(
        {name: [dask.delayed(_outline)(*each) for each in own] for name, own in pieces.items()}
    )
    states, reading, ids = planned(states, params, names, outlines, split=True)

    count, tasks = len(states), whole(_tasks(states, ids))
    deal = dask.delayed(_deal, nout=count)
    hands = [[deal(*each, tasks, count) for each in own] for own in pieces.values()]
    options = whole(Shared(params | {"verbose": False}, names, reading))
    run = dask.delayed(_run, nout=3)
    runs = [
        run(whole(state.export()), options, *([hand[k] for hand in own] for own in hands))
        for k, state in enumerate(states)
    ]
    bounds, added = [each[1] for each in runs], [each[2] for each in runs]
    joined = [dask.delayed(_join)(*each[:3], bounds, added) for each in pieces["forecasts"]]
    learned, joined = dask.persist([each[0] for each in runs], joined)
    saved, notices, sent = zip(*dask.compute(*learned), strict=True)
    show_new(notice for own in notices for notice in own)
    grows = params["combine"] and (names.long or reading.model_col is not None)
    result = _as_frame(joined, forecasts, grows) if is_dask(forecasts) else joined[0].compute()
    return list(map(TableState.restored, saved)), result, list(sent)


def _as_frame(parts: list[Any], given: Any, grows: bool) -> Any:
    """The categories of one partition are not those of all, unless the user's frame knows them.

    Nor does it know them, or the bounds of its index, if it `grows` by the rows of a mixture.
    """
    import dask.dataframe as dd
    from dask.dataframe.utils import clear_known_categories

    meta = parts[0].head(0).compute()
    kinds = meta.select_dtypes("category")
    unknown = [c for c in kinds if grows or given.dtypes[c] != "category" or not given[c].cat.known]
    meta = clear_known_categories(meta, cols=unknown, index=meta.index.dtype == "category")
    has_divisions = given.known_divisions and given.npartitions == len(parts) and not grows
    divisions = given.divisions if has_divisions else None
    return dd.from_delayed(parts, meta, divisions, verify_meta=False)


def _tasks(states: list[TableState], ids: list[Any]) -> dict[Any, int]:
    """The task of each id in the tables. A new one goes by its hash."""
    known = {name: k for k, state in enumerate(states) for name in state.layout.ids}
    hashed = (keys_of(ids) % np.uint64(len(states))).tolist()
    return {name: known.get(name, k) for name, k in zip(ids, hashed, strict=True)}


def _table(name: str, piece: Any, start: int, names: Names) -> Table:
    return find_keys(Table(name, piece, start + np.arange(len(piece))), names)


def _outline(name: str, piece: Any, start: int, names: Names) -> Outline:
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
    saved: dict[str, Any], shared: Shared, y: list[Any], forecasts: list[Any]
) -> tuple[tuple[Any, ...], pd.DataFrame, pd.DataFrame | None]:
    tables = table_of("y", y), table_of("forecasts", forecasts)
    options = shared.params, shared.names, shared.reading
    (state, bounds, added, sent), said = quietly(
        run_tables, TableState.restored(saved), *options, *tables
    )
    # Dask would take a tuple that starts with a class for a call to make.
    notices = [list(notice) for notice in said]
    return (state.export(), notices, sent), pd.DataFrame(bounds, tables[1].numbering), added


def _join(name: str, piece: Any, start: int, bounds: list[pd.DataFrame], added: list[Any]) -> Any:
    table = Table(name, piece)
    # A task with no forecast, or with none of one kind, has fewer columns than the others.
    kinds = {column: kind for part in bounds for column, kind in part.dtypes.items()}
    own = [part.loc[start : start + len(table) - 1] for part in bounds]
    columns: dict[Any, Array] = {}
    for column, kind in kinds.items():
        blank = np.full(len(table), missing(np.zeros(0, kind)), kind)
        columns[column] = table.as_floats(column).astype(kind) if column in table else blank
        for part in (part for part in own if column in part):
            columns[column][part.index - start] = part[column]
    frame = table.with_columns(columns, np.arange(len(table)))
    if not (added := [part for part in added if part is not None]):
        return frame
    rows = pd.concat(
        part[(start <= part.index) & (part.index < start + len(table))] for part in added
    )
    return with_rows(frame, rows.set_axis(rows.index - start))
