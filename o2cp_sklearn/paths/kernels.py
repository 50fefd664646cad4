"""Compiled loops that issue and judge totals and bands."""

import numpy as np

from ..common.arrays import TINY, Array
from ..common.compiling import compiled
from .open_paths import BAND, BAND_UNIT, CENTER, CUTOFF, DONE, HALF, LENGTH, MIDDLE, TOTAL, UNIT, Y

USUAL_RATE = 0.01
# A total's unit is today's interval, with a share of the usual one as its floor. A band is decided
# by its worst step, so its unit is mostly the usual one.
TOTAL_USUAL, BAND_USUAL = 0.2, 0.6


@compiled
def measure(steps: Array, usual: Array, stretch: float, out: Array) -> None:
    """Take the units of n cutoffs from their intervals at one level, `steps` (n, 2, H)."""
    for i in range(len(steps)):
        for h in range(steps.shape[2]):
            half = stretch * (steps[i, 0, h] + steps[i, 1, h]) / 2
            typical = usual[i, 0, h] if usual[i, 0, h] > 0 else half
            out[i, Y, h], out[i, MIDDLE, h] = np.nan, (steps[i, 1, h] - steps[i, 0, h]) / 2
            out[i, HALF, h], out[i, UNIT, h] = (half, max(half, TOTAL_USUAL * typical, TINY))
            out[i, BAND_UNIT, h] = max(half + BAND_USUAL * (typical - half), TINY)


@compiled
def place(
    threshold: Array,
    center: Array,
    steps: Array,
    own: Array,
    reach: Array,
    empty: Array,
    length: Array,
) -> None:
    """Turn nested thresholds (n, levels, columns) into the reach of totals and bands."""
    horizon = center.shape[1]
    upper = threshold.shape[2] - 1 - horizon  # the first column of the upper tail
    for i in range(len(center)):
        unit = middle = instead = 0.0
        for h in range(horizon):
            own[i, CENTER, h] = center[i, h]
            if instead != 0 or not np.isfinite(own[i, HALF, h]):
                # A set needs a finite interval at each step up to its own.
                instead += np.nan if np.isnan(own[i, HALF, h]) else np.inf
                reach[i, :, :, :, h] = instead
                continue
            unit, middle, length[i] = unit + own[i, UNIT, h], middle + own[i, MIDDLE, h], h + 1
            point = 0.0  # where an empty total is shown: inside the wider ones
            for s in range(threshold.shape[1] - 1, -1, -1):
                down, up, band = threshold[i, s, h], threshold[i, s, upper + h], threshold[i, s, -1]
                empty[i, TOTAL, s, h], empty[i, BAND, s, h] = down + up < 0, band < 0
                if down + up < 0:
                    down, up = -point, point
                point = min(max(point, -down), up)
                reach[i, TOTAL, 0, s, h] = down * unit - middle
                reach[i, TOTAL, 1, s, h] = up * unit + middle
                for side in range(2):
                    far = band * own[i, BAND_UNIT, h] + (2 * side - 1) * own[i, MIDDLE, h]
                    reach[i, BAND, side, s, h] = max(far, steps[i, side, s, h])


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
    """Note outcomes. List each total that is now whole: series, row, step, cutoff, and if last."""
    count = 0
    for i in range(len(series)):
        row = rows[series[i], (date - step[i]) % rows.shape[1]]
        if row < 0 or heads[row, CUTOFF] != date - step[i]:
            continue
        head = heads[row]
        steps[row, Y, step[i] - 1], steps[row, CENTER, step[i] - 1] = y[i], center[i]
        while head[DONE] < head[LENGTH] and not np.isnan(steps[row, Y, head[DONE]]):
            head[DONE] += 1
            entry = series[i], row, head[DONE], head[CUTOFF], np.int64(head[DONE] == head[LENGTH])
            for j in range(5):
                closed[count, j] = entry[j]
            count += 1
        if head[DONE] == head[LENGTH]:
            rows[series[i], head[CUTOFF] % rows.shape[1]], head[LENGTH] = -1, 0
    return count


@compiled
def judge(
    steps: Array,
    reach: Array,
    empty: Array,
    closed: Array,
    support: Array,
    alpha: Array,
    excess: Array,
    usual: Array,
    scores: Array,
    hits: Array,
) -> None:
    """Give feedback on `closed`. Fills `scores` (n, 2), and `hits` (n, 2, levels) as shown."""
    horizon = steps.shape[2]
    upper = alpha.shape[1] - 1 - horizon
    for i in range(len(closed)):
        series, row, n, last = closed[i, 0], closed[i, 1], closed[i, 2], closed[i, 4]
        own, far, h = steps[row], reach[row], n - 1
        y = center = unit = middle = worst = 0.0
        for j in range(n):
            y, center = y + own[Y, j], center + own[CENTER, j]
            unit, middle = unit + own[UNIT, j], middle + own[MIDDLE, j]
            worst = max(worst, abs(own[Y, j] - own[CENTER, j] - own[MIDDLE, j]) / own[BAND_UNIT, j])
        sized = unit > 1e6 * TINY  # a series that has never moved has no scale to pay back on
        scores[i, TOTAL] = (y - center - middle) / unit if sized else np.nan
        scores[i, BAND] = worst if sized and n == horizon else np.nan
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
            # As for a step, an empty set counts as a miss even where the outcome lands on it.
            void = empty[row, TOTAL, s, h]
            if sized and upper:
                excess[series, s, h] += (below or (void and not above)) - alpha[s, h]
                excess[series, s, upper + h] += (above or (void and not below)) - alpha[s, h]
            elif sized:
                excess[series, s, h] += (below or above or void) - alpha[s, h]
            if sized and last:
                excess[series, s, -1] += (empty[row, BAND, s, 0] or not inside) - alpha[s, -1]
        for j in range(n * last):
            mean = usual[series, :, j]
            mean[1] += 1  # the first intervals are the least informed, so they soon fade
            mean[0] += max(4 / (mean[1] + 3), USUAL_RATE) * (own[HALF, j] - mean[0])
