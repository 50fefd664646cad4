"""Compiled loops that issue totals and bands."""

import numpy as np

from ..common.arrays import TINY, Array
from ..common.compiling import compiled
from .means import INTERMITTENT, correction, gap_to, noise_of
from .open_paths import (
    BAND,
    BAND_UNIT,
    CENTER,
    DEVIATION,
    FIRST,
    GAP,
    HALF,
    KIND,
    LAST,
    MEAN,
    MIDDLE,
    NOISE,
    ROUGH_MEAN,
    TOTAL,
    UNIT,
)
from .own import UNSHIFTED, Grid, moments, move_to, read_quantiles
from .totals import (
    OFFSET,
    SCALE,
    Z,
    describe_totals,
    deviation_of_sales,
    lean_of_sales,
    moving_as_one,
)

# A total's unit is today's spread, with a share of the usual one as its floor. A band is decided
# by its worst step, so its unit is mostly the usual one.
TOTAL_USUAL, BAND_USUAL = 0.2, 0.6
SMALLEST_SPREAD = 0.5  # of a steady set's interval, over a normal's with the same deviation


@compiled
def measure(
    grid: Grid,
    forecast: Array,
    center: Array,
    shape: Array,
    reach: Array,
    support: Array,
    usual: Array,
    sales: Array,
    mean_sums: Array,
    links: Array,
    values: Array,
    steps: Array,
    ends: Array,
) -> None:
    """Describe each step of n cutoffs by its own distribution. `values` is room to work in."""
    horizon = center.shape[1]
    for i in range(len(center)):
        own, has_sold = steps[i], sales[i, 0] > 0
        for h in range(horizon):
            below, above, at = reach[i, 0, :, h], reach[i, 1, :, h], center[i, h]
            own[:, h] = np.nan
            own[CENTER, h], own[HALF, h] = at, below[-1] + above[-1]
            if not np.isfinite(own[HALF, h]):
                continue
            limits = support[i, h, 0] - at, support[i, h, 1] - at
            read_quantiles(grid, shape[i, h], below, above, limits, values)
            rough, deviation = moments(grid, values, UNSHIFTED)
            median = at + values[len(values) // 2]
            kind, gap = gap_to(forecast[i, h], median, at + rough, deviation)
            for end in (FIRST, LAST):
                if h == end * (horizon - 1):
                    note, typical = ends[i, end], usual[i, 0, h] / Z
                    note[KIND], note[ROUGH_MEAN] = kind, rough
                    note[DEVIATION], note[GAP] = deviation, gap
                    note[NOISE] = noise_of(gap, typical if typical > 0 else deviation, has_sold)
            # What was learned at the two ends serves the steps between them.
            near = correction(mean_sums[FIRST, kind], deviation, gap)
            far = correction(mean_sums[LAST, kind], deviation, gap)
            mean = rough + near + (far - near) * h / max(horizon - 1, 1)
            mean, deviation = moments(grid, values, move_to(grid, values, mean, limits[1]))

            # The interval of a slow seller may be the point 0, though its total is far from that.
            low, high = values[len(values) - 1 - grid.upper], values[grid.upper]
            middle, half = (low + high) / 2, (high - low) / 2
            if kind == INTERMITTENT:
                deviation = deviation_of_sales(sales[i], usual[i, 1, 0], at + mean, deviation)
                lean = (1 - moving_as_one(links[i])) * lean_of_sales(at + mean, deviation)
                middle, half = mean + lean, Z * deviation
            half = max(half, SMALLEST_SPREAD * Z * deviation)
            own[MEAN, h], own[MIDDLE, h] = mean, middle
            typical = usual[i, 0, h] if usual[i, 0, h] > 0 else half
            own[HALF, h] = half
            own[UNIT, h] = max(half, TOTAL_USUAL * typical, TINY)
            own[BAND_UNIT, h] = max(half + BAND_USUAL * (typical - half), TINY)


@compiled
def place(
    threshold: Array,
    step_reach: Array,
    steps: Array,
    links: Array,
    totals: Array,
    reach: Array,
    length: Array,
) -> None:
    """Turn nested thresholds (n, levels, columns) into the reach of totals and bands."""
    horizon = steps.shape[2]
    upper = threshold.shape[2] - 1 - horizon  # the first column of the upper tail
    for i in range(len(steps)):
        own, count = steps[i], 0
        while count < horizon and np.isfinite(own[HALF, count]):
            count += 1
        length[i] = count
        describe_totals(own, links[i], count, totals)

        for h in range(count):
            offset, scale = totals[OFFSET, h], totals[SCALE, h]
            lowest, highest = -np.inf, np.inf  # of the wider total, in scores
            for s in range(threshold.shape[1] - 1, -1, -1):
                low, high = -threshold[i, s, h], threshold[i, s, upper + h]
                if low > high:  # bounds that cross are shown as a point, inside the wider ones
                    low = high = (low + high) / 2
                lowest, highest = min(max(low, lowest), highest), max(min(high, highest), lowest)
                reach[i, TOTAL, 0, s, h] = -offset - lowest * scale
                reach[i, TOTAL, 1, s, h] = offset + highest * scale

                unit, band = own[BAND_UNIT, h], max(threshold[i, s, -1], 0.0)
                for side, sign in enumerate((-1, 1)):
                    error = own[MIDDLE, h] + sign * band * unit
                    reach[i, BAND, side, s, h] = max(sign * error, step_reach[i, side, s, h])
                    if h == 0:  # the total of one step is that step
                        reach[i, TOTAL, side, s, h] = step_reach[i, side, s, h]

        # A total or a band needs a finite interval at each step up to its own.
        instead = 0.0
        for h in range(count, horizon):
            instead += np.nan if np.isnan(own[HALF, h]) else np.inf
            reach[i, :, :, :, h] = instead


@compiled
def hold_parts(
    center: Array, step_reach: Array, length: Array, gives_way: Array, reach: Array
) -> None:
    """Lift the totals of values that cannot be negative to the total before, and to their step.

    That could keep a lower bound missing for ever, so it is left where it `gives_way`
    (n, levels, H).
    """
    for i in range(len(center)):
        total, earlier = reach[i, TOTAL], 0.0  # the sum of the centres before this step
        for h in range(1, length[i]):
            earlier += center[i, h - 1]
            lifted = True
            for s in range(total.shape[1]):
                floor = max(total[1, s, h - 1] - center[i, h], step_reach[i, 1, s, h] - earlier)
                total[1, s, h] = max(total[1, s, h], floor)
                lifted &= not gives_way[i, s, h]  # the wider levels follow, and so stay nested
                if lifted:
                    most = min(total[0, s, h - 1] + center[i, h], step_reach[i, 0, s, h] + earlier)
                    total[0, s, h] = min(total[0, s, h], most)
