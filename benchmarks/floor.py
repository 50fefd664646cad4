"""Worst cases: how much worse the defaults get than a simpler answer."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sktime.forecasting.ets import AutoETS

from o2cp_sklearn import ConformalMultiStepForecaster
from o2cp_sklearn.common.arrays import Array
from o2cp_sklearn.metrics import interval_score

from .command import run_parts
from .generated import FAULTS, WEAK_SPOTS, Figures
from .mixtures import mixture
from .panels import Panel, naive_backtest, ours, panels

MONTHLY = ("aus_retail", "carparts", "hospital", "pbs")
BUSINESS = ("aus_retail", "hospital", "m1_quarterly", "m1_yearly")
MIXTURES, BUSINESS_SERIES, BUSINESS_ROWS = 40, 50, 120


def _table(cases: Iterable[Callable[[], Figures]]) -> pd.DataFrame:
    return pd.DataFrame({"figure": dict(figure for case in cases for figure in case())})


def faults(folder: Path) -> pd.DataFrame:
    return _table(FAULTS)


def weak(folder: Path) -> pd.DataFrame:
    return _table(WEAK_SPOTS)


def mixtures(folder: Path) -> pd.DataFrame:
    """Each kind of generated series in a mixed table, beside a table of its own."""
    tables = Parallel(-1)(map(delayed(mixture), range(MIXTURES)))
    return pd.concat(tables)[["coverage change", "width ratio"]].agg(["min", "median", "max"])


def company(folder: Path) -> pd.DataFrame:
    """Four real monthly panels in one table, beside a table for each. The last year is scored."""
    parts: list[tuple[Panel, pd.DataFrame]] = []
    for panel in (each for each in panels(folder) if each.name in MONTHLY):
        names = panel.name + panel.y.unique_id
        y = panel.y.assign(unique_id=names, ds=panel.y.ds - panel.y.ds.max())
        own, cv = naive_backtest(panel._replace(y=y, horizon=6), 30)
        start, last = 10_000 * len(parts), own.y.ds.max()
        y, cv = (t.assign(unique_id=t.unique_id + start, ds=t.ds - last) for t in (own.y, cv))
        parts.append((own._replace(y=y), cv.assign(cutoff=cv.cutoff - last)))
    y, cv = pd.concat(own.y for own, _ in parts), pd.concat(cv for _, cv in parts)
    together, rows = ours(Panel("all", 12, 6, y), cv, "m"), {}
    for own, table in parts:
        late = (table.cutoff > table.cutoff.max() - 12).to_numpy()
        mixed = own.judge(table[late], together[cv.unique_id.isin(table.unique_id)][late])
        alone = own.judge(table[late], ours(own, table, "m")[late])
        rows[own.name] = mixed["score"] / alone["score"], mixed["coverage"], alone["coverage"]
    return pd.DataFrame(rows, ["score over alone", "coverage", "coverage alone"]).T


def business(folder: Path) -> pd.DataFrame:
    """One short series at a time around ETS, beside that model's own 90% interval."""
    rows = {}
    for panel in (each for each in panels(folder) if each.name in BUSINESS):
        series = [own.to_numpy()[-BUSINESS_ROWS:] for _, own in panel.y.groupby("unique_id").y]
        series = [y for y in series if len(y) >= panel.horizon + max(4 * panel.sp, 12)]
        series = series[:: max(len(series) // BUSINESS_SERIES, 1)][:BUSINESS_SERIES]
        jobs = (delayed(_beside_ets)(y, panel.sp, panel.horizon) for y in series)
        # Each job gives a score and a coverage, ours and then ETS's. Series become the last axis.
        (score, coverage), (own_score, own_coverage) = np.moveaxis(Parallel(-1)(jobs), 0, -1)
        rows[panel.name] = {
            "score over its own": score.mean() / own_score.mean(),
            "median series": np.median(score / own_score),
            "worst series": np.max(score / own_score),
            "coverage": coverage.mean(),
            "its own coverage": own_coverage.mean(),
        }
    return pd.DataFrame(rows).T


def _beside_ets(values: Array, sp: int, horizon: int) -> list[tuple[float, float]]:
    warnings.simplefilter("ignore")
    ets = AutoETS(trend="add", damped_trend=True, seasonal="add" if sp > 1 else None, sp=sp)
    y, truth, found = values[:-horizon], values[-horizon:], []
    for model in (ConformalMultiStepForecaster(ets, verbose=False), ets):
        model.fit(pd.Series(y), fh=np.arange(1, horizon + 1))
        lower, upper = model.predict_interval(coverage=0.9).to_numpy().T
        score = interval_score(truth, lower, upper, 0.9) / np.abs(y[sp:] - y[:-sp]).mean()
        found.append((score, np.mean((lower <= truth) & (truth <= upper))))
    return found


if __name__ == "__main__":
    run_parts("floor", __doc__, faults, mixtures, company, business, weak)
