"""From dates and labels to positions, and back."""

from .calendar import Calendar, OffCalendarError
from .clock_changes import advice_on_repeated, clock_changes
from .gaps import check_gap, check_stray, warn_if_far
from .inference import infer_calendar, season_of
from .misread import check_order
from .panel import calendar_for, infer_calendars

__all__ = [
    "Calendar",
    "OffCalendarError",
    "advice_on_repeated",
    "calendar_for",
    "check_gap",
    "check_order",
    "check_stray",
    "clock_changes",
    "infer_calendar",
    "infer_calendars",
    "season_of",
    "warn_if_far",
]
