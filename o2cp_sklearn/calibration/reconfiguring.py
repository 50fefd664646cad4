"""A change of settings keeps each part that it does not touch, and learns the others again."""

from operator import attrgetter
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.batch import Dated
from ..common.resize import Resize
from ..engine.pool import Pool
from ..engine.sets import Open
from ..engine.settings import Settings
from ..paths import BAND, TOTAL, WholePath, by_side
from .ledger import Ledger
from .relearning import pairs
from .replay import replay
from .state import State

AS_IT_IS = Resize({})
# The parts of a pool that each foundation bears. See `_foundations` for those.
PARTS = {
    "pool": ("sample", "past_errors"),
    "distribution": ("distribution", "motion"),
    "effects": ("effects",),
    "groups": ("layer_one.groups",),
    "scores": ("latest", "previous"),
    "window": ("layer_one.window", "layer_one.ceiling"),
    "scenarios": ("scenarios",),
}


def reconfigured(
    state: State, ledger: Ledger, settings: Settings, covariates: Array | None = None
) -> tuple[State, Ledger]:
    """`covariates` gives the old place of each, or -1, unless they are the same as before."""
    if settings.score.vector != state.settings.score.vector:
        raise ValueError(
            "conformity_score='euclidean' is for vectors and the others are not, so what was "
            "learned cannot be kept. Use clone() to start afresh."
        )
    for between in _steps_to(settings, state.settings):
        state, ledger = _resized(state, ledger, between)

    old, new = _foundations(state.settings), _foundations(settings)
    kept = {part for part in new if new[part] == old[part]}
    resize = state.settings.resize_to(settings) if "pool" not in kept else AS_IT_IS
    if covariates is not None:
        kept -= {"effects", "groups"}
        resize = Resize(resize.places | {"covariate": covariates})
    ledger = ledger.resized(settings, resize)
    if kept == new.keys():
        return state.resized(settings, state.keys, AS_IT_IS), ledger
    return _learned_again(state, ledger, kept, resize), ledger


def _steps_to(new: Settings, old: Settings) -> list[Settings]:
    """The old settings, first with the levels and steps of both, and then with the new levels."""
    if new.horizon <= old.horizon and np.array_equal(new.coverage, old.coverage):
        return []
    # An objective may be made for one horizon. Whichever it is, the same is learned for it.
    objective = None if old.objective is None else "pinball"
    levels = {"coverage": new.coverage, "quantiles": None, "conformity_score": old.score.name}
    horizon = max(new.horizon, old.horizon)
    if new.objective is not None and old.objective is not None and horizon == new.horizon:
        objective = new.params["objective"]
    only_new = old.but(
        objective=objective, horizon=horizon, tracked=(), reports_tails=old.reports_tails, **levels
    )
    both = only_new.but(tracked=old.coverage.tolist())
    return [both] if len(both.coverage) == len(only_new.coverage) else [both, only_new]


def _resized(state: State, ledger: Ledger, settings: Settings) -> tuple[State, Ledger]:
    """Move to other levels or more steps. What is new starts as at a first call."""
    resize, state = state.settings.resize_to(settings), state.copy()
    state.copy_pools(np.arange(len(state.keys)))
    for pool in state.pools.values():
        pool.open_sets.make_whole(ledger.recall)
    return state.resized(settings, state.keys, resize), ledger.resized(settings, resize)


def _foundations(settings: Settings) -> dict[str, Any]:
    """For each part of what is learned, the settings that give it its meaning."""
    pool = settings.pooled, settings.horizon
    scores = settings.horizon, type(settings.score), settings.score.relative
    summaries = settings.horizon, settings.sp, settings.learns, settings.learns_lengths
    return {
        "pool": pool,
        "summaries": summaries,
        "distribution": (pool, summaries),
        "effects": (pool, settings.covariates),
        "groups": (pool, scores, settings.covariates),
        "account": (scores, settings.method),
        "scores": (pool, scores),
        "window": (pool, scores, settings.window),
        "scenarios": (pool, scores, settings.window, settings.objective is None, settings.context),
        "paths": (pool, settings.score.tails, settings.window, settings.whole_path),
    }


def _learned_again(old: State, ledger: Ledger, kept: set[str], resize: Resize) -> State:
    """Replay the ledger under its settings, and lay over that the `kept` parts of the old state."""
    settings, series = ledger.settings, np.arange(len(old.keys))
    blank = State(settings, old.dimensions, old.phases, old.keys)
    state = replay(ledger, blank, old.positions(len(ledger.spans)))[0]
    state.report = blank.report
    state.report.take_over(old.report, resize)
    for first in {0 if settings.pooled else first for first in old.pools} - state.pools.keys():
        state.pools[first] = state.blank_pool(first)  # the ledger has nothing of it

    for first, pool in state.pools.items():
        own = ledger.of_series(series[first : first + len(pool.positions)])
        pool.open_sets.change(own.recall)  # they are judged by the bounds that were shown
        if "pool" in kept and first in old.pools:
            _keep_parts(pool, old.pools[first], kept)
        if "paths" in kept and first in old.paths:
            state.paths[first] = old.paths[first].resized(settings, pool.sample.keys, AS_IT_IS)
        elif first in state.paths:
            _show_paths(state.paths[first], own)

    state.copy_pools(series)
    for pair in pairs(state, series, old, series):  # which carry over into another pool too
        if "summaries" in kept:
            pair.adopt_summaries()
        if "account" in kept:
            pair.adopt_method(account=True)
    return state


def _keep_parts(pool: Pool, old: Pool, kept: set[str]) -> None:
    """The old numbers of the cutoffs stay, since its past errors are filed under them."""
    blank = Pool(pool.settings, pool.dimensions, pool.sample.keys)
    _forget_numbers(pool, blank)
    for path in (path for foundation in kept for path in PARTS.get(foundation, ())):
        part, learned = attrgetter(path)(blank), attrgetter(path)(old)
        if part is not None and learned is not None:
            part.take_over(learned, AS_IT_IS)
            owner, _, name = path.rpartition(".")
            setattr(getattr(pool, owner) if owner else pool, name, part)
    pool.positions, pool.clock = old.positions, old.clock

    def numbered(sets: Open) -> Open:
        return sets.replace(
            number=old.past_errors.numbers_of(Dated(sets.series, sets.issued.cutoff))
        )

    pool.open_sets.change(numbered)


def _forget_numbers(pool: Pool, blank: Pool) -> None:
    """Empty the rings in which the replay has filed its cutoffs under numbers of its own."""
    if pool.distribution and blank.distribution:
        pool.distribution.training_rows = blank.distribution.training_rows.copy()
    if pool.effects and blank.effects:
        pool.effects.issued = blank.effects.issued.copy()
    if pool.scenarios and blank.scenarios:
        pool.scenarios.waiting, pool.scenarios.passed = blank.scenarios.waiting.copy(), 0


def _show_paths(whole: WholePath, ledger: Ledger) -> None:
    """Open totals and bands are judged as they were shown, and not at all if they were not."""
    cutoffs, rows = whole.open.held()
    entries = ledger.entries.at(cutoffs)[1].in_data_units()
    whole.open.reach[rows] = np.nan
    for kind, shown in ((TOTAL, entries.total), (BAND, entries.band)):
        if shown is not None:
            whole.open.reach[rows, kind] = by_side(shown)
