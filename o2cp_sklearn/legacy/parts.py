"""Builds today's sets and pools from old arrays, for the readers of all formats."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import Dated, Reach
from ..distribution import averages as av
from ..distribution import mixing
from ..distribution.learned import ErrorDistribution, Sources
from ..distribution.plain import BIAS, COUNT, FIRST_SHAPE_DATES, SIZE, add_to_shape
from ..engine.layer_one import DEBT
from ..engine.pool import Pool
from ..engine.sets import Issued, Open, Thresholds
from ..engine.settings import Settings
from ..paths import WholePath
from ..scenarios.learned import GRID_Z, LearnedScenarios

HEAD_START = 14.0  # of the plain candidate, in the logarithm of its weight
FEWEST_ERRORS = 10
MEAN_SIZE, MEAN_ERROR = (av.place(av.BY_STEP, av.ERROR, kind) for kind in (av.SIZE, av.SHIFT))
# Thresholds were one array (7, levels, tails, sets), in this order.
LOW, NOMINAL, HIGH, ISSUED, CHOSEN, LEVEL, EXTRAPOLATED = range(7)
Saved = dict[str, Any]
Numbering = Callable[[Array, Array], Array]  # cutoffs and series to their numbers, or -1


def issued_of(
    where: list[Any],
    forecast: Array,
    correction: Array,
    scale: Array,
    thresholds: Array,
    reach: Array,
    unvouched: Array,
) -> Issued:
    """`where` is the sets' series, cutoffs and steps. `reach` is (2, levels, sets)."""
    series, cutoff, step = np.broadcast_arrays(*where)
    by_set, flag = np.moveaxis(thresholds, -1, 1), thresholds[EXTRAPOLATED].max(axis=1).T
    bounded = ~np.isnan(thresholds[LEVEL, 0, 0])
    return Issued(
        *(series.astype(np.int32), cutoff.astype(np.int64), step.astype(np.int32)),
        *(forecast, correction, scale, bounded, unvouched),
        extrapolated=flag == 1,
        counted=bounded[:, None] & ~np.isnan(flag),
        reach=Reach(*reach.swapaxes(1, 2)),
        thresholds=Thresholds(*by_set[[LOW, NOMINAL, HIGH, ISSUED, LEVEL]]),
    ).map(np.ascontiguousarray)


def issued_of_record(record: Saved, series: int, cutoff: int) -> Issued:
    """A record held the sets of one cutoff."""
    steps, thresholds = np.arange(len(record["scale"])), record["thresholds"]
    by_tail = thresholds.reshape(*thresholds.shape[:2], -1, len(steps))
    return issued_of([series, cutoff, steps], **record | {"thresholds": by_tail})


def open_of(settings: Settings, issued: Issued, thresholds: Array, memo: Array) -> Open:
    """They count for no candidate, and are in no sample yet."""
    count, dimensions = issued.forecast.shape
    return Open(
        issued,
        number=np.full(count, -1),
        expected=np.ones(count, bool),
        calm=np.zeros(count, bool),
        chosen=np.moveaxis(thresholds[CHOSEN], -1, 0),
        threshold=np.moveaxis(thresholds[ISSUED], -1, 0),
        memo=memo,
        grid=np.full((count, 2, len(GRID_Z) * settings.learns), np.nan),
        sources=Sources.blank(count, dimensions) if settings.learns else None,
        covariates=None,
        shown=None,
    )


def open_of_format_2(
    settings: Settings, where: list[Array], forecasts: Array, thresholds: Array, memo: Array
) -> Open:
    """Arrays end in (sets,). `forecasts` holds the forecast, the correction and the scale."""
    (forecast, correction), scale = np.split(forecasts[:-1].T, 2, axis=1), forecasts[-1]
    reach = thresholds[ISSUED][:, [0, -1]].swapaxes(0, 1)
    reach = reach * np.where(np.isinf(reach), 1, scale)
    issued = issued_of(
        where, forecast, correction, scale, thresholds, reach, np.zeros(len(scale), bool)
    )
    memo = np.resize(memo, (*settings.memo_shape, settings.score.tails, len(scale)))
    sets = open_of(settings, issued, thresholds, np.moveaxis(memo, -1, 0))
    return sets.take(~np.isnan(forecasts.sum(axis=0)))


def restore_layer_one(pool: Pool, old: Saved) -> None:
    """What `old` lacks stays as it starts."""
    layer_one = pool.layer_one
    debt = {DEBT: layer_one.state[DEBT]} if DEBT in layer_one.state else {}
    layer_one.restore(layer_one.export() | old | {"state": debt | old["state"]})


def expired_of(codes: Array) -> Dated:
    return Dated(*np.divmod(codes, 2**26)[::-1])


def whole_path(old: Saved, settings: Settings, series: int) -> WholePath:
    if isinstance(errors := old["paths"], np.ndarray):  # format 2 kept only the errors
        unknown = {"series": np.full(len(errors), -1), "origin": np.full(len(errors), NEVER)}
        old = old | {"paths": {"errors": errors, **unknown}}
    whole = WholePath(settings, series)
    whole.restore(old)
    return whole


def take_over(pool: Pool, due: list[Open], errors: list[Array], counts: Array) -> Numbering:
    """File open sets, and errors given as their series, cutoffs, steps and values.

    `counts` (H,) are the scores that each step had. Returns how the cutoffs were numbered.
    """
    every = np.hstack(
        [np.zeros((2, 0), np.int64), *([sets.issued.cutoff, sets.series] for sets in due)]
    )
    sampled = every[:, every[1] < pool.settings.sampled]
    series, cutoff, step, error = errors
    pairs = np.unique(np.c_[[cutoff, series], sampled], axis=1)
    number_of = {pair: number for number, pair in enumerate(map(tuple, pairs.T.tolist()))}

    def numbers(cutoffs: Array, series: Array) -> Array:
        keys = zip(cutoffs.tolist(), series.tolist(), strict=True)
        return np.array([number_of.get(key, -1) for key in keys], np.int64)

    if number_of:
        pool.sample.count, every_number = len(number_of), np.arange(len(number_of))
        pool.past_errors.cutoffs.open(every_number, origin=pairs[0], series=pairs[1])
        held, rows = pool.past_errors.cutoffs.find(numbers(cutoff, series))
        pool.past_errors.cutoffs["error"][rows, step[held]] = error[held]
        if pool.distribution:
            pool.distribution.training_rows.open(every_number)
        if pool.scenarios:
            pool.scenarios.waiting.open(every_number)
            pool.scenarios.passed = len(number_of)
    for sets in due:
        pool.open_sets.file(sets.replace(number=numbers(sets.issued.cutoff, sets.series)))
    np.maximum.at(pool.sample.cutoffs, every[1], every[0])
    pool.sample.numbers = numbers(pool.sample.cutoffs, np.arange(len(pool.positions)))
    if isinstance(pool.scenarios, LearnedScenarios):
        pool.scenarios.dates.sums[:] = counts.min()
    pool.past_errors.count = counts.astype(np.int64)
    pool.past_errors.first_date[counts > 0] *= -1
    return numbers


def lean_on_plain(pool: Pool, series: Array, step: Array, error: Array) -> None:
    """Go on from the errors. The networks know little of the values, and must first do better."""
    assert pool.distribution
    start_plain(pool.distribution, series, step, error)
    behind = mixing.by_mix(1.0 * (mixing.SOURCE != mixing.PLAIN))
    pool.distribution.trust.regret += HEAD_START / pool.distribution.trust.eagerness * behind


def start_plain(distribution: ErrorDistribution, series: Array, step: Array, error: Array) -> None:
    """Start the plain candidate from the profiles, and from errors (n, d) where there are enough.

    Their steps count from 0. A recentred model kept them less their bias, so that is not read.
    """
    d, plain = distribution.dimensions, distribution.plain
    averages = np.nan_to_num(distribution.profiles.by_step)
    plain.steps[..., [BIAS, SIZE]] = averages[:, :, [MEAN_ERROR, MEAN_SIZE], av.MEAN]
    plain.steps[..., COUNT] = averages[:, :, MEAN_SIZE, av.COUNT]
    row = (series[:, None] * d + np.arange(d)).ravel()
    cells, cell, count = np.unique([row, step.repeat(d)], False, True, True, axis=1)
    cell = cell.ravel()
    surprise = error.ravel() - (np.bincount(cell, error.ravel()) / count)[cell]
    size = np.bincount(cell, np.abs(surprise)) / count
    enough = (count >= FEWEST_ERRORS) & (size > 0)
    plain.steps[*cells[:, enough], SIZE] = size[enough]
    plain.shape[np.unique(cells[0, enough])] /= FIRST_SHAPE_DATES  # real errors take its place
    for i in np.flatnonzero(enough[cell]):
        add_to_shape(plain.shape[row[i]], surprise[i] / size[cell[i]], 1 / plain.steps.shape[1])
