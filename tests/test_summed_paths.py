"""Sample paths of many series, which are drawn so that they can be added up."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.table import planning

from .helpers import BOUNDS, ROOT, tables, wrap

SERIES, DAYS = 30, 120


def shocks(common, series=SERIES, days=DAYS):
    """Walks whose steps are standard normal, with a share of their variance in `common`."""
    steps = np.random.default_rng(0).normal(size=(series + 1, days))
    return (np.sqrt(common) * steps[0] + np.sqrt(1 - common) * steps[1:]).cumsum(axis=1)


def calibrated(values, **options):
    calibrator = TableCalibrator(whole_path=True, **options)
    return calibrator, calibrator.run(*tables(values))


def by_series(paths, day=DAYS):
    return paths[paths.ds == day].pivot(index="path", columns="unique_id", values="m")


@pytest.mark.parametrize("pooling", ["global", "local"])
@pytest.mark.parametrize("common", [0.0, 0.6])
def test_the_sum_spreads_as_the_common_shock_says(common, pooling):
    paths = calibrated(shocks(common), pooling=pooling)[0].sample_paths(2000)
    for day in range(DAYS, DAYS + 3):
        drawn = by_series(paths, day)
        spread = drawn.sum(axis=1).std() / drawn.std().mean()
        assert spread == pytest.approx(np.sqrt(SERIES + common * SERIES * (SERIES - 1)), rel=0.2)


@pytest.mark.slow
def test_the_range_of_a_sum_of_skewed_series_covers():
    rng = np.random.default_rng(0)
    values = rng.lognormal(0.1 * rng.normal(size=100), 1, size=(200, 100))
    y, forecasts = tables(values, horizon=1)
    forecasts["m"] = 1.0
    calibrator, hits = TableCalibrator(whole_path=True), []
    calibrator.run(y, forecasts[forecasts.cutoff < 60])
    for day in range(60, 99, 2):
        calibrator.run(y[:0], forecasts[forecasts.cutoff == day])
        lower, upper = calibrator.sample_paths(200).groupby("path").m.sum().quantile([0.05, 0.95])
        hits.append(lower <= values[:, day + 1].sum() <= upper)
    assert np.mean(hits) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("score", ["signed", "learned"])
def test_independent_rare_sellers_add_up_as_such(score):
    y, forecasts = tables(np.random.default_rng(0).poisson(0.3, (200, 80)).astype(float))
    calibrator = TableCalibrator(whole_path=True, support=(0, None), conformity_score=score)
    calibrator.run(y, forecasts.query("cutoff >= 20").assign(m=0.3))
    drawn = by_series(calibrator.sample_paths(1000), 80)
    assert_allclose(drawn.sum(axis=1).quantile([0.05, 0.5, 0.95]), [48, 60, 73], rtol=0.15)
    assert abs(np.corrcoef(drawn.T)[np.triu_indices(200, 1)].mean()) < 0.01


def test_a_table_draws_independently_when_asked():
    calibrator = calibrated(shocks(0.6, 6))[0]
    paths, alone = (by_series(calibrator.sample_paths(independent=i)) for i in (False, True))
    assert np.abs(np.corrcoef(alone.T)[np.triu_indices(6, 1)]).max() < 0.15
    assert_allclose(np.sort(alone, axis=0), np.sort(paths, axis=0))


def test_the_columns_of_a_panel_are_independent_too():
    y = tables(shocks(0.6, 2))[0].set_index(["unique_id", "ds"]).assign(twin=lambda y: y.y)
    paths = wrap(whole_path=True).fit(y, fh=1).predict_paths(independent=True)
    assert abs(np.corrcoef(paths["y"].iloc[0], paths["twin"].iloc[0])[0, 1]) < 0.15


def test_a_quantile_of_the_total_is_a_column_that_can_be_sent_back():
    values = shocks(0.0)
    table = calibrated(values, quantiles=[0.2, 0.95])[1].query("cutoff >= 20")
    total = table.groupby(["unique_id", "cutoff"]).y.cumsum()
    for level in (20, 95):
        below = (total <= table[f"m-total-q-{level}"])[total.notna()]
        assert below.mean() == pytest.approx(level / 100, abs=0.02)
    again = TableCalibrator()
    again.run(tables(values)[0], table)
    assert again.diagnose().model.unique().tolist() == ["m"]


def test_new_and_gappy_series_take_part_and_all_agree_with_their_intervals():
    values = shocks(0.6)
    values[0, :-3], values[1, 5:-1:3] = np.nan, np.nan
    calibrator, table = calibrated(values, coverage=[0.5, 0.9])
    paths = calibrator.sample_paths(4000)
    assert (by_series(paths).corr().loc[[0, 1], 2:].mean(axis=1) > 0.4).all()
    both = paths.merge(table[table.cutoff == DAYS - 1].drop(columns="m"))
    assert len(both) == len(paths) == SERIES * 3 * 4000
    for level in (50, 90):
        inside = both.m.between(both[f"m-lo-{level}"], both[f"m-hi-{level}"])
        assert_allclose(inside.groupby([both.unique_id, both.ds]).mean(), level / 100, atol=0.02)


def test_draws_repeat_change_nothing_and_ignore_the_order_of_rows():
    y, forecasts = tables(shocks(0.6, 6, 40))
    calibrator, shuffled = (TableCalibrator(whole_path=True) for _ in range(2))
    calibrator.run(y, forecasts)
    shuffled.run(y[::-1], forecasts[::-1])
    before, paths = pickle.dumps(calibrator), calibrator.sample_paths(50)
    assert pickle.dumps(calibrator) == before
    assert_frame_equal(pickle.loads(before).sample_paths(50), paths)
    assert_allclose(by_series(shuffled.sample_paths(50), 40), by_series(paths, 40), rtol=1e-5)


@pytest.mark.parametrize("pooling", ["global", "local"])
def test_the_estimator_draws_series_together(pooling):
    y = tables(shocks(0.6, 6))[0].set_index(["unique_id", "ds"])
    model = wrap(whole_path=True, pooling=pooling, warmup=100).fit(y, fh=1)
    paths, alone = model.predict_paths(), model.predict_paths(independent=True)
    assert np.corrcoef(paths)[np.triu_indices(6, 1)].mean() == pytest.approx(0.6, abs=0.12)
    assert np.abs(np.corrcoef(alone)[np.triu_indices(6, 1)]).max() < 0.15
    assert_allclose(np.sort(alone), np.sort(paths))


def test_pools_on_dask_share_their_cutoffs(monkeypatch):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    monkeypatch.setattr(planning, "LONE_SERIES", 2)
    values, split = shocks(0.6, 6, 40), TableCalibrator(whole_path=True, pooling="local")
    with dask.config.set(scheduler="synchronous"):
        split.run(*(dd.from_pandas(table, 3) for table in tables(values)))
        got = by_series(split.sample_paths(50), 40)
    assert_allclose(got, by_series(calibrated(values, pooling="local")[0].sample_paths(50), 40))


def test_series_keep_their_own_past_when_others_are_forgotten_and_the_horizon_grows():
    values = shocks(0.9, 6)
    values[1::2] *= -1
    calibrator = calibrated(values[:, :-1])[0]
    calibrator.forget([0])
    y, forecasts = tables(values, horizon=4)
    calibrator.reconfigure(horizon=4)
    calibrator.run(
        y.query("unique_id > 0"), forecasts.query(f"unique_id > 0 & cutoff == {DAYS - 1}")
    )
    together = by_series(calibrator.sample_paths(), DAYS + 3).corr().loc[1]
    assert_allclose(together, [1, -0.9, 0.9, -0.9, 0.9], atol=0.15)


def test_tables_that_were_saved_without_the_cutoffs_draw_paths():
    saved = pickle.loads((ROOT / "tests" / "saved" / "format_2.pkl").read_bytes())
    for table, tonight, _ in saved["tables"]:
        latest = table.run(*map(pd.DataFrame, tonight)).query("cutoff == cutoff.max()")
        both = table.sample_paths(2000).merge(latest[["unique_id", "ds", *BOUNDS]])
        assert both.m.between(*both[BOUNDS].T.to_numpy()).mean() == pytest.approx(0.9, abs=0.02)


def test_what_cannot_be_drawn_is_refused_by_name():
    with pytest.raises(ValueError, match="whole_path=True"):
        TableCalibrator().sample_paths()
    with pytest.raises(ValueError, match="Call run first"):
        TableCalibrator(whole_path=True).sample_paths()
    with pytest.raises(ValueError, match="met all its outcomes"):
        calibrated(shocks(0.5, 3, 3))[0].sample_paths()
    calibrator = calibrated(shocks(0.5, 3, 20))[0]
    with pytest.raises(ValueError, match="n_paths"):
        calibrator.sample_paths(0)
    with pytest.raises(ValueError, match="Draw fewer"):
        calibrator.sample_paths(10**8)
