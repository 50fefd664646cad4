"""Puts what a replay of the ledger has learned in place of what wrong rows had taught."""

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import Outcomes
from ..engine.pool import Pool
from .ledger import Ledger
from .replay import replay
from .state import State


def learn_again(
    state: State, ledger: Ledger, series: Array, *, keep_scores: bool = True
) -> Outcomes:
    """Mend some ascending `series` of `state`, whose pools are fresh copies.

    With `keep_scores`, those from before the ledger's first cutoff stay in a lone series' window.
    Return their censored outcomes, each with a new stand-in.
    """
    # Where most series of a pool are mended, or it is a lone one, they have shaped what it shares.
    pooled = state.settings.pooled
    shared_too = not pooled or 2 * len(series) >= len(state.keys)
    replayed = np.arange(len(state.keys)) if pooled and shared_too else series
    # A lone series' models of its errors learn slowly, from more than the ledger holds.
    keeps_models = ~np.full(len(state.keys), shared_too)
    if keep_scores and not pooled:
        keeps_models = ledger.spans.dropped > NEVER

    blank = State(state.settings, state.dimensions, keys=state.keys[replayed])
    for first, places, _ in state.by_pool(replayed):
        if keeps_models[first]:
            _lend_effects(state.pools[first], blank, int(places[0]))
    fresh, stand_ins = replay(ledger.of_series(replayed), blank, state.positions()[replayed])

    adopt(state, series, fresh, replayed.searchsorted(series), summaries=True, account=False)
    for first, places, _ in state.by_pool(replayed) if shared_too else ():
        if (own := int(places[0])) in fresh.pools:
            state.pools[first].replace_scores(fresh.pools[own], only_latest=keep_scores)
            if not keeps_models[first]:
                state.pools[first].replace_models(fresh.pools[own])
        if own in fresh.paths:
            state.paths[first].replace_latest_scores(fresh.paths[own])
    return stand_ins.replace(series=replayed[stand_ins.series])


def adopt(
    state: State,
    series: Array,
    other: State,
    theirs: Array,
    *,
    summaries: bool,
    account: bool | None,
) -> None:
    """Give `series` what the series `theirs` of `other` have learned of themselves.

    Of the method's state that is the `account`, all the rest if False, and nothing if None.
    """
    for first, places, members in state.by_pool(series):
        for other_first, among, other_members in other.by_pool(theirs[places]):
            pool, source = state.pools[first], other.pools[other_first]
            if summaries:
                own, others = pool.summaries(), source.summaries()
                for name in own.keys() & others.keys():
                    own[name][members[among]] = others[name][other_members]
                if first in state.paths and other_first in other.paths:
                    usual = other.paths[other_first].usual[other_members]
                    state.paths[first].usual[members[among]] = usual
            if account is not None:
                pool.layer_one.adopt(
                    source.layer_one, members[among], other_members, account=account
                )


def _lend_effects(pool: Pool, blank: State, first: int) -> None:
    """A replay starts from the covariates' effects as they are known today."""
    if pool.effects is not None and pool.effects.fits:
        own = blank.pools[first] = blank.blank_pool(first)
        assert own.effects is not None
        known = pool.effects.copy()
        own.effects.inputs, own.effects.shift, own.effects.stretch = (
            known.inputs,
            known.shift,
            known.stretch,
        )
        own.effects.fits = {NEVER: known.fits[max(known.fits)]}
