"""The solver against brute force."""

import numpy as np
import pytest

from benchmarks.solver import brute_force, expected_cost, random_grid, solution
from o2cp_sklearn.objectives import (
    DecisionCost,
    IncreasingLevels,
    MonotoneWidths,
    Pinball,
    SmoothWidths,
)


def grids(count=60, sides=2):
    rng = np.random.default_rng(0)
    return [random_grid(rng, sides) for _ in range(count)]


def literal_j(level, pit, weight, alpha, penalty):
    total = 0.0
    for beta, w in zip(pit, weight, strict=True):
        pinball = np.maximum(alpha * (beta - level), (alpha - 1) * (beta - level)).mean()
        total += w * (pinball + penalty * max((level > beta).mean() - alpha, 0))
    return total


def test_pinball_is_the_papers_j():
    for grid in grids(20):
        c = grid.at_level(0)
        expected = [literal_j(level, c.pit, c.weight, c.alpha, 0.3) for level in c.level]
        np.testing.assert_allclose(Pinball(penalty=0.3)(c), expected, atol=1e-12)


def test_the_other_objectives_are_their_formulas():
    for grid in grids(5):
        c = grid.at_level(0)
        scores = -np.log(c.pit)
        rise = np.diff(c.width) / (2 * scores.mean())
        overshoot = np.einsum("k,mkh->mh", c.weight, np.maximum(scores - c.width[:, None] / 2, 0))
        for objective, per_step in [
            (IncreasingLevels(1.5), np.maximum(0, 1.5 * c.level[:, 1:] - c.level[:, :-1])),
            (MonotoneWidths(3), 3 * np.maximum(0, -rise)),
            (SmoothWidths(3), 3 * rise**2),
            (DecisionCost([1, 2, 3], 7), [1, 2, 3] * c.width + 7 * overshoot),
            (DecisionCost(), c.width + 2 / c.alpha * overshoot),
        ]:
            np.testing.assert_allclose(objective(c), per_step.sum(axis=1), atol=1e-12)


def test_no_level_between_the_grid_points_is_better():
    rng = np.random.default_rng(1)
    for grid in grids(20):
        c = grid.at_level(0)
        best = brute_force(Pinball(penalty=0.3), grid)
        for level in rng.uniform(c.level[-1], c.level[1], size=(100, 3)):
            assert best <= literal_j(level, c.pit, c.weight, c.alpha, 0.3) + 1e-12


@pytest.mark.parametrize(
    "objective",
    [
        Pinball(penalty=0),
        Pinball(penalty=0, horizon_weights=[3, 1, 0.5]) + MonotoneWidths(0.1),
        Pinball(penalty=0) + IncreasingLevels(1.2),
        DecisionCost(1, [30, 5, 10]) + SmoothWidths(5),
    ],
    ids=repr,
)
def test_without_a_penalty_the_solver_is_exact(objective):
    for grid in grids():
        found = expected_cost(objective, grid, solution(objective, grid))
        assert found == pytest.approx(brute_force(objective, grid), abs=1e-12)


@pytest.mark.parametrize(
    "objective",
    [
        Pinball(penalty=0.02),
        Pinball(penalty=1),
        Pinball(penalty=0.3, horizon_weights=[3, 1, 0.5]),
        Pinball(penalty=0.1) + Pinball(penalty=0.2),
        Pinball(penalty=0.3) + SmoothWidths(0.1),
        Pinball(penalty=0.3) + (lambda c: 0.01 * c.width.max(axis=1)),
    ],
)
def test_with_a_penalty_no_single_step_and_not_the_nominal_point_is_better(objective):
    for grid in grids() + grids(30, sides=1):
        rows = solution(objective, grid)
        found = expected_cost(objective, grid, rows)
        assert found <= expected_cost(objective, grid, 0 * rows) + 1e-12
        for h in range(3):
            moves = rows.repeat(grid.level.shape[1], axis=0)
            moves[:, h] = np.arange(len(moves))
            assert found <= expected_cost(objective, grid, moves) + 1e-12
