"""Generated cases whose right answer is known: where a floor is needed, and where we are weak."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from scipy.signal import lfilter

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.common.arrays import Array
from o2cp_sklearn.metrics import interval_score

from .panels import long_tables

Figures = Iterator[tuple[str, float]]
EXACT_WIDTH = 2 * stats.norm.ppf(0.95)  # at 90%, for errors of deviation 1


def flat_forecasts(values: Array, made: Array, cutoffs: Array, horizon: int) -> pd.DataFrame:
    """Calibrate `made` (series, rows) as the forecast of every step, at 90%."""
    ahead = np.pad(values * 1.0, ((0, 0), (0, horizon)), constant_values=np.nan)
    y, table = long_tables(ahead, made[:, cutoffs, None].repeat(horizon, axis=2), cutoffs)
    got = TableCalibrator(verbose=False).run(y.dropna(), table)
    lower, upper = got["m-lo-90"], got["m-hi-90"]
    return got.assign(width=upper - lower, covered=got.y.between(lower, upper))


def unchanging_errors() -> Figures:
    """Independent errors of four kinds, 1,500 of each, beside the exact 90% interval."""
    kinds = stats.norm(), stats.t(3), stats.expon(-1), stats.poisson(10, -10)
    rng, scores, movements = np.random.default_rng(1), [], []
    for kind in kinds:
        y = 100.0 + kind.rvs(1500, random_state=rng)
        sets = O2CPCalibrator(4, coverage=0.9).run(y, np.full((len(y), 4), 100.0))
        truth, lower, upper = (
            sliding_window_view(y[301:], 4),
            *(bound[300:-4, 0] for bound in (sets.lower, sets.upper)),
        )
        exact = (np.full(truth.shape, 100.0 + end) for end in kind.interval(0.9))
        best = interval_score(truth, next(exact), next(exact), 0.9)
        scores.append(interval_score(truth, lower, upper, 0.9) / best)
        movements.append(np.abs(np.diff(upper - lower, axis=0)).mean() / (upper - lower).mean())
    yield "errors that never change: worst score over the exact interval's", max(scores)
    yield "errors that never change: daily change of a width", float(np.mean(movements))


def fast_among_slow() -> Figures:
    rng = np.random.default_rng(1)
    sales = rng.poisson(np.r_[np.full(80, 40.0), rng.uniform(0.01, 0.1, 520)], (130, 600)).T
    means = pd.DataFrame(sales.T).rolling(28).mean().to_numpy().T
    got = flat_forecasts(sales, means, np.arange(101, 123, 7), 7).query("cutoff == 122")
    yield (
        "80 fast sellers among 520 slow ones: their coverage",
        got.covered[got.unique_id < 80].mean(),
    )


def closing_shops() -> Figures:
    values = 100 + np.random.default_rng(1).normal(size=(120, 130)).cumsum(axis=1)
    values[60:, 104:] = 0
    alone, together = (
        flat_forecasts(some, some, np.arange(101, 123, 7), 7).query(
            "cutoff == 122 and unique_id < 60"
        )
        for some in (values[:60], values)
    )
    yield (
        "half of the shops close: the others' width, over that alone",
        (together.width.mean() / alone.width.mean()),
    )


def day_ahead() -> Figures:
    """96 rows a day and H = 144, with one cutoff a day and errors of a steady size."""
    noise = lfilter([1], [1, -0.95], np.random.default_rng(1).normal(size=(1, 160 * 96)))
    got = flat_forecasts(noise, 0 * noise, np.arange(96, 158 * 96, 96), 144)
    got = got[got.cutoff >= 80 * 96]
    half = np.full(len(got), np.quantile(np.abs(noise[0, : 80 * 96]), 0.9))
    ours = interval_score(got.y, got["m-lo-90"], got["m-hi-90"], 0.9)
    yield (
        "a day ahead by the quarter hour: score over one fixed width's",
        (ours / interval_score(got.y, -half, half, 0.9)),
    )


def waking() -> Figures:
    rows, hits = np.arange(1000), []
    for seed in range(10):
        y = 7 + ((rows < 200) | (rows >= 900)) * np.random.default_rng(seed).normal(size=1000)
        sets = O2CPCalibrator(1, coverage=0.9).run(y, np.full((1000, 1), 7.0))
        hits.append(stats.norm.cdf(sets.upper - 7)[905:] - stats.norm.cdf(sets.lower - 7)[905:])
    yield "a series wakes after 700 flat rows: coverage from its fifth row on", float(np.mean(hits))


def growing_errors() -> Figures:
    """Twenty series, each calibrated alone. With values `late`, its forecasts are as stale."""
    rows, noise = np.arange(300), np.random.default_rng(1).normal(size=(20, 300))
    walks = (noise * np.where(rows >= 200, 20, 1)).cumsum(axis=1)
    for late in (0, 3):
        y, table = long_tables(
            walks, walks[:, 10 - late : 290 - late, None].repeat(3, 2), rows[10:290]
        )
        calibrator = TableCalibrator(pooling="local", verbose=False)
        nights = table.groupby(table.cutoff.clip(lower=195))
        got = pd.concat(
            calibrator.run(y[y.ds <= own.cutoff.max() - late], own) for _, own in nights
        )
        got = got.query("200 <= ds < 290")
        yield (
            f"errors grow twentyfold, values {late} rows late: coverage of the next 90",
            (got.y.between(got["m-lo-90"], got["m-hi-90"]).mean()),
        )


def young_series() -> Figures:
    walks = np.random.default_rng(1).normal(size=(500, 6)).cumsum(axis=1) + 100
    for count in (2, 3, 5):
        got = flat_forecasts(walks[:, :count], walks, np.array([count - 1]), 1)
        yield (
            f"a walk with {count} values: median width over the exact one",
            (got.width.median() / EXACT_WIDTH),
        )


def short_series() -> Figures:
    """Walks of 40 rows, each calibrated alone. In the second case their steps then double."""
    steps = np.random.default_rng(1).normal(size=(200, 46))
    for name, growth in (("a lone walk of 40 rows", 1), ("the same, as its steps double", 2)):
        hits = []
        for walk in (steps * np.where(np.arange(46) >= 40, growth, 1)).cumsum(axis=1):
            sets = O2CPCalibrator(6, coverage=0.9).run(walk[:40], walk[:40, None].repeat(6, axis=1))
            hits.append((sets.lower[-1, 0] <= walk[40:]) & (walk[40:] <= sets.upper[-1, 0]))
        yield f"{name}: coverage", float(np.mean(hits))


def thousandfold() -> Figures:
    y = np.random.default_rng(1).normal(size=400) * np.repeat([1, 1000], [300, 100])
    sets = O2CPCalibrator(1, coverage=0.9).run(y, np.zeros((400, 1)))
    reached = (sets.upper - sets.lower)[300:, 0, 0] > 500 * EXACT_WIDTH
    yield "errors jump a thousandfold: rows until half the right width", float(reached.argmax())


def large_bias() -> Figures:
    y = 10 + np.random.default_rng(1).normal(size=300)
    sets = O2CPCalibrator(3, coverage=0.9, recenter=True).run(y, np.zeros((300, 3)))
    yield "a bias of ten deviations, recentred: deviation of the forecast", sets.center[100:].std()


def far_steps() -> Figures:
    noise = np.random.default_rng(1).normal(size=(100, 300))
    for name, values, made, size in (
        ("noise", noise, 0 * noise, 1),
        ("a walk", noise.cumsum(axis=1), noise.cumsum(axis=1), 10),
    ):
        got = flat_forecasts(values, made, np.array([299]), 100).query("ds == 399")
        yield (
            f"step 100 of {name}, with no error known: width over the exact one",
            (got.width.median() / EXACT_WIDTH / size),
        )


FAULTS = (unchanging_errors, fast_among_slow, closing_shops, day_ahead, waking, growing_errors)
WEAK_SPOTS = (young_series, short_series, thousandfold, large_bias, far_steps)
