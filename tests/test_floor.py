"""No source of knowledge may make an interval much worse than a simpler answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX

from benchmarks import generated
from benchmarks.mixtures import mixture
from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.common.stretch import FlatStretch
from o2cp_sklearn.distribution import mixing
from o2cp_sklearn.distribution.network import NORMAL

from .helpers import BOUNDS, METHODS, hit_rate, series, tables, walk, walks, widths, wrap


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "allowed"),
    [
        (generated.unchanging_errors, [(1, 1.035), (0, 0.04)]),
        (generated.fast_among_slow, [(0.87, 0.94)]),
        (generated.closing_shops, [(0.85, 1.15)]),
        (generated.day_ahead, [(0.95, 1.06)]),
        (generated.waking, [(0.87, 0.95)]),
        (generated.growing_errors, [(0.78, 0.92), (0.69, 0.92)]),
    ],
    ids=lambda case: getattr(case, "__name__", ""),
)
def test_the_generated_worst_cases(case, allowed):
    for (name, figure), (lowest, highest) in zip(case(), allowed, strict=True):
        assert lowest < figure < highest, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_kind_of_series_fares_in_a_mixed_table_as_it_does_alone(seed):
    kinds = mixture(seed)
    assert (kinds["coverage change"].abs() < 0.05).all(), kinds
    assert (kinds["width ratio"] < 1.3).all(), kinds


def one_by_one(errors):
    """The errors of one series and step, each followed by a cutoff."""
    zeros, stops = np.zeros(len(errors), int), np.arange(len(errors) + 1)
    return FlatStretch(np.c_[stops, stops], zeros, zeros, errors, np.ones(len(errors)), zeros)


def test_the_plain_candidate_takes_the_sides_of_biased_errors_apart():
    y = stats.gamma(3, loc=20).rvs(300, random_state=0)
    calibrator = O2CPCalibrator(1, coverage=0.9, lookback=100)
    calibrator.run(y, np.zeros((300, 1)))
    errors = np.sort(y[-99:])
    assert calibrator.explain(0.9)["usual"].item() == pytest.approx(errors[-5] - errors[4], 1e-4)


def test_the_plain_candidate_is_split_conformal_on_the_ledger():
    y = np.random.default_rng(0).normal(size=150).repeat(2) * np.tile([1, -1], 150)  # no bias
    y[250:252] = 1e9, -1e9
    calibrator = O2CPCalibrator(2, coverage=0.9, lookback=100)
    calibrator.run(y, np.zeros((300, 2)))
    # Of the last 100 cutoffs, 99 have met their first step and 98 their second.
    radius = [
        np.sort(np.abs(y[-count:]))[int(np.ceil(0.9 * (count + 1))) - 1] for count in (99, 98)
    ]
    assert_allclose(calibrator.explain(0.9)["usual"], 2 * np.array(radius), rtol=1e-5)


@pytest.mark.parametrize("right", [mixing.PRIOR, mixing.TUNED, mixing.PLAIN, mixing.OWN])
def test_the_mix_is_soon_as_good_as_its_best_source(right):
    errors, count = np.random.default_rng(0).normal(size=400), 400
    sources = np.tile(3 + 0.3 * NORMAL, (count, 1, mixing.N_SOURCES, 1)).astype(np.float32)
    sources[:, :, right] = NORMAL
    trust = mixing.Trust(horizon=1, dates=1, count=1)
    dates, kind, zeros = np.arange(count), np.zeros(count, int), np.zeros(count)
    regret = trust.learn(one_by_one(errors), dates, sources[:, 0][..., mixing.JUDGED], kind, zeros)
    mixed = trust.mix(sources, regret, dates, kind, zeros)[0][20:, 0]
    assert_allclose(mixed, np.broadcast_to(NORMAL, mixed.shape), atol=0.25)


def test_each_series_trusts_a_models_quantiles_as_far_as_they_are_right_for_it():
    rng = np.random.default_rng(0)
    spread = np.exp(rng.normal(size=(40, 81)))
    y, forecasts = tables(100 + spread[:, :80] * rng.normal(size=(40, 80)), horizon=1)
    told = np.where(np.arange(40)[:, None] < 34, spread, 20 * spread[::-1])
    half = 1.645 * told[forecasts.unique_id, forecasts.ds]
    forecasts = forecasts.assign(m=100.0, **{"m-lo-90": 100 - half, "m-hi-90": 100 + half})
    got = TableCalibrator().run(y, forecasts).assign(half=half).query("cutoff > 40")
    ratio = (got["m-hi-90"] - got["m-lo-90"]) / (2 * got.half)
    assert ratio[got.unique_id < 34].median() == pytest.approx(1, abs=0.15)
    assert ratio[got.unique_id >= 34].median() < 0.2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("score", ["learned", "signed"])
def test_a_flat_stretch_buys_no_misses(method, score):
    y = np.random.default_rng(0).normal(size=1100) * np.repeat([1, 0, 1], [200, 700, 200])
    calibrator = O2CPCalibrator(2, method=method, conformity_score=score, coverage=0.9)
    sets = calibrator.run(y, np.zeros((1100, 2)))
    assert hit_rate(sets, y, start=910).min() > 0.85


def test_certain_ties_leave_layer_one_its_scores():
    y = np.random.default_rng(0).normal(size=1100) * np.repeat([1, 0, 1], [200, 700, 200])
    calibrator = O2CPCalibrator(1, objective=None, conformity_score="learned", coverage=0.9)
    assert hit_rate(calibrator.run(y, np.zeros((1100, 1))), y, start=910).item() > 0.85


def test_ties_still_pay_off_the_misses_of_rare_sales():
    y = 5.0 * (np.random.default_rng(0).random(3000) < 0.04)
    sets = O2CPCalibrator(1, coverage=0.9).run(y, np.zeros((3000, 1)))
    assert hit_rate(sets, y).item() > 0.9
    assert sets.upper[500:].mean() < 1.5  # the exact interval is the point 0


class TestANewProduct:
    RATES = np.repeat([0.4, 4.0, 40.0], 40)
    Y, FORECASTS = tables(np.random.default_rng(0).poisson(RATES, (30, 120)).T * 1.0, horizon=2)
    FORECASTS["m"] = RATES[FORECASTS.unique_id]

    def launch(self, history, rate):
        y = pd.DataFrame({"unique_id": 999, "ds": range(30 - len(history), 30), "y": history})
        return y, pd.DataFrame({"unique_id": 999, "cutoff": 29, "ds": [30, 31], "m": rate})

    @pytest.mark.parametrize(
        ("history", "rate"),
        [([], 0.4), ([], 30.0), ([4.0], 4.0), ([4.0, 4.0], 4.0), ([0.0] * 4, 0.4)],
    )
    def test_it_borrows_from_products_of_its_size_and_is_marked(self, history, rate):
        y, forecasts = self.launch(history, rate)
        together, apart = (TableCalibrator(support=(0, None)) for _ in range(2))
        got = together.run(pd.concat([self.Y, y]), pd.concat([self.FORECASTS, forecasts]))
        assert got.query("cutoff == 29")["m-unvouched"].tolist() == [False] * 240 + [True] * 2
        lower, upper = got[BOUNDS][-2:].to_numpy().T
        sales = stats.poisson(rate)
        assert (sales.cdf(upper) - sales.cdf(lower - 1e-9) > 0.85).all()
        assert (upper - lower < 5 * sales.std()).all()

        apart.run(self.Y, self.FORECASTS.query("cutoff < 29"))
        tonight = pd.concat([self.FORECASTS.query("cutoff == 29"), forecasts])
        later = apart.run(pd.concat([self.Y[-1:], y]), tonight)
        assert_array_equal(later[BOUNDS][-2:], got[BOUNDS][-2:])

    def test_with_no_product_of_its_size_it_gets_no_bounds(self):
        forecasts = pd.concat([self.FORECASTS, self.launch([], 1e4)[1]])
        assert TableCalibrator().run(self.Y, forecasts)[BOUNDS][-2:].isna().all(axis=None)


def test_a_few_quiet_days_leave_a_young_series_its_past():
    values = np.array([[500, 530, 490, 515, 515.5, 515.1, 515.4, 515.2]])
    got = TableCalibrator().run(*tables(values, horizon=1)).query("cutoff > 3")
    assert (np.diff(got[BOUNDS]) > 5).all()


class TestTheWrappedModelsQuantiles:
    def test_a_short_series_gains_from_a_model_that_knows_its_spread(self):
        def error(own_quantiles):
            model = wrap(SARIMAX((0, 1, 0), trend="n"), own_quantiles=own_quantiles)
            fitted = (model.fit(pd.Series(walk(80, seed)), fh=[1, 2, 3]) for seed in range(10))
            got = np.array([widths(each.predict_interval(coverage=0.9))[:, 0] for each in fitted])
            return np.abs(np.log(got / (3.29 * np.sqrt([1, 2, 3])))).mean()

        assert error(True) < min(0.12, 0.8 * error(False))

    def test_they_give_what_they_would_in_a_table(self):
        y, steps = pd.Series(walks(1, 40)[0]), [1, 2, 3]
        model = wrap(NaiveForecaster(), coverage=0.9, warmup=20, refit_every=1).fit(y, fh=steps)
        outcomes, forecasts = tables(y.to_numpy()[None])
        forecasts = forecasts.query("cutoff >= 19")
        fitted = (NaiveForecaster().fit(y[: cutoff + 1], fh=steps) for cutoff in range(19, 40))
        own = np.vstack([each.predict_interval(coverage=[0.8, 0.98]) for each in fitted])
        names = ["m-lo-80", "m-hi-80", "m-lo-98", "m-hi-98"]
        got = TableCalibrator().run(
            outcomes, forecasts.assign(**dict(zip(names, own.T, strict=True)))
        )
        assert_allclose(model.predict_interval(), got[BOUNDS][-3:], rtol=1e-6)

    def test_a_model_whose_intervals_fail_is_calibrated_without_them(self):
        class Broken(NaiveForecaster):
            def _predict_interval(self, fh, X, coverage):
                raise NotImplementedError

        one, other = (
            wrap(Broken(), own_quantiles=own).fit(series(30), fh=1) for own in (True, False)
        )
        assert_frame_equal(one.predict_interval(), other.predict_interval())
