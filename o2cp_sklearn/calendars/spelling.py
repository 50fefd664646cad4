"""How time is written: integers, months such as 202401, periods or dates. Each counts in ticks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.arrays import Array


class Spelling(NamedTuple):
    dtype: Any  # of the labels
    yyyymm: bool = False
    wall: bool = True  # whether dates count on the local clock, as days do, or in elapsed time
    tick: str = "us"

    @classmethod
    def of(cls, index: pd.Index) -> "Spelling":
        if isinstance(index, pd.DatetimeIndex):
            return cls(index.dtype, tick="ns" if index.nanosecond.any() else "us")
        if isinstance(index, pd.PeriodIndex):
            return cls(index.dtype)
        return cls(np.dtype(np.int64))

    @property
    def dates(self) -> bool:
        return bool(self.dtype.kind == "M")

    @property
    def periods(self) -> bool:
        return isinstance(self.dtype, pd.PeriodDtype)

    @property
    def zone(self) -> Any:
        return getattr(self.dtype, "tz", None)

    def ticks_per_day(self) -> int | None:
        """None for integers, and for periods longer than a day."""
        if self.dates:
            return int(np.timedelta64(1, "D") // np.timedelta64(1, self.tick))  # type: ignore[call-overload]
        return {"D": 1, "h": 24, "min": 1440, "s": 86400}.get(self.period_unit())

    def period_unit(self) -> str:
        return str(self.dtype)[7:-1].lstrip("0123456789").split("-")[0] if self.periods else ""

    def ticks(self, index: pd.Index) -> Array:
        if self.dates:
            if self.zone and self.wall:
                index = index.tz_convert(self.zone).tz_localize(None)
            return index.as_unit(self.tick).asi8
        if self.periods:
            return index.asi8
        values = index.to_numpy(dtype=np.int64)
        return values // 100 * 12 + (values % 100).clip(1, 12) - 1 if self.yyyymm else values

    def labels(self, ticks: Array) -> pd.Index:
        if self.periods:
            return pd.PeriodIndex.from_ordinals(ticks, freq=self.dtype.freq)
        if not self.dates:
            return pd.Index(ticks // 12 * 100 + ticks % 12 + 1 if self.yyyymm else ticks)
        index = pd.DatetimeIndex(ticks.astype(f"M8[{self.tick}]"))
        if self.zone and self.wall:
            summer = np.ones(len(index), bool)
            index = index.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")
        elif self.zone:
            index = index.tz_localize("UTC").tz_convert(self.zone)
        return index.astype(self.dtype)


def kind_of(dtype: Any) -> str:
    """Labels of different kinds cannot be on one calendar."""
    if isinstance(dtype, pd.PeriodDtype):
        return f"periods of {str(dtype)[7:-1]!r}"
    if dtype.kind == "M":
        return f"dates with{'' if getattr(dtype, 'tz', None) else 'out'} a time zone"
    return "an integer index" if dtype.kind in "iu" else f"an index of {dtype}"
