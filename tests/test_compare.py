"""`compare()`: our intervals beside split conformal and the model's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster

from benchmarks.deciding import CASES, range_holds
from o2cp_sklearn import O2CPCalibrator, TableCalibrator, metrics, plotting
from o2cp_sklearn.table import planning

from .helpers import BOUNDS, ROOT, last_value, night, tables, targets, walk, walks, wrap


def with_own(forecasts):
    return forecasts.assign(**{"m-lo-80": forecasts.m - 1, "m-hi-80": forecasts.m + 2})


def test_both_sides_are_what_a_user_would_count():
    y, horizon = walk(700), 3
    forecasts, truth = last_value(y, horizon), targets(y, horizon)
    calibrator = O2CPCalibrator(horizon, coverage=[0.8, 0.95])
    sets = calibrator.run(y, forecasts, quantiles={0.1: forecasts - 1, 0.9: forecasts + 2})
    radius, sizes = np.full(truth.shape, np.nan), np.abs(truth - forecasts)
    for t, h in np.ndindex(truth.shape):
        known = np.sort(sizes[max(t - 127, 0) : max(t - h, 0), h])  # of the last 128 cutoffs
        if (rank := int(np.ceil(0.8 * (len(known) + 1) - 1e-9))) <= len(known):
            radius[t, h] = known[rank - 1]
    rivals = {
        "split": (forecasts - radius, forecasts + radius),
        "own": (forecasts - 1, forecasts + 2),
    }
    table = calibrator.compare().query("level == 0.8").set_index("rival")
    for rival, theirs in rivals.items():
        ours, row = (sets.lower[:, 0], sets.upper[:, 0]), table.loc[rival]
        both = ~np.isnan(truth + theirs[0]) & np.isfinite(ours[0])
        assert row["count"] == both.sum()
        for side, (lower, upper) in (("", ours), ("rival_", theirs)):
            own = truth[both], lower[both], upper[both]
            expected = metrics.coverage(*own), np.mean(own[2] - own[1])
            assert_allclose((row[f"{side}coverage"], row[f"{side}width"]), expected)
            assert_allclose(row[f"{side}interval_score"], metrics.interval_score(*own, 0.8))
        assert row.ratio_low < row.ratio < row.ratio_high
        assert row.ratio == pytest.approx(row.interval_score / row.rival_interval_score)


def test_balls_are_compared_with_balls():
    y = np.random.default_rng(0).normal(size=(600, 2))
    calibrator = O2CPCalibrator(1, coverage=0.9, conformity_score="euclidean")
    calibrator.run(y, np.zeros((600, 1, 2)))
    row = calibrator.compare().iloc[0]
    assert row.rival_width == pytest.approx(2 * np.sqrt(-2 * np.log(0.1)), rel=0.1)
    assert row.rival_coverage == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a short series", "a panel with common shocks"])
def test_the_range_holds_the_true_ratio(name):
    assert (range_holds(CASES[name], repeats=60) >= 0.85).all()


def test_the_doors_agree_and_nothing_changes():
    y = walk(90)
    arrays, table = O2CPCalibrator(3, coverage=0.9), TableCalibrator()
    forecasts, (outcomes, rows) = last_value(y, 3), tables(y[None])
    forecasts[0] = np.nan  # the estimator starts from two values
    arrays.run(y, forecasts)
    table.run(outcomes, rows.query("cutoff > 0"))
    model = wrap(coverage=0.9, warmup=0, own_quantiles=False).fit(pd.Series(y[:2]))
    model.update(pd.Series(y)[2:])
    for door in (table, model):
        before = pickle.dumps(door)
        assert_frame_equal(door.compare().filter(arrays.compare().columns), arrays.compare())
        assert_allclose(door.explain()["conditions"], arrays.explain()["conditions"])
        assert pickle.dumps(door) == before


@pytest.mark.parametrize("pooling", ["global", "local"])
def test_neither_calls_nor_dates_nor_a_corrected_slip_change_the_rivals(pooling):
    y, forecasts = tables(walks(3, 70))
    forecasts = with_own(forecasts.drop(columns="y"))
    once, nightly, later = (TableCalibrator(0.8, pooling=pooling) for _ in range(3))
    once.run(y, forecasts)
    later.run(y.assign(ds=y.ds + 1001), forecasts.eval("ds = ds + 1001\ncutoff = cutoff + 1001"))
    nightly.run(y.query("ds < 60"), forecasts.query("cutoff < 60"))
    for day in range(60, 70):
        nightly.run(*night(y, forecasts, day))
    for other in (nightly, later):
        assert_frame_equal(other.compare(), once.compare())
    nightly.run(y.query("ds == 65").assign(y=99.0), forecasts[:0])
    assert (nightly.compare().rival_interval_score > 2 * once.compare().rival_interval_score).all()
    nightly.run(y, forecasts[:0])
    assert_frame_equal(nightly.compare(), once.compare())


def test_tasks_on_dask_are_added_up(monkeypatch):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    monkeypatch.setattr(planning, "LONE_SERIES", 2)
    y, forecasts = tables(walks(6, 50))
    split, whole = (TableCalibrator(0.8, pooling="local") for _ in range(2))
    with dask.config.set(scheduler="synchronous"):
        split.run(dd.from_pandas(y, 3), dd.from_pandas(with_own(forecasts), 3))
    whole.run(y, with_own(forecasts))
    assert_frame_equal(split.compare(), whole.compare())
    got = split.explain(0.8).sort_values(["unique_id", "step"], ignore_index=True)
    assert_frame_equal(got, whole.explain(0.8))


def test_before_any_outcome_both_warn_and_are_empty():
    table, arrays = TableCalibrator(), O2CPCalibrator(3)
    table.run(*tables(walks(2, 1)))
    arrays.step(1.0, [1.0] * 3)
    model = wrap(NaiveForecaster(), warmup=0).fit(pd.Series(walk(20)))
    for door in (TableCalibrator(), O2CPCalibrator(3), table, arrays, model):
        with pytest.warns(UserWarning, match="nothing to compare"):
            assert door.compare()["ratio"].empty
        with pytest.warns(UserWarning, match="nothing to explain"):
            assert door.explain()["usual"].empty


def test_a_split_with_too_few_errors_is_named_and_has_an_open_range():
    calibrator = TableCalibrator()
    calibrator.run(*tables(walks(20, 5), horizon=1))
    with pytest.warns(UserWarning, match="too few errors for the levels"):
        row = calibrator.compare().iloc[0]
    assert (row["count"], row.ratio_low, row.ratio_high) == (60, 0, np.inf)
    assert len(plotting.plot_comparison(row.to_frame().T).lines) == 2


@pytest.mark.parametrize("version", [2, 7])
def test_a_model_of_an_earlier_release_starts_when_it_is_loaded(version):
    saved = pickle.loads((ROOT / "tests" / "saved" / f"format_{version}.pkl").read_bytes())
    for table, tonight, _ in saved["tables"]:
        with pytest.warns(UserWarning, match="earlier release"):
            assert table.compare().empty
        latest = table.run(*map(pd.DataFrame, tonight)).query("cutoff == cutoff.max()")
        both = table.explain().merge(latest[["unique_id", "ds", *BOUNDS]])
        assert_allclose(both.width, np.diff(latest[BOUNDS])[:, 0])
    model = saved["estimator"].update(saved["y"])
    assert 0 < model.compare()["count"].max() <= len(saved["y"]) * model.horizon_
