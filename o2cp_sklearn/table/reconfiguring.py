"""A table's state under other parameters."""

from typing import Any

import numpy as np

from ..calendars import Calendar, OffCalendarError, infer_calendar, season_of
from ..calibration.limits import check_memory
from ..calibration.pooling import settle_pooling
from ..calibration.reconfigurable import changed_settings
from ..common.arrays import NEVER, Array
from ..common.covariates import check_names
from .state import TableState

COMPARED_ROWS = 60


def reconfigured(
    states: list[TableState], old: dict[str, Any], new: dict[str, Any], changed: set[str]
) -> list[TableState]:
    """Go from the parameters `old` to `new`. Levels and steps that are dropped are only hidden."""
    covariates = _places(check_names(old["covariates"]), check_names(new["covariates"]))
    series, after = sum(len(state.layout.ids) for state in states), []
    for state in states:
        calendar, before = state.layout.calendar, state.settings
        if "freq" in changed and new["freq"] is not None:
            _check_same_rows(calendar, new["freq"], state.layout.last.max(initial=NEVER))
        inferred = {"horizon": before.horizon, "sp": season_of(calendar)}
        settings = changed_settings(before, new, changed, **inferred).but(week=calendar.week())
        # A pool stays one under "auto", however few series are left, unless an option forbids it.
        enough = np.inf if before.pooled else series
        pooling = settle_pooling(new["pooling"], settings, enough)
        settings = settings.with_pooling(pooling).still_tracking(before)
        check_memory(
            [each.job()._replace(settings=settings) for each in state.calibrations.values()]
        )
        after.append(state.with_settings(settings, covariates))
    return after


def _places(old: list[Any], new: list[Any]) -> Array | None:
    """The old place of each covariate, or -1. None if they are the same, or only renamed."""
    places = np.array([old.index(name) if name in old else -1 for name in new], np.int64)
    in_place = (places == np.arange(len(new))) | (places == -1)
    return None if len(old) == len(new) and in_place.all() else places


def _check_same_rows(calendar: Calendar, freq: Any, last: int) -> None:
    """All that was learned counts its steps in rows, so those must stay what they are."""
    rows = np.arange(COMPARED_ROWS) + (0 if last == NEVER else last)
    labels = calendar.labels(rows)
    try:
        same = (np.diff(infer_calendar(labels, freq).positions(labels)) == 1).all()
    except OffCalendarError:
        same = False
    if not same:
        raise ValueError(
            f"freq={freq!r} gives other rows than those that were learned from, such as "
            f"{labels[0]} and {labels[1]}. Use clone() to start afresh."
        )
