"""The solver for the paper's J alone, which needs no grid.

The pinball term is least at the weighted quantile, and the penalty only ever rewards a wider set.
So the search starts at that quantile and looks at nothing below it.
"""

import numpy as np

from ..common.arrays import Array
from ..common.candidates import Scenarios
from ..common.compiling import compiled

MOST_SWEEPS = 20


def solve_pinball(
    penalty: float,
    step_weights: Array,
    ends: Array,
    alpha: Array,
    unpunished: Array,
    scenarios: Scenarios,
) -> Array:
    """Return thresholds (levels, H) between `ends[0]` and `ends[2]`.

    The penalty is on a scenario's share of missed steps beyond `unpunished` (levels,).
    """
    score, order, weight = scenarios.score, scenarios.order, scenarios.weight
    k, horizon = score.shape
    chosen, first = np.empty(ends.shape[1:]), np.empty(ends.shape[1:], np.int64)
    lowest = _quantiles(score, order, weight, ends, alpha, chosen, first)
    if penalty > 0:
        miscoverages = scenarios.level_of(np.concatenate([chosen, score[lowest:]]))
        _widen(
            score,
            order,
            weight,
            miscoverages,
            ends,
            alpha,
            unpunished,
            step_weights,
            penalty,
            first,
            chosen,
            np.empty((k + 1, horizon)),
            np.empty((3, horizon), np.int64),
            np.empty(k, np.int64),
        )
    return chosen


@compiled
def _quantiles(
    score: Array, order: Array, weight: Array, ends: Array, alpha: Array, out: Array, first: Array
) -> int:
    """Clip each quantile to its set, and find the `first` scenario that it misses."""
    k = lowest = len(weight)
    for h in range(score.shape[1]):
        i, above = k - 1, weight[order[k - 1, h]]
        for s in range(len(alpha) - 1, -1, -1):  # alpha descends
            while i > 0 and above <= alpha[s]:
                i -= 1
                above += weight[order[i, h]]
            out[s, h] = min(max(score[i, h], ends[0, s, h]), ends[2, s, h])
            missed = i + 1
            while missed < k and score[missed, h] <= out[s, h]:
                missed += 1
            while missed > 0 and score[missed - 1, h] > out[s, h]:
                missed -= 1
            first[s, h], lowest = missed, min(lowest, missed)
    return lowest


@compiled
def _widen(
    score: Array,
    order: Array,
    weight: Array,
    miscoverages: Array,
    ends: Array,
    alpha: Array,
    unpunished: Array,
    step_weights: Array,
    penalty: float,
    first: Array,
    out: Array,
    cost: Array,
    rows: Array,
    misses: Array,
) -> None:
    """Coordinate descent on the number of scenarios covered at each step. Costs are H times J.

    `miscoverages` holds the miscoverages of `out`, then those of the last rows of `score`.
    """
    k, horizon = score.shape
    covered, nominal, most = rows[0], rows[1], rows[2]
    for s in range(len(alpha)):
        allowed = unpunished[s] * horizon  # misses per scenario
        for i in range(k):
            misses[i] = 0
        for h in range(horizon):
            above, miscoverage = 0.0, miscoverages[s, h]
            for i in range(first[s, h], k):
                above += weight[order[i, h]]
                misses[order[i, h]] += 1
            covered[h] = nominal[h] = i = first[s, h]
            cost[i, h] = 0.0
            while i < k and score[i, h] <= ends[2, s, h]:
                drop = miscoverage - miscoverages[i - k, h]
                cost[i + 1, h] = cost[i, h] + step_weights[h] * (alpha[s] - above) * drop
                above, miscoverage = above - weight[order[i, h]], miscoverages[i - k, h]
                nominal[h] += score[i, h] <= ends[1, s, h]
                i += 1
            most[h] = i

        # Move to the nominal point, and back again unless it is better.
        change = 0.0
        for h in range(horizon):
            change += cost[nominal[h], h]
            for i in range(covered[h], nominal[h]):
                j = order[i, h]
                change -= penalty * weight[j] * min(max(misses[j] - allowed, 0.0), 1.0)
                misses[j] -= 1
        for h in range(horizon):
            if change < 0:
                covered[h] = nominal[h]
            for i in range(covered[h], nominal[h]):
                misses[order[i, h]] += 1

        settled = 0
        for turn in range(MOST_SWEEPS * horizon):
            h = turn % horizon
            best, lowest, relief = first[s, h], 0.0, 0.0
            for i in range(first[s, h], most[h]):
                j = order[i, h]
                if_missed = misses[j] + (i < covered[h])
                relief += penalty * weight[j] * min(max(if_missed - allowed, 0.0), 1.0)
                if cost[i + 1, h] - relief < lowest:
                    best, lowest = i + 1, cost[i + 1, h] - relief
            while first[s, h] < best < k and score[best, h] == score[best - 1, h]:
                best += 1  # ties are covered together
            for i in range(min(best, covered[h]), max(best, covered[h])):
                misses[order[i, h]] += 1 if best < covered[h] else -1
            settled = settled + 1 if best == covered[h] else 1
            covered[h] = best
            if settled == horizon:
                break
        for h in range(horizon):
            if covered[h] > first[s, h]:
                out[s, h] = score[covered[h] - 1, h]
