"""The history, and reports on quantiles, recent dates and groups, against counts made by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import kstest

from o2cp_sklearn import O2CPCalibrator, TableCalibrator

from .helpers import ROOT, covered, hierarchy, last_value, series, tables, walk, walks, wrap

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUANTILES, IDS, START = [0.1, 0.5, 0.95], ["store", "item"], pd.Timestamp("2024-01-01")


def dated(table):
    ids = {"store": np.array(list("abc"))[table.unique_id % 3], "item": table.unique_id // 3}
    dates = {c: START + pd.to_timedelta(table[c], "D") for c in ("cutoff", "ds") if c in table}
    return table.drop(columns="unique_id").assign(**ids, **dates)


@pytest.fixture(scope="module")
def shop():
    y, forecasts = map(dated, tables(walks(12, 70), 2))
    day = forecasts.ds.dt.day
    more = {"offer": np.array(["no", "yes", None])[day % 3], "price": day / 10}
    more |= {"m-q-10": forecasts.m - 1, "m-q-95": forecasts.m + 2}
    options = {"covariates": ["offer", "price"], "id_col": IDS, "whole_path": True}
    calibrator = TableCalibrator(quantiles=QUANTILES, **options)
    result = calibrator.run(y, forecasts.assign(**more))
    return pickle.loads(pickle.dumps(calibrator)), result, result.dropna(subset=["y", "m-lo-90"])


def pinball(y, quantile, level):
    return ((y - quantile) * (level - (y < quantile))).mean()


def test_the_history_is_what_was_shown_and_observed(shop):
    calibrator, result, _ = shop
    history = calibrator.history().merge(result, on=[*IDS, "cutoff", "ds"], suffixes=("", "_sent"))
    assert len(history) == len(result)
    assert_allclose(history[["forecast", "y"]], history[["m", "y_sent"]])
    for ending in ("lo-90", "hi-90", "q-10", "q-50", "total-hi-90"):
        assert_allclose(history[ending], history[f"m-{ending}"], rtol=1e-5, atol=1e-5)
    known = history.dropna(subset="pit")
    assert len(known) == len(history.dropna(subset=["y", "lo-90"]))
    for level in QUANTILES:
        assert ((known.pit < level) == (known.y < known[f"q-{100 * level:g}"])).all()
    assert kstest(known.pit, "uniform").statistic < 0.05


def test_the_estimators_pit_is_that_of_its_distribution_and_follows_a_correction():
    y = series(70)
    model = wrap().fit(y[:68], fh=[1, 2])
    expected = model.predict_proba().cdf(y[68:].to_frame()).to_numpy().ravel()
    rows = model.update(y[68:]).history().query("phase == 'live'")
    assert_allclose(rows[rows.cutoff == y.index[67]].pit[:2], expected, atol=1e-3)
    rows = model.update(y[-1:] + 50).history()
    assert (rows[rows.time == y.index[-1]].pit > 0.9999).all()


def test_a_tie_is_no_anomaly():
    sales = np.random.default_rng(0).poisson(0.3, 120).astype(float)
    calibrator = O2CPCalibrator(1, support=(0, None), whole_numbers=True)
    calibrator.run(sales, np.full((120, 1), 0.3))
    assert calibrator.history().query("y == 0").pit.dropna().between(0.1, 0.6).all()
    flat = O2CPCalibrator(1)
    flat.run(np.r_[np.ones(40), 2], np.ones((41, 1)))
    assert_allclose(flat.history().pit[-4:-1], [0.5, 0.5, 1], atol=0.06)


def test_the_pit_of_a_ball_is_the_share_that_is_nearer():
    y = np.random.default_rng(0).normal(size=(130, 2))
    calibrator = O2CPCalibrator(1, conformity_score="euclidean")
    calibrator.run(y, np.zeros((130, 1, 2)))
    rows = calibrator.history().dropna()
    assert ((rows.pit < 0.9) == (np.hypot(rows.y_0, rows.y_1) < rows["radius-90"])).all()
    assert rows.pit.mean() == pytest.approx(0.5, abs=0.08)


def test_each_quantile_has_its_hit_rate_and_loss(shop):
    calibrator, _, judged = shop
    report = calibrator.calibration_report(by=[]).query("step == 1").set_index("quantile")
    rows = judged[judged.ds - judged.cutoff == pd.Timedelta(days=1)]
    for level in QUANTILES:
        own = rows[f"m-q-{100 * level:g}"]
        expected = len(rows), (rows.y <= own).mean(), pinball(rows.y, own, level)
        assert_allclose(report.loc[level, ["count", "hit_rate", "pinball"]].astype(float), expected)
    assert report.level.dropna().tolist() == [0.9]

    rival = calibrator.compare().query("rival == 'own'").set_index("quantile").loc[0.1]
    ours, theirs = (pinball(judged.y, each, 0.1) for each in (judged["m-q-10"], judged.m - 1))
    assert_allclose([rival.pinball, rival.rival_pinball], [ours, theirs], rtol=1e-5)
    assert rival.rival_hit_rate == pytest.approx((judged.y <= judged.m - 1).mean())
    assert rival.ratio_low < ours / theirs < rival.ratio_high < 1


def test_a_quantile_keeps_its_counts_when_levels_are_added():
    y, forecasts = tables(walks(2, 30))
    calibrator = TableCalibrator(quantiles=[0.25])
    calibrator.run(y, forecasts)
    before = calibrator.calibration_report().query("quantile == 0.25").reset_index(drop=True)
    after = calibrator.reconfigure(quantiles=[0.1, 0.25]).calibration_report()
    assert_frame_equal(after.query("quantile == 0.25").reset_index(drop=True), before)
    assert after.query("quantile == 0.1")["count"].sum() == 0


def test_since_leaves_out_earlier_outcomes(shop):
    calibrator, _, judged = shop
    whole = calibrator.calibration_report()
    assert_frame_equal(calibrator.calibration_report(since="2020-01-01"), whole)
    # No interval is older, so the ledger must give what the running totals give.
    assert_frame_equal(calibrator.calibration_report(since=judged.ds.min()), whole, rtol=1e-4)
    recent = judged[judged.ds >= "2024-02-20"]
    for since in ("2024-02-20", pd.Timestamp("2024-02-20").date(), "2024-02-19 08:00"):
        report = calibrator.calibration_report(since).dropna(subset="level")
        assert report["count"].sum() == report.total_count.sum() == len(recent)
        assert report.coverage.mean() == pytest.approx(covered(recent).mean())
    assert calibrator.calibration_report("2030-01-01")["count"].sum() == 0
    for wrong in (40, "02/03/2024", ["2024-02-20"]):
        with pytest.raises(ValueError, match="since must be one date like yours"):
            calibrator.calibration_report(wrong)


def test_since_cannot_reach_beyond_the_lookback():
    y, calibrator = walk(60), O2CPCalibrator(2, coverage=0.9, lookback=20)
    calibrator.run(y, last_value(y, 2))
    with pytest.raises(ValueError, match=r"from 42 on.*raise lookback"):
        calibrator.calibration_report(41)
    assert calibrator.calibration_report(42)["count"].tolist() == [18, 18]
    assert_frame_equal(calibrator.calibration_report(0), calibrator.calibration_report())


@pytest.mark.parametrize("by", [["store"], ["offer"], ["store", "offer"]])
def test_by_groups_the_series_or_the_dates(shop, by):
    calibrator, _, judged = shop
    for since in (None, "2024-02-20"):
        rows = judged[judged.ds >= (since or START)]
        rows = rows.assign(hit=covered(rows), step=(rows.ds - rows.cutoff).dt.days)
        expected = rows.groupby([*by, "step"], dropna=False).hit.agg(["size", "mean"])
        report = calibrator.calibration_report(since, by).dropna(subset="level")
        assert_frame_equal(
            report[[*by, "step"]].reset_index(drop=True),
            expected.index.to_frame(False),
            check_dtype=False,
        )
        assert_allclose(report[["count", "coverage"]], expected)


def test_numbers_are_cut_into_fifths_and_other_names_are_refused(shop):
    calibrator, _, judged = shop
    counts = (
        calibrator.calibration_report(by="price")
        .dropna(subset="level")
        .groupby("price", observed=True)["count"]
        .sum()
    )
    assert counts.tolist() == [
        sum(price in cell for price in judged.price) for cell in counts.index
    ]
    assert len(counts) == 5
    with pytest.raises(ValueError, match=r"\['store', 'item', 'offer', 'price'\]; got 'shop'"):
        calibrator.calibration_report(by="shop")


def test_the_estimator_groups_by_levels_of_its_index_and_arrays_by_covariates():
    y = hierarchy(30)
    model = wrap(coverage=0.9, warmup=10).fit(y)
    report = model.calibration_report(since="2002-03", by="region").query("phase == 'warmup'")
    assert report[["region", "count"]].values.tolist() == [["north", 8]] * 3 + [["south", 8]] * 3

    y, kinds = walk(41), np.array(["odd", "even"])[np.arange(41) % 2, None]
    calibrator = O2CPCalibrator(1, coverage=0.9)
    calibrator.run(y, last_value(y, 1), covariates=kinds)
    report = calibrator.calibration_report(since=21, by=0)
    assert report[[0, "count"]].values.tolist() == [["even", 10], ["odd", 10]]


def statuses(errors, **options):
    y, forecasts = tables(errors, 1)
    calibrator = TableCalibrator(**options)
    calibrator.run(y, forecasts.assign(m=0.0))
    return calibrator.diagnose().set_index("unique_id").sort_index().status


def test_diagnose_names_a_bias_and_intervals_that_are_too_wide():
    errors = np.random.default_rng(0).normal(size=(100, 120))
    errors[:10] += 1.5
    errors[10:20, -15:] -= 3
    errors[20:30, -16:] /= 30
    status = statuses(errors)
    assert (status[:10] == "biased").all()
    assert (status[10:20] == "biased").mean() >= 0.8
    assert (status[20:30] == "too wide").mean() >= 0.8
    assert (status[30:] == "ok").mean() > 0.95
    assert "biased" not in statuses(errors[:10], recenter=True).tolist()


def test_rare_sales_are_neither_biased_nor_too_wide():
    sales = np.random.default_rng(0).poisson(np.linspace(0, 0.5, 40)[:, None], (40, 100))
    assert statuses(1.0 * sales).isin(["biased", "too wide"]).mean() < 0.05


def test_since_cannot_reach_into_what_was_saved_with_no_ledger():
    table = pickle.loads((ROOT / "tests" / "saved" / "format_2.pkl").read_bytes())["tables"][0][0]
    with pytest.raises(ValueError, match="is too early"):
        table.calibration_report(since=10)
    assert table.calibration_report(since=20)["count"].sum() == 9


def test_a_long_table_reports_the_quantiles_that_are_listed_from_its_first_date_on():
    y, forecasts = tables(walks(2, 30), 1)
    long = forecasts.drop(columns="y").merge(pd.Series([0.25, 0.75], name="quantile"), how="cross")
    calibrator = TableCalibrator()
    result = calibrator.run(y, long.assign(value=long.pop("m") + long["quantile"] - 0.5))
    assert calibrator.calibration_report(by=[]).level.tolist() == [0.9]
    row = calibrator.reconfigure(quantiles=[0.75]).calibration_report(by=[]).iloc[1]
    judged = result.merge(y).query("quantile == 0.75")
    assert row["count"] == pytest.approx(len(judged), abs=2)  # less the first, which had no past
    assert row.hit_rate == pytest.approx((judged.y <= judged.value).mean(), abs=0.04)
