"""Small charts as SVG paths. Their labels stay HTML text, which keeps its size on a phone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array

SIDE = 1000  # of the square that the paths are drawn in, and that the page stretches
CHARACTERS_ACROSS, Y_LABELS = 28, 4  # that fit on a phone


@dataclass
class Chart:
    """The points are evenly spaced along x, and have the `labels`."""

    labels: Sequence[str]
    low: float
    high: float
    as_text: Callable[[float], str]
    marks: list[tuple[str, str]] = field(default_factory=list)  # each a CSS class and a path
    legend: dict[str, str] = field(default_factory=dict)  # by CSS class

    @classmethod
    def around(cls, labels: Sequence[str], values: Any, as_text: Callable[[float], str]) -> "Chart":
        finite = np.asarray(values, float)
        finite = finite[np.isfinite(finite)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
        margin = 0.06 * (high - low) or 0.5 * abs(high) or 1.0
        return cls(labels, low - margin, high + margin, as_text)

    def line(self, kind: str, label: str, values: Array) -> None:
        runs = (self._points(run, values) for run in _runs(values))
        self._add(kind, label, "".join(f"M{'L'.join(run)}h0" for run in runs))

    def dots(self, kind: str, label: str, values: Array) -> None:
        points = self._points(np.flatnonzero(np.isfinite(values)), values)
        self._add(kind, label, "".join(f"M{point}h0" for point in points))

    def band(self, kind: str, label: str, lower: Array, upper: Array) -> None:
        runs = (
            self._points(run, upper) + self._points(run[::-1], lower)
            for run in _runs(lower + upper)
        )
        self._add(kind, label, "".join(f"M{'L'.join(run)}Z" for run in runs))

    def level(self, kind: str, label: str, value: float) -> None:
        self._add(kind, label, f"M0 {self._height(value):.0f}H{SIDE}")

    def x_labels(self) -> list[tuple[float, str]]:
        """Each with its place, in percent from the left."""
        count = len(self.labels)
        places = np.unique([0, (count - 1) // 2, count - 1])  # three dates fit on any screen
        if sum(len(label) + 1 for label in self.labels) <= CHARACTERS_ACROSS:
            places = np.arange(count)
        elif count == 4:  # the middle one would stand too far to one side
            places = places[[0, -1]]
        return [(100 * self._across(i) / SIDE, self.labels[i]) for i in places.tolist()]

    def y_labels(self) -> list[tuple[float, str]]:
        """At round values, each with its place in percent from the top."""
        rough = (self.high - self.low) / (Y_LABELS + 1)
        power = 10 ** np.floor(np.log10(rough))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
        values = step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1)
        return [
            (100 * self._height(v) / SIDE, self.as_text(v + 0.0)) for v in values[: 2 * Y_LABELS]
        ]

    def _add(self, kind: str, label: str, path: str) -> None:
        if path:
            self.marks.append((kind, path))
        if path and label:
            self.legend[kind] = label

    def _across(self, place: int) -> float:
        return SIDE * place / (len(self.labels) - 1) if len(self.labels) > 1 else SIDE / 2

    def _height(self, value: float) -> float:
        return SIDE * (self.high - value) / (self.high - self.low)

    def _points(self, places: Array, values: Array) -> list[str]:
        return [f"{self._across(i):.0f} {self._height(values[i]):.0f}" for i in places.tolist()]


def date_labels(dates: pd.Index) -> list[str]:
    if isinstance(dates, pd.DatetimeIndex):
        are_days = (dates == dates.normalize()).all()
        return list(dates.strftime("%Y-%m-%d" if are_days else "%Y-%m-%d %H:%M"))
    return [str(date) for date in dates]


def percent(share: float) -> str:
    return f"{round(100 * share, 1):g}%"


def _runs(values: Array) -> list[Array]:
    """The places of each stretch that has no gap."""
    known = np.flatnonzero(np.isfinite(values))
    return [run for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(run)]
