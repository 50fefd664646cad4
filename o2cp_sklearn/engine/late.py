"""What is said of outcomes that come too late to be judged."""

import warnings

import numpy as np

from ..buffers.stateful import Stateful
from ..common.arrays import LATE_ROWS, Array
from ..common.stretch import date_code

MOST_REMEMBERED = 10_000


class Expired(Stateful):
    """The latest dates at which a set was given up. A value for any other old date is a repeat."""

    saved = ("codes",)

    def __init__(self) -> None:
        self.codes = np.zeros(0, np.int64)

    def add(self, series: Array, position: Array | int) -> None:
        self.codes = np.r_[self.codes, date_code(series, position)][-MOST_REMEMBERED:]

    def notice(self, series: Array, position: Array) -> None:
        """Warn, once for each, of values whose sets were given up."""
        if len(self.codes) and (came := np.isin(self.codes, date_code(series, position))).any():
            self.codes = self.codes[~came]
            warnings.warn(
                f"{came.sum()} values came more than {LATE_ROWS} rows after their dates, too late "
                "to be judged. If that keeps happening the intervals stop adapting: forecast from "
                "the last date whose value is known, with a longer horizon.",
                stacklevel=2,
            )
