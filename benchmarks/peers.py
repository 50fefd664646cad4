"""90% intervals from this library and others, on the same forecasts."""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from conformalforecast import AdaptiveConformalInference, NonexchangeableConformalPrediction
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy.stats import gmean

from o2cp_sklearn import O2CPCalibrator, metrics
from o2cp_sklearn.common.progress import progress
from o2cp_sklearn.plotting import BLUE

from . import rivals
from .bci import bci
from .files import DEFAULT_DATA, DataError
from .rescp import rescp
from .series import COVERAGE, Bounds, Problem, problems, rolling_split


def ours(problem: Problem, **options: Any) -> Bounds:
    horizon = problem.forecasts.shape[1]
    calibrator = O2CPCalibrator(horizon, coverage=COVERAGE, sp=problem.sp, verbose=False, **options)
    sets = calibrator.run(problem.y, problem.forecasts)
    return sets.lower[:, 0], sets.upper[:, 0]


def ours_on_mapies_steps(problem: Problem) -> Bounds:
    lower, upper = ours(problem)
    lower[:, 1:-1] = np.nan
    return lower, upper


def ours_on_the_first_step(problem: Problem) -> Bounds:
    lower, upper = ours(problem)
    lower[:, 1:] = np.nan
    return lower, upper


def nixtla(kind: Any, **options: float) -> Callable[[Problem], Bounds]:
    return partial(rivals.conformalforecast, method=kind(alpha=round(1 - COVERAGE, 9), **options))


HEADLINE: dict[str, Callable[[Problem], Bounds]] = {
    "o2cp-sklearn, defaults": ours,
    "o2cp-sklearn, recenter=True": partial(ours, recenter=True),
    "rolling split conformal": rolling_split,
    "conformalforecast, recency-weighted": nixtla(NonexchangeableConformalPrediction),
    "conformalforecast, ACI": nixtla(AdaptiveConformalInference),
    "conformalforecast, ACI, gamma=0.01": nixtla(AdaptiveConformalInference, gamma=0.01),
    "MAPIE, ACI (steps 1 and H)": rivals.mapie_aci,
    "sktime ConformalIntervals (8 fits)": rivals.sktime_intervals,
}
PARTS: dict[str, dict[str, Any]] = {
    "layer one alone": {"objective": None, "plain_errors": True},
    "with the learned distribution": {"objective": None},
    "with layer two as well": {},
}
OTHERS: dict[str, Callable[[Problem], Bounds]] = {
    "defaults (steps 1 and H)": ours_on_mapies_steps,
    "defaults (step 1)": ours_on_the_first_step,
    "BCI (step 1)": bci,
    "ResCP (step 1)": rescp,
    **{
        f"{method}, {part}": partial(ours, method=method, **options)
        for method in ("cpid", "aci", "dtaci", "bci")
        for part, options in PARTS.items()
    },
}


def compare(problem: Problem) -> list[dict[str, Any]]:
    """Score each method against rolling split conformal, on the sets that it issued."""
    warnings.simplefilter("ignore")
    scored, rows = problem.scored, []
    baseline = [bound[scored] for bound in rolling_split(problem)]
    forecasts = problem.forecasts[scored]
    largest = np.fmax.accumulate(np.abs(problem.truth - problem.forecasts))
    largest = largest[np.array(scored) - forecasts.shape[1]]  # of the errors known at each cutoff
    ours(problem._replace(y=problem.y[:200], ahead=np.ones((200, 3))), recenter=True)  # compiles
    for name, method in (HEADLINE | OTHERS).items():
        began = time.process_time()
        lower, upper = method(problem)
        seconds = time.process_time() - began
        issued = ~np.isnan(lower + 0 * problem.forecasts)
        lower, upper, made = lower[scored], upper[scored], issued[scored]
        # conformalforecast shows the whole line as a huge finite number.
        infinite = [np.abs(bound) > 1e100 for bound in (lower, upper)]
        lower = np.where(infinite[0], forecasts - largest, lower)
        upper = np.where(infinite[1], forecasts + largest, upper)
        y = np.where(made, problem.truth[scored], np.nan)
        score = metrics.interval_score(y, lower, upper, COVERAGE)
        slack = 1e-9 * np.abs(y)  # a tie should not be lost to rounding
        steps = zip(y.T, (lower - slack).T, (upper + slack).T, made.any(axis=0), strict=True)
        covered = np.array([metrics.coverage(*step[:3]) for step in steps if step[3]])
        rows.append(
            {
                "method": name,
                "series": problem.name,
                "model": problem.model,
                "score": score / metrics.interval_score(y, baseline[0], baseline[1], COVERAGE),
                "coverage": covered.mean(),
                "gap": np.abs(covered - COVERAGE).max(),
                "infinite": (infinite[0] | infinite[1])[made].mean(),
                "microseconds": 1e6 * seconds / issued.sum(),
            }
        )
    return rows


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby("method", sort=False).agg(
        score=("score", gmean),
        worst_score=("score", "max"),
        coverage=("coverage", "mean"),
        lowest_coverage=("coverage", "min"),
        gap=("gap", "mean"),
        infinite=("infinite", "mean"),
        microseconds=("microseconds", "median"),
    )


def draw(summary: pd.DataFrame, path: Path) -> None:
    scores = summary.loc[list(HEADLINE), "score"].sort_values(ascending=False)
    figure = Figure(figsize=(8, 3), layout="constrained")
    ax = figure.subplots()
    colours = [BLUE if name.startswith("o2cp") else "#999999" for name in scores.index]
    ax.bar_label(ax.barh(scores.index, scores, color=colours), fmt="%.2f", padding=3)
    ax.set_xlabel("90% interval score over rolling split's (lower is better)")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the output")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    options = parser.parse_args(arguments)
    try:
        jobs = [delayed(compare)(problem) for problem in problems(options.data)]
    except DataError as error:
        parser.exit(1, f"{error}\n")
    options.out.mkdir(parents=True, exist_ok=True)
    results = Parallel(options.jobs, return_as="generator", max_nbytes=None)(jobs)
    table = pd.DataFrame(
        row for rows in progress(results, len(jobs), "Series", None) for row in rows
    )
    table.to_csv(options.out / "peers.csv", index=False)
    summary = summarise(table)
    draw(summary, options.out / "peers.png")
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
