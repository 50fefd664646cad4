"""The network's inputs for each series, cutoff and step, divided by the series' usual error."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.stretch import Stretch
from . import averages as av
from . import profiles as pr
from .averages import BY_PHASE, BY_STEP, COUNT, END, MEAN, OVERALL, PHASE, STEP, place
from .profiles import Profiles, add_errors, add_values, less

# Inputs are whole multiples of this, so that tuning has no rounding to amplify.
RESOLUTION = 1 / 1024
LARGEST = 1000.0
BYTE_STEP = 64  # of those multiples, where an input is kept in one byte

CHANGE, SEASONAL_CHANGE, DATE_ERROR = (
    place(OVERALL, stream, av.SIZE) for stream in (av.CHANGE, av.SEASONAL_CHANGE, av.DATE_ERROR)
)
LEAP, ERROR, GAP = (STEP + place(BY_STEP, each, av.SIZE) for each in (av.LEAP, av.ERROR, av.GAP))
PULL = STEP + place(BY_STEP, av.PULL, av.SHIFT)
OFF_PHASE = place(OVERALL, av.OFF_PHASE, av.SHIFT) + 1
RELATIVE_CHANGE = place(OVERALL, av.RELATIVE_CHANGE, av.RATIO)
RELATIVE_ERROR = STEP + place(BY_STEP, av.RELATIVE_ERROR, av.RATIO)
DRIFT, SEASONAL_DRIFT = (place(OVERALL, each, av.SHIFT) for each in (av.CHANGE, av.SEASONAL_CHANGE))
PHASE_CHANGE = place(BY_PHASE, av.CHANGE, av.SIZE)
GROWTH, OFF_LAST = place(OVERALL, av.GROWTH, av.RATIO), place(OVERALL, av.OFF_LAST, av.CAPPED)
CAPPED_CHANGE, NO_CHANGE = place(OVERALL, av.CHANGE, av.CAPPED), place(OVERALL, av.CHANGE, av.ZERO)
CAPPED_ERROR = STEP + pr.CAPPED_ERROR
OWN_ERROR = STEP + pr.OWN_ERROR
CAME_TRUE = STEP + place(BY_STEP, av.CAME_TRUE, av.RATIO)
CREDIBLE = 0.5  # a model whose mean CAME_TRUE reaches this is believed in full
NORMAL_OWN_ERROR = 0.2425  # a normal's mean size, over the width of its 90% interval
CAPPED_AT_PHASE = PHASE + place(BY_PHASE, av.DATE_ERROR, av.CAPPED)
TYPICAL_OF_LATE = place(OVERALL, av.DATE_ERROR, av.TYPICAL) + 1
MOST_OVER_ORDINARY = 4.0  # how far a past shock can hold the unit above the ordinary errors
# Shocks count as recurring if the mean time since the last one is below this, in tens of dates.
RECURRING = 1.0
# The averages whose counts say how much has been seen.
COUNTED = np.array([CHANGE, DATE_ERROR, ERROR, PHASE + PHASE_CHANGE + 1, PHASE + PHASE_CHANGE + 2])

# The averages are followed by sizes, shifts and ratios, which `_describe` works out.
SHIFTS = END + av.N_NAIVE + 9
RATIOS = SHIFTS + av.N_NAIVE + 12
N_FEATURES = RATIOS + av.N_NAIVE + len(COUNTED) + 6
KIND = np.r_[
    av.KIND, np.repeat([av.SIZE, av.SHIFT, av.RATIO], np.diff([END, SHIFTS, RATIOS, N_FEATURES]))
]
# Each input is asinh(GAIN x) less CENTER. That is about the logarithm of a size, and 0 at the unit.
HAS_UNIT, IS_SIZE = KIND < av.RATIO, KIND < av.SHIFT
GAIN = np.where(IS_SIZE, 10.0, np.where(HAS_UNIT, 1.0, 3.0))
CENTER = np.rint(IS_SIZE * np.arcsinh(GAIN) / RESOLUTION).astype(np.int16)
# asinh by the leading bits of a float32, from 2^-12 to 2^14. It is twice as fast as the logarithm.
DROPPED_BITS, FIRST_ENTRY = 13, (127 - 12) << 10
ENTRIES = (np.arange(FIRST_ENTRY, (127 + 14) << 10, dtype=np.int32) << DROPPED_BITS).view(
    np.float32
)
ASINH = np.rint(np.arcsinh(ENTRIES, dtype=float) / RESOLUTION).astype(np.int16)
# The inputs that are of the values and forecasts, and not of the errors or the model's quantiles.
OF_VALUES = HAS_UNIT.copy()
OF_VALUES[:END] &= ~np.isin(av.STREAM, range(av.ERROR, av.GAP)) & (av.STREAM < av.PULL)
OF_VALUES[:END] |= av.STREAM == av.FORECAST
# Of those that `_describe` works out, these are left out:
OF_VALUES[END + av.N_NAIVE + 2] = False  # the error that is usual for a forecast of this size
OF_VALUES[SHIFTS - 1] = False  # the model's own width
OF_VALUES[SHIFTS : SHIFTS + av.N_NAIVE] = False  # the error that each gap has brought so far
OF_VALUES[RATIOS - 2 : RATIOS] = False  # the model's own median and skew
LARGEST_CHANGE = 15.0  # in units. The corpus has few series that swing by more.
ZEROS = place(OVERALL, av.VALUE, av.ZERO)
# Series are of one kind if they agree in these classes: of relative change, and of share of zeros.
CHANGE_EDGES, ZERO_EDGES = (
    np.arcsinh(3 * np.array(edges)) / RESOLUTION for edges in ([0.03, 0.08, 0.2], [0.2, 0.7])
)
FIRST_WITH_ZEROS = len(CHANGE_EDGES) + 1  # of the kinds

# The inputs that describe a vector. Given all of them, tuning learns single tracks by heart.
VECTOR_AVERAGES = {(av.VALUE, av.LEVEL), (av.CHANGE, av.SHIFT), (av.NEAREST_ERROR, av.SHIFT)} | {
    (stream, av.SIZE) for stream in (av.ERROR, av.DATE_ERROR, av.NEAREST_ERROR, av.FORECAST)
}
FORECAST_SIZE, FIRST_COUNT, LOG_STEP = END + av.N_NAIVE, RATIOS + av.N_NAIVE, N_FEATURES - 1
OF_VECTORS = np.isin(
    np.arange(N_FEATURES),
    [i for i, average in enumerate(av.AVERAGES) if average[:2] in VECTOR_AVERAGES]
    + [FORECAST_SIZE, FIRST_COUNT, FIRST_COUNT + 1, LOG_STEP],
)


class Description(NamedTuple):
    features: Array  # (m, d, H, N_FEATURES)
    unit: Array  # (m, d, H) NaN with one value and no error; 0 while nothing has ever differed
    own_stretch: Array  # (m, d, H) by how much the model's own intervals have been too narrow
    changes: Array  # (m, d) how many changes, or else dates with errors, the series has shown
    moved: Array  # (m, d) whether it has ever changed


def kind_of(features: Array) -> Array:
    """Class cutoffs (..., H, N_FEATURES) from 0, the smoothest series, to 5, those mostly zero."""
    change = CHANGE_EDGES.searchsorted(features[..., RELATIVE_CHANGE].max(axis=-1))
    zeros = ZERO_EDGES.searchsorted(features[..., ZEROS].max(axis=-1))
    return np.where(zeros > 0, len(CHANGE_EDGES) + zeros, change)


def hardness(features: Array) -> Array:
    """For cutoffs (..., H, N_FEATURES), from 0 to 1 as the model announces 2 to 4 usual errors."""
    log_ratio = RESOLUTION * (features[..., OWN_ERROR] - features[..., CAPPED_ERROR]).max(axis=-1)
    return np.clip(log_ratio / np.log(2) - 1, 0, 1)


def in_one_byte(features: Array) -> Array:
    """In steps of `BYTE_STEP`, which is about 6% of a size."""
    return ((features + BYTE_STEP // 2) // BYTE_STEP).clip(-128, 127).astype(np.int8)


def describe_stretch(
    profiles: Profiles, stretch: Stretch, own: Array, own_width: Array
) -> Description:
    """Take the profiles through a stretch, and describe each cutoff as of its date.

    `own` (m, H, 3) has the 5%, 50% and 95% quantiles of the error that the model expects, or NaN.
    `own_width` (k, d) is from the first to the last of those, for the forecasts that come due.
    """
    outcomes, due, cutoffs = stretch[:3]
    count, horizon, d = cutoffs.forecast.shape
    seen, judged, made = (
        (each.series[:, None] * d + np.arange(d)).ravel() for each in (outcomes, due, cutoffs)
    )
    position, y = outcomes.position.repeat(d), outcomes.y.ravel()
    error = (due.y - due.forecast).ravel()
    errors = judged, due.step.repeat(d), error, due.forecast.ravel(), own_width.ravel()
    forecast = cutoffs.forecast.swapaxes(1, 2).reshape(-1, horizon).copy()
    features = np.zeros((*forecast.shape, N_FEATURES), np.int16)
    unit, own_stretch = np.empty((2, *forecast.shape))

    dates = np.array([date.position for date in stretch.dates], np.int64)
    stops = d * np.array([each.position.searchsorted(dates, "right") for each in stretch[:3]])
    order = np.lexsort((seen, dates.searchsorted(position)))  # series by series, for the cache
    values = position[order], seen[order], y[order]
    past = np.empty((len(forecast), 2))  # at each cutoff: the count of changes, and their size
    described = made, forecast, own.repeat(d, axis=0), features, unit, own_stretch, past
    _date_by_date(
        profiles.arrays(), dates, stops, values, errors, described, ASINH, np.empty((2, N_FEATURES))
    )
    if profiles.of_lengths:
        features[..., ~OF_VECTORS] = 0
    changes, size = past.T.reshape(2, count, d)
    shape = count, d, horizon
    return Description(
        features.reshape(*shape, N_FEATURES),
        unit.reshape(shape),
        own_stretch.reshape(shape),
        changes,
        size > 0,
    )


@compiled
def _date_by_date(
    arrays: pr.Arrays,
    dates: Array,
    stops: Array,
    values: tuple[Array, Array, Array],
    errors: tuple[Array, ...],
    cutoffs: tuple[Array, ...],
    asinh: Array,
    room: Array,
) -> None:
    """At each date come values, errors and forecasts. `stops` (3, dates) ends the rows of each."""
    (position, seen, y), (judged, step, error, aimed, own_width) = values, errors
    series, forecast, expected, features, unit, own_stretch, past = cutoffs
    first_value = first_error = first_cutoff = 0
    for t in range(len(dates)):
        a, b = slice(first_value, stops[0, t]), slice(first_error, stops[1, t])
        add_values(arrays, position[a], seen[a], y[a])
        add_errors(arrays, dates[t], judged[b], step[b], error[b], aimed[b], own_width[b])
        for i in range(first_cutoff, stops[2, t]):
            given, written = (forecast[i], expected[i]), (features[i], unit[i], own_stretch[i])
            _describe(arrays, dates[t], series[i], given, asinh, room, written)
            own = arrays[0][series[i]]
            past[i, 0] = max(own[CHANGE, COUNT], own[DATE_ERROR, COUNT])
            past[i, 1] = own[CHANGE, MEAN]
        first_value, first_error, first_cutoff = stops[0, t], stops[1, t], stops[2, t]


@compiled
def _either(one: float, other: float) -> float:
    return other if np.isnan(one) else one


@compiled
def _unit(x: Array, dates: float, gap: float, of_lengths: bool) -> float:
    """The size of the errors, leaning on that of the series' changes while the errors are few."""
    changes = (_either(x[LEAP], x[CHANGE]) + _either(x[SEASONAL_CHANGE], x[CHANGE])) / 2
    errors = (x[DATE_ERROR] + _either(x[DATE_ERROR + 1], x[DATE_ERROR])) / 2
    errors = (errors + _either(x[ERROR], errors)) / 2
    if of_lengths and x[ERROR] > 0:  # the same for all tracks, so that their speeds can be compared
        return float(x[ERROR] + _either(changes, 0.0) / (1 + dates) ** 2)
    if errors > 0:
        changes = _either(changes, errors)
        mean = 0.75 * errors + 0.25 * min(changes, 8 * errors)
        # Shocks that keep coming are the series' nature, and are not held back.
        most = MOST_OVER_ORDINARY / min(_either(x[pr.CALM + 1], 1.0) / RECURRING + 1e-3, 1.0) ** 4
        return min(mean, most * _ordinary_error(x)) + changes / (1 + dates) ** 2
    return abs(gap) if changes == 0 else _either(changes, errors)


@compiled
def _ordinary_error(x: Array) -> float:
    """The largest of the sizes that a shock does not keep high once it is over.

    The last is for lumpy demand, whose rare sales are no shock that ends.
    """
    size = max(_either(x[CAPPED_ERROR], 0.0), _either(x[CAPPED_AT_PHASE], 0.0))
    size = max(size, _either(x[TYPICAL_OF_LATE], np.inf))
    return max(size, _either(x[NO_CHANGE] * x[CAPPED_CHANGE], 0.0))


@compiled
def _credibility(came_true: float, count: float) -> float:
    """Of a model's hard dates, from 0 to 1. It starts as if one of them had come true."""
    return min((1 + count * _either(came_true, 0.0)) / (1 + count) / CREDIBLE, 1.0) ** 2


@compiled
def _smoothed(x: Array) -> tuple[float, float, float]:
    """Mix the adjusted levels by how well each has forecast the next value.

    Return that level, the size of its errors, and by how many rows it lags.
    """
    total = level = error = lag = 0.0
    for k in range(pr.N_ADJUSTED):
        weight = (x[OFF_LAST + 1] / x[OFF_LAST + k]) ** 12
        total += weight
        level += weight * x[pr.ADJUSTED + k]
        error += weight * x[OFF_LAST + k]
        lag += weight * (1 / av.RATE[pr.ADJUSTED + k] - 1)
    return level / total, error / total, lag / total


@compiled
def _describe(
    arrays: pr.Arrays,
    position: int,
    s: int,
    given: tuple[Array, Array],
    asinh: Array,
    room: Array,
    written: tuple[Array, Array, Array],
) -> None:
    """Write the first three parts of a `Description`, for a forecast that the series `s` made."""
    overall, by_phase, by_step, latest, _, peaks, _, _, of_lengths, clock = arrays
    x, count, last, sp = room[0], room[1], latest[s], by_phase.shape[1]
    forecast, expected = given
    out, unit, own_stretch = written
    for h in range(len(forecast)):
        made, phase = forecast[h], pr.phase_at(position + h + 1, sp, clock)
        for a in range(PHASE):
            x[a], count[a] = overall[s, a, MEAN], overall[s, a, COUNT]
        for a in range(STEP - PHASE):
            x[PHASE + a], count[PHASE + a] = (
                by_phase[s, phase, a, MEAN],
                by_phase[s, phase, a, COUNT],
            )
        for a in range(END - STEP):
            x[STEP + a], count[STEP + a] = by_step[s, h, a, MEAN], by_step[s, h, a, COUNT]
        u = _unit(x, count[DATE_ERROR], less(made, last[pr.VALUE]), of_lengths)

        # The model's own interval announces an error, at the size that its past ones turned out to
        # mean. On a date that it knows to be far harder than usual, the unit grows too.
        low, median, high = expected[h, 0], expected[h, 1], expected[h, 2]
        separate = count[OWN_ERROR] / (h + 1)  # errors of step h overlap h times
        own_stretch[h] = _either(x[OWN_ERROR] / NORMAL_OWN_ERROR, 1.0) ** (
            separate / (separate + 1)
        )
        believed = 1.0
        beyond = x[OWN_ERROR] * (high - low) / (pr.HARD * x[CAPPED_ERROR])
        if beyond > 1:  # it is believed as far as its earlier hard dates came true
            believed = beyond ** (_credibility(x[CAME_TRUE], count[CAME_TRUE]) - 1)
        x[OWN_ERROR] = announced = x[OWN_ERROR] * believed * (high - low)
        if announced > MOST_OVER_ORDINARY * u and count[OWN_ERROR] > av.FIRST_VALUES:
            u = announced / MOST_OVER_ORDINARY
        floor = last[pr.FLOOR] if last[pr.FLOOR] < np.inf else 0.0
        unit[h] = u = np.nan if np.isnan(u + made) else max(u, floor, 1e-11 * abs(made))
        if not u > 0:
            continue

        # One long lull would stay in their mean age for years, so the network is not shown that.
        x[pr.LULL + 1] = np.nan

        # How far the forecast is from each naive one, and how much of such gaps has been error.
        at_phase = x[PHASE + pr.PHASE_LEVEL]
        naive = last[pr.VALUE], x[pr.LEVEL], at_phase, at_phase + x[OFF_PHASE]
        for k in range(av.N_NAIVE):
            slope = x[PULL + k] / (x[GAP + k] + 0.02 * u)
            x[END + k], x[RATIOS + k] = made - naive[k], slope
            x[SHIFTS + k] = slope * x[END + k]

        # A forecast of our own, as Holt-Winters would make it.
        for k in range(pr.N_ADJUSTED):
            x[pr.ADJUSTED + k] *= x[PHASE + pr.PHASE_INDEX]
            x[OFF_LAST + k] *= x[PHASE + pr.PHASE_INDEX]
        smoothed, its_error, lag = _smoothed(x)
        seasons_ahead = (h + 1 + lag) / sp

        sizes = (
            made,
            x[pr.SLOW_LEVEL],
            2 * made * x[RELATIVE_ERROR],
            2 * made * x[RELATIVE_CHANGE],
            made - (forecast[h - 1] if h else last[pr.VALUE]),
            by_phase[s, pr.phase_at(position, sp, clock), PHASE_CHANGE, MEAN],
            peaks[s, 0, pr.PEAK] / 3,
            its_error * np.sqrt(1 + h / (1 + lag) ** 2),
            believed * (high - low) / 4,
        )
        shifts = (
            made,
            made - naive[0],
            made - naive[3],
            made - last[pr.LOW],
            made - last[pr.HIGH],
            made - naive[0] - (h + 1) * x[DRIFT],
            made - naive[0] - (h + 1) * x[DRIFT + 1],
            made - x[PHASE + pr.PHASE_LAST] - (h // sp + 1) * x[SEASONAL_DRIFT],
            made - smoothed * (1 + seasons_ahead * x[GROWTH]),
            made - smoothed * (1 + seasons_ahead * x[GROWTH + 1]),
            median,
            believed * ((high + low) / 2 - median),
        )
        ratios = (
            np.log(h + 1) / 4,
            (sp > 1) / 2,
            np.log(sp) / 4,
            (sp > 1) * (h + 1) / sp,
            (last[pr.LOW] >= 0) / 2,
            peaks[s, 0, pr.STRIKES] + peaks[s, h + 1, pr.STRIKES],
        )
        for k in range(len(sizes)):
            x[FORECAST_SIZE + k] = sizes[k]
        for k in range(len(shifts)):
            x[SHIFTS + av.N_NAIVE + k] = shifts[k]
        for k in range(len(ratios)):
            x[LOG_STEP - k] = ratios[k]
        for k in range(len(COUNTED)):
            x[FIRST_COUNT + k] = 1 / np.sqrt(1 + count[COUNTED[k]])

        # A model with good covariates can err far less than its series changes. The network has
        # not seen such series, so the inputs about the values are scaled down to what it knows.
        per_unit, per_value = 1 / u, 1 / max(u, _either(x[CAPPED_CHANGE], 0.0) / LARGEST_CHANGE)
        for a in range(N_FEATURES):
            value = made - x[a] if KIND[a] == av.LEVEL else x[a]
            value = np.sqrt(value) if KIND[a] == av.SQUARE else value
            if np.isfinite(value):
                per = per_value if OF_VALUES[a] else per_unit if HAS_UNIT[a] else 1.0
                size = GAIN[a] * min(abs(value) * per, LARGEST)
                entry = int(np.float32(size).view(np.int32)) >> DROPPED_BITS
                squashed = asinh[max(entry - FIRST_ENTRY, 0)]
                squashed = -squashed if value < 0 and not IS_SIZE[a] else squashed
                out[h, a] = squashed - CENTER[a]
