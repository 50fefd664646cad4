"""Which running averages are kept of a series. Each is one input of the network."""

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled

# What a new value or error tells.
(
    VALUE,
    CHANGE,  # since the last value
    SEASONAL_CHANGE,  # since the last value at this phase of the season
    RELATIVE_CHANGE,
    OFF_LEVEL,  # the value less the slow level
    OFF_PHASE,  # the value less the level at its phase
    LEAP,  # the change over as many rows as the step
    LEAP_OFF_PHASE,  # the same of OFF_PHASE
    GROWTH,  # SEASONAL_CHANGE over the mean of its two values
    INDEX,  # the value over the mean of the last season
    ADJUSTED,  # the value over the usual INDEX at its phase
    OFF_LAST,  # ADJUSTED less each of its four averages, as they stood before
    OFF_FAST,
    OFF_MEDIUM,
    OFF_SLOW,
    ERROR,
    RELATIVE_ERROR,
    FORECAST,
    OWN_ERROR,  # ERROR over the width of the 90% interval that the model gave with it
    CAME_TRUE,  # where that width announced a hard date: how far ERROR bore it out, from 0 to 1
    DATE_ERROR,  # the mean size of the errors that aimed at one date
    NEAREST_ERROR,  # the one of them with the shortest step
    CALM,  # the dates since DATE_ERROR was a shock, in tens
    LULL,  # the same since it was anywhere near its slow average
    GAP,  # the forecast less each of the naive forecasts
) = range(25)
# The naive forecasts: the last value, the recent mean, that at the phase, and that plus OFF_PHASE.
N_NAIVE = 4
PULL = GAP + N_NAIVE  # the error in the direction of each gap
N_STREAMS = PULL + N_NAIVE

# What is averaged of a stream x. CAPPED and TYPICAL are sizes that soon forget a shock, however
# large it was. They skip zeros, so that they are still right when a flat series starts to move.
(
    SIZE,  # |x|
    SQUARE,
    CAPPED,  # |x|, but no more than LARGEST_RISE times the average
    TYPICAL,  # the logarithm of |x|, which gives a geometric mean. A near hit has a bounded pull.
    SHIFT,  # x
    LEVEL,  # x, to compare a forecast with
    RATIO,  # x, which has no unit
    SIGN,
    ZERO,  # whether x is 0
) = range(9)
LARGEST_RISE, LARGEST_FALL = 3.0, 8.0
FIRST_VALUES = 4  # which are taken as they come
SLOW, MEDIUM, FAST, LAST = 0.02, 0.08, 0.25, 1.0

Average = tuple[int, int, float]  # stream, kind and rate


def _of(stream: int, kind: int, *rates: float) -> list[Average]:
    return [(stream, kind, rate) for rate in rates]


OVERALL = [
    *_of(VALUE, LEVEL, LAST, 0.125, SLOW),
    *_of(VALUE, ZERO, SLOW),
    *_of(CHANGE, SIZE, SLOW, FAST, LAST),
    *_of(CHANGE, SQUARE, SLOW),
    *_of(CHANGE, SHIFT, SLOW, FAST),
    *_of(CHANGE, ZERO, SLOW),
    *_of(RELATIVE_CHANGE, RATIO, SLOW),
    *_of(SEASONAL_CHANGE, SIZE, SLOW, FAST),
    *_of(SEASONAL_CHANGE, SHIFT, MEDIUM, LAST),
    *_of(OFF_LEVEL, SIZE, SLOW),
    *_of(OFF_LEVEL, SIGN, SLOW),
    *_of(OFF_PHASE, SIZE, SLOW),
    *_of(OFF_PHASE, SHIFT, FAST, LAST),
    *_of(CHANGE, CAPPED, 0.04),
    *_of(SEASONAL_CHANGE, CAPPED, 0.04),
    *_of(GROWTH, RATIO, 0.01, 0.1),
    *_of(ADJUSTED, LEVEL, LAST, 0.45, 0.15, 0.04),
    *((stream, CAPPED, 0.04) for stream in range(OFF_LAST, OFF_SLOW + 1)),
    *_of(DATE_ERROR, SIZE, SLOW, MEDIUM, FAST),
    *_of(DATE_ERROR, CAPPED, 0.03),
    *_of(DATE_ERROR, TYPICAL, MEDIUM, FAST),
    *_of(CALM, RATIO, LAST, 0.01),
    *_of(LULL, RATIO, LAST, 0.002),
    *_of(NEAREST_ERROR, SIZE, SLOW, FAST),
    *_of(NEAREST_ERROR, SHIFT, FAST, LAST),
]
BY_PHASE = [
    *_of(VALUE, LEVEL, LAST, 0.2),
    *_of(VALUE, ZERO, 0.1),
    *_of(CHANGE, SIZE, 0.15),
    *_of(SEASONAL_CHANGE, SIZE, 0.15),
    *_of(INDEX, RATIO, 0.2),
    *_of(DATE_ERROR, SIZE, 0.15, 0.03),
    *_of(DATE_ERROR, CAPPED, 0.15),
    *_of(NEAREST_ERROR, SHIFT, 0.15),
]
BY_STEP = [
    *_of(LEAP, SIZE, SLOW, FAST),
    *_of(LEAP_OFF_PHASE, SIZE, SLOW),
    *_of(ERROR, SIZE, SLOW, FAST, LAST),
    *_of(ERROR, SQUARE, SLOW),
    *_of(ERROR, CAPPED, 0.04),
    *_of(ERROR, SHIFT, SLOW, FAST),
    *_of(ERROR, SIGN, SLOW),
    *_of(RELATIVE_ERROR, RATIO, 0.04),
    *_of(FORECAST, SIZE, SLOW),
    *_of(OWN_ERROR, CAPPED, SLOW),
    *_of(CAME_TRUE, RATIO, 0.125),
    *((GAP + k, SIZE, 0.01) for k in range(N_NAIVE)),
    *((PULL + k, SHIFT, 0.01) for k in range(N_NAIVE)),
]
AVERAGES = OVERALL + BY_PHASE + BY_STEP
STREAM, KIND, RATE = map(np.array, zip(*AVERAGES, strict=True))
# A track may last a few dozen rows, so a vector's slow averages of errors span many more.
VECTOR_RATE = np.where((STREAM >= ERROR) & (RATE == SLOW), SLOW / 20, RATE)

# Each list starts at such a place in AVERAGES, with the averages of values. Those of errors follow.
PHASE, STEP, END = len(OVERALL), len(OVERALL) + len(BY_PHASE), len(AVERAGES)
OVERALL_ERRORS, PHASE_ERRORS, STEP_ERRORS = (
    first + int((STREAM[first:] >= ERROR).argmax()) for first in (0, PHASE, STEP)
)
# The parts that `follow` moves: where the list starts, where the part does, and where it stops.
VALUES_OVERALL, ERRORS_OVERALL = (0, 0, OVERALL_ERRORS), (0, OVERALL_ERRORS, PHASE)
VALUES_BY_PHASE, ERRORS_BY_PHASE = (PHASE, PHASE, PHASE_ERRORS), (PHASE, PHASE_ERRORS, STEP)
VALUES_BY_STEP, ERRORS_BY_STEP = (STEP, STEP, STEP_ERRORS), (STEP, STEP_ERRORS, END)
MEAN, COUNT = range(2)

# A shock is so many times the ordinary size. It would stay for years in the slow averages, and in
# those of a phase, so they are shielded from it. Only the errors' overall size shows it in full.
SHOCK = 4.0
OF_A_PHASE = (np.arange(END) >= PHASE) & (np.arange(END) < STEP)
COUNTS_DATES = np.isin(STREAM, (CALM, LULL))
SHIELDED = np.where(OF_A_PHASE, RATE < LAST, (RATE < 0.125) & (STREAM != DATE_ERROR))
SHIELDED &= np.isin(KIND, (SIZE, SQUARE, SHIFT, LEVEL, RATIO)) & ~COUNTS_DATES
# Once errors have shrunk for good, the averages are out of date. They then count for so few values.
OUTDATED_COUNT = 7.0


def place(averages: list[Average], stream: int, kind: int) -> int:
    """Where the first such average stands in its list."""
    return [average[:2] for average in averages].index((stream, kind))


@compiled
def follow(
    averages: Array,
    part: tuple[int, int, int],
    streams: Array,
    rates: Array,
    ordinary: float,
    surprise: float,
) -> None:
    """Move a `part` of the averages. NaN is skipped. Each is a plain mean until 1 / rate values.

    A row whose `surprise` is a shock beside the `ordinary` size weighs less in the shielded ones.
    """
    base, first, stop = part
    weight = SHOCK * ordinary / abs(surprise) if abs(surprise) > SHOCK * ordinary else 1.0
    for a in range(first, stop):
        x, kind, own = streams[STREAM[a]], KIND[a], a - base
        if np.isnan(x) or (x == 0 and kind in (CAPPED, TYPICAL)):
            continue
        mean, count = averages[own, MEAN], averages[own, COUNT] + 1
        if kind < SHIFT:
            x = x * x if kind == SQUARE else abs(x)
        elif kind == SIGN:
            x = np.sign(x)
        elif kind == ZERO:
            x = 1.0 if x == 0 else 0.0

        rate = max(rates[a], 1 / count)
        if rate == 1:
            mean = x
        elif kind == TYPICAL:
            mean *= max(x / mean, 1 / LARGEST_FALL) ** rate
        else:
            if kind == CAPPED and count > FIRST_VALUES:
                x = min(x, LARGEST_RISE * mean)
            elif SHIELDED[a] and kind == SIZE:
                x = min(x, SHOCK * max(mean, ordinary))
            elif SHIELDED[a] and kind == SQUARE:
                x = min(x, SHOCK**2 * max(mean, ordinary**2))
            elif SHIELDED[a]:
                rate *= weight
            mean = (1 - rate) * mean + rate * x
        averages[own, MEAN], averages[own, COUNT] = mean, count


@compiled
def outdate(averages: Array, base: int) -> None:
    """Let a list of averages, which starts at `base`, forget quickly, and then settle anew."""
    for own in range(len(averages)):
        if not COUNTS_DATES[base + own]:
            # A square has twice as far to fall, in the logarithm.
            most = OUTDATED_COUNT / 2 if KIND[base + own] == SQUARE else OUTDATED_COUNT
            averages[own, COUNT] = min(averages[own, COUNT], most)


@compiled
def ordinary_size(averages: Array, capped: int) -> float:
    """The average at the place `capped`. With few values, nothing can be called a shock yet."""
    return averages[capped, MEAN] if averages[capped, COUNT] > FIRST_VALUES else np.inf
