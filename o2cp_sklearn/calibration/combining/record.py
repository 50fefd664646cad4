"""How each model has done in the mixture, learned online by exponentiated gradient.

The gradient is of the mixture's pinball loss, and not of the model's own. So a model gains weight
for what it adds to the others, and two that are alike share one weight.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Dated
from ...common.compiling import compiled
from ...common.resize import Resize
from ...common.state import Stateful
from ...distribution.mixing import MOST_POOL_WORTH, pool_worth
from ...distribution.network import LEVELS, NORMAL
from ...engine.settings import Settings

JUDGED = LEVELS.searchsorted([0.05, 0.25, 0.5, 0.75, 0.95])  # the levels that the loss is taken at
MIDDLE = len(JUDGED) // 2
# A gradient is measured in the loss that a normal mixture expects: this share of its width.
EXPECTED_LOSS = (
    np.exp(-(NORMAL[JUDGED] ** 2) / 2).mean() / np.sqrt(2 * np.pi) / np.ptp(NORMAL[JUDGED])
)
LARGEST_GRADIENT = 3.0  # which bounds the pull of one outcome
LARGEST_RECORD = 4.0  # in log weight, so that a model comes back when things change
CANCELLING = (0.0, 2.0)  # its range, which is enough for errors that are independent
CANCELLING_PACE = 0.3  # of that of the weights, or it would chase each calm or rough week


class Pace(NamedTuple):
    rate: float
    memory: float  # per date


# A pool sees the lasting differences, and leaves to each series what has changed of late.
POOL, IN_A_POOL, ALONE = Pace(0.7, 0.985), Pace(0.16, 0.95), Pace(0.25, 0.99)


@dataclass
class Verdicts(Dated):
    """Sets that have met their outcomes, at the date of those."""

    error: Array  # (n,) in some unit, and from some centre
    quantiles: Array  # (n, K, judged levels) likewise; NaN for a model that gave none
    log_prior: Array  # (n, K)


class Record(Stateful):
    """Fading sums of the gradients: of each series, and of the pool after each of its dates.

    Each model has a column. The last one is for how far their errors cancel.
    """

    saved = ("own", "dates", "pool")

    def __init__(self, settings: Settings, series: int, models: int) -> None:
        self.settings = settings
        self.own = np.zeros((series, models + 1))
        self.dates, self.pool = np.array([NEVER]), np.zeros((1, models + 1))

    def resized(self, settings: Settings, resize: Resize) -> "Record":
        if "model" in resize:
            resize = Resize({"model": np.r_[resize.places["model"], self.own.shape[1] - 1]})
        record = Record(settings, 0, 0)
        record.own = resize(self.own, "series model", 0)
        record.dates, record.pool = self.dates, resize(self.pool, "_ model", 0)
        return record

    def learn(self, verdicts: Verdicts, cutoffs: Dated, disagreement: float) -> tuple[Array, Array]:
        """Return what counts at each of the `cutoffs`, from no later outcome.

        That is how far each model is behind in log weight (m, K), and the cancelling (m,).
        """
        settings = self.settings
        verdicts = verdicts.take(np.lexsort((verdicts.series, verdicts.position)))
        # A turn is one series at one date. It counts once, however many steps aimed at that.
        is_new_date = np.diff(verdicts.position, prepend=NEVER) > 0
        turns = np.flatnonzero(is_new_date | (np.diff(verdicts.series, prepend=-1) != 0))
        series, first_turns = verdicts.series[turns], np.flatnonzero(is_new_date[turns])
        dates, count = (
            verdicts.position[turns[first_turns]],
            np.diff(first_turns, append=len(turns)),
        )

        slower = np.sqrt(settings.horizon)  # errors overlap, so long horizons tell less
        rate, memory = IN_A_POOL if settings.pooled else ALONE
        pool_rate = settings.pooled * POOL.rate * pool_worth(count) / MOST_POOL_WORTH / slower
        before, columns = self.own.copy(), self.own.shape[1]
        own_then = np.empty((len(turns), columns))
        pool_then = np.vstack([self.pool[-1:], np.empty((len(dates), columns))])
        _date_by_date(
            stops=(np.r_[first_turns, len(turns)], np.r_[turns, len(verdicts)]),
            series=series,
            verdicts=(verdicts.error, verdicts.quantiles.astype(np.float32), verdicts.log_prior),
            paces=(rate / slower, memory, pool_rate, POOL.memory),
            disagreement=disagreement,
            room=(np.empty(columns - 1), np.empty((2, columns)), np.empty((2, len(JUDGED)))),
            own=self.own,
            own_then=own_then,
            pool_then=pool_then,
        )

        # What comes late counts as known at the pool's latest date.
        self.dates = np.maximum.accumulate(np.r_[self.dates, dates])
        self.pool = np.vstack([self.pool, pool_then[1:]])
        pool = self.pool[self.dates.searchsorted(cutoffs.position, side="right") - 1]
        kept = np.r_[0, 1 + np.arange(len(self.dates) - 1)[-settings.dates_kept :]]
        self.dates, self.pool = self.dates[kept], self.pool[kept]

        turn = _latest_turn(Dated(series, dates.repeat(count)), cutoffs)
        own = before[cutoffs.series]
        own[turn >= 0] = own_then[turn[turn >= 0]]
        record = own + settings.pooled * pool
        return record[:, :-1], record[:, -1].clip(*CANCELLING)


def _latest_turn(turns: Dated, cutoffs: Dated) -> Array:
    """For each cutoff, its series' last turn up to then; or -1."""
    series, position = np.r_[turns.series, cutoffs.series], np.r_[turns.position, cutoffs.position]
    order = np.lexsort((position, series))  # which is stable, so a date's turn comes first
    place = np.maximum.accumulate(np.where(order < len(turns), np.arange(len(order)), -1))
    latest = np.empty(len(order), np.int64)
    latest[order] = np.where(
        (place >= 0) & (series[order[place]] == series[order]), order[place], -1
    )
    return latest[len(turns) :]


@compiled
def _date_by_date(
    stops: tuple[Array, Array],
    series: Array,
    verdicts: tuple[Array, Array, Array],
    paces: tuple[float, float, Array, float],
    disagreement: float,
    room: tuple[Array, Array, Array],
    own: Array,
    own_then: Array,
    pool_then: Array,
) -> None:
    """`stops` cuts the turns into dates, and the verdicts into turns."""
    turns, rows = stops
    error, quantiles, log_prior = verdicts
    rate, memory, pool_rate, pool_memory = paces
    weights, sums, mixture = room
    of_turn, of_date = sums[0], sums[1]
    for t in range(len(turns) - 1):
        pool = pool_then[t]
        for k in range(len(pool)):
            of_date[k] = 0.0
        for turn in range(turns[t], turns[t + 1]):
            record = own[series[turn]]
            cancelling = min(max(record[-1] + pool[-1], CANCELLING[0]), CANCELLING[1])
            for k in range(len(pool)):
                of_turn[k] = 0.0
            for i in range(rows[turn], rows[turn + 1]):
                for k in range(len(weights)):
                    weights[k] = np.exp(log_prior[i, k] - record[k] - pool[k])
                diversity = _mix(quantiles[i], weights, disagreement, cancelling, mixture)
                _add_gradient(error[i], quantiles[i], mixture, diversity, of_turn)
            for k in range(len(pool)):
                gradient = of_turn[k] / (rows[turn + 1] - rows[turn])
                record[k] = _bounded(memory * record[k] + rate * gradient, LARGEST_RECORD)
                own_then[turn, k] = record[k]
                of_date[k] += gradient / (turns[t + 1] - turns[t])
        for k in range(len(pool)):
            total = pool_memory * pool[k] + pool_rate[t] * of_date[k]
            pool_then[t + 1, k] = _bounded(total, LARGEST_RECORD)


@compiled
def _mix(
    quantiles: Array, weights: Array, disagreement: float, cancelling: float, out: Array
) -> float:
    """As `mixture.mixed`, for one set. Write the mean quantiles, and the final ones."""
    mean, final = out[0], out[1]
    total = 0.0
    for k in range(len(weights)):
        weights[k] = 0.0 if np.isnan(quantiles[k, 0]) else weights[k]
        total += weights[k]
    for j in range(len(JUDGED)):
        mean[j] = 0.0
        for k in range(len(weights)):
            if weights[k] > 0:
                mean[j] += weights[k] / total * quantiles[k, j]

    between, diversity = 0.0, 1.0
    for k in range(len(weights)):
        if weights[k] > 0:
            between += weights[k] / total * (quantiles[k, MIDDLE] - mean[MIDDLE]) ** 2
            diversity -= (weights[k] / total) ** 2
    factor = np.exp(-cancelling * diversity)
    for j in range(len(JUDGED)):
        z = NORMAL[JUDGED[j]]
        reach = np.sqrt((mean[j] - mean[MIDDLE]) ** 2 + disagreement * between * z**2)
        final[j] = mean[MIDDLE] + np.sign(z) * reach * factor
    return diversity


@compiled
def _add_gradient(
    error: float, quantiles: Array, mixture: Array, diversity: float, out: Array
) -> None:
    """How the loss grows as weight moves to each model, and as the mixture is widened."""
    mean, final = mixture[0], mixture[1]
    expected = EXPECTED_LOSS * (final[-1] - final[0])
    for k in range(len(out)):
        gradient = 0.0
        for j in range(len(JUDGED)):
            if k < len(quantiles):
                move = quantiles[k, j] - mean[j]
            else:
                move = CANCELLING_PACE * diversity * (final[j] - final[MIDDLE])
            slope = (error < final[j]) - LEVELS[JUDGED[j]]
            gradient += slope * move / (len(JUDGED) * expected)
        if np.isfinite(gradient):
            out[k] += _bounded(gradient, LARGEST_GRADIENT)


@compiled
def _bounded(value: float, largest: float) -> float:
    return min(max(value, -largest), largest)
