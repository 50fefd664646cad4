"""A pool in format 2."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..distribution import averages as av
from ..distribution import profiles as pr
from ..engine.pool import Pool
from ..engine.sets import Open
from ..engine.settings import Settings
from .parts import expired_of, lean_on_plain, open_of_format_2, restore_layer_one, take_over

# Its running averages in the order in which they were saved, each by the stream, kind and rate of
# the one that it has become.
OVERALL = [
    *((av.VALUE, av.LEVEL, rate) for rate in (av.LAST, 0.125)),
    *(
        (stream, av.SIZE, rate)
        for stream in (av.CHANGE, av.SEASONAL_CHANGE, av.DATE_ERROR)
        for rate in (av.SLOW, av.FAST)
    ),
    (av.NEAREST_ERROR, av.SIZE, av.FAST),
    (av.CHANGE, av.ZERO, av.SLOW),
]
BY_PHASE = [
    *((av.VALUE, av.LEVEL, rate) for rate in (av.LAST, 0.25)),
    *((stream, av.SIZE, 0.25) for stream in (av.CHANGE, av.SEASONAL_CHANGE, av.DATE_ERROR)),
]
BY_STEP = [(av.ERROR, kind, rate) for kind in (av.SIZE, av.SHIFT) for rate in (av.SLOW, av.FAST)]


def migrated_pool(old: dict[str, Any], settings: Settings) -> Pool:
    pool, profiles = Pool(settings, 1, old["keys"]), old["profiles"]
    pool.clock, pool.positions = old["clock"], np.maximum(old["origins"], profiles["latest"])
    one = pool.layer_one
    restore_layer_one(pool, {"state": old["state"]})
    pool.sample.first = old["first"]
    pool.open_sets.expired = expired_of(old["open_sets"]["expired"]["codes"])

    fits, of_each_kind = old["snapshots"][max(old["snapshots"])]
    scores = fits[of_each_kind[0]]["scores"]  # of the ordinary series, ascending
    for column, each in enumerate(scores):
        one.window.add(np.random.default_rng(0).permutation(each), np.full(len(each), column))

    due = []
    for parts in old["open_sets"]["due"].values():
        if len(cells := np.concatenate(parts)):
            row, scale = cells["row"], cells["scale"] * (cells["row"]["unit"] > 0)
            forecasts = np.array([cells["forecast"], cells["correction"], scale])
            issued = (np.moveaxis(cells[name], 0, -1) for name in ("thresholds", "memo"))
            where = [row["series"], row["origin"], row["step"]]
            due.append(open_of_format_2(settings, where, forecasts, *issued))
    rows = np.concatenate([old["evidence"]["rows"], *old["evidence"]["fresh"]])
    errors = [rows["series"], rows["origin"], rows["step"], (rows["error"] * rows["unit"])[:, None]]
    take_over(pool, due, errors, np.array([len(each) for each in scores[: settings.horizon]]))

    assert pool.distribution
    new = pool.distribution.profiles
    _carry(profiles["overall"], OVERALL, new.overall, av.OVERALL)
    _carry(profiles["by_phase"], BY_PHASE, new.by_phase, av.BY_PHASE)
    _carry(profiles["by_step"], BY_STEP, new.by_step, av.BY_STEP)
    new.latest[:, pr.POSITION] = profiles["latest"]
    new.latest[:, pr.VALUE] = profiles["overall"][:, 0, av.MEAN]
    new.peaks[:] = np.roll(profiles["ceilings"], 1, axis=1)
    _add_corrections(due, new.by_step[..., av.MEAN])
    lean_on_plain(pool, rows["series"], rows["step"], errors[-1])
    return pool


def _add_corrections(due: list[Open], by_step: Array) -> None:
    """Its averages were of the errors that recentring had left, and ours are of all of them."""
    bias, count = np.zeros((2, *by_step.shape[:2]))
    for sets in due:
        where = sets.series, sets.issued.step
        np.add.at(bias, where, sets.issued.correction[:, 0])
        np.add.at(count, where, 1)
    bias /= np.maximum(count, 1)
    for place, (stream, kind, _) in enumerate(av.BY_STEP):
        own = by_step[..., place]
        whole = {av.SHIFT: own + bias, av.SIZE: np.hypot(own, bias), av.SQUARE: own + bias**2}
        if stream == av.ERROR and kind in whole:
            own[:] = whole[kind]


def _carry(old: Array, were: list[av.Average], new: Array, are: list[av.Average]) -> None:
    """Give each average the old one of its stream and kind whose rate is the nearest."""
    for place, (stream, kind, rate) in enumerate(are):
        wanted = stream, av.SIZE if kind == av.SQUARE else kind
        rates = {abs(each[2] - rate): i for i, each in enumerate(were) if each[:2] == wanted}
        if rates:
            new[..., place, :] = old[..., rates[min(rates)], :]
        if kind == av.SQUARE:  # as for a normal
            new[..., place, av.MEAN] = np.pi / 2 * new[..., place, av.MEAN] ** 2
