"""Minimise E[J] over the admissible sets.

E[J] is piecewise linear with jumps at the scenarios, so each step has a finite grid of candidates:
the nominal value, the ends of the set, the scenarios inside it, and the previous width.
"""

from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..common.candidates import Candidates, Scenarios, Situation
from ..objectives import Chain, Objective, Pinball, terms_of
from .descent import descend, shortest_path
from .pinball import MOST_SWEEPS, solve_pinball

NO_LINKS = np.zeros((0, 0, 0))
QUANTILE = Pinball(penalty=0.0)  # a start for objectives that offer none


def solve(
    objective: Objective,
    ends: Array,
    offset: Array,
    alpha: Array,
    scale: Array,
    sides: int,
    scenarios: Scenarios,
    situation: Situation | None = None,
) -> Array:
    """Return thresholds (levels, H) between `ends[0]` and `ends[2]`; `ends[1]` is nominal."""
    if type(objective) is Pinball:
        weights = objective.step_weights(len(scale))
        # See `Candidates.tails`. Here the pinball term stays as it is, so the penalty shrinks.
        tails = 2 // sides
        penalty = objective.penalty * scenarios.penalty_share / tails
        return solve_pinball(float(penalty), weights, ends, alpha, tails * alpha, scenarios)
    grid = make_grid(ends, offset, alpha, scale, sides, scenarios)
    grid = grid if situation is None else in_situation(grid, situation)
    return np.take_along_axis(grid.threshold, solve_on_grid(objective, grid)[:, None], 1)[:, 0]


def make_grid(
    ends: Array, offset: Array, alpha: Array, scale: Array, sides: int, scenarios: Scenarios
) -> Candidates:
    """Lay out the candidates (levels, k + 3, H).

    Row 0 is the nominal value, so that it wins ties. The other rows ascend in width.
    """
    low, nominal, high = ends[:, :, None]
    threshold = np.concatenate([nominal, low, scenarios.score.clip(low, high), high], axis=1)
    low, nominal, high = scenarios.level_of(ends)[:, :, None]
    miscoverage = np.concatenate([nominal, low, scenarios.pit.clip(high, low), high], axis=1)
    return Candidates(
        miscoverage, alpha[:, None, None], threshold, offset[:, None], scale, sides, scenarios
    )


def in_situation(grid: Candidates, situation: Situation) -> Candidates:
    """Tell the candidates their situation, and add one that keeps the previous width."""
    center, covariates, previous = situation
    previous = np.where(np.isnan(previous), grid.width[:, 0], previous)[:, None]
    grid = replace(grid, center=center, covariates=covariates, previous=previous)
    unmoved = grid.previous_threshold().clip(grid.threshold[:, 1:2], grid.threshold[:, -1:])
    threshold = np.concatenate([grid.threshold, unmoved], axis=1)
    miscoverage = np.concatenate([grid.level, grid.scenarios.level_of(unmoved)], axis=1)
    threshold[:, 1:].sort(axis=1)
    miscoverage[:, :0:-1].sort(axis=1)  # miscoverages fall as widths rise
    return replace(grid, threshold=threshold, level=miscoverage)


def solve_on_grid(objective: Objective, grid: Candidates) -> Array:
    """Return the chosen row of the grid for each level and step."""
    terms = terms_of(objective)
    chain = [term for term in terms if isinstance(term, Chain)]
    rows = _solve_chain(chain or [QUANTILE], grid)
    if len(chain) < len(terms):
        for index, start in enumerate(rows):
            rows[index] = _search(objective, grid.at_level(index), start)
    return rows


def _solve_chain(terms: list[Chain], grid: Candidates) -> Array:
    """Exact without the coupling penalty; with it, coordinate descent from that solution."""
    cost = terms[0].step_cost(grid)
    for term in terms[1:]:
        cost = cost + term.step_cost(grid)
    coupling = sum(term.coupling() for term in terms)
    penalty = float(coupling * grid.tails * grid.scenarios.penalty_share)
    linked = [term for term in terms if term.linked]
    scenarios = grid.scenarios
    rows = cost.argmin(axis=1)
    for index, choice in enumerate(rows):
        links = NO_LINKS
        if linked:
            candidates = grid.at_level(index)
            links = np.ascontiguousarray(sum(term.link_table(candidates) for term in linked))
            choice[:] = shortest_path(cost[index], links)
        if penalty > 0:
            alpha = grid.tails * grid.alpha[index, 0, 0]
            descend(cost[index], links, penalty, alpha, grid.threshold[index], scenarios, choice)
    result: Array = rows
    return result


def _search(objective: Objective, grid: Candidates, start: Array) -> Array:
    """Coordinate descent on an objective known only by its values."""
    size, horizon = grid.level.shape
    every_row = np.arange(size)
    starts = np.vstack([every_row[:, None].repeat(horizon, axis=1), start])
    choice: Array = starts[objective(grid.pick(starts)).argmin()]
    settled = 0
    for turn in range(MOST_SWEEPS * horizon):
        h = turn % horizon
        rows = np.tile(choice, (size, 1))
        rows[:, h] = every_row
        cost = objective(grid.pick(rows))
        best = cost.argmin()
        if cost[best] < cost[choice[h]]:
            choice[h], settled = best, 0
        settled += 1
        if settled == horizon:
            break
    return choice
