"""The columns of X that the calibration reads, by series and position."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calendars import Calendar
from ..common.arrays import Array
from ..common.covariates import GAP, encode


class Known(NamedTuple):
    """The rows of one series."""

    positions: Array  # (n,) ascending
    coded: Array  # (n, k, 2)

    @classmethod
    def nothing(cls, count: int) -> "Known":
        return cls(np.zeros(0, np.int64), np.zeros((0, count, 2)))

    def with_rows(self, X: pd.DataFrame, names: list[Any], calendar: Calendar) -> "Known":
        """Lay `X` over the rows held."""
        check_columns(X, names)
        X = X[~calendar.is_closed(X.index, "X")]
        coded = np.stack([encode(name, X[name]) for name in names], axis=1)
        both = np.r_[calendar.positions(X.index, "X"), self.positions]
        positions, rows = np.unique(both, return_index=True)
        return Known(positions, np.concatenate([coded, self.coded])[rows])

    def after(self, position: int) -> "Known":
        return Known(*(part[self.positions > position] for part in self))

    def at(self, positions: Array) -> tuple[Array, Array]:
        """Return the covariates (..., k, 2) of these dates, and which of them have no row."""
        lacking = ~np.isin(positions, self.positions)
        coded = np.full((*positions.shape, *self.coded.shape[1:]), GAP)
        coded[~lacking] = self.coded[self.positions.searchsorted(positions[~lacking])]
        return coded, lacking


def check_columns(X: pd.DataFrame | None, names: list[Any]) -> None:
    if missing := [name for name in names if X is None or name not in X.columns]:
        got = "no X was given" if X is None else f"X has only {X.columns.tolist()}"
        raise ValueError(f"covariates names the columns {missing} of X, but {got}.")
