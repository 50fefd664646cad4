"""Shocks that end, errors that shrink, and dates that a model knows to be hard."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster

from o2cp_sklearn import ConformalMultiStepForecaster, O2CPCalibrator, TableCalibrator
from o2cp_sklearn.methods import CPID

from .helpers import BOUNDS, METHODS, covered, hit_rate, pool_of, tables

Z = stats.norm.ppf(0.95)


def width(table):
    return table["m-hi-90"] - table["m-lo-90"]


def around_a_known_mean(y, horizon=1, **options):
    return O2CPCalibrator(horizon, coverage=0.9, **options).run(y, np.zeros((len(y), horizon)))


class TestAShockThatHasEnded:
    MEAN = 200 + 40 * np.sin(np.arange(153) * np.pi / 6)
    VALUES = MEAN[:150] + 5 * np.random.default_rng(1).normal(size=(12, 150))

    def widths(self, values, first_cutoff, model):
        y, forecasts = tables(values)
        forecasts = forecasts[forecasts.cutoff >= first_cutoff]
        last_year = values[forecasts.unique_id, forecasts.ds - 12]
        made = self.MEAN[forecasts.ds] if model == "exact" else last_year
        got = TableCalibrator(sp=12).run(y, forecasts.assign(m=made))
        return width(got[got.cutoff >= 138]).mean()

    @pytest.mark.parametrize("first_cutoff", [20, 120], ids=["in the backtest", "before it"])
    @pytest.mark.parametrize("model", ["exact", "seasonal naive"])
    @pytest.mark.parametrize("factor", [0.1, 3.0], ids=["closure", "surge"])
    def test_it_has_worn_off_after_four_years(self, factor, model, first_cutoff):
        shocked = self.VALUES.copy()
        shocked[:, 86:91] *= factor
        after, clean = (self.widths(each, first_cutoff, model) for each in (shocked, self.VALUES))
        assert 0.9 < after / clean < 1.35

    @pytest.mark.parametrize("starts", [[100], [40, 100]], ids=["once", "twice"])
    @pytest.mark.parametrize("size", [50, 1e8])
    def test_forecasts_that_exploded_for_some_days_are_forgotten(self, size, starts):
        widths = []
        for seed in range(4):
            y, forecasts = np.random.default_rng(seed).normal(size=160), np.zeros((160, 5))
            for start in starts:
                forecasts[start : start + 4] = size
            sets = O2CPCalibrator(5, coverage=0.9).run(y, forecasts)
            widths.append((sets.upper - sets.lower)[140:].mean() / (2 * Z))
        assert 0.8 < np.mean(widths) < (2 if len(starts) > 1 else 1.25)

    def test_a_meter_that_was_flat_for_a_week_is_soon_covered_again(self):
        values = 50 + np.random.default_rng(0).normal(size=(12, 600))
        values[:, 300:468] = values[:, 299:300]
        got = TableCalibrator().run(*tables(values, horizon=2))
        before, after = (got[got.cutoff.between(first, first + 50)] for first in (240, 480))
        assert covered(after).mean() > 0.86
        assert width(after).mean() == pytest.approx(width(before).mean(), rel=0.25)


def test_a_phase_that_is_always_rough_is_no_shock():
    weekend = np.arange(421) % 7 >= 5
    y = np.where(weekend, 3, 0.1) * np.random.default_rng(0).normal(size=421)
    sets = around_a_known_mean(y[:-1], sp=7)
    half, rough = (sets.upper - sets.lower)[210:, 0, 0] / 2, weekend[211:]
    assert np.median(half[rough]) == pytest.approx(3 * Z, rel=0.3)
    assert np.median(half[~rough]) < 0.15 * np.median(half[rough])


class TestErrorsThatShrink:
    @pytest.mark.parametrize("factor", [20, 1000])
    def test_intervals_follow_and_then_cover(self, factor):
        spread, hits, widths = np.repeat([factor, 1.0], [150, 351]), [], []
        for seed in range(12):
            y = spread * np.random.default_rng(seed).normal(size=501)
            sets = around_a_known_mean(y)
            hits.append((sets.lower[:-1, 0, 0] <= y[1:]) & (y[1:] <= sets.upper[:-1, 0, 0]))
            widths.append((sets.upper - sets.lower)[280:].mean() / (2 * Z))
        assert np.mean(hits, axis=0)[200:].reshape(3, 100).mean(axis=1).min() > 0.86
        assert np.mean(widths) == pytest.approx(1, abs=0.1)

    def test_quiet_nights_are_not_taken_for_that(self):
        by_day = np.arange(2001) % 96 >= 48
        y = np.where(by_day, 1, 1e-3) * np.random.default_rng(0).normal(size=2001)
        forecasts = 20.0 * np.lib.stride_tricks.sliding_window_view(by_day[1:], 4)
        y = (y + 20 * by_day)[: len(forecasts)]
        sets = O2CPCalibrator(4, coverage=0.9).run(y, forecasts)
        hits = (sets.lower[:-4, 0, 3] <= y[4:]) & (y[4:] <= sets.upper[:-4, 0, 3])
        assert hits[500:][forecasts[500:-4, 3] > 0].mean() > 0.85

    @pytest.mark.parametrize("method", METHODS)
    def test_a_long_spell_with_no_miss_buys_few_misses(self, method):
        # Errors stay so near their median that even narrowed intervals cannot miss.
        rng = np.random.default_rng(0)
        y = rng.normal(size=1900) * np.repeat([1, 1e-9, 1], [200, 1400, 300])
        y[200:1600] = 1e-13
        assert hit_rate(around_a_known_mean(y, method=method), y, start=1615).item() > 0.85

    def test_intervals_that_are_far_too_wide_earn_no_credit(self):
        y = np.random.default_rng(0).normal(size=260) * np.repeat([1e9, 1], [200, 60])
        calibrator, credit = O2CPCalibrator(1, coverage=0.9), []
        for part in np.split(y, [200]):
            calibrator.run(part, np.zeros((len(part), 1)))
            credit.append(-np.minimum(pool_of(calibrator).layer_one.state["excess"], 0))
        assert (credit[1] - credit[0]).max() < 0.5  # 60 hits would earn 3

    def test_a_series_that_never_misses_saves_up_no_more_than_the_cap(self):
        rng = np.random.default_rng(0)
        values = np.r_[rng.choice([-1.0, 1.0], (1, 500)), rng.normal(size=(11, 500))]
        y, forecasts = tables(values, horizon=1)
        calibrator = TableCalibrator(method=CPID(1e-4), objective=None)
        calibrator.run(y, forecasts.assign(m=0.0))
        pool = calibrator._states[0].calibrations["m"].state.pools[0]
        assert pool.layer_one.state["excess"].min() == pytest.approx(-50 * np.sqrt(0.05 * 0.95))


class TestAModelsOwnQuantiles:
    @pytest.mark.parametrize("pooling", ["global", "local"])
    @pytest.mark.parametrize("times", [5, 300, 1e6])
    def test_a_date_that_it_knows_to_be_hard_is_as_wide_as_it_says(self, times, pooling):
        y, forecasts = tables(np.random.default_rng(0).normal(size=(4, 100)), horizon=2)
        half = Z * np.where(forecasts.ds == 101, times, 1)
        own = {"m": 0.0, "m-lo-90": -half, "m-hi-90": half}
        got = TableCalibrator(pooling=pooling).run(y, forecasts.assign(**own)).query("cutoff == 99")
        assert (width(got) / (2 * half[got.index])).between(0.8, 1.25).all()

    def test_the_hard_date_does_not_widen_those_after_it(self):
        spread = np.where(np.arange(122) == 100, 500.0, 1)
        y, forecasts = tables(spread[:120] * np.random.default_rng(0).normal(size=(12, 120)), 2)
        half = Z * spread[forecasts.ds]
        got = TableCalibrator().run(
            y, forecasts.assign(m=0.0, **{"m-lo-90": -half, "m-hi-90": half})
        )
        assert width(got[got.cutoff > 103]).mean() == pytest.approx(2 * Z, rel=0.2)

    def test_hard_dates_that_never_come_true_are_no_longer_believed(self):
        y, forecasts = tables(np.random.default_rng(0).normal(size=(4, 300)), horizon=2)
        half = Z * np.where(forecasts.ds % 10 == 0, 1000, 1)
        own = {"m": 0.0, "m-lo-90": -half, "m-hi-90": half}
        got = TableCalibrator().run(y, forecasts.assign(**own))
        assert width(got.query("cutoff > 200 and ds % 10 == 0")).mean() < 3 * 2 * Z

    def test_wild_ones_with_a_bad_record_do_no_harm(self):
        y, forecasts = tables(np.random.default_rng(0).normal(size=(12, 80)), horizon=2)
        got = TableCalibrator().run(
            y, forecasts.assign(m=0.0, **{"m-lo-90": -1e12, "m-hi-90": 1e12})
        )
        assert width(got[got.cutoff > 40]).mean() == pytest.approx(2 * Z, rel=0.25)


class TestTheFarTails:
    @staticmethod
    def miss_rate(errors, lower, upper):
        return np.mean(errors.cdf(lower) + errors.sf(upper))

    @pytest.mark.parametrize(
        ("errors", "widest"), [(stats.t(3), 1.3), (stats.laplace(), 1.35), (stats.norm(), 1.35)]
    )
    def test_they_are_learned_from_a_pools_errors(self, errors, widest):
        y, forecasts = tables(errors.rvs((60, 250), random_state=3), horizon=2)
        got = TableCalibrator(0.999).run(y, forecasts.assign(m=0.0)).query("cutoff >= 120")
        assert self.miss_rate(errors, got["m-lo-99.9"], got["m-hi-99.9"]) < 0.002
        assert got["m-hi-99.9"].mean() < widest * errors.ppf(0.9995)

    def test_a_heavy_one_goes_on_beyond_the_tracked_levels(self):
        errors = stats.t(3)
        y = tables(errors.rvs((20, 300), random_state=0))[0].set_index(["unique_id", "ds"])
        model = ConformalMultiStepForecaster(NaiveForecaster("mean"), own_quantiles=False)
        with pytest.warns(UserWarning, match="outside the tracked levels"):
            bounds = model.fit(y, fh=1).predict_interval(coverage=0.999).to_numpy()
        assert self.miss_rate(errors, *bounds.T) < 0.006


def test_covariates_keep_a_positive_series_positive():
    rng = np.random.default_rng(0)
    price = rng.normal(size=(30, 152))
    values = 100 * np.exp(-price + 0.3 * rng.normal(size=price.shape))
    y, forecasts = tables(values[:, :150], horizon=2)
    recent = pd.DataFrame(values.T).rolling(8, min_periods=1).mean().to_numpy().T
    forecasts["m"] = recent[forecasts.unique_id, forecasts.cutoff]
    forecasts["price"] = price[forecasts.unique_id, forecasts.ds]
    got = TableCalibrator(covariates=["price"], support=(0, None)).run(y, forecasts)
    assert (got[BOUNDS[1]].dropna() > 0).all()
    dear = got[(got.price > 1) & (got.cutoff > 50)]
    assert covered(dear).mean() > 0.85
    assert dear[BOUNDS[1]].median() < 0.8 * dear.m.median()
