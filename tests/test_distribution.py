"""The learned distribution: its prior, its tuning, and the sets that rest on it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from o2cp_sklearn import O2CPCalibrator, TableCalibrator, metrics
from o2cp_sklearn.distribution import learned, network
from o2cp_sklearn.distribution.matrix_product import product
from o2cp_sklearn.distribution.training.__main__ import main as train
from o2cp_sklearn.distribution.training.corpus import panel_rows, vector_rows

from .helpers import (
    BOUNDS,
    assert_finite_and_nested,
    covered,
    hit_rate,
    last_value,
    pool_of,
    tables,
    targets,
    walk,
    walks,
    wrap,
)


def noise(count, length):
    return 50 + np.random.default_rng(0).normal(size=(count, length))


def width(table):
    return table["m-hi-90"] - table["m-lo-90"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "rows", "shipped"),
    [([], panel_rows, network.PRIOR), (["--vectors"], vector_rows, network.VECTOR_PRIOR)],
    ids=["series", "vectors"],
)
def test_training_is_seeded_and_learns_and_the_shipped_prior_does_better(
    tmp_path, flags, rows, shipped
):
    paths = [tmp_path / f"{jobs}.npy" for jobs in (1, 2)]
    for path in paths:
        train(["--panels", "40", "--steps", "200", "--jobs", path.stem, "--out", str(path), *flags])
    tiny, again = map(np.load, paths)
    assert_array_equal(tiny, again)

    unseen = zip(*(rows(seed=1, number=i) for i in range(40)), strict=True)
    features, errors = map(np.concatenate, unseen)
    untrained = network.random_weights(np.random.default_rng(0))
    misses = [
        errors[:, None] - network.quantiles(weights, features)
        for weights in (network.prior(shipped), tiny, untrained)
    ]
    losses = [np.mean(miss * (network.LEVELS - (miss < 0))) for miss in misses]
    assert losses == sorted(losses)
    assert_allclose((misses[0] < 0).mean(axis=0), network.LEVELS, atol=0.05)
    assert shipped.stat().st_size < 1e6


@pytest.mark.parametrize("width", [64, 9])
def test_the_product_is_right_and_rounds_a_row_alike_in_any_batch(width):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=shape).astype(np.float32) for shape in [(37, 21), (22, width)])
    whole = product(left, right, 0.0)
    assert_allclose(whole, np.maximum(left @ right[:-1] + right[-1], 0), atol=1e-5)
    for rows in (np.s_[3:4], np.s_[1:], np.s_[:2]):
        assert_array_equal(product(left[rows], right, 0.0), whole[rows])
    assert_array_equal(product(np.asfortranarray(left), right, 0.0), whole)
    assert_array_equal(product(np.asfortranarray(left), np.asfortranarray(right), 0.0), whole)
    assert_allclose(product(left, right[:-1]), left @ right[:-1], atol=1e-5)


def test_the_gradient_is_the_slope_of_the_pinball_loss():
    rng = np.random.default_rng(0)
    weights = network.random_weights(rng)
    features = rng.integers(-500, 500, (50, network.N_FEATURES), np.int16)
    errors, gradient = rng.normal(size=50).astype(np.float32), np.empty_like(weights)
    layers = network._layers(weights)
    values = network._activations(layers, features * network.INPUT_SCALE)
    predicted = network.quantiles(weights, features)
    assert np.abs(predicted).max() < 5.9  # beyond that the slope is capped
    network._backpropagate(layers, values, predicted, errors, network._layers(gradient))

    def loss(weights):
        values = features * float(network.INPUT_SCALE)
        for layer, lowest in zip(network._layers(weights), (0, 0, -np.inf), strict=True):
            values = np.maximum(values @ layer[:-1] + layer[-1], lowest)
        miss = errors[:, None] - np.sinh(values)
        return (network.LOSS_WEIGHT * miss * (network.LEVELS - (miss < 0))).mean(axis=0).sum()

    for nudge in 1e-8 * rng.normal(size=(5, len(weights))):
        change = loss(weights + nudge) - loss(weights - nudge)
        assert_allclose(change, 2 * gradient @ nudge, rtol=1e-3)


def test_a_saved_model_holds_its_weights(monkeypatch):
    y = walk(60)
    calibrator = O2CPCalibrator(2)
    calibrator.run(y[:50], last_value(y[:50], 2))
    saved, expected = pickle.dumps(calibrator), calibrator.run(y[50:], last_value(y[50:], 2))
    later_prior = 0.5 * network.prior()
    monkeypatch.setattr(network, "prior", lambda path: later_prior)
    assert_array_equal(pickle.loads(saved).run(y[50:], last_value(y[50:], 2)).upper, expected.upper)


def test_every_level_covers_holds_the_forecast_and_misses_on_both_sides():
    y, levels = np.random.default_rng(0).gamma(2, size=4000), [0.2, 0.5, 0.8, 0.9, 0.99]
    sets = O2CPCalibrator(2, coverage=levels, conformity_score="learned").run(
        y, np.full((4000, 2), 1.7)
    )
    assert_allclose(hit_rate(sets, y).T, [levels] * 2, atol=0.015)
    assert_finite_and_nested(sets, start=1)
    assert ((sets.lower <= 1.7) & (sets.upper >= 1.7)).all()
    assert (targets(y, 2) < sets.lower[:, 2]).mean() == pytest.approx(0.1, abs=0.03)
    # The 10% and 90% quantiles of that gamma distribution.
    assert_allclose(
        [sets.lower[500:, 2].mean(), sets.upper[500:, 2].mean()], [0.53, 3.89], atol=0.2
    )


def test_tuning_finds_what_the_prior_cannot_know(monkeypatch):
    rng = np.random.default_rng(0)
    forecast = 100 + rng.normal(size=(60, 121))
    values = forecast + np.where(forecast > 100, 0.1, 1) * rng.normal(size=forecast.shape)
    y, forecasts = tables(values[:, :-1], horizon=1)
    forecasts["m"] = forecast[forecasts.unique_id, forecasts.ds]

    def score():
        late = TableCalibrator().run(y, forecasts).query("cutoff > 80").dropna()
        return metrics.interval_score(late.y, *late[BOUNDS].to_numpy().T, 0.9)

    tuned = score()
    monkeypatch.setattr(learned, "POOLED", learned.POOLED._replace(rate=0.0))
    assert tuned < 0.85 * score()


class TestWithTuningOn:
    Y = walk(700) * np.repeat([1, 3], 350)
    FORECASTS = last_value(Y, 6)
    TABLES = tables(walks(40, 40))

    def lone(self, y=Y, forecasts=FORECASTS):
        calibrator = O2CPCalibrator(6, coverage=0.9, sp=7)
        sets = calibrator.run(y, forecasts)
        assert pool_of(calibrator).distribution.tuned
        return sets.upper

    def pool(self, y, forecasts):
        assert forecasts.y.count() > 10 * learned.FEWEST_NEW_ERRORS
        return TableCalibrator().run(y, forecasts).sort_index()

    def test_no_bound_depends_on_a_later_outcome(self):
        later = np.arange(700) >= 450
        assert_array_equal(self.lone(self.Y + 9 * later)[:450], self.lone()[:450])
        y, forecasts = self.TABLES
        one, other = (self.pool(y.assign(y=y.y + jump * (y.ds > 30)), forecasts) for jump in (0, 9))
        assert_frame_equal(one[one.cutoff <= 30], other[one.cutoff <= 30], check_exact=True)

    def test_units_and_the_order_of_rows_change_nothing(self):
        assert_allclose(self.lone(1e-7 * self.Y, 1e-7 * self.FORECASTS) / 1e-7, self.lone(), 1e-6)
        y, forecasts = (table.sample(frac=1, random_state=0) for table in self.TABLES)
        scaled = y.assign(y=y.y * 1.7**y.unique_id)
        got = self.pool(scaled, forecasts.assign(m=forecasts.m * 1.7**forecasts.unique_id))
        expected = self.pool(*self.TABLES)[BOUNDS]
        assert_allclose(got[BOUNDS].div(1.7**got.unique_id, axis=0), expected, rtol=1e-6)


class TestTheSizeOfErrors:
    @pytest.mark.parametrize("pooling", ["global", "local"])
    def test_with_no_error_known_bounds_are_finite_marked_and_cover(self, pooling):
        y, forecasts = tables(walks(150, 34))
        got = TableCalibrator(pooling=pooling).run(y, forecasts[forecasts.cutoff == 30])
        assert got["m-unvouched"].all()
        assert np.isfinite(got[BOUNDS]).all(axis=None)
        assert 0.87 < covered(got).mean() < 0.98

    def test_the_estimator_warns_of_a_series_that_no_error_vouches_for(self):
        panel = tables(walks(2, 30))[0].set_index(["unique_id", "ds"])
        model = wrap().fit(panel.loc[[0]]).update(panel.loc[[1]][-3:])
        with pytest.warns(UserWarning, match="No error of some steps is known"):
            assert np.isfinite(model.predict_interval([1, 2, 3])).all(axis=None)

    def test_closed_days_do_not_narrow_the_open_ones(self):
        opens = np.arange(140) % 7 < 3
        y, forecasts = tables(noise(20, 140) * opens, horizon=7)
        forecasts = forecasts.query("cutoff % 7 == 6 and 27 <= cutoff < 139")
        got = TableCalibrator(sp=7).run(y, forecasts.assign(m=50.0 * opens[forecasts.ds]))
        assert covered(got[got.m > 0]).mean() > 0.87
        assert width(got[got.m == 0]).median() < 0.3 * width(got[got.m > 0]).median()

    def test_a_backtest_with_no_history_covers_from_its_first_bounds(self):
        y, forecasts = tables(noise(60, 30), horizon=5)
        forecasts = forecasts.query("cutoff in (0, 5, 10, 15)").assign(m=50.0)
        got = TableCalibrator().run(y[y.ds > 0], forecasts).dropna()
        assert got.cutoff.unique().tolist() == [5, 10, 15]
        assert covered(got).groupby(got.cutoff).mean().min() > 0.85

    @pytest.mark.parametrize("pooling", ["global", "local"])
    @pytest.mark.parametrize("exploded", ["forecast", "value"])
    def test_an_explosion_among_the_very_first_is_forgotten(self, pooling, exploded):
        y, forecasts = tables(noise(4, 45))
        forecasts = forecasts.query("cutoff >= 8").assign(m=50.0)
        if exploded == "value":
            y.loc[y.ds == y.unique_id, "y"] = -1e8
        else:
            forecasts.loc[forecasts.cutoff == 8 + forecasts.unique_id, "m"] = 1e8
        late = TableCalibrator(pooling=pooling).run(y, forecasts).query("cutoff >= 30")
        assert width(late).groupby(late.unique_id).mean().between(2.3, 6.5).all()

    @pytest.mark.parametrize("delay", [1, 20])
    def test_values_that_stop_coming_do_not_narrow_the_intervals(self, delay):
        y, forecasts = tables(noise(20, 80))
        forecasts = forecasts.assign(m=50.0)
        forecasts = forecasts[(forecasts.cutoff < 60) | (forecasts.cutoff == 59 + delay)]
        got = TableCalibrator().run(y[y.ds < 60], forecasts)
        *_, fresh, stale = width(got).groupby(got.cutoff).mean()
        assert stale > 0.97 * fresh

    def test_a_new_model_leans_on_its_own_bounds_where_there_is_no_past(self):
        y = pd.DataFrame({"unique_id": [0], "ds": [0], "y": [7.0]})
        forecasts = y[["unique_id"]].assign(ds=1, m=7.0, **{"m-lo-90": 4.0, "m-hi-90": 10.0})
        assert 6 <= width(TableCalibrator().run(y, forecasts)).item() < 9

    @pytest.mark.parametrize("pooling", ["global", "local"])
    def test_a_series_that_was_always_zero_gets_a_point(self, pooling):
        values = noise(3, 20) * [[0], [1], [1]]
        got = TableCalibrator(pooling=pooling).run(*tables(values))
        assert (got.query("unique_id == 0 and cutoff > 0")[BOUNDS] == 0).all(axis=None)
