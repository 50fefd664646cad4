"""Where coupling the steps pays: `python -m benchmarks.coupling`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean

from o2cp_sklearn import O2CPCalibrator, metrics
from o2cp_sklearn.objectives import Pinball

from .files import DEFAULT_DATA, DataError
from .series import COVERAGE, Problem, problems

PENALTIES = (0, 0.001, 0.05, 0.2)
HORIZON, SPELL = 8, 50


def generated(rows: int, spells: bool, seen: bool) -> Problem:
    """Standard normal errors, whose steps are correlated by 0.5, or by 0 and 1 in turns.

    If `seen`, the forecast tells which it is.
    """
    rng, turn = np.random.default_rng(0), np.arange(rows + HORIZON + 1) // SPELL % 2
    shared = turn[:rows, None] if spells else 0.5
    errors = np.sqrt(shared) * rng.normal(size=(rows, 1))
    errors = errors + np.sqrt(1 - shared) * rng.normal(size=(rows, HORIZON))
    y = 100.0 * seen * turn + 10 * rng.normal(size=len(turn))
    ahead = y[np.arange(rows)[:, None] + np.arange(1, HORIZON + 2)]
    ahead[:, :HORIZON] -= errors
    return Problem("generated", "", 2 * SPELL if seen else 1, y[:rows], ahead)


def pieces(problem: Problem, rows: int) -> Iterator[Problem]:
    """Four short series from a long one, with at most six steps."""
    for first in np.linspace(len(problem.y) // 3, len(problem.y) - rows, 4).astype(int):
        span = slice(first, first + rows)
        yield problem._replace(y=problem.y[span], ahead=problem.ahead[span, :7])


def measure(problem: Problem, penalty: float) -> dict[str, float]:
    horizon, scored = problem.forecasts.shape[1], problem.scored
    calibrator = O2CPCalibrator(
        horizon, objective=Pinball(penalty), coverage=COVERAGE, sp=problem.sp, verbose=False
    )
    sets = calibrator.run(problem.y, problem.forecasts)
    y, lower, upper = problem.truth[scored], sets.lower[scored, 0], sets.upper[scored, 0]
    missed = ((y < lower) | (y > upper)).mean(axis=1)
    return {
        "excess misses": np.maximum(missed - (1 - COVERAGE), 0).mean(),
        "score": metrics.interval_score(y, lower, upper, COVERAGE),
        "coverage": 1 - missed.mean(),
    }


def compare(data: str, problem: Problem) -> Iterator[dict[str, Any]]:
    """The score is over that with no penalty, and `without` is the excess of misses then."""
    plain, *others = (measure(problem, penalty) for penalty in PENALTIES)
    for penalty, own in zip(PENALTIES[1:], others, strict=True):
        ratios = {"score": own["score"] / plain["score"], "without": plain["excess misses"]}
        yield {"data": data, "penalty": penalty} | own | ratios


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coupling", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    try:
        cases = [("the ten series", problem) for problem in problems(parser.parse_args().data)]
    except DataError as error:
        parser.exit(1, f"{error}\n")
    cases += [
        (f"pieces of {rows} rows", piece)
        for rows in (150, 50)
        for _, problem in cases
        for piece in pieces(problem, rows)
    ]
    cases += [
        ("steady dependence", generated(20_000, spells=False, seen=True)),
        ("changing, unseen", generated(20_000, spells=True, seen=False)),
        ("changing, seen", generated(20_000, spells=True, seen=True)),
    ]
    table = pd.DataFrame(row for case in cases for row in compare(*case))
    means = {"excess misses": "mean", "without": "mean", "score": gmean, "coverage": "mean"}
    summary = table.groupby(["data", "penalty"], sort=False).agg(means)
    summary["excess misses"] /= summary.pop("without")
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
