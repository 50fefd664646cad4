"""Real output of skforecast, which needs the skforecast extra."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from o2cp_sklearn import TableCalibrator

from .helpers import covered, walks

selection = pytest.importorskip("skforecast.model_selection", reason="needs the skforecast extra")
recursive = pytest.importorskip("skforecast.recursive")

WIDE = pd.DataFrame(walks(12, 200).T, pd.date_range("2024", periods=200)).add_prefix("shop ")
Y = WIDE.melt(var_name="level", value_name="y", ignore_index=False)
FOLDS = selection.TimeSeriesFold(steps=3, initial_train_size=80, verbose=False)


def test_a_backtest_of_many_series_with_quantiles():
    model = recursive.ForecasterRecursiveMultiSeries(Ridge(), lags=2)
    options = {"interval": [0.1, 0.5, 0.9], "interval_method": "bootstrapping", "n_boot": 50}
    _, backtest = selection.backtesting_forecaster_multiseries(
        model, WIDE, FOLDS, "mean_absolute_error", show_progress=False, n_jobs=1, **options
    )
    calibrator = TableCalibrator(0.8)
    got = calibrator.run(Y, backtest)
    assert got.columns.tolist() == [*backtest.columns, "pred-unvouched", "pred-lo-80", "pred-hi-80"]
    assert calibrator.horizon_ == 3
    np.testing.assert_array_equal(got["q_0.9"], got["pred-hi-80"])
    judged = got.reset_index().merge(Y.reset_index())
    assert covered(judged, 80, "pred").mean() == pytest.approx(0.8, abs=0.04)


def test_a_backtest_of_one_series_with_bounds_that_need_naming():
    y, model = WIDE["shop 0"], recursive.ForecasterRecursive(Ridge(), lags=2)
    _, backtest = selection.backtesting_forecaster(
        model, y, FOLDS, "mean_absolute_error", interval=[0.1, 0.9], show_progress=False, n_jobs=1
    )
    with pytest.warns(UserWarning, match="lower_bound.*quantile_cols"):
        TableCalibrator(0.8).run(y, backtest)
    named = {"pred": {0.1: "lower_bound", 0.9: "upper_bound"}}
    got = TableCalibrator(0.8, quantile_cols=named).run(y, backtest)
    assert y[80:].between(got.lower_bound, got.upper_bound).mean() == pytest.approx(0.8, abs=0.08)
    assert got.upper_bound.equals(got["pred-hi-80"])


def test_a_plain_prediction_and_a_backtest_on_row_numbers():
    y = WIDE["shop 0"].reset_index(drop=True)
    model, calibrator = recursive.ForecasterRecursive(Ridge(), lags=2), TableCalibrator(0.8)
    _, backtest = selection.backtesting_forecaster(
        model, y, FOLDS, "mean_absolute_error", show_progress=False, n_jobs=1
    )
    got = calibrator.run(y, backtest)
    assert y[80:].between(got["pred-lo-80"], got["pred-hi-80"]).mean() == pytest.approx(
        0.8, abs=0.1
    )
    model.fit(y)
    got = calibrator.run(y, model.predict(3))
    assert got.index.tolist() == [200, 201, 202]
    assert got["pred"].between(got["pred-lo-80"], got["pred-hi-80"]).all()
