"""From dates and labels to positions, and back."""

from .calendar import Calendar, OffCalendarError
from .gaps import check_gap, warn_if_far
from .inference import infer_calendar, of_frequency

__all__ = [
    "Calendar",
    "OffCalendarError",
    "check_gap",
    "infer_calendar",
    "of_frequency",
    "warn_if_far",
]
