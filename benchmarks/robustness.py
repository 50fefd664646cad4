"""Whether layer two helps on short series, at other levels, and on more data; and spikes."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from o2cp_sklearn import O2CPCalibrator, metrics

from .files import DEFAULT_DATA, DataError
from .paper.datasets import elec_series, flu_series, weather_series
from .series import Problem, forecast_twice, problems

LEVELS = (0.2, 0.5, 0.9, 0.99)
METHODS = ("cpid", "aci", "dtaci")


def groups(folder: Path) -> Iterator[tuple[str, Problem]]:
    for whole in problems(folder):
        yield "ten series", whole
        if whole.model == "last_season":
            sp = whole.sp if whole.sp <= 7 else 1
            for share, length in ((0.15, 100), (0.35, 130), (0.5, 160), (0.65, 200)):
                piece = whole.y[int(share * len(whole.y)) :][:length]
                yield from (
                    ("100 to 200 points", p) for p in forecast_twice(whole.name, piece, sp, 4)
                )
    others = [("flu", y, 1, 4) for y in flu_series(folder)]
    others += [
        ("weather", weather_series(folder), 144, 10),
        ("electricity", elec_series(folder), 48, 12),
    ]
    for name, y, sp, horizon in others:
        yield from ((name, problem) for problem in forecast_twice(name, y, sp, horizon))


def compare(group: str, problem: Problem) -> list[dict[str, Any]]:
    rows, y = [], problem.truth[problem.scored]
    for method in METHODS:
        scores, covered = np.empty((2, 2, len(LEVELS)))
        for i, parts in enumerate(({}, {"objective": None, "plain_errors": True})):
            options: dict[str, Any] = {"method": method, "sp": problem.sp, **parts}
            calibrator = O2CPCalibrator(y.shape[1], coverage=LEVELS, verbose=False, **options)
            sets = calibrator.run(problem.y, problem.forecasts)
            for j, level in enumerate(LEVELS):
                bounds = sets.lower[problem.scored, j], sets.upper[problem.scored, j]
                scores[i, j] = metrics.interval_score(y, *bounds, level)
                covered[i, j] = metrics.coverage(y, *bounds)
        rows += [
            {
                "data": group,
                "method": method,
                "level": level,
                "score": with_it / alone,
                "coverage": c,
            }
            for level, with_it, alone, c in zip(LEVELS, *scores, covered[0], strict=True)
            if alone > 0
        ]
    return rows


def after_a_spike(problem: Problem) -> float:
    """The 90% score 50 to 400 rows after one value of 1,000 times the mean, over that without."""
    at, scores = min(len(problem.y) - 430, 800), []
    y, later = problem.y[: at + 400], slice(at + 50, at + 400)
    for values in (np.where(np.arange(len(y)) == at, 1000 * y.mean(), y), y):
        calibrator = O2CPCalibrator(
            problem.truth.shape[1], coverage=0.9, sp=problem.sp, verbose=False
        )
        sets = calibrator.run(values, problem.forecasts[: len(y)])
        bounds = sets.lower[later, 0], sets.upper[later, 0]
        scores.append(metrics.interval_score(problem.truth[later], *bounds, 0.9))
    return scores[0] / scores[1]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.robustness", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    folder = parser.parse_args().data
    try:
        jobs = [delayed(compare)(*item) for item in groups(folder)]
    except DataError as error:
        parser.exit(1, f"{error}\n")
    table = pd.DataFrame(row for rows in Parallel(-1)(jobs) for row in rows)
    summary = table.groupby(["method", "data", "level"], sort=False).agg(
        score=("score", gmean),
        worst_score=("score", "max"),
        coverage=("coverage", "mean"),
        lowest_coverage=("coverage", "min"),
    )
    print(summary.round(3).to_string())
    ratios = Parallel(-1)(map(delayed(after_a_spike), problems(folder)))
    print(f"After a spike: {gmean(ratios):.3f} of the clean score, and at worst {max(ratios):.3f}")


if __name__ == "__main__":
    main()
