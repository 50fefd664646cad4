"""What a forecast hub's tables leave unsaid: the last known date, the horizon's unit, the floor."""

import numpy as np

from ..calendars import Calendar
from ..calibration.ledger import Ledger, newest
from ..common.arrays import NEVER, Array
from ..common.batch import Outcomes, date_code, updated
from .columns import Table, text_of
from .dates import Dates
from .forecasts import Forecast
from .key_names import ISSUE_DATES, PERIODS_AHEAD, UNDATED, VERSION, Names
from .layout import ForecastRows
from .long_keys import has_issue_dates
from .times import times

LONGEST_DELAY, LONGEST_DELAY_IN_WEEKS = 4, 2  # if y ends earlier than both, it is only old
EARLY_IN_A_PERIOD = 0.3  # up to the Monday of a week that ends on Saturday
# A target can be negative if so many of its latest values were. Fewer are corrections of a count.
SIGN_ROWS, FEWEST_NEGATIVE = 100, 5


def lag_of(dates: Dates, calendar: Calendar, names: Names, last: int) -> int | None:
    """The periods from the last known date to the issue date, if the table has one.

    `last` is the latest date of y in earlier calls.
    """
    y, forecasts = (table for table, _ in dates.columns[:2])
    if not len(forecasts) or not has_issue_dates(forecasts, names):
        return None
    observed, target, issued = dates.positions(calendar)
    # Horizon 0 is the first step, if the hub has it. Those below are about the past.
    first = np.maximum(target, issued)
    if PERIODS_AHEAD in forecasts:
        first = target - np.minimum(forecasts.numbers(PERIODS_AHEAD), 0)
    lag = max(int((issued - first).max()) + 1, 0)
    column = forecasts.stand_ins.get(names.cutoff_col, names.cutoff_col)
    if text_of(column) not in ISSUE_DATES:
        return lag

    # Outcomes that end shortly before the latest forecast show what was known when it was made.
    delay = int(issued.max()) - int(observed.max(initial=last))
    if 0 <= delay <= max(LONGEST_DELAY, LONGEST_DELAY_IN_WEEKS * calendar.week()):
        return max(lag, delay)
    # An origin is the last known date by its name, and a cutoff by the user's word.
    told = lag or column == names.cutoff_col or text_of(column) == "origin_date" or _has_versions(y)
    labels = dates.coded[2]
    on_a_date = np.asarray(calendar.labels(issued) == labels.values[labels.codes])
    if not told and on_a_date.any():
        raise forecasts.error(
            int(on_a_date.argmax()),
            names.cutoff_col,
            "and the tables do not show whether the value of that very date was known by then. Add "
            "a column 'cutoff' with the last date that the model knew, or if it is this one, pass "
            f"cutoff_col={column!r}.",
        )
    return lag


def _has_versions(y: Table) -> bool:
    """Dated versions say themselves what was known when."""
    if VERSION not in y:
        return False
    (versions,) = times([(y, VERSION)], None)
    return len(versions.values) > 1 and versions.values.dtype.kind != "i"


def check_horizon(dates: Dates, calendar: Calendar, names: Names, is_first: bool) -> None:
    """With no target date, the horizon must plainly count the rows of y."""
    forecasts, (codes, origins) = dates.columns[1][0], dates.coded[1]
    if UNDATED not in forecasts or not len(origins) or origins.dtype.kind != "M":
        return
    cure = "Add a column 'target_end_date', with the date of y that each row aims at."
    position = calendar.latest(origins)
    start = calendar.labels(position)
    late = (origins - start) / (calendar.labels(position + 1) - start) > EARLY_IN_A_PERIOD
    if late.any():
        problem = f"which lies between two dates of y, so horizon 1 may be the next or not. {cure}"
        raise forecasts.error(int(late[codes].argmax()), names.time_col, problem)
    horizons = forecasts.numbers(PERIODS_AHEAD)
    if (fractions := horizons % 1 > 0).any():
        problem = f"which is no whole number of rows. {cure}"
        raise forecasts.error(int(fractions.argmax()), PERIODS_AHEAD, problem)
    # A hub that counts in days has a forecast on most days, and one that counts in weeks does not.
    if calendar.week() > 1:
        unclear = not (np.diff(np.unique(position)) == 1).any()
    else:
        unclear = bool(horizons.any()) and not (horizons % 7).any()
    if is_first and unclear:
        problem = f"and the tables do not show whether it counts days, weeks or rows of y. {cure}"
        raise forecasts.error(int(horizons.argmax()), PERIODS_AHEAD, problem)


def floor_of(forecast: Forecast, signed: Array) -> Array:
    """The limits (rows, 2) of a hub's forecasts, which may not be negative counts or rates."""
    for quantile in forecast.quantiles.values():
        signed = signed | (quantile < 0)
    return np.c_[np.where(signed, np.nan, 0.0), np.full(len(signed), np.nan)]


def can_be_negative(rows: ForecastRows, held: Ledger, given: Outcomes) -> Array:
    """For each row, by its series' values up to its cutoff."""
    old = held.outcomes.select(lambda page: page.y[:, 0] < 0)
    known = updated(old, newest(given))
    negative = known.take(known.y[:, 0] < 0)
    first = np.r_[negative.position, rows.position].min(initial=-NEVER) - SIGN_ROWS
    # With the two parts of a code swapped, the dates of a series follow each other.
    codes = np.sort(date_code(negative.position - first, negative.series))
    cutoffs = date_code(rows.position - first, rows.series)
    count = codes.searchsorted(cutoffs, "right") - codes.searchsorted(cutoffs - SIGN_ROWS, "right")
    return (count >= FEWEST_NEGATIVE)[rows.cutoff_number]
