"""A backtest on the real X gives way, once forecasts from guesses of X turn out to err more."""

import numpy as np
import pandas as pd

from ..common.arrays import NEVER, TINY, Array
from ..common.batch import UNJUDGED
from .ledger import Ledger
from .ledger.sheet import Sheet
from .relearning import learn_again
from .state import State

# The live errors' mean square over the backtest's must pass 1 + EVIDENCE / sqrt(their number).
EVIDENCE, LEAST_RATIO = 6.0, 1.5
LARGEST_SQUARE = 25.0  # so that one spike does not decide for long
LIVE_CUTOFFS = 30  # after so many, the backtest has little weight left


def flattered(state: State, ledger: Ledger, guessed: Array) -> Array:
    """Those of the `guessed` series whose backtest has shown too small errors.

    The guesses of one model err alike, so the series' evidence is taken together.
    """
    if not len(guessed := guessed[ledger.spans.count[guessed] > 0]):
        return guessed
    own = ledger.of_series(guessed)
    sheet = Sheet(own.entries.whole(), own.outcomes.whole())
    series, squares = sheet.made.series, sheet.errors() ** 2
    live = sheet.made.position >= state.report.live_from[guessed][series]
    usual = pd.DataFrame(squares[~live]).groupby(series[~live]).mean().reindex(range(len(guessed)))
    young = np.bincount(series[live], minlength=len(guessed)) <= LIVE_CUTOFFS
    with np.errstate(over="ignore"):
        ratio = squares / np.maximum(usual.to_numpy()[series], TINY)
    known = (live & young[series])[:, None] & ~np.isnan(ratio)
    if not known.any():
        return guessed[:0]
    needed = max(1 + EVIDENCE / np.sqrt(len(np.unique(sheet.row[known]))), LEAST_RATIO)
    too_small = np.minimum(ratio[known], LARGEST_SQUARE).mean() > needed
    return guessed[young & usual.notna().any(axis=1).to_numpy() & too_small]


def without_backtest(state: State, ledger: Ledger, series: Array) -> tuple[State, Ledger]:
    """Learn these series again, from their values and their live forecasts alone."""
    live_from = np.full(len(ledger.spans), NEVER)
    live_from[series] = state.report.live_from[series]
    entries = ledger.entries.select(lambda page: page.position < live_from[page.series])
    ledger = ledger.with_entries(entries.replace(remade=np.full(entries.forecast.shape, UNJUDGED)))
    state = state.copy()
    state.copy_pools(series)
    learn_again(state, ledger, series, afresh=True)
    return state, ledger
