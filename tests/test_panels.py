"""Panels, hierarchies and several columns, on one process or many."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

from o2cp_sklearn.metrics import IntervalScore

from .helpers import assert_same_model, cluster, series, wrap

FH = [1, 2, 3]
DATES = pd.date_range("2020", periods=60, name="date")
PARTS = {
    key: pd.DataFrame(
        {"v": size * series(seed=seed, index=DATES), "u": series(seed=9, index=DATES)}
    )
    for seed, (key, size) in enumerate({("n", "z"): 1, ("n", "a"): 1e6, ("s", "z"): 30}.items())
}
HIERARCHY = pd.concat(PARTS, names=["region", "shop"])
PANEL = HIERARCHY.loc["n", ["v"]]


def rows(frame, first, stop):
    return frame[frame.index.get_level_values(-1).isin(DATES[first:stop])]


def test_each_series_gets_what_it_would_alone_whatever_the_order():
    model = wrap(method="dtaci").fit(rows(HIERARCHY, 0, 50), fh=FH)
    model.update(rows(HIERARCHY, 50, 55).sample(frac=1, random_state=0)[["u", "v"]])
    walked = model.update_predict_interval(rows(HIERARCHY, 55, 60))
    intervals, report = model.predict_interval(), model.calibration_report()
    variance, distribution = model.predict_var(), model.predict_proba()
    assert intervals.index.names == ["region", "shop", "date"]
    assert_allclose(distribution.var(), variance)
    for (region, shop), part in PARTS.items():
        for name, y in part.items():
            alone = wrap(method="dtaci").fit(y[:50], fh=FH).update(y[50:55])
            mine = f"region == '{region}' and shop == '{shop}' and variable == '{name}'"
            assert_allclose(
                walked.query(mine)["upper"], alone.update_predict_interval(y[55:])["upper"]
            )
            assert_allclose(intervals.xs((region, shop))[name], alone.predict_interval())
            assert_allclose(report.query(mine)["width"], alone.calibration_report()["width"])


def test_x_is_matched_by_label():
    y = PANEL + np.random.default_rng(0).normal(size=PANEL.shape)
    X = PANEL.rename(columns={"v": "x"}).loc[["a", "z"]]
    model = wrap(YfromX(LinearRegression()), warmup=12).fit(rows(y, 0, 50), rows(X, 0, 50), fh=FH)
    model.update(rows(y, 50, 57), rows(X, 50, 57))
    assert_allclose(model.predict(X=rows(X, 57, 60)), rows(y, 57, 60), atol=4, rtol=0)
    with pytest.raises(ValueError, match="X has no rows for the series 'z'"):
        model.predict(X=rows(X, 57, 60).loc[["a"]])


def test_an_update_with_some_of_the_series_moves_only_those():
    model, whole = (wrap().fit(rows(PANEL, 0, 50), fh=1) for _ in range(2))
    new = rows(PANEL, 50, 55)
    forecast = model.update(new.loc[["a"]]).predict()
    assert forecast.index.tolist() == [("z", DATES[50]), ("a", DATES[55])]
    assert_same_model(model.update(new.loc[["z"]]), whole.update(new))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.rename(columns={"v": "w"}), r"columns seen in fit, \['v'\]; got \['w'\]"),
        (lambda y: y.loc["a"], "holds a single series"),
        (lambda y: y.mask(y == y.max(), np.inf), "infinite at .*'a'"),
    ],
)
def test_a_bad_update_is_refused_by_name_with_no_series_changed(spoil, message):
    model = wrap(support=(0, None)).fit(rows(PANEL, 0, 50))
    before = deepcopy(model)
    with pytest.raises(ValueError, match=message):
        model.update(spoil(rows(PANEL, 50, 55)))
    assert_same_model(model, before)


def test_evaluate_on_a_panel():
    cv = ExpandingWindowSplitter(fh=FH, initial_window=50, step_length=5)

    def scores(y):
        results = evaluate(wrap(), cv, y, None, "update", IntervalScore(), error_score="raise")
        return results["test_IntervalScore"]

    assert_allclose(scores(PANEL), (scores(PANEL.loc["z"]) + scores(PANEL.loc["a"])) / 2)


def lived(config):
    model = wrap(method="dtaci").set_config(**config).fit(rows(HIERARCHY, 0, 50), fh=FH)
    model.update(rows(HIERARCHY, 50, 54))
    forecast = model.update_predict_single(rows(HIERARCHY, 54, 57))
    assert_allclose(forecast, rows(HIERARCHY, 56, 57).to_numpy().repeat(3, axis=0))
    return model.update(rows(HIERARCHY, 57, 60))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_workers_give_the_serial_result(backend):
    config = {"backend:parallel": backend, "backend:parallel:params": {"n_jobs": 2}}
    assert_same_model(lived(config), lived({}))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result():
    with cluster() as client:
        model = lived({"backend:parallel": "dask"})
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) >= 4 * 6
    assert_same_model(model, lived({}))
