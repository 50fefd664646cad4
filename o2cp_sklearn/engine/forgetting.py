"""Taking series out of a calibration. What they have taught their pool stays."""

from copy import copy

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Events, date_code
from .calibration import BY_SERIES, Calibration
from .journal import Journal
from .loop import Loop
from .open_sets import SERIES
from .path import WholePath
from .path.open_paths import LENGTH


def with_only(journal: Journal, kept: Array) -> Journal:
    """Return a copy with the series that are `kept`, numbered anew."""
    number = np.where(kept, kept.cumsum() - 1, -1)
    current, settled = (_calibration(each, number) for each in (journal.current, journal.settled))
    events = _events(journal.outcomes, number), _events(journal.origins, number)
    return Journal(current, settled, *events)


def _events(events: Events, number: Array) -> Events:
    return events._replace(series=number[events.series]).take(number[events.series] >= 0)


def _calibration(old: Calibration, number: Array) -> Calibration:
    new = copy(old)
    for name in ("keys", "live_from", *BY_SERIES):
        setattr(new, name, _rows(getattr(old, name), number))
    new.waiting = _events(old.waiting, number)
    if old.settings.pooled:
        new.pools = {i: _pool(loop, number) for i, loop in old.pools.items()}
        new.paths = {i: _paths(whole, number) for i, whole in old.paths.items()}
    else:
        new.pools = {int(number[i]): loop for i, loop in old.pools.items() if number[i] >= 0}
        new.paths = {int(number[i]): whole for i, whole in old.paths.items() if number[i] >= 0}
    return new


def _pool(old: Loop, number: Array) -> Loop:
    loop = old.copy()
    one, sets, kept = loop.layer_one, loop.open_sets, number[: len(loop.positions)] >= 0
    one.state = {
        name: part.compress(kept.repeat(one.width), -1) for name, part in one.state.items()
    }
    _cut(loop, number, "positions")
    _cut(loop.sample, number, "keys", "origins", "numbers")
    if loop.distribution:
        rows, own = number[: len(kept)].repeat(loop.dimensions), loop.distribution
        _cut(own.profiles, rows, *own.profiles.saved)
        _cut(own.plain, rows, *own.plain.saved)
        _cut(own.trust, rows, "regret")
    if loop.effects:
        loop.effects.sizes = loop.effects.sizes.compress(kept, axis=1)

    for date in list(sets.due):
        cells = sets.pop([date])
        cells[SERIES] = number[cells[SERIES].astype(np.int64)]
        sets.file(cells[:, cells[SERIES] >= 0])
    position, series = np.divmod(sets.expired.codes, date_code(np.array(0), 1))
    sets.expired.codes = date_code(number[series], position)[number[series] >= 0]
    series = number[loop.past["series"]]
    loop.past["error"][series < 0], loop.past["series"][:] = np.nan, np.maximum(series, 0)
    return loop


def _paths(old: WholePath, number: Array) -> WholePath:
    whole = old.copy()
    gone = _rows(whole.open.rows, np.where(number < 0, 0, -1))
    whole.open.heads[gone[gone >= 0], LENGTH] = 0
    _cut(whole, number, "excess", "usual")
    _cut(whole.open, number, "rows")
    whole.paths.series = np.r_[number, -1][whole.paths.series]
    return whole


def _cut(part: object, number: Array, *names: str) -> None:
    for name in names:
        setattr(part, name, _rows(getattr(part, name), number))


def _rows(by_series: Array, number: Array) -> Array:
    return by_series[number[: len(by_series)] >= 0]
