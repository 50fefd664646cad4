from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sktime.utils.plotting import plot_series

from o2cp_sklearn import TableCalibrator, plotting

from .helpers import covered, series, tables, walks, wrap

Y = series(120).rename("load (MW)")


@pytest.fixture(scope="module")
def model():
    return wrap().fit(Y, fh=[1, 2, 3])


@pytest.fixture(scope="module")
def table():
    return wrap().fit(Y[:80]).update_predict_interval(Y[80:], coverage=[0.5, 0.9])


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def heights(band):
    return np.unique(band.get_paths()[0].vertices[:, 1])


def test_the_fan_draws_the_widest_interval_first(model, ax):
    intervals = model.predict_interval(coverage=[0.5, 0.9])
    assert plotting.plot_fan(intervals, Y, model.predict(), ax=ax) is ax
    for band, level in zip(ax.collections, (0.9, 0.5), strict=True):
        assert_allclose(heights(band), np.unique(intervals[Y.name, level]))
    assert ax.get_ylabel() == "load (MW)"


@pytest.mark.parametrize(
    ("plot", "quantity"),
    [(plotting.plot_coverage_by_step, "covered"), (plotting.plot_width_by_step, "upper - lower")],
)
def test_means_by_step(table, ax, plot, quantity):
    assert plot(table, label="naive", ax=ax) is ax
    rows = table.query("level == 0.9").astype({"covered": float})
    assert_allclose(ax.lines[1].get_ydata(), rows.eval(quantity).groupby(rows["step"]).mean())
    assert ax.lines[1].get_label() == "naive, 90%"


def test_rolling_coverage(table, ax):
    assert plotting.plot_rolling_coverage(table, step=2, window=10, ax=ax) is ax
    last = table.query("level == 0.5 and step == 2")["covered"][-10:]
    assert np.asarray(ax.lines[0].get_ydata())[-1] == pytest.approx(last.mean())


def test_the_admissible_set(table, ax):
    assert plotting.plot_admissible_set(table, step=3, ax=ax) is ax
    rows = table.query("level == 0.9 and step == 3")
    assert_allclose([line.get_ydata() for line in ax.lines], [rows["nominal"], rows["radius"]])
    assert_allclose(heights(ax.collections[0]), np.unique(rows[["narrowest", "widest"]]))


def test_discs(ax):
    center = pd.DataFrame({"lon": [0, 1], "lat": [2, 3]})
    assert plotting.plot_discs(center, [0.5, 1.5], track=[[0, 0], [0, 1]], ax=ax) is ax
    assert [(*disc.center, disc.radius) for disc in ax.patches] == [(0, 2, 0.5), (1, 3, 1.5)]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")


def test_sktimes_own_plot_takes_our_intervals(model, ax):
    intervals = model.predict_interval()
    plot_series(Y, model.predict(), pred_interval=intervals, ax=ax)
    assert_allclose(heights(ax.collections[-1]), np.unique(intervals))


def test_several_series_or_an_absent_step_are_refused(table):
    with pytest.raises(ValueError, match="2 series or variables; select one"):
        plotting.plot_coverage_by_step(pd.concat([table, table.assign(variable="other")]))
    with pytest.raises(ValueError, match=r"no step 9, only \[1, 2, 3\]"):
        plotting.plot_admissible_set(table, step=9)


def test_the_fan_draws_a_band_and_paths(ax):
    model = wrap(whole_path=True).fit(Y, fh=[1, 2, 3])
    band, paths = model.predict_band(), model.predict_paths(4)
    plotting.plot_fan(model.predict_interval(), band=band, paths=paths, ax=ax)
    assert_allclose([line.get_ydata() for line in ax.lines], np.c_[band, paths].T)
    assert ax.get_legend_handles_labels()[1] == ["90% interval", "90% band", "paths"]


SALES, PLANS = tables(walks(12, 40))


@pytest.fixture(scope="module")
def calibrator():
    return TableCalibrator([0.5, 0.9])


@pytest.fixture(scope="module")
def result(calibrator):
    return calibrator.run(SALES, PLANS[PLANS.cutoff >= 20])


def test_small_multiples_show_the_latest_interval_of_each_date_and_its_misses(result, ax):
    other, panel = plotting.plot_series(SALES, result, ids=[3, 7])
    assert (other.get_title(), panel.get_title()) == ("3", "7")
    latest = result.query("unique_id == 7 and (ds == cutoff + 1 or cutoff == 39)")
    assert_allclose(heights(panel.collections[0]), np.unique(latest[["m-lo-90", "m-hi-90"]]))
    lines = {line.get_label(): line.get_ydata() for line in panel.lines}
    assert_allclose(lines["observed"][:40], SALES.query("unique_id == 7").y)
    assert_allclose(lines["missed"], latest.dropna().y[~covered(latest)])
    assert len(plotting.plot_series(SALES, result)) == 9


def renamed(table):
    days = {
        name: pd.Timestamp("2024") + table[name] * pd.Timedelta(days=1)
        for name in table
        if name in ("ds", "cutoff")
    }
    return pl.from_pandas(table.assign(**days).rename(columns={"unique_id": "shop", "y": "sold"}))


@pytest.mark.parametrize("form", ["as it is", "outcomes apart", "polars under other names"])
def test_a_tables_result_is_plotted_by_step_and_over_time(result, form, ax):
    given, options = result, {}
    if form == "outcomes apart":
        given, options = result.drop(columns="y"), {"y": SALES}
    elif form != "as it is":
        given, options = renamed(result), {"id_col": "shop", "target_col": "sold"}
    step = result.ds - result.cutoff
    plotting.plot_coverage_by_step(given, ax=ax, **options)
    assert ax.lines[1].get_label() == "m, 90%"
    assert_allclose(ax.lines[1].get_ydata(), covered(result).groupby(step).mean())
    width = plotting.plot_width_by_step(given, **options).lines[0].get_ydata()
    assert_allclose(width, (result["m-hi-50"] - result["m-lo-50"]).groupby(step).mean())
    rolling = plotting.plot_rolling_coverage(given, **options).lines[1].get_ydata()
    assert np.asarray(rolling)[-1] == pytest.approx(
        covered(result[(step == 1) & (result.ds > 30)]).mean()
    )


def test_the_fan_of_a_table_is_of_its_last_cutoff(result, ax):
    tonight = result.query("cutoff == 39 and unique_id > 4")
    for given in (result.query("unique_id > 4"), tonight.drop(columns=["cutoff", "y"])):
        fan = plotting.plot_fan(given, SALES)
        assert fan.get_title() == "5, m"
        assert_allclose(heights(fan.collections[1]), np.unique(tonight[["m-lo-50", "m-hi-50"]][:3]))


@pytest.mark.parametrize("name", sorted(set(plotting.__all__) - {"plot_discs", "plot_series"}))
def test_a_wrong_table_is_refused_in_words(name, calibrator, result):
    for wrong in (calibrator.calibration_report(), PLANS, result[:0]):
        with pytest.raises(ValueError, match="must be the result of"):
            getattr(plotting, name)(wrong)


def test_unknown_series_and_absent_outcomes_are_named(result):
    with pytest.raises(ValueError, match="no series '3'"):
        plotting.plot_series(SALES, result, ids="3")
    with pytest.raises(ValueError, match="Give the outcomes as y"):
        plotting.plot_coverage_by_step(result.drop(columns="y"))


@pytest.mark.parametrize(("freq", "rows"), [("15min", 90), ("MS", 18), ("h", 18)])
def test_the_dates_under_a_small_picture_do_not_collide(freq, rows):
    dates = pd.date_range("2024-01-03", periods=rows + 3, freq=freq)
    y = pd.MultiIndex.from_product([range(3), dates], names=["unique_id", "ds"]).to_frame(False)
    y["y"] = 1e4 * np.sin(y.index)
    result = y[y.ds > dates[rows]].assign(**{"m": 0.0, "m-lo-90": -1.0, "m-hi-90": 1.0})
    ax = plotting.plot_series(y, result)[0]
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    plt.close(ax.figure)
    assert len(boxes) > 2
    assert min(after.x0 - before.x1 for before, after in pairwise(boxes)) > 8
