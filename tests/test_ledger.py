"""Values that come late, in versions or not at all, and what the ledger keeps of the past."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX

from o2cp_sklearn import TableCalibrator

from .helpers import BOUNDS, covered, night, series, slow_except, tables, walks, widths, wrap

POOLINGS = pytest.mark.parametrize("pooling", ["global", "local"])
pytestmark = pytest.mark.filterwarnings("ignore:.*no outcome for", "ignore:.*set support")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def width(table):
    return table["m-hi-90"] - table["m-lo-90"]


def sums(report, *columns):
    return [(report["count"] * report[column]).sum() for column in columns]


def test_hourly_values_that_come_six_days_late_are_learned_from():
    hours = pd.date_range("2025-01-01", periods=24 * 30, freq="h")
    y, forecasts = tables(noise(1, len(hours) - 2) * np.where(np.arange(718) < 150, 1, 4), 2)
    y, forecasts = y.assign(ds=hours[y.ds]), forecasts.assign(m=0.0)
    forecasts = forecasts.assign(ds=hours[forecasts.ds], cutoff=hours[forecasts.cutoff])
    calibrator, issued = TableCalibrator(), []
    for first in range(0, 718, 12):
        today = forecasts[forecasts.cutoff.between(hours[first], hours[first + 11])]
        issued.append(calibrator.run(y[: max(first - 144, 2)], today))
    # The six days of misses that it could not know of are paid back over many weeks.
    assert covered(pd.concat(issued[13:24])).mean() < 0.8
    assert covered(pd.concat(issued[40:])).mean() > 0.9
    assert calibrator.calibration_report()["count"].min() >= 560


@POOLINGS
def test_values_that_keep_coming_too_late_are_reported_until_lookback_reaches_them(pooling):
    y, forecasts = tables(walks(2, 70))
    calibrator = TableCalibrator(lookback=10, pooling=pooling)
    calibrator.run(y[y.ds < 20], forecasts[forecasts.cutoff < 20])
    with pytest.warns(UserWarning, match="too late.*raise lookback"):  # noqa: PT031
        for day in range(20, 45):
            calibrator.run(y[y.ds <= max(day - 15, 19)], night(y, forecasts, day)[1])
    assert set(calibrator.diagnose()["status"]) == {"values come too late"}
    with pytest.warns(UserWarning, match="2 series keep coming too late"):
        calibrator.calibration_report()

    calibrator.reconfigure(lookback=30)
    with warnings.catch_warnings(action="ignore"):
        for day in range(45, 70):
            calibrator.run(y[y.ds <= day - 15], night(y, forecasts, day)[1])
    assert "values come too late" not in set(calibrator.diagnose()["status"])


RESTATED = {
    "all of a pool": ({}, 12),
    "part of a pool": ({}, 3),
    "alone": ({"pooling": "local"}, 3),
    "totals": ({"whole_path": True}, 12),
    "covariates": ({"covariates": ["odd"]}, 12),
}


@pytest.mark.parametrize("name", RESTATED)
def test_a_restatement_two_months_back_mends_the_widths_and_the_report(name):
    options, count = RESTATED[name]
    y, forecasts = tables(100 + noise(12, 200))
    forecasts = forecasts.assign(m=100.0, odd=forecasts.ds % 2)
    wrong = y.ds.between(130, 144) & (y.unique_id < count)
    clean, mended = (TableCalibrator(models=["m"], **options) for _ in range(2))
    shown = mended.run(y.assign(y=y.y.mask(wrong, 70)), forecasts[forecasts.cutoff < 199])
    got = mended.run(y[wrong], forecasts[forecasts.cutoff == 199])
    right = clean.run(y, forecasts).query("cutoff == 199")
    for kind in ("m", "m-total")[: 1 + mended.whole_path]:
        one, other = ((t[f"{kind}-hi-90"] - t[f"{kind}-lo-90"])[: 3 * count] for t in (got, right))
        assert one.mean() == pytest.approx(other.mean(), rel=0.15)

    shown, report = shown.dropna(), mended.calibration_report()
    outside = (shown.y - shown.y.clip(shown["m-lo-90"], shown["m-hi-90"])).abs()
    expected = covered(shown).sum(), (width(shown) + 20 * outside).sum()
    assert_allclose(sums(report, "coverage", "interval_score"), expected)
    if mended.whole_path:
        total = shown.groupby(["unique_id", "cutoff"]).y.cumsum()
        hits = total.between(shown["m-total-lo-90"], shown["m-total-hi-90"]).sum()
        assert (report.total_count * report.total_coverage).sum() == pytest.approx(hits)
    assert_frame_equal(mended.past_errors(), clean.past_errors())


@POOLINGS
def test_a_small_correction_costs_no_memory_of_the_distant_past(pooling):
    y, forecasts = tables(walks(2, 400))
    clean, mended = (TableCalibrator(pooling=pooling, lookback=20) for _ in range(2))
    mended.run(y.assign(y=y.y + 0.01 * (y.ds == 390)), forecasts[forecasts.cutoff < 399])
    got = mended.run(y, forecasts[forecasts.cutoff == 399])
    assert_allclose(width(got), width(clean.run(y, forecasts))[got.index], rtol=0.01)


@POOLINGS
@pytest.mark.parametrize("wrong", [1e30, np.nan])
def test_a_fill_value_or_a_withdrawal_leaves_no_trace_in_the_report(pooling, wrong):
    y, forecasts = tables(walks(2, 60))
    calibrator, spike = TableCalibrator(pooling=pooling), y[(y.ds == 59) & (y.unique_id == 0)]
    shown = calibrator.run(y, forecasts)
    before, compared = calibrator.calibration_report(), calibrator.compare()
    calibrator.run(spike.assign(y=wrong), shown[:0])
    lost = before["count"].sum() - calibrator.calibration_report()["count"].sum()
    assert lost == 3 * np.isnan(wrong)
    calibrator.run(spike, shown[:0])
    assert_frame_equal(calibrator.calibration_report(), before)
    assert_frame_equal(calibrator.compare(), compared)


def versions(final):
    """Each value comes at once with an error, and is mended two rows later."""
    first = final.assign(y=final.y + 3 * noise(len(final), seed=1), as_of=final.ds)
    return pd.concat([first, final.assign(as_of=final.ds + 2)], ignore_index=True)


@POOLINGS
def test_a_backtest_on_versions_is_what_the_nights_would_have_given(pooling):
    y, forecasts = tables(walks(2, 16), 2)
    y, (once, nightly) = versions(y), (TableCalibrator(pooling=pooling) for _ in range(2))
    nights = (nightly.run(y[y.as_of <= day], night(y, forecasts, day)[1]) for day in range(16))
    assert_frame_equal(once.run(y, forecasts), pd.concat(nights).sort_index())


def test_no_bound_depends_on_a_version_from_after_its_cutoff():
    days = pd.date_range("2025-01-01", periods=30)
    y, forecasts = tables(walks(2, 20), 2)
    y = versions(y).assign(ds=lambda t: days[t.ds], as_of=lambda t: days[t.as_of].astype(str))
    forecasts = forecasts.assign(ds=days[forecasts.ds], cutoff=days[forecasts.cutoff])
    other = y.assign(y=y.y + 100 * (y.as_of > "2025-01-12"))
    one, two = (TableCalibrator().run(each, forecasts)[BOUNDS] for each in (y, other))
    early = forecasts.cutoff <= "2025-01-12"
    assert_frame_equal(one[early], two[early])
    assert (one[~early] != two[~early]).all(axis=None)


def test_only_a_later_version_replaces_a_value():
    y, forecasts = tables(walks(2, 20))
    calibrator, last = TableCalibrator(), y[y.ds == 19]
    calibrator.run(y.assign(as_of=y.ds), forecasts)
    calibrator.run(last.assign(as_of=30), forecasts[:0])  # the same value, confirmed later
    before = calibrator.past_errors()
    calibrator.run(last.assign(as_of=25, y=99.0), forecasts[:0])
    assert_frame_equal(calibrator.past_errors(), before)
    calibrator.run(last.assign(as_of=31, y=99.0), forecasts[:0])
    assert calibrator.past_errors()["error"].max() > 80


DAYS = pd.date_range("2025-01-01", periods=200)


@pytest.mark.parametrize("stray", ["2025-04-02", "2052-03-02"])
def test_a_stray_date_is_refused_and_an_outage_that_is_spelled_out_is_not(stray):
    y = series(index=DAYS)
    model, late = wrap().fit(y[:60], fh=1), pd.Series([100.0], [pd.Timestamp(stray)], name="y")
    with pytest.raises(ValueError, match=f"{stray}.*mistyped.*NaN"):
        model.update(late)
    assert model.update(y[60:61]).predict().index[0] == DAYS[61]

    outcomes, forecasts = (
        t.assign(**{c: DAYS[t[c]] for c in ("ds", "cutoff") if c in t})
        for t in tables(walks(2, 150))
    )
    calibrator = TableCalibrator()
    calibrator.run(outcomes[outcomes.ds < DAYS[60]], forecasts[forecasts.cutoff < DAYS[60]])
    today, plans = night(outcomes, forecasts, DAYS[149])
    with pytest.raises(ValueError, match="mistyped"):
        calibrator.run(today[:0], plans)
    outage = outcomes[outcomes.ds.between(DAYS[60], DAYS[148])].assign(y=np.nan)
    assert calibrator.run(pd.concat([outage, today]), plans)[BOUNDS].notna().all(axis=None)


def test_a_series_that_comes_back_after_a_pause_is_no_stray():
    y = pd.concat(
        {name: series(index=DAYS[:100], seed=i) for i, name in enumerate("ab")}
    ).to_frame()
    date, name = (y.index.get_level_values(level) for level in (1, 0))
    model = wrap().fit(y[date < DAYS[40]], fh=1).update(y[(name == "a") & (date < DAYS[99])])
    with warnings.catch_warnings(action="ignore"):
        assert model.update(y[date == DAYS[99]]).predict().index[-1] == ("b", DAYS[100])


def test_nights_that_were_skipped_are_named_and_not_taken_for_zeros():
    rates = np.geomspace(1, 40, 20)[:, None]
    y, forecasts = tables(1.0 + np.random.default_rng(0).poisson(rates, (20, 50)))
    calibrator = TableCalibrator()
    calibrator.run(y[y.ds < 40], forecasts[forecasts.cutoff < 40])
    with pytest.warns(UserWarning, match="any series for the dates from 40 to 48") as said:
        calibrator.run(*night(y, forecasts, 49))
    assert not any("with 0" in str(each.message) for each in said)


@pytest.mark.parametrize(("error_of_guess", "times_wider"), [(0.3, 6), (0.001, 1)])
def test_a_backtest_on_the_real_x_gives_way_if_guesses_err_enough(error_of_guess, times_wider):
    X = pd.DataFrame({"cold": noise(210)})
    y, guess = 20 * X.cold + noise(210, seed=1), X + error_of_guess * noise(210, 1, seed=2)
    model, sizes = wrap(YfromX(LinearRegression()), horizon=1), []
    model.fit(y[:200], pd.concat([X[:200], guess[200:201]]), fh=1)
    for t in range(200, 208):
        model.update(y[t : t + 1], pd.concat([X[t : t + 1], guess[t + 1 : t + 2]]))
        sizes.append(widths(model.predict_interval()).item())
    assert 0.7 < np.mean(sizes[3:]) / (2 * 1.645 * times_wider) < (2 if times_wider > 1 else 1.3)


def test_a_correction_does_not_put_the_real_x_in_place_of_guesses():
    X = pd.DataFrame({"cold": noise(80)})
    y, guess = 20 * X.cold + noise(80, seed=1), X + 0.3 * noise(80, 1, seed=2)
    model = wrap(YfromX(LinearRegression()), horizon=1, warmup=0, refit_every=None)
    model.fit(y[:40], pd.concat([X[:40], guess[40:41]]), fh=1)
    for t in range(40, 70):
        value = y[t : t + 1] + 50 * (t == 45)
        model.update(value, pd.concat([X[t : t + 1], guess[t + 1 : t + 2]]))
    model.update(y[45:46], X[45:46])
    assert model.past_errors()["error"].std() == pytest.approx(6, rel=0.3)
    assert widths(model.predict_interval()).item() == pytest.approx(20, rel=0.4)


@pytest.mark.parametrize("pooling", slow_except(["global", "local"], 0))
def test_the_saved_ledger_stops_growing_while_series_come_and_go(pooling):
    y, forecasts = tables(walks(4, 900), 2)
    y, forecasts = (
        y[(y.unique_id > 0) | (y.ds < 50)],
        forecasts.query("unique_id > 0 or cutoff < 50"),
    )
    calibrator, sizes = TableCalibrator(pooling=pooling, lookback=20), []
    for first in range(0, 900, 150):
        calibrator.run(
            y[y.ds < first + 150], forecasts[forecasts.cutoff.between(first, first + 149)]
        )
        (state,) = calibrator.__getstate__()["states"]
        sizes.append(len(pickle.dumps(state["calibrations"]["m"]["ledger"])))
    assert sizes[-1] == pytest.approx(sizes[-3], rel=0.01)
