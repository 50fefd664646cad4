"""The form in which every method gets every data set."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from o2cp_sklearn.common.arrays import Array

COVERAGE = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98])
NINETY = 8  # its place in COVERAGE
REGRET_WINDOW = 15


class Sequence(NamedTuple):
    """`forecasts[t, j]` is made knowing `y[: t + 1]` and aims at `y[t + j + 1]`."""

    y: Array  # (T, d)
    forecasts: Array  # (T, H, d)
    covariance: Array | None = None  # (T, H, d, d) of the forecaster's samples
    span: tuple[Any, Any] = (0, 0)  # when a track began and ended

    @property
    def truth(self) -> Array:
        """The outcomes laid out as the forecasts are; NaN past the end."""
        _, horizon, d = self.forecasts.shape
        padded = np.vstack([self.y[1:], np.full((horizon, d), np.nan)])
        return sliding_window_view(padded, horizon, axis=0).swapaxes(1, 2)

    def split(self, at: int) -> tuple["Sequence", "Sequence"]:
        y, forecasts, *_ = self
        return Sequence(y[:at], forecasts[:at]), Sequence(y[at:], forecasts[at:])


class Case(NamedTuple):
    """A warm-up, and tests in the order in which they began."""

    warmup: list[Sequence]
    tests: list[Sequence]
    continues: bool  # the test is the rest of the warm-up's series, not a new track

    def for_tuning(self) -> "Case":
        """The same experiment inside the warm-up, with its later half as the test."""
        if self.continues:
            (series,) = self.warmup
            early, late = series.split(len(series.y) // 2)
            return Case([early], [late], True)
        half = len(self.warmup) // 2
        return Case(self.warmup[:half], self.warmup[half:], False)


class Task(NamedTuple):
    name: str
    cases: list[Case]
    sp: int | None = None
    block: int | None = None  # cutoffs per evaluation subset; by default a whole test


class Balls(NamedTuple):
    """The sets for one sequence; intervals are balls in one dimension."""

    center: Array  # (T, levels or 1, H, d)
    radius: Array  # (T, levels, H)
    capped: Array  # (T, levels, H) where an infinite set was cut to the largest score


class Calibrator(Protocol):
    def warm_up(self, sequences: list[Sequence]) -> None: ...

    def new_sequence(self) -> None: ...

    def run(self, sequence: Sequence) -> Balls: ...
