"""What pooling promises, through the door for tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.methods import ACI, AdmissibleSet, Method
from o2cp_sklearn.objectives import DecisionCost, MonotoneWidths, Pinball, SmoothWidths

from .helpers import BOUNDS, METHODS, covered, last_value, tables, walks

WALKS = walks(30, 50)
Y, FORECASTS = tables(WALKS)
OPTIONS = [
    {},
    {"method": "aci", "recenter": True},
    {"method": "dtaci", "conformity_score": "signed", "coverage": [0.5, 0.9]},
]


def run(y=Y, forecasts=FORECASTS, **options):
    return TableCalibrator(**options).run(y, forecasts)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("score", ["absolute", "signed"])
def test_every_method_covers_with_nested_bounds_of_the_right_width(method, score):
    values = walks(100, 50)
    got = run(*tables(values), method=method, conformity_score=score, coverage=[0.5, 0.9])
    got = got[got.cutoff >= 20]
    assert covered(got, 50).mean() == pytest.approx(0.5, abs=0.03)
    assert covered(got).mean() == pytest.approx(0.9, abs=0.02)
    assert (np.diff(got[["m-lo-90", "m-lo-50", "m-hi-50", "m-hi-90"]]) >= 0).all()
    spread = np.diff(values).std(axis=1)[got.unique_id] * np.sqrt(got.ds - got.cutoff)
    # With the spread known it would be 3.29; estimating it from 20 to 50 rows costs some width.
    assert 3.2 < np.median((got["m-hi-90"] - got["m-lo-90"]) / spread) < 3.75


@pytest.mark.parametrize("options", OPTIONS)
def test_no_bound_depends_on_an_outcome_after_its_cutoff(options):
    forecasts = FORECASTS[(FORECASTS.cutoff + FORECASTS.unique_id) % 3 > 0]
    one, other = (
        run(y, forecasts, **options)[BOUNDS] for y in (Y, Y.assign(y=Y.y + 50 * (Y.ds > 30)))
    )
    assert_array_equal(one[forecasts.cutoff <= 30], other[forecasts.cutoff <= 30])
    assert (one != other)[forecasts.cutoff == 32].all(axis=None)


@pytest.mark.parametrize("options", OPTIONS)
def test_neither_the_order_of_rows_nor_a_series_units_matter(options):
    def rescaled(table, *columns):
        factor = np.where(table.unique_id == 3, 1e7, 1)
        return table.assign(**{name: table[name] * factor for name in columns})

    expected = run(**options)
    shuffled = (table.sample(frac=1, random_state=0) for table in (Y, FORECASTS))
    assert_frame_equal(run(*shuffled, **options).sort_index(), expected, check_exact=True)
    got = run(rescaled(Y, "y"), rescaled(FORECASTS, "m"), **options)
    assert_allclose(got[BOUNDS], rescaled(expected, *BOUNDS)[BOUNDS], rtol=1e-7)


@pytest.mark.parametrize("rows", [2, 4])
def test_a_new_series_is_covered_from_its_first_forecast(rows):
    values = walks(500, 40, seed=1)
    y, forecasts = tables(values, horizon=6)
    new = forecasts.unique_id >= 100
    y = y[(y.unique_id < 100) | (y.ds > 30 - rows)]
    got = run(y, forecasts[~new | (forecasts.cutoff == 30)], sp=4).query("unique_id >= 100")
    assert np.isfinite(got[BOUNDS]).all(axis=None)
    assert covered(got).mean() > 0.85
    # So few values make the prior careful. With the spread known, the width would be 3.29.
    spread = np.diff(values).std(axis=1)[got.unique_id] * np.sqrt(got.ds - got.cutoff)
    assert np.median((got["m-hi-90"] - got["m-lo-90"]) / spread) < 3.2 * 3.29


def test_a_series_unlike_all_others_keeps_its_own_coverage():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(12, 2500))
    values[0] = np.where(rng.random(2500) < 0.2, 30, 0.1) * rng.normal(size=2500)
    values[1] = rng.choice([-1, 1], 2500) + 0.01 * rng.normal(size=2500)
    y, forecasts = tables(values, horizon=2)
    # So short a window leaves no series a regression of its own.
    calibrator = TableCalibrator(window=200)
    calibrator.run(y, forecasts.assign(m=0.0))
    assert calibrator.calibration_report()["coverage"].between(0.88, 0.92).all()


def test_constant_zero_intermittent_and_ended_series_harm_no_other():
    values = walks(100, 50)
    rare = np.random.default_rng(0).poisson(0.1, (5, 50)) * 7.0
    ended = np.where(np.arange(50) < 15, values[:5], np.nan)
    odd = np.vstack([np.full((5, 50), 3.0), np.zeros((5, 50)), rare, ended])
    alone, mixed = (
        run(*tables(v)).query("cutoff >= 20") for v in (values, np.vstack([values, odd]))
    )
    others = mixed[mixed.unique_id < 100]
    assert covered(others).mean() == pytest.approx(covered(alone).mean(), abs=0.015)
    assert np.diff(others[BOUNDS]).mean() == pytest.approx(np.diff(alone[BOUNDS]).mean(), rel=0.05)
    assert np.isfinite(mixed.query("unique_id < 115")[BOUNDS]).all(axis=None)
    assert covered(mixed.query("100 <= unique_id < 115")).mean() > 0.88


@pytest.mark.parametrize("options", OPTIONS)
def test_local_pooling_is_the_core(options):
    y, forecasts = tables(WALKS[:2])
    made = (np.arange(50) > 6) & (np.arange(50) % 7 > 0) | (np.arange(50) == 49)
    got = run(y, forecasts[made[forecasts.cutoff]], pooling="local", sp=4, **options)
    for series, values in enumerate(WALKS[:2]):
        core = O2CPCalibrator(3, sp=4, **{"coverage": 0.9} | options)
        upper = core.run(values, np.where(made[:, None], last_value(values, 3), np.nan)).upper
        expected = np.where(np.isinf(upper), np.nan, upper)[made, -1].ravel()
        assert_allclose(got.loc[got.unique_id == series, "m-hi-90"], expected)


def test_support_clips_and_recentring_removes_a_bias():
    counts = np.random.default_rng(0).poisson(2, (50, 50)).astype(float)
    got = run(*tables(counts), support=(0, None)).query("cutoff >= 20")
    assert got["m-lo-90"].min() == 0
    assert covered(got).mean() > 0.88
    y, forecasts = tables(WALKS + 3 * np.diff(WALKS).std(axis=1, keepdims=True) * np.arange(50))
    plain, recentred = (
        run(y, forecasts, recenter=r, conformity_score="absolute").query("cutoff >= 30")
        for r in (False, True)
    )
    assert np.diff(recentred[BOUNDS]).mean() < 0.5 * np.diff(plain[BOUNDS]).mean()
    assert covered(recentred).mean() > 0.87


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_an_objective_that_pulls_away_leaves_every_step_covered(method):
    y, forecasts = tables(walks(2, 2400), horizon=4)
    calibrator = TableCalibrator(
        method=method, objective=Pinball() + SmoothWidths(), pooling="global", verbose=False
    )
    late = calibrator.run(y, forecasts).query("cutoff > 1200")
    assert_allclose(covered(late).groupby(late.ds - late.cutoff).mean(), 0.9, atol=0.03)


def test_objectives_act_on_every_series():
    def widths(objective):
        got = run(*tables(WALKS[:10, :30]), objective=objective).query("cutoff == 29")
        return np.diff(got[BOUNDS]).reshape(-1, 3)

    assert (widths(DecisionCost(overshoot_price=[4, 20, 20]))[:, 0] < widths(None)[:, 0]).all()
    falling = Pinball() + (lambda c: np.maximum(np.diff(c.width), 0).sum(axis=1) / c.width.mean())
    assert (
        np.diff(widths(falling)).mean() < 0.3 * np.diff(widths(Pinball() + MonotoneWidths())).mean()
    )


class OneCounter(Method):
    def start(self, alpha, delay):
        return {"alpha": alpha, "calls": np.zeros(1)}

    def admissible_set(self, state, window, radius, rng):
        return AdmissibleSet(*[window.threshold(state["alpha"])] * 3)

    def update(self, state, feedback, window):
        state["calls"] += 1


@pytest.mark.parametrize(
    ("series", "options", "settled"),
    [
        (9, {}, "local"),
        (10, {"method": ACI(0.01)}, "global"),
        (10, {"context": "forecast"}, "local"),
        (10, {"kernel": np.cos}, "local"),
        (10, {"method": OneCounter()}, "local"),
    ],
)
def test_auto_pools_from_ten_series_unless_an_option_has_no_pooled_meaning(
    series, options, settled
):
    calibrator = TableCalibrator(**options)
    calibrator.run(*tables(WALKS[:series, :8]))
    assert calibrator.pooling_ == settled
    if series == 10 and settled == "local":
        with pytest.raises(ValueError, match=f"{next(iter(options))}.* no pooled meaning"):
            TableCalibrator(pooling="global", **options)


def test_a_series_that_lags_is_served_from_what_was_known_at_its_cutoff():
    def tonight(y):
        calibrator = TableCalibrator()
        lagging = FORECASTS.unique_id == 0
        calibrator.run(
            y[(y.unique_id > 0) | (y.ds <= 30)], FORECASTS[~lagging | (FORECASTS.cutoff <= 30)]
        )
        return calibrator.run(y[y.ds <= 31], FORECASTS[lagging & (FORECASTS.cutoff == 31)])[BOUNDS]

    assert np.isfinite(tonight(Y)).all(axis=None)
    assert_array_equal(tonight(Y), tonight(Y.assign(y=Y.y * np.where(Y.ds > 31, 3, 1))))


def test_a_models_own_interval_tells_its_spread():
    rng = np.random.default_rng(0)
    spread = np.exp(rng.normal(size=(100, 31)))
    y, forecasts = tables(spread[:, :30] * rng.normal(size=(100, 30)), horizon=1)
    own = 0.5 * spread[forecasts.unique_id, forecasts.ds]  # the right shape, and too narrow
    forecasts = forecasts.assign(m=0.0)
    blind = run(y, forecasts).query("cutoff > 15")
    told = run(y, forecasts.assign(**{"m-lo-80": -own, "m-hi-80": own})).query("cutoff > 15")
    assert np.corrcoef(told["m-hi-90"], told["m-hi-80"])[0, 1] > 0.96
    assert covered(told).mean() == pytest.approx(0.9, abs=0.03)
    assert np.median(np.diff(told[BOUNDS])) < 0.7 * np.median(np.diff(blind[BOUNDS]))
