"""Totals, bands and sample paths at 90%, beside the plain recipes: `python -m benchmarks.paths`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from o2cp_sklearn import O2CPCalibrator, TableCalibrator, metrics
from o2cp_sklearn.common.arrays import Array

from .files import DEFAULT_DATA, DataError
from .panels import Panel, naive_backtest, panels, timed
from .paper.offline import cf_rnn, copula_cpts
from .series import COVERAGE, SPLIT_WINDOW, Problem, problems

CUTOFFS_PER_DRAW, SUMMED_CUTOFFS = 25, 24
OWN_CALENDARS = ("m1_", "m4_")  # their series are only aligned at their ends


def rolling(errors: Array, coverage: float, delay: int) -> Array:
    """The quantile of the last errors that are known `delay` rows after their cutoff."""
    window = pd.Series(errors).rolling(SPLIT_WINDOW, min_periods=1)
    return window.quantile(coverage, interpolation="higher").shift(delay).to_numpy()


def on_series(problem: Problem) -> dict[str, Any]:
    y, forecasts, scored = problem.y, problem.forecasts, problem.scored
    errors, horizon = problem.truth - forecasts, forecasts.shape[1]
    plain = O2CPCalibrator(horizon, coverage=COVERAGE, sp=problem.sp, verbose=False)
    whole = plain.clone().set_params(whole_path=True)
    whole.clone().run(y[:200], np.ones((200, horizon)))  # compiles
    bounds, inside, seconds = [], [], 0.0
    for rows in np.array_split(np.arange(len(y)), len(y) // CUTOFFS_PER_DRAW):
        sets, spent = timed(whole.run, y[rows], forecasts[rows])
        bounds.append(np.array([*sets.band, *sets.total])[:, :, 0])
        seconds += spent
        if rows[-1] in scored:
            drawn = whole.sample_paths(200)
            inside.append(np.mean((sets.lower[-1] <= drawn) & (drawn <= sets.upper[-1])))
    lower, upper, least, most = np.concatenate(bounds, axis=1)[:, scored]
    truth, sizes = problem.truth[scored], np.abs(errors)
    row = {
        "cost": seconds / timed(plain.run, y, forecasts)[1],
        "paths inside": np.mean(inside),
        "band coverage": ((lower <= truth) & (truth <= upper)).all(axis=1).mean(),
        "total coverage": metrics.coverage(truth.sum(axis=1), least[:, -1], most[:, -1]),
    }
    split, center = (
        rolling(np.abs(errors.sum(axis=1)), COVERAGE, horizon)[scored],
        forecasts[scored].sum(axis=1),
    )
    ours, theirs = (
        metrics.interval_score(truth.sum(axis=1), *ends, COVERAGE)
        for ends in ((least[:, -1], most[:, -1]), (center - split, center + split))
    )
    level, past = 1 - (1 - COVERAGE) / horizon, sizes[: scored.start - horizon]
    past = past[~np.isnan(past).any(axis=1)]
    bonferroni = np.array([rolling(sizes[:, h], level, h + 1)[scored] for h in range(horizon)]).T
    row |= {
        "total score": ours / theirs,
        "band width": (upper - lower).mean() / 2 / bonferroni.mean(),
    }
    row["Bonferroni coverage"] = (sizes[scored] <= bonferroni).all(axis=1).mean()
    for name, rule in (("CF-RNN", cf_rnn), ("CopulaCPTS", copula_cpts)):
        radius = np.minimum(rule(past, COVERAGE), past.max(axis=0))
        row[f"{name} coverage"] = (sizes[scored] <= radius).all(axis=1).mean()
        row[f"{name} width"] = radius.mean() / bonferroni.mean()
    return row


def on_panel(whole: Panel) -> dict[str, Any]:
    panel, cv = naive_backtest(whole, 2 * whole.horizon + 18)
    got = TableCalibrator(sp=panel.sp, whole_path=True, verbose=False).run(panel.y, cv)
    got = got[got.cutoff > got.cutoff.max() - 12]
    cutoffs = [got.unique_id, got.cutoff]
    total, last = got.y.groupby(cutoffs).cumsum(), got.ds - got.cutoff == panel.horizon
    return {
        "band coverage": got.y.between(got["m-band-lo-90"], got["m-band-hi-90"])
        .groupby(cutoffs)
        .all()
        .mean(),
        "total coverage": total.between(got["m-total-lo-90"], got["m-total-hi-90"])[last].mean(),
    }


def summed(whole: Panel) -> dict[str, Any]:
    """The range of the paths' sum over all series, at every step of the last cutoffs."""
    panel, cv = naive_backtest(whole, 2 * whole.horizon + 12 + SUMMED_CUTOFFS)
    calibrator = TableCalibrator(sp=panel.sp, whole_path=True, verbose=False)
    truth, cutoffs = panel.y.groupby("ds").y.sum(), np.unique(cv.cutoff)[-SUMMED_CUTOFFS:]
    calibrator.run(panel.y, cv[cv.cutoff < cutoffs[0]])
    hits, scores, rng = [], [], np.random.default_rng(0)
    for cutoff in cutoffs:
        calibrator.run(panel.y[:0], cv[cv.cutoff == cutoff])
        paths = calibrator.sample_paths(500).m.to_numpy().reshape(-1, panel.horizon, 500)
        sums = np.array([paths, rng.permuted(paths, axis=2)]).sum(axis=1)
        lower, upper = np.quantile(sums, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], axis=2)
        y = truth.loc[cutoff + 1 : cutoff + panel.horizon].to_numpy()
        hits.append((lower <= y) & (y <= upper))
        score = metrics.interval_score(y, lower[0], upper[0], COVERAGE)
        scores.append(score / y.mean())
    ours, apart = np.mean(hits, axis=(0, 2))
    row = {"panel": panel.name, "sum coverage": ours, "score over the sum": np.mean(scores)}
    return row | {"coverage if drawn independently": apart}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paths", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    folder = parser.parse_args().data
    try:
        jobs = [
            map(delayed(on_series), list(problems(folder))),
            map(delayed(on_panel), list(panels(folder))),
            [delayed(summed)(p) for p in panels(folder) if not p.name.startswith(OWN_CALENDARS)],
        ]
    except DataError as error:
        parser.exit(1, f"{error}\n")
    for each in jobs:
        table = pd.DataFrame(Parallel(-1)(each))
        summary = table if "panel" in table else table.agg(["mean", gmean, "min", "max"]).T
        print(summary.round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
