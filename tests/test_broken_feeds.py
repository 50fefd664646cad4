"""Sales that lack their zero rows, and columns that break for most series at once."""

import numpy as np
import pandas as pd
import pytest

from o2cp_sklearn import TableCalibrator

from .helpers import night, tables, walks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
SALES = {
    "counts": RNG.poisson(1.0, (30, 70)) * 1.0,
    "one slow seller": RNG.poisson(0.2, (1, 70)) * 1.0,
    "revenue": RNG.poisson(0.8, (30, 70)) * 4.99,
    "lumpy": RNG.integers(20, 40, (30, 70)) * (RNG.random((30, 70)) < 0.3) * 1.0,
}
REFUSAL = r"lack the rows in which nothing was sold.*with 0, or with NaN"


def sales(values):
    y, forecasts = tables(values, horizon=1)
    return y, forecasts.assign(m=values.mean()).drop(columns="y")


def calibrator():
    return TableCalibrator(support=(0, None))


@pytest.mark.filterwarnings("ignore:.*no outcome for")
@pytest.mark.parametrize("kind", SALES)
def test_sales_with_no_zero_rows_are_refused_and_either_cure_works(kind):
    y, forecasts = sales(SALES[kind])
    with pytest.raises(ValueError, match=REFUSAL):
        calibrator().run(y[y.y > 0], forecasts)
    for cured in (y, y.assign(y=y.y.mask(y.y == 0))):
        model = calibrator()
        model.run(cured[cured.ds < 69], forecasts[forecasts.cutoff < 69])
        assert model.run(*night(cured, forecasts, 69))["m-hi-90"].notna().all()


def test_a_return_or_a_stray_zero_does_not_hide_it():
    y, forecasts = sales(SALES["counts"])
    y = y[y.y > 0].reset_index(drop=True)
    y.loc[[len(y) - 1, len(y) - 9], "y"] = 0, -1
    with pytest.raises(ValueError, match=REFUSAL):
        TableCalibrator().run(y, forecasts)


def test_a_feed_that_drops_its_zeros_is_refused_that_night_and_late_stores_are_not():
    y, forecasts = sales(np.random.default_rng(1).poisson(1.0, (200, 21)) * 1.0)
    model = calibrator()
    model.run(y[y.ds < 20], forecasts[forecasts.cutoff < 20])
    today, tonight = night(y, forecasts, 20)
    with pytest.raises(ValueError, match=r"such as 20 of the series.*with 0, or with NaN"):
        model.run(today[today.y > 0], tonight)
    assert model.run(today[today.unique_id < 120], tonight)["m-hi-90"].notna().all()


@pytest.mark.parametrize("level", [0, 50, 0.5])
def test_other_gaps_are_only_missing(level):
    y, forecasts = sales(SALES["counts"] + level)
    gappy = y[np.random.default_rng(2).random(len(y)) < 0.6]
    assert calibrator().run(gappy, forecasts)["m-hi-90"][-30:].notna().all()


def feed(values):
    y, forecasts = tables(values)
    means = pd.Series(values.ravel()).rolling(5, min_periods=1).mean().to_numpy()
    forecasts = forecasts.drop(columns="y").assign(m=means.repeat(3))
    own = {"m-lo-90": forecasts.m - 2, "m-hi-90": forecasts.m + 2}
    weather = {"price": 5 + np.sin(forecasts.ds), "day": np.where(forecasts.ds % 7, "work", "off")}
    model = TableCalibrator(covariates=["price", "day"], support=(0, None))
    forecasts = forecasts.assign(**own, **weather)
    forecasts.loc[forecasts.cutoff == 20, "day"] = np.nan  # an old gap hides no new one
    model.run(y[y.ds < 39], forecasts[forecasts.cutoff < 39])
    return model, *night(y, forecasts, 39)


STEADY = 60 + 10 * np.random.default_rng(3).normal(size=(12, 40))


@pytest.mark.parametrize(
    ("values", "columns", "factor", "named"),
    [
        (STEADY, ["m"], 1e-3, "forecast 'm' is far"),
        (STEADY, ["m"], -1, "forecast 'm' is far"),
        (STEADY, ["m"], np.nan, "forecast 'm' is missing"),
        (SALES["counts"][:, :40] * 3 + 1, ["m"], 0, "forecast 'm' is far"),
        (SALES["lumpy"][:, :40], ["m"], 0, "forecast 'm' is 0"),
        (STEADY + 1e7, ["m"], 1.0001, "forecast 'm' is far"),
        (STEADY, ["m-hi-90"], 100, "own interval of 'm' is far"),
        (STEADY, ["price"], 100, "covariate 'price' is far"),
        (STEADY, ["price"], 0, "covariate 'price' is far"),
        (STEADY, ["day"], np.nan, "covariate 'day' is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_column_that_breaks_for_most_series_is_named_that_night(values, columns, factor, named):
    model, today, tonight = feed(values)
    broken, few = tonight.copy(), tonight.unique_id < 3
    broken[columns] = np.nan if np.isnan(factor) else tonight[columns] * factor
    model.run(today, pd.concat([broken[few], tonight[~few]]))
    few &= "is 0" not in named  # of slow sellers, it takes all
    with pytest.warns(UserWarning, match="as if its feed had broken") as caught:
        model.run(today, pd.concat([tonight[few], broken[~few]]))
    assert named in str(caught[0].message)
    model.run(today, tonight)


@pytest.mark.parametrize("factor", [0.01, 20])
def test_a_forecast_that_follows_a_real_shock_is_not(factor):
    model, today, tonight = feed(STEADY)
    moved = STEADY[tonight.unique_id, -1] * factor
    tonight = tonight.assign(**{"m": moved, "m-lo-90": moved - 2, "m-hi-90": moved + 2})
    assert model.run(today.assign(y=today.y * factor), tonight)["m-hi-90"].notna().all()


@pytest.mark.parametrize("whole", [False, True])
def test_a_series_at_a_high_level_is_diagnosed_as_at_a_low_one(whole):
    noise = 2 * np.diff(walks(30, 101), axis=1)
    statuses = []
    for level in (0, 2**23):
        y, forecasts = tables(level + (noise.round() if whole else noise), horizon=1)
        model = TableCalibrator()
        model.run(y, forecasts.assign(m=level * 1.0))
        statuses.append(model.diagnose().status.tolist())
    assert "stops at the upper bound" not in statuses[0] + statuses[1]
