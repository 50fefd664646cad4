"""What the two engines of the earlier formats had in common."""

from collections.abc import Callable

import numpy as np

from ...common.arrays import Array
from ...distribution import mixing
from ...scenarios.learned import LearnedScenarios
from ..format_7 import start_plain
from ..loop import Loop
from ..open_sets import NUMBER, ORIGIN, SCALE, SERIES, STEP, UNVOUCHED
from ..record import ISSUED

HEAD_START = 14.0  # of the plain candidate, in the logarithm of its weight
Numbering = Callable[[Array, Array], Array]  # origins and series to their numbers, or -1


def cells_of(
    loop: Loop, where: list[Array], forecasts: Array, thresholds: Array, memo: Array
) -> Array:
    """Make open sets. `where` is their series, origins and steps, and the rest end in (m,).

    `forecasts` holds the forecast, the correction and the scale, and `thresholds` is (7, levels,
    tails, m).
    """
    sets, count = loop.open_sets, forecasts.shape[1]
    cells = np.full((len(sets.nothing), count), np.nan)
    cells[[SERIES, ORIGIN, STEP]], cells[SCALE], cells[NUMBER] = where, forecasts[-1], -1
    cells[sets.forecast], cells[sets.correction] = np.split(forecasts[:-1], 2)
    cells[sets.thresholds] = thresholds.reshape(-1, count)
    issued = thresholds[ISSUED][:, [0, -1]].swapaxes(0, 1).reshape(-1, count)
    cells[sets.reach] = issued * np.where(np.isinf(issued), 1, forecasts[-1])
    cells[UNVOUCHED] = 0
    if memo.size:
        cells[sets.memo] = memo.reshape(-1, count)
    return cells[:, ~np.isnan(forecasts.sum(axis=0))]


def take_over(loop: Loop, due: dict[int, Array], errors: list[Array], counts: Array) -> Numbering:
    """File open sets by date, and errors given as their series, origins, steps and values.

    `counts` (H,) are the scores that each step had. Returns how the origins were numbered.
    """
    every = np.concatenate([loop.open_sets.nothing, *due.values()], axis=1)
    sampled = every[[ORIGIN, SERIES]][:, every[SERIES] < loop.settings.sampled].astype(np.int64)
    series, origin, step, error = errors
    pairs = np.unique(np.c_[[origin, series], sampled], axis=1)
    number_of = {pair: number for number, pair in enumerate(map(tuple, pairs.T.tolist()))}

    def numbers(origins: Array, series: Array) -> Array:
        keys = zip(origins.tolist(), series.tolist(), strict=True)
        return np.array([number_of.get(key, -1) for key in keys], np.int64)

    if number_of:
        loop.sample.count, every_number = len(number_of), np.arange(len(number_of))
        loop.past.open(every_number, origin=pairs[0], series=pairs[1])
        held, rows = loop.past.find(numbers(origin, series))
        loop.past["error"][rows, step[held]] = error[held]
        if loop.distribution:
            loop.distribution.lessons.open(every_number)
        if loop.scenarios:
            loop.scenarios.waiting.open(every_number)
            loop.scenarios.passed = len(number_of)
    for cells in due.values():
        if cells.size:
            cells[NUMBER] = numbers(cells[ORIGIN], cells[SERIES])
            loop.open_sets.file(cells)
            np.maximum.at(loop.sample.origins, *cells[[SERIES, ORIGIN]].astype(np.int64))
    loop.sample.numbers = numbers(loop.sample.origins, np.arange(len(loop.positions)))
    if isinstance(loop.scenarios, LearnedScenarios):
        loop.scenarios.dates.sums[:] = counts.min()
    loop.errors_seen = counts.astype(np.int64)
    loop.vouched[counts > 0] *= -1
    return numbers


def lean_on_plain(loop: Loop, series: Array, step: Array, error: Array) -> None:
    """Go on from the errors. The networks know little of the values, and must first do better."""
    assert loop.distribution
    start_plain(loop.distribution, series, step, error)
    behind = mixing.by_mix(1.0 * (mixing.SOURCE != mixing.PLAIN))
    loop.distribution.trust.regret += HEAD_START / loop.distribution.trust.eagerness * behind
