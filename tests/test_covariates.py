"""What is known in advance, through each door."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX

from o2cp_sklearn import O2CPCalibrator, TableCalibrator, metrics

from .helpers import BOUNDS, covered, slow_except, tables, targets, widths, wrap


def panel(values, horizon=2, **known):
    """Tables with the forecast 0, and columns for the arrays (series, dates) that are `known`."""
    y, forecasts = tables(values[:, :-horizon], horizon)
    ahead = {name: each[forecasts.unique_id, forecasts.ds] for name, each in known.items()}
    return y, forecasts.assign(m=0.0, **ahead)


def run(y, forecasts, covariates, **options):
    return TableCalibrator(models=["m"], covariates=covariates, **options).run(y, forecasts)


def score(table):
    return metrics.interval_score(table.y, table["m-lo-90"], table["m-hi-90"], 0.9)


def hard_dates(kind, shape):
    rng = np.random.default_rng(0)
    noise, draw, flag = rng.normal(size=shape), rng.normal(size=shape), rng.random(shape) < 0.15
    return {
        "flag": (noise * (1 + 3 * flag), flag, flag),
        "shift": (noise + 10 * flag, flag, flag),
        "category": (
            noise * (1 + 3 * flag),
            np.where(flag, "z", rng.choice([*"abc"], shape)),
            flag,
        ),
        "number": (noise * np.exp(draw / 1.5), 1e6 + draw, draw > 1),
        "both ends": (noise * (0.4 + draw**2), 15 + 8 * draw, np.abs(draw) > 1.3),
    }[kind]


@pytest.mark.parametrize("shape", [(1, 1800), (30, 90)], ids=["one series", "a pool"])
@pytest.mark.parametrize(
    "kind", slow_except(["flag", "shift", "category", "number", "both ends"], 0, 1, 3)
)
def test_hard_dates_and_the_others_each_cover_at_a_better_score(kind, shape):
    values, x, hard = hard_dates(kind, shape)
    both = panel(values, x=x, hard=hard)
    told, plain = (run(*both, names).query(f"cutoff > {shape[1] // 3}") for names in (["x"], None))
    assert covered(plain[plain.hard]).mean() < 0.8
    # Until a shift is learned it passes for a wider spread too, so its dates cover more.
    assert 0.82 < covered(told[told.hard]).mean() < (0.98 if kind == "shift" else 0.97)
    assert covered(told[~told.hard]).mean() == pytest.approx(0.9, abs=0.07)
    assert score(told) < 0.85 * score(plain)


@pytest.mark.parametrize("shape", [(1, 1200), (30, 80)], ids=["one series", "a pool"])
def test_covariates_that_are_noise_cost_at_most_a_hundredth(shape):
    rng, dates = np.random.default_rng(0), np.ones(shape)
    known = {
        "number": rng.normal(size=shape),
        "heavy": np.exp(2 * rng.normal(size=shape)),
        "flag": rng.random(shape) < 0.2,
        "holiday": dates * (rng.random(shape[1]) < 0.2),
        "slow": dates * rng.normal(size=shape[1]).cumsum(),
        "category": rng.choice([*"abcdef"], shape),
    }
    both = panel(rng.standard_t(4, shape) + rng.normal(size=shape[1]), **known)
    told, plain = (run(*both, names).query("cutoff > 20") for names in ([*known], None))
    assert score(told) < 1.01 * score(plain)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cpid", "aci"])
def test_overlapping_flags_each_keep_their_coverage_where_no_regression_can_tell(method):
    # Flagged errors are rarely large, so their usual size is small; and they swap roles.
    rng, n = np.random.default_rng(0), 6000
    flags = rng.random((n, 2)) < 0.25
    active = flags[np.arange(n), np.arange(n) // 1500 % 2]
    y = rng.normal(size=n) * np.where(active, np.where(rng.random(n) < 0.3, 30, 0.01), 1)
    calibrator = O2CPCalibrator(1, coverage=0.9, method=method)
    sets = calibrator.run(y[:-1], np.zeros((n - 1, 1)), covariates=flags[1:, None])
    hit = (sets.lower[:, 0, 0] <= y[1:]) & (y[1:] <= sets.upper[:, 0, 0])
    # The guarantee is a bound on the misses too many. With no feedback they pass 100.
    excess = np.cumsum(np.c_[flags, ~flags][1:] * (0.9 - hit[:, None]), axis=0)
    assert excess.max() < 80
    assert excess[-1].min() > -0.02 * n


VALUES, X, _ = hard_dates("category", (12, 60))
NUMBER = np.random.default_rng(1).normal(size=X.shape)
Y, FORECASTS = panel(VALUES * np.exp(NUMBER / 2), kind=X, flag=X == "z", number=NUMBER)
FORECASTS = FORECASTS.assign(
    kind=FORECASTS.kind.mask(FORECASTS.ds % 7 == 0), number=FORECASTS.number.mask(FORECASTS.ds < 5)
)
NAMES = ["kind", "flag", "number"]


def test_the_spelling_and_the_units_of_covariates_change_no_number():
    expected = run(Y, FORECASTS, NAMES)[BOUNDS]
    numbered = FORECASTS.kind.map({"a": 9, "b": 3, "c": 1, "z": 0}).astype("category")
    other = FORECASTS.assign(
        kind=numbered, flag=1.0 * FORECASTS.flag, number=7 - 1e9 * FORECASTS.number
    )
    assert_allclose(run(Y, other[::-1], NAMES)[BOUNDS][::-1], expected, rtol=1e-5)
    assert_allclose(
        run(Y.assign(y=1e-6 * Y.y), FORECASTS, NAMES)[BOUNDS] * 1e6, expected, rtol=1e-5
    )
    assert_allclose(run(*map(pl.from_pandas, (Y, FORECASTS)), NAMES)[BOUNDS], expected)


def test_no_row_hears_of_a_later_outcome_or_covariate():
    late = FORECASTS.cutoff > 30
    other = FORECASTS.assign(
        kind=FORECASTS.kind.mask(late, "new"), number=FORECASTS.number + 9 * late
    )
    changed = run(Y.assign(y=Y.y * (1 + 9 * (Y.ds > 30))), other, NAMES)
    assert_array_equal(changed[BOUNDS][~late], run(Y, FORECASTS, NAMES)[BOUNDS][~late])


def test_one_wild_value_of_a_covariate_does_no_lasting_harm():
    values, x, _ = hard_dates("number", (12, 90))
    wild = x.copy()
    wild[0, 30] = 1e30
    clean, got = (run(*panel(values, x=each), ["x"]).query("cutoff > 40") for each in (x, wild))
    assert score(got) < 1.01 * score(clean)


def test_arrays_take_text_and_numbers_and_give_what_a_table_does():
    y, forecasts = (table[table.unique_id == 0] for table in (Y, FORECASTS))
    known = forecasts[NAMES].to_numpy().reshape(-1, 2, 3)
    calibrator = O2CPCalibrator(2, coverage=0.9)
    calibrator.run(y.y[:-1], np.zeros((len(y) - 1, 2)), covariates=known[:-1])
    last = calibrator.step(y.y.iloc[-1], [0, 0], covariates=known[-1].tolist())
    assert_allclose(last.upper[0], run(y, forecasts, NAMES)["m-hi-90"][-2:])
    assert np.isfinite(calibrator.step(0, [0, 0]).upper).all()
    with pytest.raises(ValueError, match="first call had 3 covariates, and this one has 1"):
        calibrator.step(0, [0, 0], covariates=[1, 0])
    with pytest.raises(ValueError, match=r"shape \(2, k\), got \(3, 3\)"):
        calibrator.step(0, [0, 0], covariates=np.ones((3, 3)))


def test_a_ball_grows_on_hard_dates():
    rng = np.random.default_rng(0)
    flag = rng.random(600) < 0.2
    y, known = rng.normal(size=(600, 2)) * (1 + 3 * flag[:, None]), targets(1.0 * flag, 1)
    calibrator = O2CPCalibrator(1, coverage=0.9, conformity_score="euclidean")
    radius = calibrator.run(y, np.zeros((600, 1, 2)), covariates=known).radius[200:, 0]
    assert radius[known[200:] == 1].mean() / radius[known[200:] == 0].mean() == pytest.approx(
        4, rel=0.2
    )


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (None, "no column 'x'.*covariates"),
        (np.inf, "covariate 'x' is infinite"),
        (pd.Timestamp("2020"), "covariate 'x' must hold numbers, flags or categories"),
        (FORECASTS.index.astype(str), "more than 200 categories"),
    ],
)
def test_a_bad_covariate_is_named(x, message):
    with pytest.raises(ValueError, match=message):
        run(Y, FORECASTS if x is None else FORECASTS.assign(x=x), ["x"])


def sales(n=160, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"promo": np.arange(n) % 5 == 1, "cold": rng.normal(size=n)})
    return (3 * X.cold + rng.normal(size=n) * (1 + 9 * X.promo)).rename("y"), X


@pytest.mark.parametrize("uses_X", [False, True])
def test_the_estimator_judges_what_predict_showed_for_the_real_x(uses_X):
    (y, X), shown = sales(), []
    inner = YfromX(LinearRegression()) if uses_X else None
    model = wrap(inner, covariates=["promo"], coverage=0.9, whole_path=True, warmup=60)
    plain = wrap(inner, warmup=3).fit(y[:140], X[:140], fh=[1, 2, 3])
    model.fit(y[:140], X[:140], fh=[1, 2, 3])
    assert_array_equal(model.predict(X=X[140:143]), plain.predict(X=X[140:143]))
    ordinary, hard, _ = widths(model.predict_interval(X=X[140:143])).ravel()
    assert hard > 1.5 * ordinary

    together, judged = pickle.loads(pickle.dumps(model)), []
    for t in range(140, 152):
        before = pickle.dumps(model._panel.export()["groups"])
        shown.append(model.predict_interval(X=X[t : t + 3]).to_numpy())
        assert pickle.dumps(model._panel.export()["groups"]) == before
        judged.append(model.update_predict_interval(y[t : t + 1], X[t : t + 1]))
        model = pickle.loads(pickle.dumps(model))
    judged = pd.concat(judged, ignore_index=True)
    assert len(judged) == 12 + 11 + 10
    assert_allclose(
        judged[["lower", "upper"]], np.array(shown)[judged.cutoff - 139, judged.step - 1]
    )
    together.update(y[140:152], X[140:155])
    assert_frame_equal(together.calibration_report(), model.calibration_report())
    assert_frame_equal(together.predict_band(), model.predict_band(X=X[152:155]))


def test_the_estimator_on_a_panel_gives_what_a_table_does():
    parts = [sales(40, seed) for seed in range(10)]
    y, X = (
        pd.concat(each, keys=range(10), names=["unique_id", "ds"])
        for each in zip(*parts, strict=True)
    )
    X = X.assign(promo=X.promo.map({True: "on", False: "off"}))
    past = y.index.get_level_values("ds") < 37
    model = wrap(covariates=["promo"], coverage=0.9, warmup=30, own_quantiles=False)
    model.fit(y[past], X[past], fh=[1, 2, 3])
    outcomes, forecasts = tables(y[past].unstack().to_numpy())
    table = run(outcomes, forecasts.query("cutoff >= 6").merge(X.reset_index()), ["promo"])
    assert_allclose(
        model.predict_interval(X=X[~past]), table.query("cutoff == 36")[BOUNDS], rtol=1e-6
    )


def test_the_estimator_says_when_it_lacks_its_covariates():
    y, X = sales(40)
    for given, message in ((None, "no X was given"), (X[["cold"]], r"X has only \['cold'\]")):
        with pytest.raises(ValueError, match=rf"columns \['promo'\] of X, but {message}"):
            wrap(covariates=["promo"]).fit(y, given)
    model = wrap(covariates="promo").fit(y, X, fh=[1, 2])
    with pytest.warns(UserWarning, match="those of an average date"):
        assert np.isfinite(model.predict_interval()).all(axis=None)
    with warnings.catch_warnings(action="error"):
        model.predict()
