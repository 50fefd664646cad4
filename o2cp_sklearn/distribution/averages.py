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
    ERROR,
    RELATIVE_ERROR,
    FORECAST,
    DATE_ERROR,  # the mean size of the errors that aimed at one date
    NEAREST_ERROR,  # the one of them with the shortest step
    GAP,  # the forecast less each of the naive forecasts
) = range(14)
# The naive forecasts: the last value, the recent mean, that at the phase, and that plus OFF_PHASE.
N_NAIVE = 4
PULL = GAP + N_NAIVE  # the error in the direction of each gap
N_STREAMS = PULL + N_NAIVE

# What is averaged of a stream: |x|, x squared, x, x (to compare a forecast with), x (with no unit),
# its sign, or whether it is 0.
SIZE, SQUARE, SHIFT, LEVEL, RATIO, SIGN, ZERO = range(7)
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
    *_of(DATE_ERROR, SIZE, SLOW, MEDIUM, FAST),
    *_of(NEAREST_ERROR, SIZE, SLOW, FAST),
    *_of(NEAREST_ERROR, SHIFT, FAST, LAST),
]
BY_PHASE = [
    *_of(VALUE, LEVEL, LAST, 0.2),
    *_of(VALUE, ZERO, 0.1),
    *_of(CHANGE, SIZE, 0.15),
    *_of(SEASONAL_CHANGE, SIZE, 0.15),
    *_of(DATE_ERROR, SIZE, 0.15, 0.03),
    *_of(NEAREST_ERROR, SHIFT, 0.15),
]
BY_STEP = [
    *_of(LEAP, SIZE, SLOW, FAST),
    *_of(LEAP_OFF_PHASE, SIZE, SLOW),
    *_of(ERROR, SIZE, SLOW, FAST, LAST),
    *_of(ERROR, SQUARE, SLOW),
    *_of(ERROR, SHIFT, SLOW, FAST),
    *_of(ERROR, SIGN, SLOW),
    *_of(RELATIVE_ERROR, RATIO, 0.04),
    *_of(FORECAST, SIZE, SLOW),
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


def place(averages: list[Average], stream: int, kind: int) -> int:
    """Where the first such average stands in its list."""
    return [average[:2] for average in averages].index((stream, kind))


@compiled
def follow(averages: Array, part: tuple[int, int, int], streams: Array, rates: Array) -> None:
    """Move a `part` of the averages. NaN is skipped. Each is a plain mean until 1 / rate values."""
    base, first, stop = part
    for a in range(first, stop):
        x, kind, own = streams[STREAM[a]], KIND[a], a - base
        if np.isnan(x):
            continue
        if kind == SIZE:
            x = abs(x)
        elif kind == SQUARE:
            x = x * x
        elif kind == SIGN:
            x = np.sign(x)
        elif kind == ZERO:
            x = 1.0 if x == 0 else 0.0
        averages[own, COUNT] += 1
        rate = max(rates[a], 1 / averages[own, COUNT])
        averages[own, MEAN] = x if rate == 1 else (1 - rate) * averages[own, MEAN] + rate * x
