"""What the user sent and what they were shown: all that cannot be worked out again."""

from .entries import Entries, Forecasts
from .ledger import VALUES_KEPT, Ledger
from .news import News, newest

__all__ = ["VALUES_KEPT", "Entries", "Forecasts", "Ledger", "News", "newest"]
