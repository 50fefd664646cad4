"""Tables whose columns are arrays of any shape, with the rows on their first axis."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from .arrays import Array, writable
from .resize import Resize, missing

Table = TypeVar("Table", bound="Rows")


@dataclass
class Rows:
    """A column is an array, another table, or None. Rows that others can see are never edited."""

    axes: ClassVar[dict[str, str]] = {}  # the names of a column's axes after the first
    nested: ClassVar[dict[str, type["Rows"]]] = {}  # the columns that are tables

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in vars(self).values() if column is not None)

    def replace(self, **columns: Any) -> Self:
        return type(self)(**vars(self) | columns)

    def map(self, function: Callable[[Array], Array]) -> Self:
        columns = [
            c if c is None else c.map(function) if isinstance(c, Rows) else function(c)
            for c in vars(self).values()
        ]
        return type(self)(*columns)

    def take(self, rows: Array | slice) -> Self:
        """Select rows by a mask, a slice or their numbers. A mask or a slice may give no copy."""
        if isinstance(rows, slice):
            return self.map(lambda column: column[rows])
        if rows.dtype == bool and rows.all():
            return self
        numbers = np.flatnonzero(rows) if rows.dtype == bool else rows
        return self.map(lambda column: column.take(numbers, axis=0))

    def tail(self, count: int) -> Self:
        """The last rows, with no copy."""
        return self.take(slice(max(len(self) - count, 0), None))

    def put(self, rows: Array | slice, other: Self) -> None:
        """Write the rows of `other` over those `rows`, in the columns that both have."""
        for column, given in zip(vars(self).values(), vars(other).values(), strict=True):
            if isinstance(column, Rows) and given is not None:
                column.put(rows, given)
            elif column is not None and given is not None:
                column[rows] = given

    def resized(self, resize: Resize) -> Self:
        """Leave out the rows of series that are dropped. New levels and steps are blank."""
        moved: Any = self._moved(resize, "row")
        return moved if resize.numbers is None else moved.take(moved.series >= 0)

    def export(self) -> dict[str, Any]:
        return {name: c.export() if isinstance(c, Rows) else c for name, c in vars(self).items()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        columns = {name: writable(column) for name, column in state.items()}
        for name, kind in cls.nested.items():
            if state.get(name):
                columns[name] = kind.restored(state[name])
        return cls(**columns)

    def _moved(self, resize: Resize, leading: str) -> Self:
        columns: dict[str, Any] = {}
        for name, column in vars(self).items():
            axes = f"{leading} {self.axes.get(name, '')}"
            if name == "series":
                columns[name] = resize.renumbered(column)
            elif isinstance(column, Rows):
                columns[name] = Rows._moved(column, resize, axes)
            elif column is not None:
                columns[name] = resize(column, axes)
        return self.replace(**columns)


def joined(parts: Sequence[Table]) -> Table:
    """One after the other. A column that only some of the `parts` have is blank in the rest."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]

    columns = []
    for pieces in zip(*[vars(part).values() for part in parts], strict=True):
        given = [piece for piece in pieces if piece is not None]
        if given and len(given) < len(pieces):
            pairs = zip(parts, pieces, strict=True)
            given = [blank_like(given[0], len(part)) if own is None else own for part, own in pairs]
        join: Any = joined if given and isinstance(given[0], Rows) else np.concatenate
        columns.append(join(given) if given else None)
    return type(parts[0])(*columns)


def stacked(parts: Sequence[Table], axis: int) -> Table:
    """Side by side, on a new axis of each column."""
    columns = zip(*[vars(part).values() for part in parts], strict=True)
    return type(parts[0])(*(np.stack(pieces, axis) for pieces in columns))


def blank_like(column: Any, length: int) -> Any:
    """So many rows of NaN, 0 or False, for an array or a table."""
    if isinstance(column, Rows):
        return column.map(lambda each: blank_like(each, length))
    return np.full((length, *column.shape[1:]), missing(column), column.dtype)


def groups(values: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct integer, ascending, with the rows that hold it."""
    order = values.argsort(kind="stable")
    edges = np.flatnonzero(np.diff(values[order])) + 1
    for first, stop in pairwise([0, *edges.tolist(), len(order)] if len(order) else []):
        yield int(values[order[first]]), order[first:stop]
