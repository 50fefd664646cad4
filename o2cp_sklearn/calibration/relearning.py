"""Puts what a replay of the ledger has learned in place of what wrong rows had taught."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import Outcomes
from ..engine.pool import Pool
from ..paths import WholePath
from .ledger import Ledger
from .replay import replay
from .state import State


def learn_again(state: State, ledger: Ledger, series: Array, *, afresh: bool = False) -> Outcomes:
    """Mend some ascending `series` of `state`, whose pools are fresh copies.

    With `afresh`, they keep no scores from before the ledger's first cutoff either. Return their
    censored outcomes, each with a new stand-in.
    """
    # What a pool shares is mended only if most of its series are, as a lone one always is.
    pooled = state.settings.pooled
    shared_too = not pooled or 2 * len(series) >= len(state.keys)
    replayed = np.arange(len(state.keys)) if pooled and shared_too else series

    def keeps_its_models(first: int) -> bool:
        """A lone series' network and effects learn slowly, from more than the ledger may hold."""
        if pooled:
            return not shared_too
        return not afresh and bool(ledger.spans.dropped[first] > NEVER)

    blank = State(state.settings, state.dimensions, keys=state.keys[replayed])
    for first, places, _ in state.by_pool(replayed):
        if keeps_its_models(first):
            _lend_effects(state.pools[first], blank, int(places[0]))
    fresh, stand_ins = replay(ledger.of_series(replayed), blank, state.positions()[replayed])

    for pair in pairs(state, series, fresh, replayed.searchsorted(series)):
        pair.adopt_summaries()
        pair.adopt_method(account=False)
    for first, places, _ in state.by_pool(replayed) if shared_too else ():
        if (own := int(places[0])) in fresh.pools:
            state.pools[first].replace_scores(fresh.pools[own], only_latest=not afresh)
            if not keeps_its_models(first):
                state.pools[first].replace_models(fresh.pools[own])
        if own in fresh.paths:
            state.paths[first].replace_latest_scores(fresh.paths[own])
    return stand_ins.replace(series=replayed[stand_ins.series])


class Side(NamedTuple):
    """Some series of one pool."""

    pool: Pool
    paths: WholePath | None
    members: Array


class Pair(NamedTuple):
    """The same series in a state that is to be changed, and in one that it takes from."""

    target: Side
    source: Side

    def adopt_summaries(self) -> None:
        target, source = self
        own, theirs = target.pool.summaries(), source.pool.summaries()
        for name in own.keys() & theirs.keys():
            own[name][target.members] = theirs[name][source.members]
        if target.paths and source.paths:
            for name in WholePath.OF_A_SERIES:
                learned = getattr(source.paths, name)[source.members]
                getattr(target.paths, name)[target.members] = learned

    def adopt_method(self, *, account: bool) -> None:
        """Take the method's `account`, or else all the rest of its state."""
        target, source = self
        target.pool.layer_one.adopt(
            source.pool.layer_one, target.members, source.members, account=account
        )


def pairs(state: State, series: Array, other: State, theirs: Array) -> Iterator[Pair]:
    """Set `series` beside the series `theirs` of `other`, whichever of the two is pooled."""
    for first, places, members in state.by_pool(series):
        for key, among, their_members in other.by_pool(theirs[places]):
            yield Pair(
                Side(state.pools[first], state.paths.get(first), members[among]),
                Side(other.pools[key], other.paths.get(key), their_members),
            )


def _lend_effects(pool: Pool, blank: State, first: int) -> None:
    """A replay starts from the covariates' effects as they are known today."""
    if pool.effects is not None and pool.effects.fits:
        own = blank.pools[first] = blank.blank_pool(first)
        assert own.effects is not None
        own.effects.start_from(pool.effects)
