"""Hours count in elapsed time, and their season follows the local clock."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.calendars import clock_changes, infer_calendar
from o2cp_sklearn.legacy.doors import with_clock

from .helpers import wrap

CHANGES = [("America/New_York", "2024-03-10"), ("Australia/Sydney", "2024-04-07")]


def rush_hour(zone, day):
    """Noise that is eight times as large at 17:00, up to the noon after the clock has changed."""
    hours = pd.date_range(end=f"{day} 12:00", periods=24 * 40, freq="h", tz=zone)
    noise = np.random.default_rng(2).normal(size=len(hours))
    return pd.Series(100 + np.where(hours.hour == 17, 8, 1) * noise, hours, name="y")


@pytest.mark.parametrize("zone", ["Europe/London", "Australia/Lord_Howe", "America/Santiago"])
def test_the_shifts_give_the_time_of_day(zone):
    times = pd.date_range("2019", "2026", freq="30min", tz=zone)
    calendar = infer_calendar(times)
    day, changes, shifts = clock_changes(calendar)
    rows = calendar.positions(times)
    ahead = np.array(shifts)[np.searchsorted(changes, rows, side="right")]
    assert ((rows + ahead) % day == 2 * times.hour + times.minute // 30).all()
    for others in (
        times.tz_convert("UTC"),
        pd.date_range("2019-01-01 12:00", periods=400, tz=zone),
    ):
        assert clock_changes(infer_calendar(others)) is None


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("saved_with_no_clock", [False, True])
def test_a_table_keeps_the_hard_hour(zone, day, saved_with_no_clock):
    y = rush_hour(zone, day).rename_axis("ds").reset_index()
    forecasts = pd.concat(
        pd.DataFrame({"cutoff": y.ds, "ds": y.ds + pd.Timedelta(hours=h), "m": 100.0})
        for h in range(1, 9)
    )
    calibrator, split = TableCalibrator(), y.ds.iloc[-30]
    calibrator.run(y[y.ds <= split], forecasts[forecasts.cutoff <= split])
    saved = pickle.loads(pickle.dumps(calibrator.__getstate__()))
    if saved_with_no_clock:
        (state,) = saved["states"]
        for params in (state["settings"], state["calibrations"]["m"]["state"]["settings"]):
            params.pop("clock", None)
        saved["states"] = [with_clock(state)]
    calibrator.__setstate__(saved)
    got = calibrator.run(y, forecasts[forecasts.cutoff > split])
    at_noon = got[got.cutoff.dt.hour == 12]
    widths = (at_noon["m-hi-90"] - at_noon["m-lo-90"]).to_numpy().reshape(8, 2)
    assert widths.argmax(axis=0).tolist() == [4, 4]  # 17:00, the day before and today
    assert (widths[4] > 2 * np.delete(widths, 4, axis=0).max(axis=0)).all()


@pytest.mark.parametrize(("zone", "day"), CHANGES[:1])
def test_the_estimator_keeps_it_too(zone, day):
    model = wrap(NaiveForecaster("mean"), horizon=8, own_quantiles=False, warmup="full")
    interval = model.fit(rush_hour(zone, day)).predict_interval(range(1, 9))
    width = interval.diff(axis=1).iloc[:, 1].set_axis(interval.index.hour)
    assert width[17] > 3 * width.drop(17).max()


def test_a_repeated_hour_gets_advice_on_zones_and_another_duplicate_does_not():
    y = rush_hour(*CHANGES[1]).tz_localize(None).rename_axis("ds")
    forecasts = pd.DataFrame({"ds": y.index[-1:] + pd.Timedelta(hours=1), "m": 100.0})
    for table in (y.reset_index(), y.reset_index().astype({"ds": str})):
        with pytest.raises(ValueError, match=r"duplicate.*clock went back.*time zone"):
            TableCalibrator().run(table, forecasts)
    with pytest.raises(ValueError, match=r"duplicate.*clock went back.*time zone"):
        wrap().fit(y)
    with pytest.raises(ValueError, match="duplicate") as refusal:
        TableCalibrator().run(pd.concat([y[-5:], y[-1:]]).reset_index(), forecasts)
    assert "zone" not in str(refusal.value)
