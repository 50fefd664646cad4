"""Compiled loops that judge totals and bands, and learn from their outcomes."""

import numpy as np

from ..common.arrays import TINY, Array
from ..common.compiling import compiled
from .means import add_outcome
from .open_paths import (
    BAND,
    BAND_UNIT,
    CENTER,
    CUTOFF,
    DEVIATION,
    DONE,
    FIRST,
    GAP,
    HALF,
    KIND,
    LAST,
    LENGTH,
    MEAN,
    MIDDLE,
    NOISE,
    ROUGH_MEAN,
    TOTAL,
    UNIT,
    Y,
)
from .totals import OFFSET, PRODUCTS, SCALE, SQUARES, Z, describe_totals, weight_in_pool

USUAL_RATE = 0.01  # at which a series' own summaries fade, per cutoff
SALES_RATE = 0.05  # and the sizes of its sales, per sale
SMALLEST_UNIT = 1e6 * TINY  # a series that has never moved has no scale to pay back on
LARGEST_Z = 3.0  # of an error, in the sums for persistence


@compiled
def fill_in(
    rows: Array,
    heads: Array,
    steps: Array,
    date: int,
    series: Array,
    step: Array,
    y: Array,
    center: Array,
    closed: Array,
) -> int:
    """Note outcomes. List each total that is now whole: series, row, step, cutoff, and steps."""
    count = 0
    for i in range(len(series)):
        row = rows[series[i], (date - step[i]) % rows.shape[1]]
        if row < 0 or heads[row, CUTOFF] != date - step[i]:
            continue
        head = heads[row]
        steps[row, Y, step[i] - 1], steps[row, CENTER, step[i] - 1] = y[i], center[i]
        while head[DONE] < head[LENGTH] and not np.isnan(steps[row, Y, head[DONE]]):
            head[DONE] += 1
            entry = series[i], row, head[DONE], head[CUTOFF], head[LENGTH]
            for j in range(5):
                closed[count, j] = entry[j]
            count += 1
        if head[DONE] == head[LENGTH]:
            rows[series[i], head[CUTOFF] % rows.shape[1]], head[LENGTH] = -1, 0
    return count


@compiled
def score(steps: Array, links: Array, closed: Array, totals: Array, scores: Array) -> None:
    """Fill `scores` (n, 2) for the totals that are `closed`, and for their bands if they end."""
    horizon = steps.shape[2]
    for i in range(len(closed)):
        own, n = steps[closed[i, 1]], closed[i, 2]
        describe_totals(own, links[closed[i, 1]], n, totals)
        offset, scale = totals[OFFSET, n - 1], totals[SCALE, n - 1]
        scores[i] = np.nan
        if not scale > SMALLEST_UNIT:
            continue
        summed = worst = 0.0
        for h in range(n):
            error = own[Y, h] - own[CENTER, h]
            summed += error
            worst = max(worst, abs(error - own[MIDDLE, h]) / own[BAND_UNIT, h])
        scores[i, TOTAL] = (summed - offset) / scale
        if n == horizon:
            scores[i, BAND] = worst


@compiled
def judge(
    steps: Array,
    reach: Array,
    closed: Array,
    sized: Array,
    support: Array,
    alpha: Array,
    excess: Array,
    hits: Array,
) -> None:
    """Fill `hits` (n, 2, levels) as shown, and give feedback on those that are `sized`."""
    upper = alpha.shape[1] - 1 - steps.shape[2]
    for i in range(len(closed)):
        series, row, n = closed[i, 0], closed[i, 1], closed[i, 2]
        last = n == closed[i, 4]
        own, far, h = steps[row], reach[row], n - 1
        y = center = 0.0
        for j in range(n):
            y, center = y + own[Y, j], center + own[CENTER, j]
        for s in range(len(alpha)):
            if np.isnan(far[TOTAL, 0, s, h]):  # it was never shown
                continue
            below = y < min(center - far[TOTAL, 0, s, h], n * support[1])
            above = y > max(center + far[TOTAL, 1, s, h], n * support[0])
            inside = True
            for j in range(n * last):
                inside &= own[Y, j] >= min(own[CENTER, j] - far[BAND, 0, s, j], support[1])
                inside &= own[Y, j] <= max(own[CENTER, j] + far[BAND, 1, s, j], support[0])
            hits[i, TOTAL, s], hits[i, BAND, s] = not (below or above), inside
            if sized[i] and upper:
                excess[series, s, h] += below - alpha[s, h]
                excess[series, s, upper + h] += above - alpha[s, h]
            elif sized[i]:
                excess[series, s, h] += (below or above) - alpha[s, h]
            if sized[i] and last:
                excess[series, s, -1] += (not inside) - alpha[s, -1]


@compiled
def summarise(
    steps: Array,
    ends: Array,
    links: Array,
    closed: Array,
    usual: Array,
    sales: Array,
    link_sums: Array,
    pool_sums: Array,
    mean_sums: Array,
) -> None:
    """Add the newest step of each total that is `closed` to its series' sums, and to the pool's."""
    for i in range(len(closed)):
        series, row, n, length = closed[i, 0], closed[i, 1], closed[i, 2], closed[i, 4]
        own = steps[row]
        for end in (FIRST, LAST):
            note = ends[row, end]
            if n - 1 == end * (steps.shape[2] - 1) and note[NOISE] > SMALLEST_UNIT:
                error = own[Y, n - 1] - own[CENTER, n - 1] - note[ROUGH_MEAN]
                sums = mean_sums[end, int(note[KIND])]
                add_outcome(sums, note[DEVIATION], note[GAP], error, note[NOISE])
        if n == 1 and own[Y, 0] > 0:
            for power in range(3):
                sales[series, power] += own[Y, 0] ** power - SALES_RATE * sales[series, power]
        if n > 1 and min(own[UNIT, n - 2], own[UNIT, n - 1]) > SMALLEST_UNIT:
            weight = 1 / (length - 1)  # so that each path counts once
            before, now = _in_deviations(own, n - 2), _in_deviations(own, n - 1)
            for term, new in ((SQUARES, (before**2 + now**2) / 2), (PRODUCTS, before * now)):
                link_sums[series, term] += weight * (new - USUAL_RATE * link_sums[series, term])
                pool_sums[term] += weight_in_pool(links[row]) * weight * new
        if n == length:
            for h in range(n):
                mean = usual[series, :, h]
                mean[1] += 1  # the first intervals are the least informed, so they soon fade
                mean[0] += max(4 / (mean[1] + 3), USUAL_RATE) * (own[HALF, h] - mean[0])


@compiled
def _in_deviations(own: Array, h: int) -> float:
    z = Z * (own[Y, h] - own[CENTER, h] - own[MEAN, h]) / own[UNIT, h]
    return min(max(z, -LARGEST_Z), LARGEST_Z)
