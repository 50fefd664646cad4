"""Inputs as users in retail, energy and public health bring them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX
from sktime.forecasting.naive import NaiveForecaster

from o2cp_sklearn import TableCalibrator

from .helpers import BOUNDS, covered, series, tables, walks, wrap

pytestmark = pytest.mark.filterwarnings("ignore:An interval of")
Y, FORECASTS = tables(walks(12, 40))


def plain(**options):
    return TableCalibrator(**{"sp": 7} | options).run(Y, FORECASTS)[BOUNDS]


def dated(labels):
    return Y.assign(ds=labels[Y.ds]), FORECASTS.assign(
        ds=labels[FORECASTS.ds], cutoff=labels[FORECASTS.cutoff]
    )


def test_a_warehouse_export_with_arrow_types():
    y, forecasts = (
        t.convert_dtypes(dtype_backend="pyarrow") for t in dated(pd.date_range("2024", periods=43))
    )
    assert_allclose(TableCalibrator().run(y, forecasts)[BOUNDS], plain())


def test_polars_with_dates_categories_and_nulls():
    y, forecasts = (
        pl.from_pandas(t).with_columns(
            pl.col("unique_id").cast(pl.String).cast(pl.Categorical), pl.col("ds").cast(pl.Date)
        )
        for t in dated(pd.date_range("2024", periods=43))
    )
    assert_allclose(TableCalibrator().run(y, forecasts)[BOUNDS].to_numpy(), plain())


def test_a_column_of_product_codes_is_no_model_and_flags_are_none():
    forecasts = FORECASTS.assign(ean="4006381333931", on_offer=True)
    added = TableCalibrator().run(Y, forecasts).columns[len(forecasts.columns) :]
    assert added.tolist() == ["m-unvouched", *BOUNDS]


def test_a_shop_that_is_closed_on_sundays_among_shops_that_are_not():
    days = pd.date_range("2024", periods=43)
    y, forecasts = dated(days)
    y = y[(y.unique_id > 0) | (y.ds.dt.weekday < 6)]
    calibrator = TableCalibrator()
    calibrator.run(y, forecasts)
    counts = calibrator.calibration_report().query("step == 1")["count"]
    assert counts.tolist() == [38 - 5] + [38] * 11


def test_a_product_that_sells_for_the_first_time():
    values = np.random.default_rng(0).poisson(5, (20, 70)).astype(float)
    values[:5, :30] = 0
    got = (
        TableCalibrator(support=(0, None))
        .run(*tables(values))
        .query("unique_id < 5 and cutoff > 40")
    )
    assert covered(got).mean() > 0.85
    assert np.diff(got[BOUNDS]).max() < 40


def test_meter_readings_in_utc_beside_forecasts_in_local_time():
    hours = pd.date_range("2024-10-26", periods=43, freq="h", tz="UTC")
    y, forecasts = dated(hours)[0], dated(hours.tz_convert("Europe/Oslo"))[1]
    assert_allclose(TableCalibrator().run(y, forecasts)[BOUNDS], plain(sp=24))


def test_gas_days_that_start_at_six_over_a_clock_change_night_by_night():
    days = pd.date_range("2024-03-01 06:00", periods=43, tz="Europe/Berlin")
    y, forecasts = (pd.read_csv(io.StringIO(t.to_csv(index=False))) for t in dated(days))
    calibrator, late = TableCalibrator(), FORECASTS.cutoff >= 20
    calibrator.run(y[Y.ds < 20], forecasts[~late])
    assert_allclose(calibrator.run(y[Y.ds >= 20], forecasts[late])[BOUNDS], plain()[late])


def test_local_hours_with_no_zone_skip_one_in_spring():
    hours = pd.date_range("2024-03-28", periods=90, freq="h", tz="Europe/Berlin").tz_localize(None)
    model = wrap(NaiveForecaster(sp=24)).fit(series(index=hours), fh=1)
    assert model.predict().index[0] == hours[-1] + pd.Timedelta(hours=1)
    assert model.predict().item() == series(index=hours)[hours[-1] - pd.Timedelta(hours=23)]


def test_a_weather_forecast_for_every_hour_beside_an_office_that_closes():
    hours = pd.date_range("2024-01-01", periods=240, freq="h")
    X = series(index=hours).to_frame("heat")
    y = 2 * X.heat[(hours.hour >= 8) & (hours.hour < 16)][:64]
    model = wrap(YfromX(LinearRegression()), warmup=5).fit(y, X, fh=[1, 2])
    assert_allclose(model.predict(), 2 * X.heat["2024-01-09 08:00":"2024-01-09 09:00"])


def test_a_day_ahead_forecast_that_skips_the_first_hours():
    got = TableCalibrator(sp=7, whole_path=True).run(
        Y, FORECASTS[FORECASTS.ds - FORECASTS.cutoff > 1]
    )
    got = got.query("cutoff > 12")
    assert covered(got).mean() == pytest.approx(0.9, abs=0.04)
    assert got["m-total-hi-90"].isna().all()


def test_weekly_cases_that_are_revised_for_weeks_are_judged_once():
    y = series(index=pd.date_range("2023", periods=70, freq="W-SAT")).round()
    model = wrap(NaiveForecaster(), coverage=0.9).fit(y[:60], fh=1)
    for week in range(60, 70):
        model.update(y[week - 3 : week + 1] - [0, 1, 2, 5])
        assert model.predict().item() == y.iloc[week] - 5
    assert model.calibration_report().query("phase == 'live'")["count"].tolist() == [10, 9, 8]


def test_regions_that_report_on_different_weekdays():
    mondays = pd.date_range("2023-01-02", periods=40, freq="7D")
    parts = {"north": series(index=mondays), "south": series(index=mondays + pd.Timedelta(days=2))}
    dates = wrap().fit(pd.concat(parts), fh=1).predict().index.get_level_values(1)
    assert (dates - mondays[-1]).days.tolist() == [7, 9]


def test_a_region_whose_counts_are_all_suppressed():
    y = pd.concat({"city": series(40), "island": series(40) * np.nan})
    with pytest.warns(UserWarning, match="'island'"):
        got = wrap(NaiveForecaster()).fit(y, fh=1).predict_interval()
    assert np.isfinite(got).all(axis=1).tolist() == [True, False]
