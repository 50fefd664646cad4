"""Reads a ledger a few series at a time, so that a view of it needs little memory."""

import numpy as np

from ..calibration.ledger import Entries, Ledger
from ..calibration.ledger.sheet import SETS_PER_SHEET, Sheet
from ..common.arrays import Array
from .labelled import Part


def sets_in(part: Part) -> int:
    return sum(map(len, part.calibration.ledger.entries.pages)) * part.settings.horizon


def blocks_of(part: Part, every: int = 1) -> list[Array]:
    """Its series, or `every` so many of them. There is always one block, even if it is empty."""
    series = np.arange(0, len(part.calibration.state.keys), every)
    return np.array_split(
        series, max(min(sets_in(part) // every // SETS_PER_SHEET + 1, len(series)), 1)
    )


def sheet_of(ledger: Ledger, series: Array) -> Sheet[Entries]:
    wanted = np.isin(np.arange(len(ledger.spans)), series)
    entries = ledger.entries.select(lambda page: wanted[page.series])
    return Sheet(entries.in_data_units(), ledger.outcomes.select(lambda page: wanted[page.series]))
