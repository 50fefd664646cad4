"""A calibration in format 7. Format 8 differs only in that it had the plain candidate."""

from math import prod

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.log import Log
from ..calibration.state import State
from ..common.arrays import Array
from ..common.batch import Cutoffs, Outcomes, Reach, Shown
from ..common.resize import Resize
from ..distribution import mixing
from ..distribution.learned import Sources
from ..engine.issuing import CALM
from ..engine.pool import Pool
from ..engine.sets import Open
from ..engine.settings import Settings
from .parts import Saved, expired_of, issued_of, open_of, restore_layer_one, start_plain, whole_path

# Its losses were by the tuned network's share, the model's own, and whether that was stretched.
LOSSES_SHAPE, QUARTERS = (5, 5, 2), 4
LOSS_RATIO = 8.0  # of its loss, which summed nine levels, to ours
RENAMED = {"first": "first_report", "corrected": "corrected_at"}


def migrated_calibration(old: Saved) -> Calibration:
    state = _state(old)
    if not (journal := old.get("journal")):
        return Calibration.correctable(state)
    fields, shown = dict(journal["origins"]), None
    center, reach, paths = (fields.pop(name) for name in ("center", "shown", "shown_paths"))
    if center is not None:
        shown = _shown(center, *np.moveaxis(reach, -1, 0))
        if paths is not None:
            shown.total, shown.band = (
                Reach(*kind) for kind in np.moveaxis(paths, (-2, -1), (0, 1))
            )
    cutoffs = Cutoffs(**fields, shown=shown)
    empty = Log.empty(state.no_rows())
    log = Log(_outcomes(journal["outcomes"]), cutoffs if len(cutoffs) else empty.cutoffs)
    return Calibration(state, _state(journal["settled"]), log)


def migrated_pool(old: Saved, settings: Settings, dimensions: int, keys: Array) -> Pool:
    pool = Pool(settings, dimensions, keys)
    restore_layer_one(pool, old["layer_one"])
    if groups := pool.layer_one.groups:
        groups.restore(old["flags"] | {"most_sets": old["flags"]["crowd"]})
    if pool.effects:
        pool.effects.restore(old["effects"])
    if model := pool.scenarios:
        model.restore(old["scenarios"])
        score, pit = model.waiting["outcomes"].swapaxes(0, 1)
        columns = model.waiting.columns | {"score": score, "pit": pit}
        model.waiting.columns = {name: columns[name] for name in model.waiting.blank}
        model.waiting.blank["context"] = np.zeros(model.waiting["context"].shape[1])
    pool.sample.restore(old["sample"])
    pool.past_errors.restore(
        {"origins": old["past"], "first_date": old["vouched"], "count": old["errors_seen"]}
    )
    pool.positions, pool.clock = old["positions"], old["clock"]
    pool.open_sets.expired = expired_of(old["open_sets"]["expired"]["codes"])
    kept = "plain" in (old["distribution"] or ())
    for parts in old["open_sets"]["due"].values():
        for cells in parts:
            pool.open_sets.file(_open(cells, settings, dimensions, kept))
    if pool.distribution:
        _distribution(pool, old["distribution"])
    return pool


def _outcomes(old: Saved) -> Outcomes:
    return Outcomes(**{RENAMED.get(name, name): column for name, column in old.items()})


def _state(old: Saved) -> State:
    """Its arrays by series were lengthened only when it next ran."""
    settings, keys = Settings(old["settings"]), old["keys"]
    count, phases = old["totals"].shape[:2]
    state = State(settings, old["dimensions"], phases, keys)
    state.waiting, report = _outcomes(old["waiting"]), state.report
    report.live_from = old["live_from"]
    for name in ("totals", "path_totals", "sides"):
        getattr(report, name)[:count] = old[name]
    for name, column in zip(report.recent.saved, np.moveaxis(old["watch"], 2, 0), strict=True):
        getattr(report.recent, name)[:count] = column
    for first, loop in old["pools"].items():
        own = keys[first : first + len(loop["positions"])]
        state.pools[first] = migrated_pool(loop, settings, state.dimensions, own)
        if first in old["paths"]:
            state.paths[first] = whole_path(old["paths"][first], settings, len(own))
        if settings.pooled and len(own) < len(keys):
            more = settings, keys, Resize.adding(len(own), len(keys))
            state.pools = {0: state.pools[0].resized(*more)}
            state.paths = {i: whole.resized(*more) for i, whole in state.paths.items()}
    return state


def _open(cells: Array, settings: Settings, d: int, has_sources: bool) -> Open:
    """Each set was a column of numbers, in this order."""
    levels, tails, count = len(settings.coverage), settings.score.tails, cells.shape[1]
    shapes = [(7,), (d,), (d,), (7, levels, tails), (2, levels), (*settings.memo_shape, tails)]
    shapes += [(2, 7 * settings.learns), (settings.covariates, 2), (d * has_sources, 25)]
    if len(cells) > sum(map(prod, shapes)):  # a replay had made it
        shapes += [(d,), (3, levels)]
    parts = np.split(cells, np.cumsum(list(map(prod, shapes[:-1]))))
    parts = [part.reshape(*shape, count) for part, shape in zip(parts, shapes, strict=True)]
    (*where, number, scale, weight, unvouched), forecast, correction, thresholds, reach = parts[:5]
    memo, grid, covariates, sources, *shown = (np.moveaxis(a, -1, 0).copy() for a in parts[5:])
    issued = issued_of(where, forecast.T, correction.T, scale, thresholds, reach, unvouched == 1)
    sets = open_of(settings, issued, thresholds, memo)
    sets.number, sets.calm, sets.grid = number.astype(np.int64), weight < CALM, grid
    sets.covariates = covariates if settings.covariates else None
    if has_sources:
        unit, kind, wild, bounds, quantiles = np.split(sources, [1, 2, 3, 5], axis=2)
        rest = wild[..., 0], bounds, quantiles.reshape(count, d, mixing.N_SOURCES, -1)
        sets.sources = Sources(
            unit[..., 0],
            np.nan_to_num(kind[..., 0]).astype(np.int8),
            *(a.astype(np.float32) for a in rest),
        )
    if shown:
        sets.shown = _shown(shown[0], *shown[1].swapaxes(0, 1))
    return sets


def _shown(center: Array, below: Array, above: Array, flag: Array) -> Shown:
    return Shown(center, Reach(below, above), flag == 1, ~np.isnan(flag))


def _distribution(pool: Pool, old: Saved) -> None:
    distribution = pool.distribution
    assert distribution
    rows = old["lessons"] | {
        "columns": {name: old["lessons"]["columns"][name] for name in ("features", "error")}
    }
    distribution.restore(distribution.export() | old | {"training_rows": rows})
    if "plain" in old:
        return
    # Each of our mixes starts with the loss of the old mix that is most like it.
    prior, tuned, own = (each == mixing.SOURCE for each in (mixing.PRIOR, mixing.TUNED, mixing.OWN))
    shares = QUARTERS * (1 + tuned - prior) / 2, QUARTERS * own, own * (mixing.STRETCH > 1) * 2
    place = np.minimum(
        [mixing.by_mix(np.array(each)).astype(int) for each in shares], [[4], [4], [1]]
    )
    losses = old["losses"]["sums"][-1, : np.prod(LOSSES_SHAPE)].reshape(LOSSES_SHAPE)[*place]
    distribution.trust.regret += (losses - losses.min()) / LOSS_RATIO
    series, _, step, error = pool.past_errors.listed(pool.clock)
    start_plain(distribution, series, step - 1, error)
