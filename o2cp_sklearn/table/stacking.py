"""Tables with several rows for one series, cutoff and date: one for each model, level or draw."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..calibration.ids import lookalikes
from ..common.arrays import Array
from ..common.resize import missing
from .columns import Coded, Table, combined, first_repeat, table_of


class Stack(NamedTuple):
    table: Table
    wide: Table  # with a row for each series, cutoff and date
    wide_row: Array  # of each row of `table`
    model: Coded
    models: list[Any]  # that are there, and are wanted
    id_parts: tuple[Any, ...] = ()

    @classmethod
    def of(
        cls, table: Table, model: Coded, wanted: list[Any], keys: list[Any], others: list[Any]
    ) -> "Stack":
        """`keys` tell the rows of the wide table apart, and `others` are carried over."""
        wide_row, first = combined([table.coded(key) for key in keys])
        columns = dict.fromkeys([*keys, *(column for column in others if column in table)])
        names = model.values.tolist()
        models = [name for name in wanted or names if name in names]
        return cls(
            table, table_of(table.name, [table.part(first, columns)]), wide_row, model, models
        )

    def rows_of(self, model: Any) -> Array:
        return np.flatnonzero(self.model.codes == self.model.values.get_loc(model))

    def spread(self, columns: dict[Any, Array], results: dict[Any, Array], rows: Array) -> None:
        """Write `results`, which are by wide row, to these `rows` of the table's `columns`."""
        for name, result in results.items():
            if name not in columns:
                columns[name] = np.full(len(self.table), missing(result), result.dtype)
            columns[name][rows] = result[self.wide_row[rows]]

    def check_unique(self, column: Any, rows: Array, *labels: Array) -> None:
        """Refuse two of the `rows` that are of one forecast, and have the same `labels`."""
        codes = [each[rows] for each in (self.wide_row, self.model.codes, *labels)]
        sizes = [int(each.max(initial=0)) + 1 for each in codes]
        if pair := first_repeat(np.ravel_multi_index(codes, sizes)):
            raise self.table.duplicate(int(rows[pair[0]]), int(rows[pair[1]]), column)


def check_models(names: list[Any], wanted: list[Any], known: list[Any]) -> None:
    """Take the `names` of the models in a whole table."""
    if names and wanted and set(names).isdisjoint(wanted):
        raise ValueError(f"forecasts has none of the models {wanted}, only {names}.")
    if twins := lookalikes([name for name in names if name not in known], known):
        warnings.warn(
            f"The models {twins[0][0]!r} and {twins[0][1]!r} look alike, and are calibrated apart. "
            "If they are one, mend the name, drop the other with forget, and send its rows again.",
            stacklevel=2,
        )
