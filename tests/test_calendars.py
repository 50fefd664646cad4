"""Real calendars, and the spelling of an index, through the estimator and the table."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.calendars import infer_calendar

from .helpers import BOUNDS, series, slow_except, tables, walks, wrap

pytestmark = pytest.mark.filterwarnings("ignore:An interval of")
FH = [1, 2, 3]


def random_index(rng, n):
    start = pd.Timestamp("2019-01-01") + pd.Timedelta(days=int(rng.integers(1500)))
    freq = rng.choice(
        ["MS", "ME", "QS", "QE", "QS-FEB", "YS", "YE", "2MS", "W", "2W", "B", "D", "h", "15min"]
    )
    if freq in ("D", "h", "15min"):  # across a clock change
        change = pd.Timestamp(str(rng.choice(["2024-03-31", "2024-10-27"])))
        start = change - int(rng.integers(5, n - 5)) * pd.tseries.frequencies.to_offset(freq)
    index = pd.date_range(start, periods=n, freq=freq, tz=rng.choice([None, "Europe/Berlin"]))
    if index.tz is None and freq in ("ME", "QE", "YE", "W", "D", "h") and rng.random() < 0.4:
        return index.to_period()
    return index if rng.random() < 0.5 else pd.DatetimeIndex(list(index))


@pytest.mark.parametrize("seed", slow_except(range(24), *range(8)))
def test_the_spelling_of_an_index_never_changes_a_number(seed):
    rng = np.random.default_rng(seed)
    index, sp = random_index(rng, 43), int(rng.choice([3, 4, 7]))
    forecaster = (NaiveForecaster, ThetaForecaster)[seed % 2](sp=sp)
    got, expected = (
        wrap(forecaster, warmup=8, coverage=0.9)
        .fit(y[:38], fh=FH)
        .update(y[38:39])
        .update(y[39:40])
        .predict_interval()
        for y in (series(seed=seed, index=index), series(seed=seed, index=pd.RangeIndex(43)))
    )
    assert got.index.tolist() == index[40:].tolist()
    assert_allclose(got, expected, rtol=1e-6)


HOURS, DAYS = (
    pd.date_range("2024-03-04", periods=24 * 40, freq="h"),
    pd.date_range("2024", periods=200),
)
MONTHS = pd.date_range("2018", periods=70, freq="MS")
ZONED = HOURS.tz_localize("Europe/Paris", nonexistent="NaT").dropna()
CALENDARS = {
    "opening hours": (HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17)][:67], 8),
    "office hours over a clock change": (
        ZONED[ZONED.hour.isin([9, 10, 11]) & (ZONED.weekday < 5)],
        3,
    ),
    "Sunday to Thursday": (DAYS[~DAYS.weekday.isin([4, 5])][:63], 5),
    "six days a week, as periods": (DAYS[DAYS.weekday < 6][:63].to_period("D"), 6),
    "the 30th": (pd.DatetimeIndex([day + pd.DateOffset(day=30) for day in MONTHS]), 12),
    "the 15th and the last": (
        pd.DatetimeIndex(list(pd.date_range("2020", periods=63, freq="SME"))),
        24,
    ),
    "last working days": (
        pd.DatetimeIndex(list(pd.date_range("2018", periods=63, freq="BME"))),
        12,
    ),
    "months as 202401": (pd.Index(100 * MONTHS.year + MONTHS.month), 12),
    "weekdays less holidays": (DAYS[DAYS.weekday < 5].delete([9, 20, 21, 57])[:63], 5),
}


@pytest.mark.filterwarnings("ignore:.*taken for holidays")
@pytest.mark.parametrize("name", CALENDARS)
def test_a_regular_closure_is_no_outage(name):
    index, sp = CALENDARS[name]
    y, rows = series(index=index)[:-3], series(index=pd.RangeIndex(len(index)))[:-3]
    got = wrap(ThetaForecaster(), warmup=8).fit(y[:-6], fh=FH).update(y[-6:]).predict_interval()
    expected = wrap(ThetaForecaster(), warmup=8, sp=sp).fit(rows[:-6], fh=FH).update(rows[-6:])
    assert got.index.tolist() == index[-3:].tolist()
    assert_allclose(got, expected.predict_interval(), rtol=1e-6)

    y, forecasts = tables(walks(10, len(index) - 3))
    dated = forecasts.assign(ds=index[forecasts.ds], cutoff=index[forecasts.cutoff])
    got = TableCalibrator().run(y.assign(ds=index[y.ds]), dated)
    assert_allclose(got[BOUNDS], TableCalibrator(sp=sp).run(y, forecasts)[BOUNDS])


def test_an_outage_inside_opening_hours_is_neither_hit_nor_miss():
    y = series(index=HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17)][:120])
    model = wrap(NaiveForecaster()).fit(y[:100].drop(y.index[40:48]), fh=1)
    report = model.update(y[100:].drop(y.index[103:109])).calibration_report()
    assert report.query("phase == 'live' and step == 1")["count"].eq(14).all()


def test_two_readings_are_told_and_freq_decides():
    y = series(index=CALENDARS["weekdays less holidays"][0])
    with pytest.warns(UserWarning, match=r"4 working days have no row.*freq='B'"):
        as_holidays = wrap(NaiveForecaster(sp=5)).fit(y, fh=1)
    with warnings.catch_warnings(action="error", category=UserWarning):
        as_outages = wrap(NaiveForecaster(sp=5), freq="B").fit(y[:60], fh=1)
    assert as_holidays.predict().item() == y.iloc[-5]
    assert as_outages.predict().item() == y[as_outages.predict().index[0] - pd.Timedelta(days=7)]
    with pytest.warns(UserWarning, match=r"weekend.*freq='B'"):
        infer_calendar(DAYS[(DAYS.weekday < 5) | (DAYS == "2024-01-06") | (DAYS == "2024-01-14")])


@pytest.mark.parametrize(
    ("labels", "pattern"),
    [
        (DAYS.strftime("%Y%m%d"), "%Y%m%d"),
        (pd.date_range("2023", periods=80, freq="W").strftime("%G%V"), "%G%V%u"),
    ],
)
def test_other_dates_written_as_numbers_get_their_conversion(labels, pattern):
    with pytest.raises(ValueError, match=f"format='{pattern}'"):
        wrap().fit(series(index=labels.astype(int)))


@pytest.mark.filterwarnings("ignore")
def test_a_short_series_takes_its_panels_calendar_and_an_unlike_one_keeps_its_own():
    days = DAYS[DAYS.weekday < 5][:40]
    parts = {"old": series(index=days), "new": series(index=days[-2:])}
    forecast = wrap().fit(pd.concat(parts), fh=1).predict()
    assert forecast.index.get_level_values(1).tolist() == [pd.Timestamp("2024-02-26")] * 2
    model = wrap().fit(
        pd.concat({"days": series(index=DAYS), "months": series(index=MONTHS)}), fh=1
    )
    assert model.predict().index[1] == ("months", pd.Timestamp("2023-11-01"))


def test_rows_with_no_index_follow_the_cutoff():
    y = pl.DataFrame({"v": series(44).to_numpy()})
    model = wrap().fit(y[:40], fh=1).update(y[40:])
    rows = y["v"].to_pandas()
    indexed = wrap().fit(rows[:40], fh=1).update(rows[40:])
    np.testing.assert_allclose(model.predict_interval().to_numpy(), indexed.predict_interval())


def test_a_mistyped_year_is_refused_at_both_doors():
    with pytest.raises(ValueError, match="2025-02-10"):
        wrap().fit(series(index=DAYS[:40])).update(series(index=pd.DatetimeIndex(["2025-02-10"])))
    y, forecasts = (
        t.assign(**{c: DAYS[t[c]] for c in ("ds", "cutoff") if c in t}) for t in tables(walks(2, 9))
    )
    calibrator = TableCalibrator()
    calibrator.run(y, forecasts)
    with pytest.raises(ValueError, match="2025-01-10"):
        calibrator.run(y[:1].assign(ds=pd.Timestamp("2025-01-10")), forecasts[:0])


def on_dates(dates, rows=60):
    y, forecasts = tables(walks(10, rows))
    times = {name: dates[forecasts[name]] for name in ("ds", "cutoff")}
    return y.assign(ds=dates[y.ds]), forecasts.assign(**times)


@pytest.mark.parametrize(
    "freq",
    [
        pd.DateOffset(months=3),
        pd.DateOffset(weeks=1),
        pd.DateOffset(hours=1),
        pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu"),
        "bh",
        "SME",
        "BMS",
    ],
    ids=str,
)
def test_naming_a_frequency_gives_what_inferring_it_gives(freq):
    both = on_dates(pd.date_range("2024-01-01", periods=93, freq=freq), 90)
    named, inferred = TableCalibrator(freq=freq), TableCalibrator()
    assert_allclose(named.run(*both)[BOUNDS], inferred.run(*both)[BOUNDS])
    assert named.sp_ == inferred.sp_ > 1


@pytest.mark.parametrize("freq", [pd.offsets.FY5253Quarter(), pd.offsets.FY5253()], ids=str)
def test_a_fiscal_calendar_counts_its_rows(freq):
    got = TableCalibrator(freq=freq, sp=4).run(
        *on_dates(pd.date_range("1990", periods=33, freq=freq), 30)
    )
    assert_allclose(got[BOUNDS], TableCalibrator(sp=4).run(*tables(walks(10, 30)))[BOUNDS])


@pytest.mark.parametrize("freq", ["1ms", "1us"])
def test_inferring_a_calendar_takes_memory_in_proportion_to_the_rows(freq):
    dates = pd.DatetimeIndex(list(pd.date_range("2024", periods=90, freq=freq)))
    tracemalloc.start()
    try:
        assert_allclose(np.diff(infer_calendar(dates).positions(dates)), 1)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_working_days_that_are_not_forecast_are_no_holidays():
    y, forecasts = on_dates(days := pd.bdate_range("2024-01-01", periods=70))
    sparse = forecasts[(forecasts.cutoff == days[50]) & forecasts.ds.isin(days[[51, 53]])]
    calibrator = TableCalibrator()
    calibrator.run(y[y.ds <= days[50]], sparse)
    assert calibrator.horizon_ == 3
    assert calibrator.run(y, forecasts[forecasts.cutoff > days[50]])["m-hi-90"].notna().all()


def test_series_on_clocks_of_their_own_are_named():
    both = on_dates(pd.date_range("2024", periods=63, freq="5min"))
    for table in both:
        for name in {"ds", "cutoff"} & set(table):
            table[name] += pd.to_timedelta(table.unique_id % 3, "min")
    with pytest.warns(UserWarning, match="only one in 5 of the table's dates"):
        TableCalibrator().run(*both)
