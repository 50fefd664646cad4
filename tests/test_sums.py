"""Sums over series, by `sums=`, and around a reconciler."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.table import planning

from .helpers import BOUNDS, covered, night, wrap

IDS, ALL, DAYS = ["store", "product"], "__total", 60
KEYS = [*IDS, "cutoff", "ds"]


def shops(stores=3, products=4, days=DAYS, horizon=3, seed=0):
    """Sales with a shock that each store shares, and their true means as forecasts."""
    rng = np.random.default_rng(seed)
    mean = rng.uniform(20, 200, (stores, products, 1))
    sales = (
        mean + 5 * rng.normal(size=(stores, 1, days)) + rng.normal(size=(stores, products, days))
    )
    store, product, day = np.indices(sales.shape).reshape(3, -1)
    y = pd.DataFrame({"store": store, "product": product, "ds": day, "y": sales.ravel()})
    made = y.assign(cutoff=day, m=mean[store, product, 0]).drop(columns="y")
    steps = (made.assign(ds=day + step + 1) for step in range(horizon))
    return y, pd.concat(steps, ignore_index=True)[[*KEYS, "m"]]


def calibrator(**options):
    return TableCalibrator(**{"id_col": IDS, "sums": [["store"], []]} | options)


def sums_of(result):
    rows = result[result["product"] == ALL]
    return rows.astype({"store": str, "product": str}).sort_values(KEYS, ignore_index=True)


def by_hand(table, clocks):
    table = table.assign(product=ALL, store=table.store.astype(str))
    both = pd.concat([table, table.assign(store=ALL)])
    return both.groupby([*IDS, *clocks], as_index=False).sum()


@pytest.mark.parametrize("pooling", ["global", "local"])
def test_a_sum_is_calibrated_as_any_series_and_changes_no_member(pooling):
    y, forecasts = (table.astype({"store": str}) for table in shops())
    options = {"pooling": pooling, "whole_path": True, "quantiles": [0.8]}
    result = calibrator(**options).run(y, forecasts)
    plain = calibrator(sums=None, **options)
    expected = plain.clone().run(by_hand(y, ["ds"]), by_hand(forecasts, ["cutoff", "ds"]))
    assert_frame_equal(sums_of(result)[expected.columns], expected, check_dtype=False, rtol=1e-4)
    alone = plain.run(y, forecasts)
    assert_frame_equal(result[: len(forecasts)][alone.columns], alone, check_dtype=False)
    assert result.index.is_unique


def test_means_add_up_and_mend_a_biased_forecast():
    y, forecasts = shops(days=100)
    model = calibrator()
    result = model.run(y, forecasts.assign(m=forecasts.m + 10))
    members = result[: len(forecasts)]
    expected = by_hand(members[[*KEYS, "m", "m-mean"]], ["cutoff", "ds"])
    assert_allclose(sums_of(result)[["m", "m-mean"]], expected[["m", "m-mean"]], rtol=1e-12)
    assert abs((members["m-mean"] - forecasts.m)[forecasts.cutoff > 50].mean()) < 2
    assert not any("total" in column for column in [*result, *model.calibration_report()])


def with_turnover(days=140):
    """Each product is sold for a while, and forecast for as long as its last sale is recent."""
    y, forecasts = shops(2, 40, days)
    start = np.r_[np.zeros(20, int), np.arange(20) * 6 + 10]
    stop = np.r_[np.arange(20) * 6 + 12, np.full(20, days)]
    return (
        table[table[clock].between(start[table["product"]], stop[table["product"]])]
        for table, clock in ((y, "ds"), (forecasts, "cutoff"))
    )


def test_a_sum_is_of_the_products_that_were_forecast_as_they_come_and_go():
    y, forecasts = with_turnover()
    model = calibrator(whole_path=True)
    got = sums_of(model.run(y, forecasts))
    joined = forecasts.merge(y, how="left")
    truth = by_hand(joined.assign(y=joined.y.fillna(joined.m)), ["cutoff", "ds"])
    assert_allclose(got.m, truth.m)
    got = got.assign(y=truth.y).query("ds < 140")
    assert covered(got.query("cutoff > 20")).mean() == pytest.approx(0.9, abs=0.03)
    # A product's whole sales would be 110, and the shock of a store's twenty is 100.
    assert np.diff(got.query(f"cutoff > 40 and store != '{ALL}'")[BOUNDS]).mean() < 400
    report = model.calibration_report().query(f"store == '{ALL}' and step == 3")
    last = got.query(f"store == '{ALL}' and ds == cutoff + 3").dropna()
    assert report["count"].item() == len(last)
    assert report.coverage.item() == pytest.approx(covered(last).mean())


@pytest.mark.parametrize("history", ["nightly", "at once"])
def test_one_call_equals_many_and_a_backtest_may_be_longer_than_the_ledger(history):
    y, forecasts = with_turnover(40)
    expected = sums_of(calibrator(pooling="global", lookback=8).run(y, forecasts))
    model = calibrator(pooling="global", lookback=8)
    known = y if history == "at once" else y[y.ds < 30]
    parts = [model.run(known, forecasts[forecasts.cutoff < 30])]
    for day in range(30, 40):
        model = pickle.loads(pickle.dumps(model))
        parts.append(model.run(*night(y, forecasts, day)))
    assert_frame_equal(sums_of(pd.concat(parts)), expected, rtol=1e-4)


def test_late_and_corrected_members_are_judged_as_in_a_clean_run():
    y, forecasts = shops(2, 10)
    model, late = calibrator(), (y.ds == 50) & (y["product"] == 0) | (y.ds == 52) & (y.store == 0)
    wrong = y.assign(y=y.y + 500 * ((y.ds == 55) & (y["product"] == 1)))
    got = sums_of(model.run(wrong[~late], forecasts))
    model.run(y[y.ds >= 50], forecasts[:0])
    got = got.merge(by_hand(y, ["ds"])).dropna()
    hits = got.y.between(*got[BOUNDS].T.to_numpy()).groupby([got.store, got.ds - got.cutoff])
    report = sums_of(model.calibration_report().assign(cutoff=0, ds=lambda table: table.step))
    assert_allclose(report[["count", "coverage"]], hits.agg(["count", "mean"]))


def test_stores_that_are_sent_in_turn_make_one_sum():
    y, forecasts = shops()
    model, tonight = calibrator(), forecasts[forecasts.cutoff == 59]
    model.run(y, forecasts[forecasts.cutoff < 59])
    model.run(y[:0], tonight[tonight.store == 0])
    got = model.run(y[:0], tonight[tonight.store > 0]).query(f"store == '{ALL}'")
    assert_allclose(got.m, tonight.groupby("ds").m.sum())


def test_paths_add_up_and_leave_out_a_product_that_has_ended():
    y, forecasts = shops()
    model = calibrator(whole_path=True)
    model.run(y, forecasts[(forecasts["product"] > 0) | (forecasts.cutoff < 40)])
    paths = model.sample_paths(20)
    members = paths[paths["product"] != ALL]
    assert members.groupby("product").cutoff.max().tolist() == [39, 59, 59, 59]
    expected = by_hand(members[members.cutoff == 59], ["cutoff", "ds", "path"])
    assert_allclose(sums_of(paths).sort_values([*KEYS, "path"]).m, expected.m)


def test_sums_that_are_asked_for_later_start_from_the_ledger():
    y, forecasts = shops()
    expected = sums_of(calibrator(sums=[["store"]]).run(y, forecasts)).query("cutoff == 59")
    model = calibrator(sums=None)
    model.run(y, forecasts[forecasts.cutoff < 59])
    got = model.reconfigure(sums=[["store"]]).run(*night(y, forecasts, 59))
    assert_allclose(sums_of(got)[BOUNDS], expected[BOUNDS], rtol=1e-6)
    model.reconfigure(sums=[[]], coverage=0.8).run(*night(y, forecasts, 59))
    assert sums_of(model.diagnose().assign(cutoff=0, ds=0)).store.tolist() == [ALL]
    assert len(model.reconfigure(sums=None).run(*night(y, forecasts, 59))) == 36


def test_dask_gives_what_pandas_gives(monkeypatch):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    monkeypatch.setattr(planning, "LONE_SERIES", 4)
    y, forecasts = shops(days=30)
    expected = calibrator(pooling="local", lookback=10).run(y, forecasts)
    with dask.config.set(scheduler="synchronous"):
        model = calibrator(pooling="local", lookback=10)
        got = model.run(dd.from_pandas(y, 3), dd.from_pandas(forecasts, 3)).compute()
    assert_frame_equal(got, expected)


def as_polars(table):
    return pytest.importorskip("polars").from_pandas(table)


def with_dates(table):
    clocks = table.columns.intersection(["cutoff", "ds"])
    return table.assign(**{c: np.datetime64("2026-01-01") + table[c].to_numpy() for c in clocks})


FORMS = {
    "polars": lambda table: as_polars(with_dates(table)),
    "text": lambda table: with_dates(table).astype(dict.fromkeys([*IDS, "ds"], str)),
    "categories": lambda table: table.astype(dict.fromkeys(IDS, "category")),
    "index": lambda table: table.set_index([*IDS, "ds"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_rows_of_sums_are_spelled_as_the_table_is(form):
    y, forecasts = shops(days=20)
    forecasts = forecasts.merge(y, how="left").assign(note="a")
    expected = calibrator(sp=1, pooling="local").run(y, forecasts)
    given = FORMS[form](forecasts)
    got = calibrator(sp=1, pooling="local").run(FORMS[form](y), given)
    assert type(got) is type(given)
    got, given = (t.to_pandas() if form == "polars" else t.reset_index() for t in (got, given))
    assert_allclose(got[["m", "y", *BOUNDS]], expected[["m", "y", *BOUNDS]])
    assert got[IDS].astype(str).equals(expected[IDS].astype(str))
    assert set(got.ds) == set(given.ds)
    assert_allclose(
        sums_of(expected).query("ds < 20").groupby(["store", "ds"]).y.first(),
        by_hand(y[y.ds > 0], ["ds"]).y,
    )


def test_one_id_column_has_one_sum():
    y, forecasts = (t.query("store == 0").drop(columns="store") for t in shops(days=20))
    got = TableCalibrator(id_col="product", sums=[[]]).run(y, forecasts)
    assert got["product"].unique().tolist() == [0, 1, 2, 3, ALL]


@pytest.mark.parametrize(
    ("sums", "message"),
    [
        ([["region"]], r"names \['region'\].*list it in id_col"),
        (["store"], "list of lists"),
        ("store", "list of lists"),
        ([IDS], "sums nothing"),
    ],
)
def test_a_group_that_is_no_sum_is_refused(sums, message):
    with pytest.raises(ValueError, match=message):
        calibrator(sums=sums)


def test_tables_that_cannot_be_summed_are_refused():
    y, forecasts = shops(days=10)
    with pytest.raises(ValueError, match="as_of"):
        calibrator().run(y.assign(as_of=y.ds), forecasts)
    tonight = forecasts.query("cutoff == 9 and ds == 10").drop(columns="cutoff")
    with pytest.raises(ValueError, match=r"would leave them out\. Add a column 'cutoff'"):
        calibrator().run(y[:-1], tonight)
    assert_allclose(calibrator().run(y, tonight).m.iloc[-1], tonight.m.sum())
    with pytest.raises(ValueError, match="Pivot"):
        calibrator().run(y, forecasts.rename(columns={"m": "value"}).assign(quantile=0.5))
    with pytest.raises(ValueError, match="Leave such rows out"):
        calibrator().run(by_hand(y, ["ds"]), by_hand(forecasts, ["cutoff", "ds"]))


def test_the_paths_around_a_reconciler_add_up():
    y = shops(2, 2, 40)[0].astype(dict.fromkeys(IDS, str)).set_index([*IDS, "ds"])
    model = wrap(ReconcilerForecaster(NaiveForecaster(), method="ols"), whole_path=True)
    paths = model.fit(y, fh=[1, 2]).predict_paths(30)
    members = paths.drop(ALL, level="product")
    assert_allclose(paths.loc[ALL, ALL], members.groupby("ds").sum())
    assert_allclose(paths.loc["1", ALL], members.loc["1"].groupby("ds").sum())
