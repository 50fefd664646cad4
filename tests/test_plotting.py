import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.utils.plotting import plot_series

from o2cp_sklearn import plotting

from .helpers import series, wrap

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
