"""Tables as they come: their kinds, ids, dates and faults."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from o2cp_sklearn import TableCalibrator, metrics

from .helpers import BOUNDS, tables, walks

Y, FORECASTS = tables(walks(12, 30))


def run(y=Y, forecasts=FORECASTS, **options):
    return TableCalibrator(**{"sp": 4} | options).run(y, forecasts)


def dated(labels, y=Y, forecasts=FORECASTS):
    labels = pd.Index(labels)
    times = {name: labels[forecasts[name]] for name in ("ds", "cutoff")}
    return y.assign(ds=labels[y.ds]), forecasts.assign(**times)


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


def test_the_result_is_the_table_with_bounds_and_the_inputs_are_untouched():
    forecasts = FORECASTS.assign(other=FORECASTS.m + 1, note="x").set_axis([7] * len(FORECASTS))
    y, before = Y.copy(), forecasts.copy()
    got = run(y, forecasts, coverage=[0.8, 0.975])
    kinds = ["unvouched", "lo-80", "hi-80", "lo-97.5", "hi-97.5"]
    added = [f"{model}-{kind}" for model in ("m", "other") for kind in kinds]
    assert got.columns.tolist() == [*before.columns, *added]
    assert_frame_equal(got[before.columns], before)
    assert_frame_equal(forecasts, before)
    assert_frame_equal(y, Y)
    alone = run(y, forecasts, coverage=[0.8, 0.975], models=["other"])
    assert_frame_equal(alone, got.drop(columns=added[:5]))


def test_bounds_before_a_steps_first_error_are_marked_and_absolute_ones_are_nan():
    forecasts = FORECASTS.assign(m=FORECASTS.m.mask(FORECASTS.index == 50))
    got, symmetric = (run(forecasts=forecasts, conformity_score=s) for s in ("auto", "absolute"))
    early, missing = got.cutoff < got.ds - got.cutoff, got.index == 50
    assert_array_equal(symmetric[BOUNDS].isna().T, [early | missing] * 2)
    assert symmetric.columns.tolist() == [*forecasts.columns, *BOUNDS]
    # One value gives no unit.
    assert_array_equal(got[BOUNDS].isna().T, [(got.cutoff == 0) | missing] * 2)
    assert_array_equal(got["m-unvouched"], (early | (got.cutoff < 3)) & (got.cutoff > 0))


def test_a_result_can_be_sent_again():
    got = run()
    assert run(forecasts=through_csv(got)).columns.equals(got.columns)


SPRING = pd.date_range("2024-03-15", periods=33, tz="Europe/Berlin")
AUTUMN = pd.date_range("2024-10-26 12:00", periods=33, freq="h", tz="Europe/Berlin")
LABELS = {
    "even integers": range(100, 166, 2),
    "months": pd.date_range("2020", periods=33, freq="ME"),
    "periods": pd.period_range("2020", periods=33, freq="Q"),
    "date objects": pd.date_range("2020", periods=33, freq="W").date,
    "days over a clock change": SPRING,
    "hours over a clock change": AUTUMN,
}


@pytest.mark.parametrize("name", LABELS)
def test_the_spelling_of_dates_changes_no_number(name):
    y, forecasts = dated(LABELS[name])
    expected = run()[BOUNDS]
    assert_array_equal(run(y, forecasts)[BOUNDS], expected)
    if name != "periods":
        assert_allclose(run(through_csv(y), through_csv(forecasts))[BOUNDS], expected)
        got = run(pl.from_pandas(y), pl.from_pandas(forecasts))
        assert got.columns == [*forecasts.columns, "m-unvouched", *BOUNDS]
        assert_array_equal(got[BOUNDS].to_numpy(), expected)


@pytest.mark.parametrize("dtype", [str, "category", "Int32"])
def test_ids_of_any_type_and_columns_of_any_name(dtype):
    names = {"unique_id": "shop", "ds": "day", "y": "sales", "cutoff": "made"}
    y, forecasts = (t.astype({"unique_id": dtype}).rename(columns=names) for t in (Y, FORECASTS))
    got = run(y, forecasts, id_col="shop", time_col="day", target_col="sales", cutoff_col="made")
    assert_allclose(got[BOUNDS], run()[BOUNDS])


def test_with_no_cutoff_column_it_is_each_series_last_date():
    calibrator, last = TableCalibrator(sp=4), FORECASTS.cutoff == 29
    calibrator.run(Y, FORECASTS[~last])
    got = calibrator.run(Y[:0], FORECASTS.loc[last, ["unique_id", "ds", "m"]])
    assert_frame_equal(got[BOUNDS], run()[BOUNDS][last])


def test_the_season_and_horizon_are_inferred():
    calibrator = TableCalibrator()
    calibrator.run(*dated(LABELS["months"]))
    assert (calibrator.sp_, calibrator.horizon_) == (12, 3)


@pytest.mark.parametrize("pooling", ["global", "local"])
def test_the_report_counts_what_a_user_would(pooling):
    calibrator = TableCalibrator(pooling=pooling)
    got = calibrator.run(Y, FORECASTS[FORECASTS.cutoff < 25]).dropna()
    report = calibrator.calibration_report().set_index(["unique_id", "step"])
    for key, rows in got.groupby(["unique_id", got.ds - got.cutoff]):
        arrays = rows.y, rows["m-lo-90"], rows["m-hi-90"]
        expected = [len(rows), metrics.coverage(*arrays), metrics.width(*arrays[1:])]
        expected.append(metrics.interval_score(*arrays, 0.9))
        assert report.loc[key, "count":"interval_score"].tolist() == pytest.approx(expected)


def put(table, column, value, row=4):
    values = table[column].astype(object if isinstance(value, str) else float).to_numpy().copy()
    values[row] = value
    return table.assign(**{column: values})


LATER = FORECASTS[FORECASTS.cutoff > 20]
FAULTS = {
    "y has no column 'y'.*target_col": (Y.drop(columns="y"), LATER),
    "forecasts has no column 'm'": (Y, LATER.drop(columns="m")),
    "y, row 360: ds is 3, a duplicate of row 3": (pd.concat([Y, Y[3:4]]), LATER),
    "forecasts, row 324.* duplicate of row 0": (Y, pd.concat([LATER, LATER[:1]])),
    "y, row 4: y is 'n/a', which is text": (put(Y, "y", "n/a"), LATER),
    "forecasts, row 4: m is '1,5', which is text": (Y, put(LATER, "m", "1,5")),
    "y, row 4: y is inf, which is infinite": (put(Y, "y", np.inf), LATER),
    "forecasts, row 4: m is -inf": (Y, put(LATER, "m", -np.inf)),
    "row 0: ds is 22.*not after its cutoff, 22": (Y, LATER[:1].assign(ds=22, cutoff=22)),
    "row 4: ds is nan": (Y, put(LATER, "ds", np.nan)),
    "row 0: unique_id is '0'.*ids must match": (Y, LATER.astype({"unique_id": str})),
    "row 0: ds .*dates do not match": (Y, dated(SPRING, forecasts=LATER)[1]),
    "row 0.*whose cutoff, 0, is earlier": (Y, FORECASTS),
    "row 4.*9 steps after its cutoff, but horizon is 3": (Y, put(LATER, "ds", 31)),
    "pandas or polars": (Y.to_numpy(), LATER),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_row_and_changes_nothing(message):
    calibrator = TableCalibrator()
    calibrator.run(Y[Y.ds <= 20], FORECASTS[FORECASTS.cutoff <= 20])
    before = pickle.dumps(calibrator)
    with pytest.raises((ValueError, TypeError), match=message):
        calibrator.run(*FAULTS[message])
    assert pickle.dumps(calibrator) == before


def test_faults_of_a_first_call():
    starts, ends = (dated(pd.date_range("2020", periods=33, freq=f)) for f in ("MS", "ME"))
    with pytest.raises(ValueError, match=r"row 0: ds is 2020-02-29.*dates do not match"):
        run(starts[0], ends[1])
    with pytest.raises(ValueError, match="dates do not match: y runs from 0 to 29"):
        run(Y, dated(range(500, 533))[1])
    with pytest.raises(ValueError, match=r"row 0: ds is '01/01/2020'.*ISO"):
        run(*dated(pd.date_range("2020", periods=33).strftime("%d/%m/%Y")))
    with pytest.raises(ValueError, match="row 4: m is 'oops'"):
        run(Y, through_csv(put(FORECASTS, "m", "oops")).assign(other=1.0))
    with pytest.raises(ValueError, match=r"0.9 for 90%.*got 90"):
        TableCalibrator(coverage=90)
    with pytest.raises(ValueError, match="'scaled' needs the model's own interval"):
        run(conformity_score="scaled")


def test_a_table_past_the_limit_is_refused():
    y, forecasts = tables(walks(20_000, 3), horizon=1)
    with pytest.raises(ValueError, match=r"20,000 series.*limit is max_memory=16.*Dask"):
        run(y, forecasts, horizon=600)


def test_a_progress_bar_on_request(capsys):
    run(verbose=True)
    assert "Calibrating" in capsys.readouterr().err
