"""What `Steady` buys and costs: `python -m benchmarks.steady`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy.stats import gmean

from o2cp_sklearn import O2CPCalibrator, TableCalibrator, metrics
from o2cp_sklearn.common.arrays import Array
from o2cp_sklearn.objectives import Pinball, Steady
from o2cp_sklearn.plotting import BLUE

from .files import DEFAULT_DATA, DataError
from .panels import long_tables, timed
from .series import COVERAGE, Problem, problems

STRENGTHS = (0, 0.25, 0.5, 1, 2, 4, 10)


def movement(values: Array) -> float:
    """The mean change from one cutoff to the next, at the same step."""
    return float(np.abs(np.diff(values, axis=0)).mean())


def measure(problem: Problem, strength: float) -> dict[str, float]:
    horizon, scored = problem.forecasts.shape[1], problem.scored
    options: dict[str, Any] = {"coverage": COVERAGE, "sp": problem.sp, "whole_path": True}
    calibrator = O2CPCalibrator(
        horizon, objective=Pinball() + Steady(strength), verbose=False, **options
    )
    sets = calibrator.run(problem.y, problem.forecasts)
    y, lower, upper = problem.truth[scored], sets.lower[scored, 0], sets.upper[scored, 0]
    total = y.sum(axis=1), sets.total.lower[scored, 0, -1], sets.total.upper[scored, 0, -1]
    return {
        "width movement": movement(upper - lower),
        "safety stock movement": movement(upper - problem.forecasts[scored]),
        "score": metrics.interval_score(y, lower, upper, COVERAGE),
        "total's movement": movement(total[2] - total[1]),
        "total's score": metrics.interval_score(*total, COVERAGE),
        "coverage": metrics.coverage(y, lower, upper),
    }


def compare(problem: Problem) -> pd.DataFrame:
    """A row per strength. All but coverage are over their value without `Steady`."""
    table = pd.DataFrame([measure(problem, each) for each in STRENGTHS], STRENGTHS)
    return (table / table.iloc[0]).assign(coverage=table["coverage"]).rename_axis("strength")


def time_in_a_pool() -> float:
    """CPU time over that of the defaults, for 3,000 random walks with 40 cutoffs at H = 7."""
    y, cutoffs = np.random.default_rng(0).normal(size=(3000, 100)).cumsum(axis=1), np.arange(50, 90)
    tables = long_tables(y, y[:, cutoffs, None].repeat(7, axis=2), cutoffs)
    defaults, steady = (
        min(timed(TableCalibrator(objective=each, verbose=False).run, *tables)[1] for _ in range(2))
        for each in ("pinball", Pinball() + Steady())
    )
    return steady / defaults


def draw(summary: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    ax = figure.subplots()
    calmer, cost = 100 * (1 - summary["width movement"]), 100 * (summary["score"] - 1)
    ax.plot(calmer, cost, "o-", color=BLUE)
    for strength, x, y in zip(summary.index, calmer, cost, strict=True):
        ax.annotate(f"{strength:g}", (x, y), xytext=(-4, 6), textcoords="offset points", ha="right")
    ax.set(xlabel="Widths move less by (%)", ylabel="Interval score is worse by (%)")
    ax.set_title("Steady at each strength, on ten real series", loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.steady", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the output")
    options = parser.parse_args(arguments)
    try:
        jobs = [delayed(compare)(problem) for problem in problems(options.data)]
    except DataError as error:
        parser.exit(1, f"{error}\n")
    by_strength = pd.concat(Parallel(-1, max_nbytes=None)(jobs)).groupby("strength")
    summary = by_strength.agg(gmean).assign(
        **{"worst score": by_strength["score"].max(), "lowest": by_strength["coverage"].min()}
    )
    options.out.mkdir(parents=True, exist_ok=True)
    draw(summary, options.out / "steady.png")
    print(summary.round(3).to_string())
    print(f"A pool takes {time_in_a_pool():.2f} times as long with Steady.")


if __name__ == "__main__":
    main()
