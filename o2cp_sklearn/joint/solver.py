"""Minimise E[J] over the admissible sets.

E[J] is piecewise linear with jumps at the scenarios, so each step has a finite grid of candidates:
the nominal value, the ends of the set, and the scenarios inside it.
"""

import numpy as np

from .._arrays import Array, compiled
from ..objectives import Objective, Pinball, _Chain
from .candidates import Candidates
from .descent import descend, shortest_path
from .scenarios import Scenarios

NO_LINKS = np.zeros((0, 0, 0))
MOST_SWEEPS = 10


def make_grid(
    ends: Array, levels: Array, offset: Array, alpha: Array, scale: Array, sides: int,
    scenarios: Scenarios,
) -> Candidates:  # fmt: skip
    """Lay out candidates (levels, k + 3, H) from `ends`, which is low, nominal and high.

    Row 0 is the nominal value, so that it wins ties. The other rows ascend in width.
    """
    shape = (ends.shape[1], len(scenarios.weight) + 3, ends.shape[2])
    threshold, level = np.empty(shape), np.empty(shape)
    _clip_into(scenarios.score, ends, threshold)
    _clip_into(scenarios.pit, levels, level)
    return Candidates(
        level, alpha[:, None, None], threshold, offset[:, None], scale, sides, scenarios
    )


def solve(objective: Objective, grid: Candidates) -> Array:
    """Return the chosen row of the grid for each level and step."""
    terms = objective._terms()
    chain = [term for term in terms if isinstance(term, _Chain)]
    rows = _solve_chain(chain or [Pinball(penalty=0.0)], grid)
    if len(chain) < len(terms):
        for index, start in enumerate(rows):
            rows[index] = _search(objective, grid._at_level(index), start)
    return rows


def _solve_chain(terms: list[_Chain], grid: Candidates) -> Array:
    """Exact without the coupling penalty; with it, coordinate descent from that solution."""
    cost = terms[0]._step_cost(grid)
    for term in terms[1:]:
        cost = cost + term._step_cost(grid)
    penalty = float(sum(term._penalty() for term in terms))
    linked = [term for term in terms if term._linked]
    scenarios = grid._scenarios
    rows = cost.argmin(axis=1)
    for index, choice in enumerate(rows):
        links = NO_LINKS
        if linked:
            candidates = grid._at_level(index)
            links = np.ascontiguousarray(sum(term._link_table(candidates) for term in linked))
            choice[:] = shortest_path(cost[index], links)
        if penalty > 0:
            alpha = grid.alpha[index, 0, 0]
            descend(cost[index], links, penalty, alpha, grid._threshold[index], scenarios, choice)
    result: Array = rows
    return result


def _search(objective: Objective, grid: Candidates, start: Array) -> Array:
    """Coordinate descent on an objective known only by its values."""
    size, horizon = grid.level.shape
    every_row = np.arange(size)
    starts = np.vstack([every_row[:, None].repeat(horizon, axis=1), start])
    choice: Array = starts[objective(grid._pick(starts)).argmin()]
    settled = 0
    for turn in range(MOST_SWEEPS * horizon):
        h = turn % horizon
        rows = np.tile(choice, (size, 1))
        rows[:, h] = every_row
        cost = objective(grid._pick(rows))
        best = cost.argmin()
        if cost[best] < cost[choice[h]]:
            choice[h], settled = best, 0
        settled += 1
        if settled == horizon:
            break
    return choice


@compiled
def _clip_into(points: Array, ends: Array, out: Array) -> None:
    for s in range(len(out)):
        for h in range(points.shape[1]):
            out[s, 0, h], out[s, 1, h], out[s, -1, h] = ends[1, s, h], ends[0, s, h], ends[2, s, h]
        for i in range(len(points)):
            for h in range(points.shape[1]):
                one, other = ends[0, s, h], ends[2, s, h]
                out[s, i + 2, h] = min(max(points[i, h], min(one, other)), max(one, other))
