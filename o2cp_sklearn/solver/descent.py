"""The two searches on a grid of candidates, for one coverage level.

`cost[m, h]` is the cost of candidate m at step h, and `links[h, m, n]` that of following it with
candidate n at step h + 1. `links` is empty when no term links steps.
"""

import numpy as np

from ..common.arrays import Array
from ..common.candidates import Scenarios
from ..common.compiling import compiled


def shortest_path(cost: Array, links: Array) -> Array:
    """Minimise cost plus links exactly, by dynamic programming along the horizon."""
    total, previous = cost[:, 0], []
    for h, link in enumerate(links, start=1):
        through = total[:, None] + link
        previous.append(through.argmin(axis=0))
        total = through.min(axis=0) + cost[:, h]
    path = [total.argmin()]
    for best in reversed(previous):
        path.append(best[path[-1]])
    return np.array(path[::-1])


def descend(
    cost: Array,
    links: Array,
    penalty: float,
    alpha: float,
    threshold: Array,
    scenarios: Scenarios,
    choice: Array,
) -> None:
    """Improve `choice` in place, a step at a time, with the coupling penalty added.

    It starts from the nominal point instead if that is better, so it never ends above it.
    """
    horizon, k = len(choice), len(scenarios.weight)
    charge = penalty * np.maximum(np.arange(horizon + 2) / horizon - alpha, 0)
    _descend(
        cost,
        links,
        charge,
        threshold,
        scenarios.score,
        scenarios.order,
        scenarios.weight,
        choice,
        np.empty(k, np.int64),
        np.zeros(k + 1),
    )


@compiled
def _count_misses(
    score: Array, order: Array, h: int, threshold: float, sign: int, misses: Array
) -> None:
    for i in range(len(score) - 1, -1, -1):
        if score[i, h] <= threshold:
            break
        misses[order[i, h]] += sign


@compiled
def _descend(
    cost: Array,
    links: Array,
    charge: Array,
    threshold: Array,
    score: Array,
    order: Array,
    weight: Array,
    choice: Array,
    misses: Array,
    extra: Array,
) -> None:
    """`charge[n]` is the penalty on a scenario that is missed at n steps."""
    k, horizon = score.shape
    gain = 0.0  # J at the nominal point less J at the start
    for keep in range(2):
        value = 0.0
        for i in range(k):
            misses[i] = 0
        for h in range(horizon):
            m = keep * choice[h]
            value += cost[m, h]
            if h < len(links):
                value += links[h, m, keep * choice[h + 1]]
            _count_misses(score, order, h, threshold[m, h], 1, misses)
        for i in range(k):
            value += weight[i] * charge[misses[i]]
        gain += value * (1 - 2 * keep)
    if gain < 0:
        for h in range(horizon):
            _count_misses(score, order, h, threshold[choice[h], h], -1, misses)
            _count_misses(score, order, h, threshold[0, h], 1, misses)
            choice[h] = 0

    settled, h = 0, 0
    while settled < horizon:
        _count_misses(score, order, h, threshold[choice[h], h], -1, misses)
        for i in range(k - 1, -1, -1):  # what it adds to miss the scenarios from i upwards
            n = misses[order[i, h]]
            extra[i] = extra[i + 1] + weight[order[i, h]] * (charge[n + 1] - charge[n])
        best, lowest, current, i = 0, np.inf, 0.0, 0
        for m in range(len(cost)):
            if m == 1:  # the rows ascend from here on
                i = 0
            while i < k and score[i, h] <= threshold[m, h]:
                i += 1
            value = cost[m, h] + extra[i]
            if h < len(links):
                value += links[h, m, choice[h + 1]]
            if 0 < h <= len(links):
                value += links[h - 1, choice[h - 1], m]
            if value < lowest:
                best, lowest = m, value
            if m == choice[h]:
                current = value
        if lowest < current - 1e-12 * abs(current) - 1e-15:
            choice[h], settled = best, 0
        settled += 1
        _count_misses(score, order, h, threshold[choice[h], h], 1, misses)
        h = (h + 1) % horizon
