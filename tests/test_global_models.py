"""The wrapped model stays what it is, and series come and go."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import (
    ColumnEnsembleForecaster,
    EnsembleForecaster,
    YfromX,
    make_reduction,
)
from sktime.forecasting.dummy_global import DummyGlobalForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.forecasting.var import VAR
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.hierarchical.aggregate import Aggregator

from .helpers import series, wrap

pytestmark = pytest.mark.filterwarnings("ignore")
FH = [1, 2, 3]
GLOBAL, LOCAL = (make_reduction(Ridge(), window_length=5, pooling=p) for p in ("global", "local"))


def panel(**parts):
    return pd.concat(parts, names=["id", "t"]).to_frame("v")


def until(y, stop):
    return None if y is None else y[y.index.get_level_values(-1) < series(41).index[stop]]


PANEL = panel(**{name: series(30, seed) for seed, name in enumerate("bac")})
WIDE = pd.DataFrame({"z": series(30), "a": series(30, 1) + series(30).shift(fill_value=100)})
TREE = pd.concat({"n": PANEL.loc[["b", "a"]], "s": PANEL.loc[["c"]]}, names=["region"])
X = (PANEL + np.random.default_rng(0).normal(size=PANEL.shape)).rename(columns={"v": "x"})
CASES = {
    "global in a pipeline": (LogTransformer() * GLOBAL, PANEL, None),
    "global in an ensemble": (
        EnsembleForecaster([("g", GLOBAL), ("n", NaiveForecaster())]),
        PANEL,
        None,
    ),
    "global with X": (YfromX(Ridge(), pooling="global"), PANEL, X),
    "multivariate": (VAR(maxlags=1), WIDE, None),
    "a model per column": (
        ColumnEnsembleForecaster([("t", TrendForecaster(), "a"), ("n", NaiveForecaster(), "z")]),
        WIDE,
        None,
    ),
    "reconciler": (ReconcilerForecaster(TrendForecaster(), method="ols"), TREE, None),
    "totals given": (
        ReconcilerForecaster(NaiveForecaster(), method="bu"),
        Aggregator().fit_transform(TREE),
        None,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_predict_is_the_bare_models_after_fit_and_after_update(name):
    forecaster, y, X = CASES[name]
    model = wrap(forecaster, warmup=4, coverage=0.5).fit(until(y, 26), until(X, 26), fh=FH)
    for stop in (26, 27):
        model = pickle.loads(pickle.dumps(model)).update(until(y, stop), until(X, stop))
        future = None if X is None else until(X, stop + 3).drop(until(X, stop).index)
        bare = forecaster.clone().fit(until(y, stop), until(X, stop), fh=FH).predict(X=future)
        got = model.predict(X=future)
        assert_frame_equal(
            got.sort_index(), bare[y.columns].sort_index(), check_names=False, check_freq=False
        )
    assert np.isfinite(model.predict_interval(X=future, coverage=0.5)).all(axis=None)


def test_a_total_that_the_model_adds_is_judged_against_the_sum():
    model = wrap(ReconcilerForecaster(NaiveForecaster(), method="ols"), warmup=4).fit(TREE)
    errors = model.past_errors().query("region == '__total' and step == 1")["error"]
    assert_allclose(errors, TREE.groupby("t").v.sum().diff()[-4:])


def test_pretraining_reaches_the_model_and_survives_a_clone():
    model = wrap(DummyGlobalForecaster(), warmup=4).pretrain(PANEL + 1000)
    for each in (model.clone(), model, model):
        assert each.fit(series(20), fh=1).predict().item() == pytest.approx(PANEL.v.mean() + 1000)
    assert not hasattr(model.forecaster, "global_mean_")


@pytest.mark.parametrize(
    ("forecaster", "pooling"),
    [(LOCAL, "local"), (LOCAL, "global"), (GLOBAL, "global")],
    ids=["local", "pooled", "global model"],
)
def test_series_that_are_short_new_late_or_ended_stop_no_other(forecaster, pooling):
    y = series(41)
    model = wrap(forecaster, pooling=pooling, warmup=8, coverage=0.5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(panel(live=y[:30], late=y[:30] + 1, ended=y[:25] + 2, short=y[28:30]), fh=FH)
        model.update(panel(live=y[30:31], short=y[30:31]))
    waits = forecaster is LOCAL  # sktime's global reducer pads a short series with zeros
    assert sum("cannot forecast the series 'short' yet" in str(w.message) for w in caught) == waits
    finite = np.isfinite(model.predict_interval(coverage=0.5)).groupby("id").all().all(axis=1)
    assert finite.to_dict() == {"live": True, "late": True, "ended": True, "short": not waits}

    model.update(panel(live=y[31:], late=y[30:] + 1, short=y[31:], new=y[20:] + 3))
    dates = pd.period_range(y.index[-1] + 1, periods=2)
    got = model.predict_interval(dates, coverage=0.5)
    assert np.isfinite(got.loc[["live", "late", "short", "new"]]).all(axis=None)
    assert got.loc["ended"].isna().all(axis=None)
    assert_allclose(model.predict(1).loc["new"], y.iloc[-1] + 3, atol=2)
    counts = (
        model.calibration_report().query("phase == 'live' and step == 1").set_index("id")["count"]
    )
    assert counts[["live", "late", "ended"]].tolist() == [11, 11, 0]


def test_a_gap_in_one_series_of_a_model_that_takes_none_stops_no_other():
    y = series(41)
    model = wrap(ThetaForecaster(), warmup=4).fit(panel(a=y[:25], b=y[:25]), fh=1)
    with pytest.warns(UserWarning, match="sees 'b' with its gaps filled"):
        got = model.update(panel(a=y[25:], b=y[30:])).predict()
    filled = y.mask(np.isin(np.arange(41), range(25, 30))).ffill()
    assert_allclose(got.v, [ThetaForecaster().fit(own).predict(1).item() for own in (y, filled)])
    assert model.calibration_report().query("phase == 'live' and step == 1")["count"].min() == 11


@pytest.mark.filterwarnings("ignore:The model sees")
@pytest.mark.parametrize(
    "forecaster",
    [
        ThetaForecaster(sp=12),
        LogTransformer() * ThetaForecaster(sp=12),
        Deseasonalizer(sp=12) * NaiveForecaster("mean"),
    ],
    ids=["bare", "behind a step that passes gaps on", "behind one that needs every value"],
)
def test_a_gap_near_the_end_keeps_a_series_history_its_season_and_its_backtest(forecaster):
    y = 100 + 30 * pd.Series(np.sin(np.arange(60) * np.pi / 6), series(60).index)
    y += np.random.default_rng(0).normal(size=60)
    gappy = y.mask(np.isin(np.arange(60), [0, 40, 56, 59]))
    model = wrap(forecaster, horizon=12).fit(panel(a=y, b=gappy), fh=[1, 6, 12])
    assert_allclose(model.predict().loc["b"], model.predict().loc["a"], atol=2)
    assert model.replay_ == "replayed"


def test_auto_pools_from_ten_series_and_never_changes_the_forecast():
    many = panel(**{f"s{i}": series(20, i) for i in range(10)})
    pooled, local = (wrap(pooling=p, coverage=0.9).fit(many, fh=FH) for p in ("auto", "local"))
    assert (pooled.pooling_, wrap().fit(PANEL).pooling_) == ("global", "local")
    assert_frame_equal(pooled.predict(), local.predict())
    assert not np.allclose(pooled.predict_interval(), local.predict_interval())
