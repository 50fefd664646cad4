"""Weighs the candidates for each series by their past pinball loss, with the Hedge algorithm.

This is Hedge. Its experts are the *mixes*: each candidate, and the mean of each pair. All
quantiles and losses are in the series' units. A mix's *regret* is its pinball loss less that of
the best mix, summed over past errors.
"""

from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np

from ..buffers.dated import FadingSums
from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.state import Stateful
from ..common.stretch import FlatStretch
from .network import LEVELS, LOSS_WEIGHT, NORMAL

# The sources of quantiles. RESIZED is the model's own, at the size that its errors have called for.
# The last three may be NaN, and the networks then stand in for them.
PRIOR, TUNED, PLAIN, OWN, RESIZED, N_SOURCES = range(6)
NETWORKS = N_SOURCES  # the mean of the first two
# Each candidate's source, its stretch about the middle, and its weight before any error is known.
CANDIDATES = [
    (PRIOR, 1.0, 2.5),
    (TUNED, 1.0, 2.0),
    (NETWORKS, 0.7, 0.5),
    (NETWORKS, 1.6, 0.5),
    (PLAIN, 1.0, 1.2),
    (OWN, 1.0, 4.0),
    (RESIZED, 1.0, 0.3),
]
SOURCE, STRETCH, START = map(np.array, zip(*CANDIDATES, strict=True))
FAMILIES = ("plain", "prior", "tuned", "own")  # the candidates, as users know them
# The two candidates of each mix. A candidate alone is paired with itself.
FIRST, SECOND = np.array(list(combinations_with_replacement(range(len(CANDIDATES)), 2))).T.copy()
LOG_START = np.log(START[FIRST] * START[SECOND] * np.where(FIRST == SECOND, 1, 2))
N_MIXES = len(FIRST)
IS_OWN = np.isin(SOURCE, (OWN, RESIZED))
OWN_PARTS = 1 * IS_OWN[FIRST] + IS_OWN[SECOND]  # how many a mix has, of its two
# Own quantiles start with so many times their weight where they seem to know more than a formula.
INFORMED_WEIGHT = 12.0

JUDGED = LEVELS.searchsorted([0.05, 0.25, 0.75, 0.95])  # the levels that the loss is taken at
QUARTILES, JUDGED_QUARTILES = JUDGED[1:3].copy(), np.array([1, 2])  # places in LEVELS and JUDGED
EAGERNESS = 2.0  # a mix has the weight exp(-eagerness x regret)
# From one date, however large its errors are; or, if that is more, the fall in log weight.
LARGEST_REGRET, LARGEST_FALL = 4.0, 2.0
MEMORY, POOL_MEMORY = 0.999, 0.97  # per date
MOST_POOL_WORTH = 5.0
POOL_EAGERNESS = 6.0  # times that of a series, whose own luck can last for many dates
# How far a mix can fall behind the best, in log weight, so that it comes back when things change.
# For a series it is the eagerness times REGRET_BEHIND, clipped to the range MOST_BEHIND. A model's
# own quantiles can be wrong by any amount, so their mixes can fall to OWN_BEHIND, and from DROPPED
# on have no weight at all.
REGRET_BEHIND, MOST_BEHIND, OWN_BEHIND, DROPPED = 10.0, (9.0, 15.0), 24.0, 18.0
MOST_BEHIND_IN_POOL = np.where(OWN_PARTS > 0, 12.0, 5.0)
N_KINDS = 6  # see `features.kind_of`
NARROWEST = 0.01  # added per normal score, so that no two quantiles meet


def pool_worth(series: Array) -> Array:
    """How many of a series' own dates one date of so many series is worth.

    The errors of one date move together, so many count for few. One series is no pool.
    """
    return (np.sqrt(series) - 1).clip(0, MOST_POOL_WORTH)


class Trust(Stateful):
    """The regret of each mix: of each series, and of each kind of series in the pool."""

    saved = ("regret", "pool_regret")
    axes: ClassVar = {"regret": "series"}

    def __init__(self, horizon: int, dates: int, count: int) -> None:
        self.eagerness = EAGERNESS / horizon  # errors overlap, so long horizons tell less
        self.regret = np.zeros((count, N_MIXES))
        self.pool_regret = FadingSums(N_KINDS * N_MIXES, POOL_MEMORY, dates)

    def learn(
        self, rows: FlatStretch, dates: Array, issued: Array, kind: Array, correlation: Array
    ) -> Array:
        """Judge the sources as they were `issued` (k, sources, judged levels), by errors in units.

        An error tells the pool of its `kind` (k,), or nothing if that is -1. `correlation`
        (dates,) is between the series' errors. Returns the regret (m, mixes) of each cutoff's own
        series at its date.
        """
        own = np.empty((len(rows.issuing), N_MIXES))
        total, series = np.zeros((len(dates), N_KINDS, N_MIXES)), np.zeros((len(dates), N_KINDS))
        largest_regret = max(LARGEST_REGRET, LARGEST_FALL / self.eagerness)
        most_magnified = EAGERNESS / self.eagerness  # so that it is never more eager than at H = 1
        behind = np.clip(self.eagerness * REGRET_BEHIND, *MOST_BEHIND)
        behind = np.where(OWN_PARTS > 0, OWN_BEHIND, behind)
        most = largest_regret, most_magnified, behind / self.eagerness
        room = np.empty((len(SOURCE), len(JUDGED))), np.empty(N_MIXES)
        _date_by_date(self.regret, most, rows, issued, kind, room, own, total, series)
        independent = series / (1 + correlation[:, None] * np.maximum(series - 1, 0))
        worth = POOL_EAGERNESS * pool_worth(independent)
        terms, told = total * (worth / np.maximum(series, 1))[..., None], worth.any(axis=1)
        self.pool_regret.add(dates[told], terms[told].reshape(-1, N_KINDS * N_MIXES))
        return own

    def mix(
        self, sources: Array, own: Array, position: Array, kind: Array, informed: Array
    ) -> tuple[Array, Array]:
        """Take quantiles (m, H, sources, 9). Return their ascending mix, and the shares in it.

        `informed` (m,) says, from 0 to 1, how far the model's own quantiles seem to be so.
        """
        pool = self.pool_regret.at(position).reshape(-1, N_KINDS, N_MIXES)
        pool = pool[np.arange(len(kind)), kind] * self.eagerness
        pool = np.minimum(pool - pool.min(axis=1, keepdims=True), MOST_BEHIND_IN_POOL)
        self.pool_regret.trim()
        quantiles = np.zeros((*sources.shape[:2], len(LEVELS)))
        start = LOG_START + np.log(INFORMED_WEIGHT) * informed[:, None] * OWN_PARTS
        log_weight = start - self.eagerness * own - pool
        log_weight[self.eagerness * (own - own.min(axis=1, keepdims=True)) > DROPPED] = -np.inf
        room, weights = np.empty((len(SOURCE), len(LEVELS))), np.zeros((len(sources), len(SOURCE)))
        _mix(sources, log_weight - log_weight.max(axis=1, keepdims=True), room, weights, quantiles)
        absent = np.asarray(np.isnan(sources[..., 0]).all(axis=1))
        return np.sort(quantiles) + NARROWEST * NORMAL, _shares(weights, absent)


def _shares(weights: Array, absent: Array) -> Array:
    """From the candidates' weights to the share of each of `FAMILIES`, (m, 4).

    The two networks stand in for the sources that are `absent` (m, sources).
    """
    by_source = weights[:, :, None] * (SOURCE[:, None] == np.arange(N_SOURCES + 1))
    by_source = by_source.sum(axis=1) / weights.sum(axis=1, keepdims=True)
    given = np.where(absent, 0, by_source[:, :N_SOURCES])
    prior, tuned, plain, own, resized = given.T
    half = (1 - given.sum(axis=1)) / 2
    return np.stack([plain, prior + half, tuned + half, own + resized], axis=1)


@compiled
def _candidates(sources: Array, quartiles: Array, out: Array) -> None:
    """From the quantiles of the sources (sources, levels), write those of the candidates."""
    for c in range(len(SOURCE)):
        a, b, stretch = SOURCE[c], SOURCE[c], STRETCH[c]
        if a == NETWORKS:
            a, b = PRIOR, TUNED
        elif np.isnan(sources[a, 0]):
            a, b, stretch = PRIOR, TUNED, 1.0
        middle = 0.0
        for j in quartiles:
            middle += (sources[a, j] + sources[b, j]) / 4
        for j in range(sources.shape[1]):
            out[c, j] = middle + stretch * ((sources[a, j] + sources[b, j]) / 2 - middle)


@compiled
def _date_by_date(
    regret: Array,
    most: tuple[float, float, Array],
    rows: FlatStretch,
    issued: Array,
    kind: Array,
    room: tuple[Array, Array],
    regret_then: Array,
    pool_total: Array,
    pool_series: Array,
) -> None:
    """At each date, add the regrets of its errors, and then note the regret of each cutoff."""
    stops, judged, _, error, share, issuing = rows
    candidates, loss = room
    largest_regret, most_magnified, most_behind = most
    for t in range(1, len(stops)):
        for i in range(stops[t - 1, 0], stops[t, 0]):
            if np.isnan(error[i]):
                continue
            _candidates(issued[i], JUDGED_QUARTILES, candidates)
            for m in range(N_MIXES):
                loss[m] = 0.0
                for j in range(len(JUDGED)):
                    place = JUDGED[j]
                    miss = error[i] - (candidates[FIRST[m], j] + candidates[SECOND[m], j]) / 2
                    pinball = max(LEVELS[place] * miss, (LEVELS[place] - 1) * miss)
                    loss[m] += LOSS_WEIGHT[place] / len(JUDGED) * pinball
            least, own = _least(loss), regret[judged[i]]
            magnified = min(_unit_over_spread(issued[i, PRIOR]), most_magnified)
            for m in range(N_MIXES):
                loss[m] = min(magnified * (loss[m] - least), largest_regret)
                own[m] += share[i] * (loss[m] - (1 - MEMORY) * own[m])
            if kind[i] >= 0:
                pool_series[t - 1, kind[i]] += share[i]
                for m in range(N_MIXES):
                    pool_total[t - 1, kind[i], m] += share[i] * loss[m]
        for i in range(stops[t - 1, 1], stops[t, 1]):
            own = regret[issuing[i]]
            least = _least(own)
            for m in range(N_MIXES):
                regret_then[i, m] = own[m] = min(own[m], least + most_behind[m])


@compiled
def _unit_over_spread(judged: Array) -> float:
    """A bias makes the unit large, and would hide how much the mixes differ around it."""
    deviation = (judged[-1] - judged[0]) / (2 * NORMAL[JUDGED[-1]])
    bias = (judged[1] + judged[2]) / 2
    return float(np.hypot(1, bias / deviation)) if deviation > 0 else 1.0


@compiled
def _least(values: Array) -> float:
    least = values[0]
    for i in range(len(values)):
        least = min(least, values[i])
    return least


@compiled
def _mix(sources: Array, log_weight: Array, candidates: Array, shares: Array, out: Array) -> None:
    for i in range(len(sources)):
        share, total = shares[i], 0.0
        for m in range(N_MIXES):
            weight = np.exp(log_weight[i, m])
            share[FIRST[m]] += weight
            share[SECOND[m]] += weight
        for c in range(len(share)):
            total += share[c]
        for h in range(sources.shape[1]):
            _candidates(sources[i, h], QUARTILES, candidates)
            for c in range(len(SOURCE)):
                for j in range(len(LEVELS)):
                    out[i, h, j] += share[c] / total * candidates[c, j]
