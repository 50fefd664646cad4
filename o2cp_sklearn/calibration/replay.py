"""Learning again from the ledger, as a new model would from the same rows."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import UNJUDGED, Batch, Dated, Outcomes
from ..common.rows import joined
from .ledger import Ledger
from .ledger.sheet import Sheet
from .ledger.split_conformal import with_split_conformal
from .state import State

SETS_PER_CALL = 1_000_000
# A series is corrected as a rule if that has happened on so many of so many of its latest cutoffs.
ROUTINE_CORRECTIONS, ROUTINE_CUTOFFS = 15, 30


def replay(ledger: Ledger, blank: State, reached: Array) -> tuple[State, Outcomes]:
    """Run the ledger's rows through a `blank` state, up to the dates that the series had `reached`.

    Also return the censored outcomes, each with the stand-in that it got.
    """
    state, outcomes = blank, _outcomes_to_run(ledger, reached)
    stand_ins = [outcomes.take(slice(0))]
    for after, until in _periods(ledger):
        entries = ledger.entries.select(_dated_between(after, until), first=after + 1)
        cutoffs = with_split_conformal(entries.cutoffs(ledger.settings), ledger)
        own = outcomes.take(_dated_between(after, until)(outcomes))
        state, _, judged = state.advance(Batch(own, cutoffs), ledger.recall)
        stand_ins.append(judged.stand_ins(own))
    return state, joined(stand_ins)


def routinely_corrected(ledger: Ledger) -> Array:
    """For each series, whether its values are corrected as a rule."""
    spans, recent = ledger.spans, np.full(len(ledger.spans), -NEVER)
    for page in ledger.entries.pages:
        latest = page.number >= spans.count[page.series] - ROUTINE_CUTOFFS
        np.minimum.at(recent, page.series[latest], page.position[latest])
    pairs = [np.zeros((2, 0))]
    for values in ledger.outcomes.pages:
        if values.corrected_at is not None:
            own = values.corrected_at >= recent[values.series]
            pairs.append(np.array([values.series[own], values.corrected_at[own]]))
    series = np.unique(np.hstack(pairs), axis=1)[0].astype(np.int64)
    return np.bincount(series, minlength=len(spans)) >= ROUTINE_CORRECTIONS


def _outcomes_to_run(ledger: Ledger, reached: Array) -> Outcomes:
    """With their first reports, where the next forecasts will rest on such too.

    A past that is cleaner than the present would teach intervals that are too narrow.
    """
    rows = ledger.outcomes.select(lambda page: page.known & (page.position <= reached[page.series]))
    if rows.revised is not None and any(page.remade is not None for page in ledger.entries.pages):
        sheet = Sheet(ledger.entries.whole(), rows)
        rows, (cutoff, step) = sheet.outcomes, np.nonzero(sheet.row >= 0)
        forecast = np.nan_to_num(sheet.forecast()[cutoff, step], nan=UNJUDGED)
        rows.revised[sheet.row[cutoff, step], step] = forecast  # type: ignore[index]
    first_report = None
    if rows.first_report is not None:
        routine = routinely_corrected(ledger)[rows.series, None]
        first_report = np.where(routine, rows.first_report, np.nan)
    return Outcomes(
        rows.series, rows.position, rows.y, rows.revised, rows.censored, first_report=first_report
    )


def _periods(ledger: Ledger) -> list[tuple[int, int]]:
    """Cut time into periods whose cutoffs are few enough for one call."""

    dates = np.sort(np.concatenate([[NEVER], *(page.position for page in ledger.entries.pages)]))
    ends = np.unique(dates[:: max(SETS_PER_CALL // ledger.settings.horizon, 1)])
    return list(pairwise([*ends.tolist(), -NEVER]))


def _dated_between(after: int, until: int) -> Callable[[Dated], Array]:
    return lambda rows: (after < rows.position) & (rows.position <= until)
