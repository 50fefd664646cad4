"""A pool in format 2."""

import numpy as np

from ..common.arrays import Array
from ..distribution import averages as av
from ..distribution import profiles as pr
from ..engine.settings import Settings
from .columns import Saved
from .parts import numbered, open_of_format_2
from .summaries import blank_profiles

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


def migrated_pool(old: Saved, settings: Settings) -> Saved:
    fits, of_each_kind = old["snapshots"][max(old["snapshots"])]
    scores = fits[of_each_kind[0]]["scores"]  # of the ordinary series, ascending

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
    counts = np.array([len(each) for each in scores[: settings.horizon]])
    pool = numbered(settings, len(old["keys"]), due, errors, counts)[0]
    pool["sample"]["first"] = old["first"]
    profiles = _profiles(old["profiles"], settings)
    _add_corrections(due, profiles["by_step"][..., av.MEAN])
    return pool | {
        "layer_one": {"state": old["state"], "window": _window(scores, settings.remembered)},
        "distribution": {"profiles": profiles},
        "positions": np.maximum(old["origins"], old["profiles"]["latest"]),
        "clock": old["clock"],
    }


def _window(scores: list[Array], capacity: int) -> Saved:
    """The order in which they came is not known, so they will leave in a random one."""
    size = np.array([min(len(each), capacity) for each in scores])
    arrivals = np.zeros((len(scores), size.max()))
    for row, each, count in zip(arrivals, scores, size, strict=True):
        row[:count] = np.random.default_rng(0).permutation(each)[:count]
    return {"arrivals": arrivals, "seen": size.copy(), "size": size}


def _profiles(old: Saved, settings: Settings) -> Saved:
    new = blank_profiles(settings, len(old["latest"]))
    _carry(old["overall"], OVERALL, new["overall"], av.OVERALL)
    _carry(old["by_phase"], BY_PHASE, new["by_phase"], av.BY_PHASE)
    _carry(old["by_step"], BY_STEP, new["by_step"], av.BY_STEP)
    new["latest"][:, pr.POSITION] = old["latest"]
    new["latest"][:, pr.VALUE] = old["overall"][:, 0, av.MEAN]
    new["peaks"][:] = np.roll(old["ceilings"], 1, axis=1)
    return new


def _add_corrections(due: list[Saved], by_step: Array) -> None:
    """Its averages were of the errors that recentring had left, and ours are of all of them."""
    bias, count = np.zeros((2, *by_step.shape[:2]))
    for issued in (sets["issued"] for sets in due):
        where = issued["series"], issued["step"]
        np.add.at(bias, where, issued["correction"][:, 0])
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
