"""Which sums there are, and which of them each series belongs to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...calibration.ids import SUMMED
from ...common.arrays import Array
from ..key_names import Names

Group = tuple[bool, ...]  # for each id column, whether it is kept


def groups_of(params: dict[str, Any]) -> list[Group]:
    """Check the option `sums`."""
    if (sums := params["sums"]) is None:
        return []
    names = Names.of(params)
    columns = list(names.id_parts or [names.id_col])
    example = [columns[:1], []] if len(columns) > 1 else [[]]
    if not isinstance(sums, list | tuple) or not all(isinstance(g, list | tuple) for g in sums):
        raise ValueError(
            f"sums must be a list of lists, each with the id columns that one kind of sum keeps, "
            f"as in {example}; got {sums!r}."
        )
    for group in sums:
        if unknown := [column for column in group if column not in columns]:
            raise ValueError(
                f"sums names {unknown}, and the id columns are {columns}. To sum by a column, "
                "list it in id_col too."
            )
        if set(group) == set(columns):
            raise ValueError(
                f"The group {list(group)} of sums keeps every id column, and so sums nothing. "
                f"List the columns to keep, as in {example}."
            )
    return list(dict.fromkeys(tuple(column in group for column in columns) for group in sums))


def sum_of(name: Any, group: Group) -> Any:
    """The id of the sum that a series belongs to."""
    if len(group) == 1:
        return SUMMED
    return tuple(part if kept else SUMMED for part, kept in zip(name, group, strict=True))


def group_of(name: Any) -> Group:
    """The group that an id is a sum of. For a series it keeps every column."""
    return tuple(part != SUMMED for part in (name if isinstance(name, tuple) else (name,)))


def members_of(ids: Sequence[Any], groups: list[Group], sums: Sequence[Any]) -> Array:
    """The number among `sums` that each series has in each group, (groups, series); or -1."""
    number = {name: i for i, name in enumerate(sums)}
    numbers = [[number.get(sum_of(name, group), -1) for name in ids] for group in groups]
    return np.array(numbers, np.int64).reshape(len(groups), len(ids))
