"""The same forecasts give the same bounds through every door, in one call or in many."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.engine.bounds import select
from o2cp_sklearn.objectives import DecisionCost, MonotoneWidths, Pinball, SmoothWidths, Steady

from .helpers import BOUNDS, assert_same_sets, last_value, pool_of, tables, walks, wrap

H = 6
# The calls end at these rows. They pass the first tuning, at 100, and the log's 30 rows.
EDGES = [0, 2, 3, 4, 40, 41, 99, 100, 101, 102, 103, 140]
ANY_POOL = [
    {},
    {"method": "aci", "recenter": True},
    {"method": "dtaci", "conformity_score": "learned"},
    {"method": "bci", "conformity_score": "absolute"},
    {"objective": Pinball() + Steady(), "whole_path": True},
    {"covariates": ["kind", "number"]},
]
ONE_SERIES = [
    {"context": "forecast"},
    {"objective": DecisionCost() + SmoothWidths(0)},
    {"objective": Steady() + MonotoneWidths(0.1)},
]
pytestmark = pytest.mark.filterwarnings("ignore:No error of some")


def saved_and_loaded(model):
    return pickle.loads(pickle.dumps(model))


def known_at(dates):
    """A category and a number, with gaps."""
    kind = np.array(["a", "b", None, "z"])[dates % 4]
    return pd.DataFrame({"kind": kind, "number": np.where(dates < 5, np.nan, np.sin(dates))})


def data(count, rows):
    y, forecasts = tables(walks(count, rows), H)
    forecasts = forecasts.query("cutoff > 0").reset_index(drop=True)  # as the estimator's start
    return y, forecasts.join(known_at(forecasts["ds"].to_numpy()))


def by_table(y, forecasts, edges, **options):
    calibrator, parts = TableCalibrator(models=["m"], **options), []
    for first, stop in pairwise(edges):
        rows, made = y[y.ds < stop], forecasts[forecasts.cutoff.between(first, stop - 1)]
        if first > 0 and stop == first + 1:  # other forecasts, which are then sent again
            calibrator.run(rows, made.assign(m=made.m + 9))
        parts.append(calibrator.run(rows, made))
        calibrator = saved_and_loaded(calibrator)
    return pd.concat(parts).sort_index(), calibrator.calibration_report()


def by_estimator(y, edges, **options):
    """The bounds at each call's last cutoff."""
    panel = y.set_index(["unique_id", "ds"])
    dates = np.arange(edges[-1] + H)
    X = pd.concat({i: known_at(dates) for i in y.unique_id.unique()}, names=["unique_id", "ds"])
    X = X if "covariates" in options else None
    model = wrap(horizon=H, warmup=0, refit_every=None, own_quantiles=False, **options)
    model.fit(panel.query("ds < @edges[1]"), X, fh=range(1, H + 1))
    for first, stop in pairwise(edges[1:]):
        model = saved_and_loaded(model).update(panel.query(f"{first} <= ds < {stop}"), X)
        model.predict_interval([1])  # which must change nothing
        yield stop - 1, model.predict_interval(range(1, H + 1))


def assert_tables_and_the_estimator_agree(y, forecasts, edges, **options):
    once, report = by_table(y, forecasts, [0, edges[-1]], **options)
    many, same_report = by_table(y, forecasts, edges, **options)
    # The covariates' regressions sum their rows in another order.
    assert_frame_equal(many, once, check_exact="covariates" not in options, rtol=1e-9)
    assert_frame_equal(same_report, report)
    assert np.isfinite(once.query("cutoff > @H")[BOUNDS]).all(axis=None)
    for cutoff, intervals in by_estimator(y, edges, **options):
        assert_allclose(intervals, once.loc[once.cutoff == cutoff, BOUNDS], rtol=1e-6)
    return once


@pytest.mark.parametrize("options", ANY_POOL + ONE_SERIES, ids=str)
@pytest.mark.filterwarnings("ignore:There is no finite forecast")
def test_one_series(options):
    options = {"coverage": [0.5, 0.9], "sp": 7, "window": 100} | options
    y, forecasts = data(1, EDGES[-1])
    table = assert_tables_and_the_estimator_agree(y, forecasts, EDGES, **options)

    given = {"y": y.y.to_numpy(), "forecasts": last_value(y.y.mask(y.ds == 0), H)}
    if options.pop("covariates", None):
        aimed = (np.arange(len(y))[:, None] + np.arange(1, H + 1)).ravel()
        given["covariates"] = known_at(aimed).to_numpy().reshape(len(y), H, 2)
    sets, calibrator = O2CPCalibrator(H, **options).run(**given), O2CPCalibrator(H, **options)
    for first, stop in pairwise(EDGES):
        rows = first if stop == first + 1 else slice(first, stop)
        call = calibrator.step if stop == first + 1 else calibrator.run
        values, made, *known = (each[rows] for each in given.values())
        got = call(values, made, covariates=known[0] if known else None)
        assert_same_sets(got, select(sets, rows))
        calibrator = saved_and_loaded(calibrator)
    assert pool_of(calibrator).distribution.tuned
    upper = np.where(np.isinf(sets.upper), np.nan, sets.upper)
    assert_allclose(upper[1:, 1].ravel(), table["m-hi-90"])


@pytest.mark.parametrize("options", ANY_POOL, ids=str)
@pytest.mark.filterwarnings("ignore:There is no finite forecast")
def test_a_pool(options):
    edges = [0, 2, 3, 20, 21, 22, 45]  # five series are tuned every 20 dates
    options = {"pooling": "global", "coverage": 0.9} | options
    assert_tables_and_the_estimator_agree(*data(5, edges[-1]), edges, **options)


@pytest.mark.parametrize("pooling", ["global", "local"])
def test_a_table_with_a_series_that_joins_and_quantiles_of_its_own(pooling):
    y, forecasts = data(4, 40)
    y = y[(y.unique_id > 0) | (y.ds > 33)]
    forecasts = forecasts[(forecasts.unique_id > 0) | (forecasts.cutoff > 33)]
    forecasts = forecasts.assign(**{"m-lo-80": forecasts.m - 1, "m-hi-80": forecasts.m + 2})
    (once, report), (many, same_report) = (
        by_table(y, forecasts, edges, pooling=pooling) for edges in ([0, 40], [0, *range(31, 41)])
    )
    assert_frame_equal(many, once, check_exact=True)
    assert_array_equal(
        *(each.sort_values(["unique_id", "step"])["count"] for each in (report, same_report))
    )
    assert_allclose(
        *(each.sort_values(["unique_id", "step"])["width"] for each in (report, same_report))
    )
