"""Detects dates that were parsed wrongly, such as with day and month swapped."""

import warnings

import numpy as np
import pandas as pd

from ..common.arrays import Array

EXCEL_DAYS = 32_874, 54_789  # 1990 to 2050
FROM_EXCEL = "`pd.to_datetime(labels, unit='D', origin='1899-12-30')`"
# Dates that are written as integers, and their digits.
DAYS = {"%Y%m%d": 8, "%G%V": 6}
TIMES = {"%Y%m%d%H": 10, "%Y%m%d%H%M": 12, "%Y%m%d%H%M%S": 14}
RANGES = {"m": (1, 12), "d": (1, 31), "V": (1, 53), "H": (0, 24), "M": (0, 59), "S": (0, 59)}
DAY_FIRST = (
    "look like day-first dates that were parsed month-first, since they {} once day and month are "
    "swapped. Parse them with dayfirst=True."
)


def swapped(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Swap day and month wherever that gives a date. The result has no time zone."""
    wall = index.tz_localize(None)
    can = wall.day <= 12
    month, day = np.where(can, wall.day, wall.month), np.where(can, wall.month, wall.day)
    dates = pd.to_datetime({"year": wall.year, "month": month, "day": day})
    return pd.DatetimeIndex(dates) + (wall - wall.normalize())


def check_order(index: pd.Index, name: str) -> None:
    """Take distinct dates in the order of the rows. A whole year of days shows no other sign."""
    shuffled = index.dtype.kind == "M" and len(index) > 12 and not index.is_monotonic_increasing
    if shuffled and swapped(index).is_monotonic_increasing:
        raise ValueError(f"The dates of {name} {DAY_FIRST.format('are in order')}")


def check_integers(values: Array) -> None:
    """Refuse ascending integers that are dates, or warn if counting them does less harm."""
    gaps = np.diff(values)
    # A short run of days or weeks may as well count rows. One with the hour hardly can.
    for pattern, digits in (TIMES | DAYS if (gaps > 40).any() else TIMES).items():
        if could_be(values, pattern, digits):
            text, pattern = (" + '1'", "%G%V%u") if digits == 6 else ("", pattern)
            raise ValueError(
                f"Time labels such as {values[0]} look like dates. Convert them with "
                f"`pd.to_datetime(labels.astype(str){text}, format='{pattern}')`, or set "
                "freq=1 if they count rows."
            )
    if EXCEL_DAYS[0] <= values[0] and values[-1] <= EXCEL_DAYS[1]:
        text = (
            f"Time labels such as {values[0]} look like Excel's day numbers. Convert them with "
            f"{FROM_EXCEL}, or if they count rows, set freq to their step."
        )
        if len(gaps) and gaps.min() > np.gcd.reduce(gaps):  # as months are
            raise ValueError(text)
        warnings.warn(text, stacklevel=2)


def could_be(values: Array, pattern: str, digits: int) -> bool:
    """Whether each is a year, and then two digits for each further part of the `pattern`."""
    year = values // 10 ** (digits - 4)
    fits = (year >= 1800) & (year < 2200)
    for place, part in enumerate(reversed(pattern.split("%")[2:])):
        number, (least, most) = values // 100**place % 100, RANGES[part]
        fits &= (least <= number) & (number <= most)
    return bool(fits.all())
