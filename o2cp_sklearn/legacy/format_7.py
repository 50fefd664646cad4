"""A calibration in format 7."""

from math import prod

import numpy as np

from ..common.arrays import Array
from ..distribution import mixing
from ..engine.issuing import NARROW
from ..engine.settings import Settings
from .columns import Saved, only, renamed
from .ledger import with_ledger
from .network_inputs import with_new_inputs
from .parts import issued_of, open_of, whole_path, with_signs_unknown

# Its losses were by the tuned network's share, the model's own, and whether that was stretched.
LOSSES_SHAPE, QUARTERS = (5, 5, 2), 4
LOSS_RATIO = 2.5  # of its loss, which summed nine levels, to ours
OUTCOME_NAMES = {"first": "first_report", "corrected": "corrected_at"}
WATCHED = {"date": np.int64, "step": np.int32, "error": float, "count": np.int32}
WATCHED |= {"excess": float, "steps": np.int32}


def calibration(old: Saved, history: Saved | None = None) -> Saved:
    log = None
    if journal := old.get("journal"):
        cutoffs = dict(journal["origins"])
        center, reach, paths = (cutoffs.pop(name) for name in ("center", "shown", "shown_paths"))
        if center is not None:
            cutoffs["shown"] = shown = _shown(center, *np.moveaxis(reach, -1, 0))
            kinds = () if paths is None else np.moveaxis(paths, (-2, -1), (0, 1))
            for name, (below, above) in zip(("total", "band"), kinds, strict=False):
                shown[name] = {"below": below, "above": above}
        log = {"outcomes": _outcomes(journal["outcomes"]), "cutoffs": cutoffs}
    return with_ledger(_state(old), log, history)


def migrated_pool(old: Saved, settings: Settings, dimensions: int) -> Saved:
    past = {"cutoffs": old["past"], "first_date": old["vouched"], "count": old["errors_seen"]}
    pool = renamed(only(old, "effects", "scenarios", "sample") | {"past_errors": past})
    pool |= only(old, "layer_one", "positions", "clock")
    if settings.covariates:
        groups = old["flags"] | {"most_sets": old["flags"]["crowd"]}
        pool["layer_one"] = old["layer_one"] | {"groups": groups}
        pool["effects"] = with_signs_unknown(pool["effects"])
    if settings.objective is not None:
        columns = pool["scenarios"]["waiting"]["columns"]
        columns["score"], columns["pit"] = columns.pop("outcomes").swapaxes(0, 1)
    due = (cells for parts in old["open_sets"]["due"].values() for cells in parts)
    pool["open_sets"] = {"parts": [_open(cells, settings, dimensions) for cells in due]}
    if settings.learns:
        pool["distribution"] = _distribution(old["distribution"])
    return pool


def _outcomes(old: Saved) -> Saved:
    return {OUTCOME_NAMES.get(name, name): column for name, column in old.items()}


def _state(old: Saved) -> Saved:
    """Its arrays by series were lengthened only when it next ran, as a table's still are."""
    settings, (count, phases) = Settings(old["settings"]), old["totals"].shape[:2]
    watched = zip(WATCHED.items(), np.moveaxis(old["watch"], 2, 0), strict=True)
    report = only(old, "totals", "path_totals", "sides") | {
        "live_from": old["live_from"][:count],
        "recent": {name: column.astype(kind) for (name, kind), column in watched},
    }
    pools = old["pools"].items()
    return only(old, "settings", "dimensions") | {
        "phases": phases,
        "keys": old["keys"][:count],
        "report": report,
        "waiting": _outcomes(old["waiting"]),
        "pools": {i: migrated_pool(each, settings, old["dimensions"]) for i, each in pools},
        "paths": {first: whole_path(each) for first, each in old["paths"].items()},
    }


def _open(cells: Array, settings: Settings, d: int) -> Saved:
    """Each set was a column of numbers, in this order."""
    levels, tails, count = len(settings.coverage), settings.score.tails, cells.shape[1]
    shapes = [(7,), (d,), (d,), (7, levels, tails), (2, levels), (*settings.memo_shape, tails)]
    shapes += [(2, 7 * settings.learns), (settings.covariates, 2)]
    if len(cells) > sum(map(prod, shapes)):  # a replay had made it
        shapes += [(d,), (3, levels)]
    parts = np.split(cells, np.cumsum(list(map(prod, shapes[:-1]))))
    parts = [part.reshape(*shape, count) for part, shape in zip(parts, shapes, strict=True)]
    (*where, number, scale, weight, unvouched), forecast, correction, thresholds, reach = parts[:5]
    memo, grid, covariates, *shown = (np.moveaxis(a, -1, 0).copy() for a in parts[5:])
    issued = issued_of(where, forecast.T, correction.T, scale, thresholds, reach, unvouched == 1)
    return open_of(settings, issued, thresholds, memo) | {
        "number": number.astype(np.int64),
        "narrow": weight < NARROW,
        "grid": grid,
        "covariates": covariates if settings.covariates else None,
        "shown": _shown(shown[0], *shown[1].swapaxes(0, 1)) if shown else None,
    }


def _shown(center: Array, below: Array, above: Array, flag: Array) -> Saved:
    reach = {"below": below, "above": above}
    return {"center": center, "reach": reach, "extrapolated": flag == 1, "counted": ~np.isnan(flag)}


def _distribution(old: Saved) -> Saved:
    # Each of our mixes starts with the loss of the old mix that is most like it.
    kinds = mixing.PRIOR, mixing.TUNED, mixing.RESIZED
    prior, tuned, resized = (each == mixing.SOURCE for each in kinds)
    shares = QUARTERS * (1 + tuned - prior) / 2, QUARTERS * mixing.IS_OWN, 2 * resized
    of_mixes = np.array(shares)[:, [mixing.FIRST, mixing.SECOND]].mean(axis=1)
    place = np.minimum(of_mixes.astype(int), [[4], [4], [1]])
    losses = old["losses"]["sums"][-1, : np.prod(LOSSES_SHAPE)].reshape(LOSSES_SHAPE)[*place]
    regret = np.tile((losses - losses.min()) / LOSS_RATIO, (len(old["profiles"]["overall"]), 1))
    changed = {"training_rows": old["lessons"], "trust": {"regret": regret}}
    return with_new_inputs(renamed(old) | changed)
