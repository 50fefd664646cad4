"""How often the solver finds the global optimum: `python -m benchmarks.solver`."""

from itertools import product

import numpy as np

from o2cp_sklearn.common.arrays import Array
from o2cp_sklearn.common.candidates import Candidates, Scenarios
from o2cp_sklearn.objectives import Objective, Pinball
from o2cp_sklearn.solver.grid import make_grid, solve

HORIZON, SCENARIOS, CASES = 3, 12, 1000


def _level(threshold: Array) -> Array:
    return np.exp(-threshold)


def random_grid(rng: np.random.Generator, sides: int = 2) -> Candidates:
    """A problem small enough to enumerate: exponential scores that move together across steps."""
    scores = rng.exponential(size=(SCENARIOS, 1)) * rng.exponential(size=(SCENARIOS, HORIZON))
    order, ordered = scores.argsort(axis=0), np.sort(scores, axis=0)
    scenarios = Scenarios(rng.dirichlet(np.full(SCENARIOS, 5)), order, ordered, _level)
    alpha = rng.choice([0.1, 0.2, 0.5], size=1)
    nominal = -np.log(alpha) * rng.uniform(0.5, 1.5, size=(1, HORIZON))
    radius = rng.uniform(0.3, 1, size=(1, HORIZON))
    ends = nominal * np.array([1 - radius, np.ones_like(radius), 1 + 2 * radius])
    return make_grid(ends, 0 * nominal, alpha, np.ones(HORIZON), sides, scenarios)


def solution(objective: Objective, grid: Candidates) -> Array:
    """The rows (1, H) of the grid that the library's solver picks."""
    ends = np.ascontiguousarray(grid.threshold[:, [1, 0, -1]].swapaxes(0, 1))
    alpha, scenarios = grid.alpha.ravel(), grid.scenarios
    chosen = solve(objective, ends, 0 * ends[0], alpha, grid.scale, grid.sides, scenarios)
    matches = grid.threshold == chosen[:, None]
    assert matches.any(axis=1).all(), "the solver left the grid"
    return matches.argmax(axis=1)


def expected_cost(objective: Objective, grid: Candidates, rows: Array) -> float:
    """The lowest E[J] among the choices `rows` (choices, H)."""
    return float(objective(grid.at_level(0).pick(rows)).min())


def brute_force(objective: Objective, grid: Candidates) -> float:
    every_choice = np.array(list(product(range(grid.level.shape[1]), repeat=HORIZON)))
    return expected_cost(objective, grid, every_choice)


def main() -> None:
    rng = np.random.default_rng(0)
    grids = [random_grid(rng) for _ in range(CASES)]
    for penalty in (0, Pinball().penalty, 0.02, 0.1, 1):
        objective = Pinball(penalty)
        found = np.array(
            [expected_cost(objective, grid, solution(objective, grid)) for grid in grids]
        )
        excess = found / [brute_force(objective, grid) for grid in grids] - 1
        print(
            f"penalty={penalty:<6} optimal {np.mean(excess < 1e-9):6.1%}   "
            f"mean excess {excess.mean():.3%}   worst {excess.max():.2%}"
        )


if __name__ == "__main__":
    main()
