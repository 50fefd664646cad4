"""Running averages of each series' values, changes and errors, from which features are made."""

from typing import Any, ClassVar, Self

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.compiling import compiled
from ..common.resize import Resize
from ..common.state import Stateful
from . import averages as av
from .averages import BY_PHASE, BY_STEP, MEAN, OVERALL, follow, ordinary_size, place

LAST, LEVEL, SLOW_LEVEL = (place(OVERALL, av.VALUE, av.LEVEL) + i for i in range(3))
PHASE_LAST, PHASE_LEVEL = (place(BY_PHASE, av.VALUE, av.LEVEL) + i for i in range(2))
ADJUSTED, PHASE_INDEX = place(OVERALL, av.ADJUSTED, av.LEVEL), place(BY_PHASE, av.INDEX, av.RATIO)
N_ADJUSTED = 4  # the averages of that stream
CALM, PHASE_CHANGE = place(OVERALL, av.CALM, av.RATIO), place(BY_PHASE, av.SEASONAL_CHANGE, av.SIZE)
CAPPED_CHANGE, CAPPED_DATE_ERROR = (
    place(OVERALL, stream, av.CAPPED) for stream in (av.SEASONAL_CHANGE, av.DATE_ERROR)
)
LULL, DATE_ERROR = place(OVERALL, av.LULL, av.RATIO), place(OVERALL, av.DATE_ERROR, av.SIZE)
# In a lull, errors are below this share of their slow average. They have shrunk for good once it
# has lasted for two tens of dates, and several times its mean age, as nights and weekends do not.
LULL_SHARE, SHORTEST_LULL, OVER_USUAL_LULL = 1 / 3, 2.0, 4.0
CHANGE, STEP_ERROR = place(OVERALL, av.CHANGE, av.SIZE), place(BY_STEP, av.ERROR, av.SIZE)
CAPPED_ERROR = place(BY_STEP, av.ERROR, av.CAPPED)
OWN_ERROR = place(BY_STEP, av.OWN_ERROR, av.CAPPED)
HARD = 3.0  # a date counts as hard if the model's own interval implies so many usual errors

# Columns of `latest`, `trail` and `peaks`.
POSITION, VALUE, LOW, HIGH, FLOOR, SMALL_RUN, ERROR_SUM, ERRORS, NEAREST, NEAREST_STEP = range(10)
RECENT_LEVEL, OFF_PHASE = 2, 3
PEAK, SEEN, STRIKES = range(3)

HEADROOM, FEW_VALUES, PEAK_DECAY = 4.0, 10, 0.995
SMALL_GAP = 0.03
FIRST_CHANGES, FALSE_START = 8, 300.0
FLOOR_SHARE, EXTREME_RATE, ROUNDING = 1e-6, 0.01, 1e-12

BORROWED_COUNT = 2  # a new step starts from the last one's averages, as if from so many errors
NO_CLOCK = np.array([[NEVER], [0]])  # one that never changes
Arrays = tuple[Any, ...]


class Profiles(Stateful):
    """A row per series, or per dimension of a vector. The mean of nothing is NaN.

    Those `of_lengths` follow a whole vector, as `motion.py` shows it. A `clock` (2, n) has the
    positions at which local time changes, and by how many rows it is ahead from then on.
    """

    saved = ("overall", "by_phase", "by_step", "latest", "trail", "peaks")
    axes: ClassVar = dict.fromkeys(saved, "series")

    def __init__(
        self,
        horizon: int,
        sp: int,
        count: int,
        of_lengths: bool = False,
        clock: Array | None = None,
    ) -> None:
        self.clock = NO_CLOCK if clock is None else clock
        self.of_lengths, nothing = of_lengths, np.array([np.nan, 0.0])
        self.overall = np.tile(nothing, (count, len(OVERALL), 1))
        self.by_phase = np.tile(nothing, (count, sp, len(BY_PHASE), 1))
        self.by_step = np.tile(nothing, (count, horizon, len(BY_STEP), 1))
        self.latest = np.tile([NEVER, np.nan, np.inf, -np.inf, np.inf, 0, 0, 0, 0, 0], (count, 1))
        self.trail = np.full((count, horizon + 1, 4), np.nan)  # the last rows, by position
        self.peaks = np.zeros((count, horizon + 1, 3))  # of the changes, then of each step's errors

    def arrays(self) -> Arrays:
        """For compiled loops: those that are saved, room for one value's streams, and settings."""
        rates = av.VECTOR_RATE if self.of_lengths else av.RATE
        return (
            *(getattr(self, name) for name in self.saved),
            np.empty(av.N_STREAMS),
            rates,
            self.of_lengths,
            self.clock,
        )

    def forget_values(self) -> None:
        """Keep what the errors have shown, for other values to follow."""
        if self.of_lengths:  # one track's recent errors would mislead about the next
            self.overall[:, av.RATE[: av.PHASE] > av.SLOW] = np.nan, 0
            self.by_step[:, :, av.RATE[av.STEP :] >= av.FAST] = np.nan, 0
        self.overall[:, : av.OVERALL_ERRORS] = np.nan, 0
        self.by_phase[:, :, : av.PHASE_ERRORS - av.PHASE] = np.nan, 0
        self.by_step[:, :, : av.STEP_ERRORS - av.STEP] = np.nan, 0
        self.latest[:, VALUE:FLOOR], self.trail[:] = (np.nan, np.inf, -np.inf), np.nan

    def take_over(self, old: Self, resize: Resize) -> None:
        """Further steps are taken to grow as those of a random walk do."""
        trail, known = self.trail, old.by_step.shape[1]
        super().take_over(old, resize)
        if "step" not in resize:
            return
        steps = np.arange(1, trail.shape[1])
        last, kind = np.minimum(steps, known), av.KIND[av.STEP :]
        self.peaks, self.by_step = old.peaks[:, np.r_[0, last]], old.by_step[:, last - 1]
        grows = np.isin(av.STREAM[av.STEP :], (av.LEAP, av.LEAP_OFF_PHASE, av.ERROR))
        power = grows * (np.isin(kind, (av.SIZE, av.CAPPED)) / 2 + (kind == av.SQUARE))
        self.by_step[..., MEAN] *= (steps / last)[:, None] ** power
        borrowed = self.by_step[:, known:, :, av.COUNT]
        np.minimum(borrowed, BORROWED_COUNT, out=borrowed)

        series, row = np.nonzero(~np.isnan(old.trail[..., POSITION]))
        order = old.trail[series, row, POSITION].argsort()
        series, held = series[order], old.trail[series, row][order]
        trail[series, held[:, POSITION].astype(np.int64) % trail.shape[1]] = held
        self.trail = trail


@compiled
def less(one: float, other: float) -> float:
    """The difference, or 0 if it is only rounding, which would depend on the units."""
    return 0.0 if abs(one - other) <= ROUNDING * abs(one) else one - other


@compiled
def phase_at(position: int, sp: int, clock: Array) -> int:
    """The place of a date in the season, by the local clock."""
    if clock.shape[1] > 1:
        position += clock[1, np.searchsorted(clock[0], position, side="right") - 1]
    return position % sp


@compiled
def _is_spike(peak: Array, size: float, usual: float) -> bool:
    """Whether `size` is far above the peak so far and `usual`, unless it is the third in a row.

    Two can come from one spike, as it goes up and down or as the forecast repeats it.
    """
    limit = HEADROOM * max(peak[PEAK], usual) * (1 + FEW_VALUES / (1 + peak[SEEN]))
    if size > limit and peak[STRIKES] < 2:
        peak[PEAK], peak[STRIKES] = 1.5 * peak[PEAK], peak[STRIKES] + 1
        return True
    if size > 0:
        peak[PEAK], peak[SEEN] = max(PEAK_DECAY * peak[PEAK], size), peak[SEEN] + 1
    peak[STRIKES] = 0
    return False


@compiled
def _erase(table: Array, first: float, others: float) -> None:
    for i in range(len(table)):
        for j in range(table.shape[1]):
            table[i, j] = others if j else first


@compiled
def _adjust_for_season(
    own: Array, phases: Array, now: int, value: float, positive: bool, streams: Array
) -> None:
    """Write the streams of a classical decomposition, value = level x the index of its phase.

    Business series grow, and their seasons grow with them. It suits no series with negative values.
    """
    before = phases[now, PHASE_LAST, MEAN]
    streams[av.GROWTH] = 2 * streams[av.SEASONAL_CHANGE] / (abs(value) + abs(before))

    total = 0.0  # of the last season. It is NaN until one is whole.
    for k in range(len(phases)):
        total += value if k == now else phases[k, PHASE_LAST, MEAN]
    streams[av.INDEX] = len(phases) * value / total if positive and total > 0 else np.nan

    index = phases[now, PHASE_INDEX, MEAN]
    streams[av.ADJUSTED] = adjusted = value / index if positive and index > 0 else np.nan
    for k in range(N_ADJUSTED):
        streams[av.OFF_LAST + k] = less(adjusted, own[ADJUSTED + k, MEAN])


@compiled
def add_values(arrays: Arrays, positions: Array, series: Array, y: Array) -> None:
    """Take each series' values in date order. One that has had a later value ignores it."""
    overall, by_phase, by_step, latest, trail, peaks, streams, rates, _, clock = arrays
    rows = trail.shape[1]
    for i in range(len(series)):
        s, position, value = series[i], positions[i], y[i]
        in_season = phase_at(position, by_phase.shape[1], clock)
        own, phase, last = overall[s], by_phase[s, in_season], latest[s]
        if position <= last[POSITION]:
            continue
        size, peak = abs(less(value, last[VALUE])), peaks[s, 0]
        last[POSITION], last[VALUE] = position, value
        if size > 0 and peak[SEEN] < FIRST_CHANGES:
            last[FLOOR] = min(last[FLOOR], FLOOR_SHARE * size)
            last[SMALL_RUN] = (last[SMALL_RUN] + 1) * (FALSE_START * size < peak[PEAK])
            if last[SMALL_RUN] == 3:  # a first value was a spike, with no peak yet to tell it by
                for k in range(by_phase.shape[1]):
                    _erase(by_phase[s, k], np.nan, 0.0)
                for k in range(rows - 1):
                    _erase(by_step[s, k], np.nan, 0.0)
                _erase(own, np.nan, 0.0)
                _erase(trail[s], np.nan, np.nan)
                _erase(peaks[s], 0.0, 0.0)
                last[LOW], last[HIGH], last[SMALL_RUN] = np.inf, -np.inf, 0
        if _is_spike(peak, size, 0.0 if peak[SEEN] > 1 else np.inf):
            continue

        streams[av.VALUE], streams[av.CHANGE] = value, less(value, own[LAST, MEAN])
        streams[av.RELATIVE_CHANGE] = abs(streams[av.CHANGE]) / (abs(value) + abs(own[LAST, MEAN]))
        streams[av.SEASONAL_CHANGE] = less(value, phase[PHASE_LAST, MEAN])
        streams[av.OFF_LEVEL] = less(value, own[SLOW_LEVEL, MEAN])
        streams[av.OFF_PHASE] = off_phase = less(value, phase[PHASE_LEVEL, MEAN])
        positive = min(value, last[LOW]) >= 0
        _adjust_for_season(own, by_phase[s], in_season, value, positive, streams)
        ordinary, surprise = ordinary_size(own, CAPPED_CHANGE), streams[av.SEASONAL_CHANGE]
        if phase[PHASE_CHANGE, MEAN] > ordinary:  # one that is always rough, such as Christmas
            ordinary = phase[PHASE_CHANGE, MEAN]
        follow(own, av.VALUES_OVERALL, streams, rates, ordinary, surprise)
        follow(phase, av.VALUES_BY_PHASE, streams, rates, ordinary, surprise)
        for h in range(rows - 1):
            then = (position - h - 1) % rows
            if trail[s, then, POSITION] == position - h - 1:
                streams[av.LEAP] = less(value, trail[s, then, VALUE])
                streams[av.LEAP_OFF_PHASE] = off_phase - trail[s, then, OFF_PHASE]
                follow(by_step[s, h], av.VALUES_BY_STEP, streams, rates, ordinary, surprise)

        now, level = trail[s, position % rows], own[SLOW_LEVEL, MEAN]
        now[POSITION], now[VALUE] = position, value
        now[RECENT_LEVEL], now[OFF_PHASE] = own[LEVEL, MEAN], off_phase
        last[LOW] = min(value, (1 - EXTREME_RATE) * last[LOW] + EXTREME_RATE * level)
        last[HIGH] = max(value, (1 - EXTREME_RATE) * last[HIGH] + EXTREME_RATE * level)


@compiled
def add_errors(
    arrays: Arrays,
    position: int,
    series: Array,
    step: Array,
    error: Array,
    forecast: Array,
    own_width: Array,
) -> None:
    """Take the errors that aimed at one date, after its values. Steps count from 0."""
    overall, by_phase, by_step, latest, trail, peaks, streams, rates, of_lengths, clock = arrays
    rows = trail.shape[1]
    for i in range(len(series)):
        s, h, made = series[i], step[i], forecast[i]
        e, last = 0.0 if abs(error[i]) <= ROUNDING * abs(made) else error[i], latest[s]
        if _is_spike(peaks[s, h + 1], abs(e), peaks[s, 0, PEAK]):
            continue
        streams[av.ERROR], streams[av.FORECAST] = e, made
        streams[av.OWN_ERROR] = e / own_width[i] if own_width[i] > 0 else np.nan
        streams[av.RELATIVE_ERROR] = abs(e) / (abs(made) + abs(made + e))
        now, then = trail[s, position % rows], trail[s, (position - h - 1) % rows]
        known = now[POSITION] == position and then[POSITION] == position - h - 1
        at_phase = now[VALUE] - now[OFF_PHASE]
        naive = then[VALUE], then[RECENT_LEVEL], at_phase, at_phase + then[OFF_PHASE]
        for k in range(av.N_NAIVE):
            gap = less(made, naive[k]) if known else np.nan
            # A gap far smaller than the error, as from a rounded forecast, has no direction.
            direction = gap / (abs(gap) + SMALL_GAP * abs(e)) if gap != 0 else 0.0
            streams[av.GAP + k], streams[av.PULL + k] = gap, e * direction
        ordinary = ordinary_size(by_step[s, h], CAPPED_ERROR)
        announced = by_step[s, h, OWN_ERROR, MEAN] * own_width[i]
        streams[av.CAME_TRUE] = np.nan
        if announced > HARD * ordinary:
            streams[av.CAME_TRUE] = min(max(abs(e) - ordinary, 0) / (announced / HARD), 1)
        follow(by_step[s, h], av.ERRORS_BY_STEP, streams, rates, ordinary, e)

        if last[ERRORS] == 0 or h < last[NEAREST_STEP]:
            last[NEAREST], last[NEAREST_STEP] = e, h
        last[ERROR_SUM], last[ERRORS] = last[ERROR_SUM] + abs(e), last[ERRORS] + 1
    for s in series:
        last = latest[s]
        if last[ERRORS] > 0:
            streams[av.DATE_ERROR] = last[ERROR_SUM] / last[ERRORS]
            streams[av.NEAREST_ERROR], last[ERROR_SUM], last[ERRORS] = last[NEAREST], 0, 0
            own, phase = overall[s], by_phase[s, phase_at(position, by_phase.shape[1], clock)]
            ordinary, size = ordinary_size(own, CAPPED_DATE_ERROR), streams[av.DATE_ERROR]
            _count_dates(own, size, ordinary, streams)
            follow(own, av.ERRORS_OVERALL, streams, rates, ordinary, size)
            follow(phase, av.ERRORS_BY_PHASE, streams, rates, ordinary, size)
            if size > 0 and _has_shrunk(own) and not of_lengths:  # the next track will move again
                _outdate(own, by_step[s], last, peaks[s])


@compiled
def _outdate(own: Array, by_step: Array, last: Array, peaks: Array) -> None:
    """Let all that a series remembers, but for its season, come nearer to the present."""
    av.outdate(own, 0)
    for h in range(len(by_step)):
        av.outdate(by_step[h], av.STEP)
    rate = 1 / (1 + av.OUTDATED_COUNT)
    for k in range(len(peaks)):
        size = by_step[k - 1, STEP_ERROR, MEAN] if k else own[CHANGE, MEAN]
        if peaks[k, PEAK] > HEADROOM * size:
            peaks[k, PEAK] = HEADROOM * size
    if last[LOW] <= last[HIGH]:  # it has had a value
        last[LOW] += rate * (own[LEVEL, MEAN] - last[LOW])
        last[HIGH] += rate * (own[LEVEL, MEAN] - last[HIGH])


@compiled
def _count_dates(own: Array, size: float, ordinary: float, streams: Array) -> None:
    """Write for how long a series has been calm, and in a lull, if its error is of this `size`."""
    streams[av.CALM] = streams[av.LULL] = 0.0
    if own[CALM, av.COUNT] == 0:
        return
    if size <= av.SHOCK * ordinary:
        streams[av.CALM] = own[CALM, MEAN] + 0.1
    # A lull that has outdated the slow average goes on until that has come all the way down.
    share = 1.0 if _has_shrunk(own) else LULL_SHARE
    if size == 0:  # a flat spell says nothing of how large the errors will be after it
        streams[av.LULL] = np.nan
    elif size < share * own[DATE_ERROR, MEAN]:
        streams[av.LULL] = own[LULL, MEAN] + 0.1


@compiled
def _has_shrunk(own: Array) -> bool:
    # The mean age of lulls is taken without this one, which would else raise its own bar.
    lull, rate = own[LULL, MEAN], max(av.RATE[LULL + 1], 1 / own[LULL + 1, av.COUNT])
    usual = max(own[LULL + 1, MEAN] - rate * 10 * lull * lull / 2, 0.0)
    return bool(lull > SHORTEST_LULL + OVER_USUAL_LULL * usual)
