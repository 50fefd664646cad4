"""Each tool's way of writing a table gives the same numbers."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from o2cp_sklearn import TableCalibrator

from .helpers import BOUNDS, tables, walks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.date_range("2024-01-01", periods=33)
Y, PLAIN = tables(walks(12, 30))
Y, PLAIN = Y.assign(ds=DAYS[Y.ds]), PLAIN.assign(ds=DAYS[PLAIN.ds], cutoff=DAYS[PLAIN.cutoff])
OWN = PLAIN.assign(low=PLAIN.m - 1, high=PLAIN.m + 2)


def run(y=Y, forecasts=PLAIN, **options):
    return TableCalibrator(**{"coverage": [0.8, 0.9]} | options).run(y, forecasts)


def named(*names):
    return OWN.rename(columns=dict(zip(["m", "low", "high"], names, strict=True)))


@pytest.fixture(scope="module")
def expected():
    return run(Y, named("m", "m-lo-80", "m-hi-80"))


@pytest.mark.parametrize(
    "names",
    [
        ("M", "M-lo-80.0", "M-hi-80.0"),
        ("M-median", "M-lo-80", "M-hi-80"),
        ("M", "M_ql0.1", "M_ql0.9"),
        ("M-ql0.5", "M-ql0.1", "M-ql0.9"),
        ("M", "M-q-0.1", "M-q-0.9"),
        ("M", "M-q-10", "M-q-90"),
        ("predictions", "0.1", "0.9"),
        ("0.5", "0.1", "0.9"),
        (0.5, 0.1, 0.9),
        ("pred", "q_0.1", "q_0.9"),
    ],
    ids=str,
)
def test_a_name_that_carries_its_level_is_used_and_gets_the_result(names, expected):
    got, (model, *own) = run(Y, named(*names)), names
    added = [f"{model}-{end}" for end in ("unvouched", "lo-80", "hi-80", "lo-90", "hi-90")]
    assert got.columns.tolist() == [*named(*names).columns, *added]
    point = OWN.m
    if str(model).endswith("0.5"):  # a median is a level too, and nests the others
        expected = run(Y, named("m", "m-lo-80", "m-hi-80").assign(**{"m-q-50": OWN.m}))
        point = expected["m-q-50"]
    assert_allclose(got[added[3:]], expected[BOUNDS])
    assert_allclose(got[own], expected[["m-lo-80", "m-hi-80"]])
    assert_array_equal(got[model], point)
    assert not np.allclose(expected["m-hi-90"][9:], run()["m-hi-90"][9:], equal_nan=True)


def test_all_levels_are_replaced_and_no_point_forecast():
    table = named("mean", "0.1", "0.9").assign(**{"0.5": OWN.m, "other": OWN.m})
    got = run(Y, table, coverage=0.9, quantiles=[0.5, 0.9])
    assert_array_equal(got["mean"], table["mean"])
    assert_array_equal(got["0.1"], run(Y, table, coverage=0.9, quantiles=[0.1, 0.5])["mean-q-10"])
    assert_array_equal(got[["0.5", "0.9"]], got[["mean-q-50", "mean-q-90"]])
    both = named("M", "M-lo-80", "M-hi-80").assign(**{"M-median": OWN.m + 0.1})
    got = run(Y, both, quantiles=[0.5])
    assert_array_equal(got["M-median"], both["M-median"])
    assert_array_equal(got["M-hi-80"], run(Y, both, quantiles=[0.5], models=["M"])["M-hi-80"])
    assert "M-median-hi-80" in got


@pytest.mark.parametrize("own", [("yhat_lower", "yhat_upper"), ("lower_bound", "upper_bound")])
def test_a_bound_with_no_level_is_no_model_and_can_be_named(own, expected):
    table = named("m", *own)
    with pytest.warns(UserWarning, match=rf"{own[0]}.*uncalibrated.*quantile_cols="):
        got = run(Y, table)
    assert_frame_equal(got.drop(columns=[*own]), run())
    got = run(Y, table, quantile_cols={"m": {0.1: own[0], 0.9: own[1]}})
    assert_allclose(got[[*own, *BOUNDS]], expected[["m-lo-80", "m-hi-80", *BOUNDS]])
    with pytest.raises(ValueError, match=r"no column 'low'.*quantile_cols"):
        run(Y, table, quantile_cols={"m": {0.1: "low"}})


@pytest.mark.parametrize("own", [("x-lo-80", "x-hi-80"), ("0.1", "0.9")])
def test_bounds_of_no_known_model_get_a_warning(own):
    with pytest.warns(UserWarning, match=f"{own[1]}.*which model"):
        run(Y, named("m", *own).assign(other=OWN.m + 0.5 * (-1) ** OWN.index))


def test_infinite_own_bounds_are_none():
    got = run(Y, PLAIN.assign(**{"m-lo-90": -np.inf, "m-hi-90": np.inf}))
    assert_array_equal(got[BOUNDS], run()[BOUNDS])


def test_a_result_with_quantiles_totals_and_bands_can_be_sent_again():
    options = {"quantiles": [0.01, 0.5], "whole_path": True}
    got = run(**options)
    assert run(Y, got, **options).columns.equals(got.columns)


def test_keys_may_be_in_the_index_or_have_a_tools_name():
    names, expected = {"unique_id": "item_id", "ds": "timestamp", "y": "target"}, run()[BOUNDS]
    y, forecasts = (table.rename(columns=names) for table in (Y, PLAIN))
    assert_frame_equal(run(y, forecasts).iloc[:, 5:], run().iloc[:, 5:])
    y, forecasts = (table.set_index(["item_id", "timestamp"]) for table in (y, forecasts))
    got = run(y.target, forecasts)
    assert got.index.equals(forecasts.index)
    assert_array_equal(got[BOUNDS], expected)
    dated = PLAIN.rename(columns={"unique_id": "level"}).set_index("ds").rename_axis(None)
    assert_array_equal(run(Y, dated)[BOUNDS], expected)


def test_a_fold_starts_after_its_cutoff():
    table = PLAIN[PLAIN.cutoff.dt.day % 3 == 0]
    got = run(Y, table.assign(fold=table.cutoff.dt.day // 3).drop(columns="cutoff"))
    assert_frame_equal(got.iloc[:, 5:], run(Y, table).iloc[:, 5:])


def test_a_table_with_no_id_is_one_series():
    one = [table[table.unique_id == 3] for table in (Y, PLAIN)]
    y, forecasts = (table.drop(columns="unique_id") for table in one)
    for both in ((y, forecasts), (one[0], forecasts), (y, one[1])):
        assert_array_equal(run(*both)[BOUNDS], run(*one)[BOUNDS])
    with pytest.raises(ValueError, match=r"forecasts has no column 'unique_id'.*id_col"):
        run(Y, forecasts)
    with pytest.raises(ValueError, match=r"duplicate.*different series.*id_col"):
        run(*(table.rename(columns={"unique_id": "shop"}) for table in (Y, PLAIN)))


@pytest.mark.parametrize(
    "extra",
    [pl.struct(a="m"), pl.concat_list("m"), pl.concat_arr("m"), pl.lit(b"\xff"), pl.lit("2.10")],
    ids=["struct", "list", "array", "binary", "version"],
)
def test_a_column_that_is_no_forecast_passes_through(extra):
    table = pl.from_pandas(PLAIN).with_columns(extra=extra)
    got = run(pl.from_pandas(Y), table)
    assert got.drop("extra").columns == run().columns.tolist()
    assert got["extra"].equals(table["extra"])
    assert run(Y, table.to_pandas()).shape == got.shape


@pytest.mark.parametrize(
    ("labels", "later"),
    [
        (pd.date_range("2020", periods=33, freq="MS"), pd.Timedelta(days=27)),
        (pd.date_range("2020", periods=33, freq="ME"), pd.Timedelta(days=1)),
        (pd.date_range("2020", periods=33, freq="W"), pd.Timedelta(days=3)),
        (pd.bdate_range("2020-01-06", periods=34).delete(11), pd.Timedelta(hours=23)),
        (pd.date_range("2024-03-15", periods=33, tz="Europe/Berlin"), pd.Timedelta(hours=7)),
        (pd.RangeIndex(0, 330, 10), 9),
    ],
    ids=["month starts", "month ends", "weeks", "working days", "zoned days", "tens"],
)
def test_a_cutoff_between_two_dates_is_the_date_before_it(labels, later):
    y = Y.assign(ds=labels[DAYS.get_indexer(Y.ds)])
    table = PLAIN.assign(**{c: labels[DAYS.get_indexer(PLAIN[c])] for c in ("ds", "cutoff")})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "1 working days")
        got, expected = (
            run(y, table.assign(cutoff=table.cutoff + by)) for by in (later, 0 * later)
        )
    assert_array_equal(got[BOUNDS], expected[BOUNDS])


def test_the_reports_keep_keys_that_are_named_as_their_own_columns():
    names, calibrator = (
        {"unique_id": "model", "ds": "step"},
        TableCalibrator(id_col="model", time_col="step"),
    )
    calibrator.run(Y.rename(columns=names), PLAIN.rename(columns=names))
    errors, report = calibrator.past_errors(), calibrator.calibration_report()
    assert errors.columns.tolist() == [
        "series_model",
        "model",
        "cutoff",
        "date_step",
        "step",
        "error",
    ]
    assert errors.series_model.nunique() == report.series_model.nunique() == 12
    assert set(report.model) == {"m"}
