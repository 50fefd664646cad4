"""A small table, which `.ci/run` also tries on the lowest versions of the dependencies."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from o2cp_sklearn import TableCalibrator


@pytest.mark.parametrize("library", [pd, pl])
def test_a_backtest_and_a_night_cover(library):
    series, day = np.indices((12, 60)).reshape(2, -1)
    ids, dates = np.char.add("shop ", series.astype(str)), np.datetime64("2025-01-01") + day
    values = 20 + np.random.default_rng(0).normal(size=len(day))
    y = {"unique_id": ids, "ds": dates, "y": values}
    forecast = np.where(day == 30, np.nan, 20.0)
    forecasts = {"unique_id": ids, "cutoff": dates - 1, "ds": dates, "m": forecast}

    def frames(rows):
        return (library.DataFrame({k: v[rows] for k, v in each.items()}) for each in (y, forecasts))

    calibrator = TableCalibrator(sums=[[]])
    calibrator.run(*frames(day < 59))
    calibrator = pickle.loads(pickle.dumps(calibrator))
    night = calibrator.run(*frames(day == 59))
    assert np.median(night["m-hi-90"].to_numpy()[:12]) == pytest.approx(21.645, abs=0.3)
    assert night["m"].to_numpy()[-1] == 240
    assert calibrator.calibration_report().coverage.mean() == pytest.approx(0.9, abs=0.03)
