"""Overlaps, revisions, gaps and every kind of index."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.theta import ThetaForecaster
from sktime.transformations.impute import Imputer

from .helpers import assert_same_model, series, slow_except, widths, wrap

Y, FH = series(90), [1, 2, 3]
NAIVE, REDUCER = NaiveForecaster(), make_reduction(Ridge(), window_length=3)


@pytest.mark.parametrize("refit_every", [1, 4, None])
def test_rows_one_by_one_in_chunks_or_overlapping_give_one_state(refit_every):
    def fed(pieces):
        model = wrap(REDUCER, method="dtaci", recenter=True, refit_every=refit_every).fit(Y[:70])
        for first, stop in pieces:
            model.update(Y[first:stop])
        return model

    at_once = fed([(70, 90)])
    assert_same_model(at_once, fed((t, t + 1) for t in range(70, 90)))
    assert_same_model(at_once, fed([(60, 75), (0, 81), (10, 20), (80, 90), (80, 90), (0, 5)]))


def test_a_revised_value_reaches_the_model_and_is_not_judged_twice():
    model = wrap(NaiveForecaster("mean"), refit_every=1).fit(Y[:80], fh=FH)
    report = model.calibration_report()
    model.update(Y[78:79] + 81).update(Y[70:72] * np.nan)
    assert_frame_equal(model.calibration_report()[["count", "width"]], report[["count", "width"]])
    assert_allclose(model.predict(), Y[:80].mean() + 81 / 80)
    always = model.clone().fit(Y[:80] + 81 * (np.arange(80) == 78), fh=FH)
    assert_allclose(widths(model.predict_interval()), widths(always.predict_interval()), rtol=0.05)
    assert_allclose(model.update(Y[80:81]).predict(), Y[:81].mean() + 1)


@pytest.mark.parametrize(
    ("forecaster", "refit_every"),
    slow_except([(NAIVE, 1), (Imputer() * REDUCER, 1), (Imputer() * REDUCER, 5)], 0, 2),
    ids=["naive", "imputer", "imputer between refits"],
)
def test_an_outage_is_neither_hit_nor_miss_however_it_is_told(forecaster, refit_every):
    y = series(index=pd.date_range("2024", periods=125, freq="h"))
    y.iloc[70:118] = np.nan
    options = {"method": "dtaci", "recenter": True, "refit_every": refit_every}
    skipped, as_nan = (wrap(forecaster, **options).fit(y[:70], fh=FH) for _ in range(2))
    skipped.update(y[118:119])
    assert np.isfinite(skipped.predict_interval()).all(axis=None)
    skipped.update(y[119:])
    for t in range(70, 125):
        as_nan.update(y[t : t + 1])
    assert skipped.predict_interval().equals(as_nan.predict_interval())
    assert_frame_equal(skipped.calibration_report(), as_nan.calibration_report())
    assert skipped.calibration_report().query("phase == 'live'")["count"].max() == 7


def test_a_seasonal_naive_model_has_finite_bounds_after_an_outage():
    y = series(index=pd.date_range("2024", periods=160, freq="h"))
    model = wrap(NaiveForecaster(sp=24), warmup=30).fit(y[:100], fh=FH).update(y[148:149])
    assert np.isfinite(model.predict_interval()).all(axis=None)


def test_a_model_that_cannot_take_nan_is_pointed_to_the_imputer():
    model = wrap(ThetaForecaster(), warmup=5)
    with pytest.raises(ValueError, match=r"Imputer\(\) \* forecaster"):
        model.fit(Y.drop(Y.index[5]))
    with pytest.raises(ValueError, match=r"the first at 2006-09.*Imputer\(\) \* forecaster"):
        model.fit(Y[:80]).update(Y[82:])


INDEXES = {
    "periods": pd.period_range("2000Q1", periods=63, freq="Q"),
    "range": pd.RangeIndex(5, 68),
    "every second integer": pd.RangeIndex(1, 127, 2),
    "integers": pd.Index(np.arange(1950, 2013)),
    **{
        freq: pd.date_range("2020-01-01", periods=63, freq=freq)
        for freq in ("D", "B", "W", "MS", "ME", "15min")
    },
    "holidays": pd.bdate_range("2020-01-01", periods=63, freq="C", holidays=["2020-03-26"]),
    "days over a clock change": pd.date_range("2024-02-01", periods=63, tz="Europe/Berlin"),
    "spring": pd.date_range("2024-03-28 17:00", periods=63, freq="h", tz="Europe/Berlin"),
    "autumn": pd.date_range("2024-10-24 17:00", periods=63, freq="h", tz="Europe/Berlin"),
}


@pytest.fixture(
    scope="module", params=[(REDUCER, 1), (SARIMAX((1, 1, 0)), 3)], ids=["lags", "arima"]
)
def on_row_numbers(request):
    """An unfitted model, and its intervals on an index of row numbers."""
    forecaster, refit_every = request.param
    model, y = (
        wrap(forecaster, sp=1, warmup=4, refit_every=refit_every),
        series(index=pd.RangeIndex(60)),
    )
    return model, model.clone().fit(y[:55], fh=FH).update(y[55:]).predict_interval()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", INDEXES)
def test_every_index_gives_the_same_numbers_under_its_own_labels(name, on_row_numbers):
    index, (model, expected) = INDEXES[name], on_row_numbers
    y = series(index=index[:60])
    model = model.clone().fit(y[:55], fh=FH)
    for label, value in y[55:].items():
        model.update(pd.Series([value], index=pd.Index([label])))
    assert model.predict_interval().index.tolist() == index[60:].tolist()
    assert_allclose(model.predict_interval(), expected)
    assert model.predict().name == "y"


@pytest.mark.parametrize("freq", ["h", "D", "MS"])
@pytest.mark.parametrize("dropped", [[], [7, 8, 30]])
def test_dates_read_from_a_file_and_updated_by_hand(freq, dropped):
    y = series(index=pd.date_range("2020", periods=62, freq=freq, name="date"))
    y.iloc[dropped] = np.nan
    text = io.StringIO(y[:60].dropna().to_csv())
    model = wrap(NAIVE).fit(pd.read_csv(text, index_col="date", parse_dates=True)["y"])
    for date, value in y[60:].items():
        model.update(pd.Series({pd.Timestamp(str(date)): value}))
    expected = wrap(NAIVE).fit(y[:60]).update(y[60:])
    assert model.predict_interval(FH).index.equals(expected.predict_interval(FH).index)
    assert_allclose(model.predict_interval(FH), expected.predict_interval(FH))


def test_irregular_dates_get_a_fix_that_works():
    y = series(index=pd.to_datetime(np.arange(78) ** 2, unit="D"))
    with pytest.raises(ValueError, match=r"no regular frequency.*y.reset_index\(drop=True\)"):
        wrap().fit(y)
    model = wrap().fit(y.reset_index(drop=True), fh=1)
    assert model.predict().to_dict() == {78: y.iloc[-1]}


COUNTS = np.random.default_rng(0).poisson(0.3, 200) * 1.0


@pytest.mark.parametrize(
    ("old", "new", "options"),
    [
        (series(40, index=pd.RangeIndex(40)), pd.Series([100.0]), {}),
        (series(40, index=pd.RangeIndex(40)), series(60, 1, pd.RangeIndex(60)), {}),
        (series(40, index=pd.RangeIndex(1, 41)), pd.Series([1.0, 2.0], [0, 1]), {}),
        (series(80, index=pd.RangeIndex(80)), pd.Series([1.0, 2.0]), {"max_train_size": 5}),
        (pd.Series(COUNTS[:100]), pd.Series(COUNTS[100:120]), {}),
        (pd.concat({"a": pd.Series(COUNTS[:40])}), pd.concat({"a": pd.Series([5.0, 6.0])}), {}),
    ],
    ids=["one row", "a longer run", "a start at 1", "rows not kept", "mostly zeros", "a panel"],
)
def test_new_rows_numbered_from_0_are_refused(old, new, options):
    model = wrap(warmup=3, **options).fit(old, fh=1)
    before = model.predict_interval()
    with pytest.raises(ValueError, match=r"numbered from 0.*number them on from the cutoff"):
        model.update(new)
    assert_frame_equal(model.predict_interval(), before)


@pytest.mark.filterwarnings("ignore:.* values were corrected")
def test_the_old_rows_may_come_again_from_0_even_if_all_are_revised_a_little():
    y = series(index=pd.RangeIndex(50))
    model = wrap(warmup=3).fit(y[:45], fh=1).update(y[:5]).update(y.mask(y.index == 44, 0)[:47])
    assert model.update(y + 0.01).predict().item() == pytest.approx(y.iloc[-1] + 0.01)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dates_in_any_unit_give_the_same_numbers(unit, zone):
    dates = pd.date_range("2020", periods=32, tz=zone).as_unit(unit)
    y, plain = series(index=pd.DatetimeIndex(dates, freq=None)), series(index=pd.RangeIndex(32))
    got, expected = (
        wrap(NAIVE, sp=1, warmup=4).fit(each[:29], fh=[1, 2]).update(each[29:30])
        for each in (y, plain)
    )
    assert_allclose(got.predict_interval(), expected.predict_interval())
    assert got.predict(dates[-1:]).to_dict() == {dates[-1]: y.iloc[29]}


@pytest.mark.parametrize("dtype", ["int64", "uint8", "float32", "Int64", "Float64"])
def test_integer_and_nullable_values(dtype):
    y = Y.round()
    if dtype[0].isupper():
        y.iloc[[60, 85]] = np.nan
    typed = y.astype(dtype)
    assert_same_model(*(wrap(NAIVE).fit(each[:80]).update(each[80:]) for each in (typed, y)))


def test_numpy_rows_follow_the_cutoff():
    y = Y.to_numpy()
    model = wrap().fit(y[:80], fh=FH).update(y[80:85]).update(y[85:])
    expected = wrap().fit(pd.Series(y[:80]), fh=FH).update(pd.Series(y)[80:])
    assert_allclose(widths(model.predict_interval()), widths(expected.predict_interval()))
    assert model.predict().ravel().tolist() == [y[-1]] * 3
    assert_allclose(model.update_predict(y[:5]).to_numpy().ravel(), y[:4])


def test_update_predict_leaves_the_model_alone():
    model = wrap().fit(Y[:80], fh=1)
    assert_allclose(model.update_predict(Y[80:]), Y[80:-1])
    assert_same_model(model, wrap().fit(Y[:80]))
