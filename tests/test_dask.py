"""How a table is stored decides none of its statistics."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.table import planning

from .helpers import BOUNDS, cluster, covered, tables, walks

dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
Y, FORECASTS = tables(walks(14, 20))
PARTITIONS = {
    "by series": lambda table: dd.from_pandas(table, 5),
    "by date": lambda table: dd.concat(
        [dd.from_pandas(t, 1) for _, t in table.groupby(table.ds // 6)]
    ),
    "at random": lambda table: dd.from_pandas(table.sample(frac=1, random_state=0), 4, sort=False),
    "one empty": lambda table: dd.concat([dd.from_pandas(t, 1) for t in (table[:0], table)]),
}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("name", PARTITIONS)
@pytest.mark.parametrize("pooling", ["auto", "local"])
def test_any_partitioning_gives_what_pandas_gives(name, pooling, monkeypatch):
    monkeypatch.setattr(planning, "LONE_SERIES", 5)
    # Only one series shows the horizon.
    forecasts = FORECASTS[(FORECASTS.ds - FORECASTS.cutoff < 3) | (FORECASTS.unique_id == 0)]
    split, whole = (TableCalibrator(pooling=pooling) for _ in range(2))
    got = split.run(*map(PARTITIONS[name], (Y, forecasts))).compute().sort_index()
    assert_frame_equal(got, whole.run(Y, forecasts))
    assert (split.horizon_, split.pooling_) == (3, whole.pooling_)
    assert_frame_equal(
        *(each.diagnose().set_index("unique_id").sort_index() for each in (split, whole))
    )


def test_kinds_of_frames_and_of_ids_can_be_mixed_from_night_to_night(monkeypatch):
    monkeypatch.setattr(planning, "LONE_SERIES", 5)
    split, whole = (TableCalibrator(pooling="local") for _ in range(2))
    on_dask, as_floats = PARTITIONS["by series"], lambda t: t.astype({"unique_id": float})
    nights = [
        (on_dask, on_dask),
        (pl.from_pandas, lambda table: on_dask(as_floats(table))),
        (lambda table: on_dask(as_floats(table)), pd.DataFrame),
        (pd.DataFrame, pd.DataFrame),
    ]
    for day, (for_y, for_forecasts) in enumerate(nights, 16):
        y, forecasts = Y[Y.ds <= day], FORECASTS[FORECASTS.cutoff == day]
        (got,) = dask.compute(split.run(for_y(y), for_forecasts(forecasts)))
        assert_frame_equal(got[BOUNDS], whole.run(y, forecasts)[BOUNDS])
    assert len(split.forget([3, 4]).diagnose()) == 12


def test_an_error_names_the_users_row():
    wrong = FORECASTS.assign(m=FORECASTS.m.mask(FORECASTS.index == 700, np.inf))
    with pytest.raises(ValueError, match="forecasts, row 700: m is inf"):
        TableCalibrator().run(Y, dd.from_pandas(wrong, 3))
    with pytest.raises(ValueError, match=r"y, row 280: ds is 3, a duplicate of row 3"):
        TableCalibrator().run(
            dd.from_pandas(pd.concat([Y, Y[3:4]], ignore_index=True), 3), FORECASTS
        )


@pytest.mark.slow
def test_a_cluster_shares_out_a_large_pool_from_night_to_night(monkeypatch):
    monkeypatch.setattr(planning, "POOLED_SETS", 120)
    y, forecasts = tables(walks(120, 30))
    early, calibrator = forecasts.cutoff < 25, TableCalibrator()

    def split(calibrator, *both, count=3):
        return calibrator.run(*(dd.from_pandas(table, count) for table in both)).compute()

    with cluster() as client, dask.config.set(scheduler=client):
        once = split(TableCalibrator(), y, forecasts, count=2)
        parts = [split(calibrator, y[y.ds < 25], forecasts[early])]
        calibrator = pickle.loads(pickle.dumps(calibrator))
        with pytest.raises(ValueError, match="cutoff"):
            split(calibrator, y, forecasts)
        parts.append(split(calibrator, y[y.ds >= 25], forecasts[~early]))
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert_frame_equal(pd.concat(parts).sort_index(), once)
    assert_frame_equal(once[forecasts.columns], forecasts)
    assert covered(once[once.cutoff > 12]).mean() == pytest.approx(0.9, abs=0.025)
    assert calibrator.calibration_report().unique_id.nunique() == 120


def test_a_warning_of_a_task_reaches_the_user():
    table = FORECASTS.assign(copy=FORECASTS.y).dropna()
    with pytest.warns(UserWarning, match="copy.*equal the outcome"):
        TableCalibrator().run(*(dd.from_pandas(each, 2) for each in (Y, table)))


def test_some_columns_of_a_parquet_file_are_read_once(tmp_path):
    others = {f"note {i}": 0.5 for i in range(15)}
    dd.from_pandas(FORECASTS.assign(**others), 6).to_parquet(tmp_path)
    some, reads = dd.read_parquet(tmp_path, columns=[*FORECASTS]), []
    whole = TableCalibrator().run(Y, FORECASTS)
    assert_frame_equal(TableCalibrator().run(Y, some).compute(), whole, check_index_type=False)
    counted = some.map_partitions(lambda part: reads.append(len(part)) or part, meta=some.head(0))
    TableCalibrator().run(Y, counted).compute()
    assert sum(reads) == len(FORECASTS)


def test_each_partition_may_have_categories_of_its_own():
    y, table = (each.assign(unique_id=each.unique_id.map("s{}".format)) for each in (Y, FORECASTS))
    table = table.assign(kind=np.where(table.index < 500, "old", "new"))
    kinds = dict.fromkeys(["unique_id", "kind"], "category")
    got = TableCalibrator(covariates=["kind"]).run(y, dd.from_pandas(table, 5).astype(kinds))
    assert len(got.unique_id.cat.as_known().cat.categories) == 14
    whole = TableCalibrator(covariates=["kind"]).run(y, table)
    assert_frame_equal(got.compute()[BOUNDS], whole[BOUNDS])


def test_all_tasks_read_the_columns_alike(monkeypatch):
    """In one series, either point lies among the quantiles."""
    monkeypatch.setattr(planning, "LONE_SERIES", 1)
    own = {"0.1": FORECASTS.m - 1, "0.9": FORECASTS.m + 1}
    table = FORECASTS.assign(**own, other=FORECASTS.m + 5 * (FORECASTS.unique_id > 0))
    split, whole = (TableCalibrator(pooling="local") for _ in range(2))
    assert_frame_equal(split.run(Y, dd.from_pandas(table, 3)).compute(), whole.run(Y, table))
    assert split.columns_ == whole.columns_
