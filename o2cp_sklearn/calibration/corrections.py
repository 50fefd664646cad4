"""What a corrected value changes.

The sets that aimed at it are judged anew, by the bounds that were shown. That mends the report and
the method's account, and so the guarantee. If the correction is large enough to matter, the series'
own summaries are learned again from the ledger. What a pool shares is not rolled back, since one
series has a bounded pull on it.
"""

import numpy as np
import pandas as pd

from ..common.arrays import NEVER, Array
from ..common.batch import UNJUDGED, Dated, Outcomes, Remade, rows_in
from ..engine.sets import Open
from .ledger import Ledger
from .ledger.sheet import Sheet, blocks
from .rejudging import judge_anew
from .relearning import learn_again
from .replay import routinely_corrected
from .state import State

# In usual errors. A smaller correction moves the widths less than a shorter memory would.
WORTH_LEARNING_AGAIN = 1.0
# From this size on, a wrong value has spoiled the sets that were issued after it. That is not so
# where values are corrected as a rule, since the sets then allow for it.
SPOILING = 5.0


def corrected(
    state: State, ledger: Ledger, rows: Outcomes, remade: Remade | None
) -> tuple[State, Ledger]:
    """Write `rows` over the ledger's values, and mend what was learned from those."""
    before, ledger = ledger, ledger.with_outcomes(rows)
    reached = state.positions(len(ledger.spans))
    rows = rows.take(rows.position <= reached[rows.series])  # nothing has seen the others yet
    rows = rows.take(rows.position > ledger.spans.dropped[rows.series] + 1)
    if not len(rows):
        return state, ledger
    if remade is not None:
        ledger = _with_remade(ledger, remade.take(np.isin(remade.series, rows.series)))

    state, size = state.copy(), _sizes(before, ledger, rows)
    state.copy_pools(np.unique(rows.series))
    if len(series := np.flatnonzero(~(size <= WORTH_LEARNING_AGAIN))):
        stand_ins = learn_again(state, ledger, series)
        ledger = ledger.with_stand_ins(stand_ins.take(rows_in(rows, stand_ins) >= 0))

    spoiled_from = np.full(len(size), -NEVER)
    np.minimum.at(spoiled_from, rows.series, rows.position)
    spoiled_from[~(size > SPOILING) | routinely_corrected(ledger)] = -NEVER
    for block in blocks(np.unique(rows.series), ledger.settings):
        own = rows.take(np.isin(rows.series, block))
        ledger = judge_anew(state, before, ledger, own, spoiled_from)
    _mend_open_sets(state, ledger, spoiled_from, remade)
    return state, ledger


def _sizes(before: Ledger, after: Ledger, rows: Outcomes) -> Array:
    """For each series, how large its corrections are together, in its usual errors.

    It is NaN if one withdraws a value or brings it back, or has to do with censoring.
    """
    old = before.outcomes.at(rows)[1]
    squares = np.square(rows.y - old.y).sum(axis=1)
    for flags in (rows.censored, old.censored):
        squares = squares if flags is None else np.where(flags, np.nan, squares)
    size = np.sqrt(np.bincount(rows.series, squares, len(after.spans)))

    for block in blocks(np.unique(rows.series), after.settings):
        own = after.of_series(block)
        sheet = Sheet(own.entries.whole(), own.outcomes.whole())
        by_step = pd.DataFrame(np.abs(sheet.errors())).groupby(sheet.made.series).median()
        usual = by_step.min(axis=1).reindex(range(len(block))).to_numpy()
        with np.errstate(divide="ignore", invalid="ignore"):
            size[block] /= usual
    return size


def _with_remade(ledger: Ledger, remade: Remade) -> Ledger:
    """Note the estimator's new forecasts, unless their series is corrected as a rule."""
    remade = remade.take(~routinely_corrected(ledger)[remade.series])
    held, entries = ledger.entries.at(remade)
    entries, remade = entries.take(held), remade.take(held)
    forecast = remade.forecast
    if not np.isnan(remade.before).all():
        sheet = Sheet(entries, ledger.outcomes.whole())
        so_far = sheet.forecast()[rows_in(sheet.made, entries)]
        forecast = np.where(np.isnan(remade.before), forecast, so_far + (forecast - remade.before))
    columns = {"remade": _laid_over(entries.remade, forecast)}
    for name in ("spread", "quantiles"):
        if getattr(entries, name) is not None and (new := getattr(remade, name)) is not None:
            columns[name] = _laid_over(getattr(entries, name), (new.T / entries.unit).T)
    return ledger.with_entries(entries.replace(**columns))


def _laid_over(old: Array | None, new: Array) -> Array:
    """The `new` numbers where there are any, except where the old are not to be learned from."""
    if old is None:
        return new
    return np.where(np.isnan(new) | (old == UNJUDGED), old, new).astype(old.dtype)


def _mend_open_sets(
    state: State, ledger: Ledger, spoiled_from: Array, remade: Remade | None
) -> None:
    """Sets that wait keep their bounds, but must not teach what the wrong values put into them."""
    remade_series = np.zeros(0, np.int64) if remade is None else remade.series
    series = np.union1d(np.flatnonzero(spoiled_from < -NEVER), remade_series)
    for first, _, _ in state.by_pool(series):

        def mended(sets: Open, first: int = first) -> Open:
            own = Dated(sets.series + np.int64(first), sets.issued.cutoff)
            spoiled = own.position >= spoiled_from[own.series]
            if sets.sources is not None and spoiled.any():  # with no unit, an error weighs nothing
                unit = np.where(spoiled[:, None], np.nan, sets.sources.unit)
                sets = sets.replace(sources=sets.sources.replace(unit=unit))
            if (
                not state.settings.own_method and spoiled.any()
            ):  # nor a choice that CPID would average
                sets = sets.replace(chosen=np.where(spoiled[:, None, None], np.nan, sets.chosen))
            if remade is not None and (found := ledger.entries.at(own)[1].remade) is not None:
                forecast = found[np.arange(len(sets)), sets.issued.step]
                sets = sets.replace(remade=np.where(forecast == UNJUDGED, np.nan, forecast))
            return sets

        state.pools[first].open_sets.change(mended)
