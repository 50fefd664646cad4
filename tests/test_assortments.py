"""Totals and paths of unlike products in one table, each with its exact mean as the forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import poisson

from o2cp_sklearn import O2CPCalibrator, TableCalibrator

from .helpers import slow_except

COUNTS = {"support": (0, None), "whole_numbers": True}
LEAD_TIME, DAYS, FIRST, SCORED = 14, 400, 30, 60
RATES = {"rare": (0.02, 0.08), "slow": (0.08, 0.4), "middling": (0.5, 3), "fast": (10, 200)}
CHANCES = {"lumpy": (0.1, 0.4), "very lumpy": (0.03, 0.08)}


def assortment(rng, days=DAYS):
    """The sales and their means, each (products, days), by kind."""

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), (rng.integers(8, 20), 1)))

    kinds, every_day = {}, np.ones(days)
    for kind, limits in RATES.items():
        rate = between(*limits) * every_day
        kinds[kind] = rng.poisson(rate), rate
    for kind, limits in CHANCES.items():
        chance = between(*limits) * every_day
        size = rng.uniform(3, 40, (len(chance), 1))
        lumps = 1 + rng.poisson(rng.gamma(2, size / 2, chance.shape))
        kinds[kind] = lumps * (rng.random(chance.shape) < chance), chance * (1 + size)
    level = between(50, 500) * every_day
    kinds["smooth"] = rng.normal(level, level / 10).round(), level
    walk = (1000 + rng.normal(0, 10, (12, days)).cumsum(axis=1)).round()
    kinds["wandering"] = walk, walk
    return kinds


def run(sales, means, horizon, first=0, **options):
    series, day = np.indices(sales.shape).reshape(2, -1)
    y = pd.DataFrame({"unique_id": series, "ds": day, "y": sales.ravel()})
    means = np.broadcast_to(means, sales.shape)
    series, day, step = np.indices((*sales.shape, horizon))[:, :, first:].reshape(3, -1)
    made = {"unique_id": series, "cutoff": day, "ds": day + step + 1, "m": means[series, day]}
    calibrator = TableCalibrator(whole_path=True, **options)
    result = calibrator.run(y, pd.DataFrame(made))
    return calibrator, {c: result[c].to_numpy().reshape(len(sales), -1, horizon) for c in result}


@pytest.mark.parametrize("seed", slow_except(range(6), 1))
def test_every_kind_keeps_its_mean_and_is_served(seed):
    kinds = assortment(np.random.default_rng(seed))
    sales, means = (np.vstack(parts) for parts in zip(*kinds.values(), strict=True))
    kind = np.repeat(list(kinds), [len(own) for own, _ in kinds.values()])
    calibrator, got = run(sales, means, LEAD_TIME, FIRST, quantiles=[0.95], **COUNTS)

    drawn = calibrator.sample_paths(300).groupby("unique_id").m.mean()
    assert_allclose((drawn / means[:, -1]).groupby(kind).mean(), 1, atol=0.1)
    so_far = sales.cumsum(axis=1)[:, SCORED:]
    points = got["m-total-q-95"][:, SCORED - FIRST : -LEAD_TIME, -1]
    served = pd.Series((so_far[:, LEAD_TIME:] - so_far[:, :-LEAD_TIME] <= points).mean(axis=1))
    assert served.groupby(kind).mean().between(0.92, 0.99).all()
    assert served.min() >= 0.8


@pytest.mark.filterwarnings("ignore:.*lower bounds are negative")
@pytest.mark.parametrize(
    "options",
    [
        COUNTS | {"quantiles": [0.1, 0.5, 0.95]},
        {"support": (0, None), "coverage": [0.2, 0.9], "conformity_score": "learned"},
        {"coverage": [0.5, 0.9], "recenter": True},
    ],
)
def test_a_total_of_sales_starts_as_its_step_and_holds_its_parts(options):
    kinds = assortment(np.random.default_rng(0), 50).values()
    sales, means = (np.vstack(parts) for parts in zip(*kinds, strict=True))
    _, got = run(sales, means, 5, first=3, **options)
    totals = [column for column in got if "total" in column]
    assert len(totals) >= 4
    for column in totals:
        total, step = got[column], got[column.replace("total-", "")]
        assert_array_equal(total[..., 0], step[..., 0])
        assert (np.diff(total) >= 0).all()
        assert (total >= step).all()


def test_a_total_of_values_that_can_be_negative_may_fall():
    y = np.random.default_rng(0).normal(-5, 1, 100)
    sets = O2CPCalibrator(3, coverage=0.9, whole_path=True).run(y, np.full((100, 3), -5.0))
    assert_allclose(sets.total.upper[-1, 0], [-3.4, -7.7, -12.2], atol=1)


def test_negative_values_from_before_the_first_forecast_count():
    y, forecasts = np.random.default_rng(0).normal(size=200), np.full((200, 9), np.nan)
    forecasts[-1] = 0
    total = O2CPCalibrator(9, coverage=0.9, whole_path=True).run(y, forecasts).total
    assert_allclose(total.lower[-1], -total.upper[-1], rtol=0.2)


@pytest.mark.slow
def test_a_lower_bound_that_its_parts_keep_too_high_gives_way():
    """One step's own bound misses as often as it may, and the total's floor is then missed too."""
    rng, days = np.random.default_rng(0), 6000
    y = rng.uniform(5, 6, days) * (np.arange(days) % 2)
    forecasts = 5.5 * ((np.arange(days)[:, None] + [1, 2, 3]) % 2)
    calibrator = O2CPCalibrator(3, coverage=0.5, whole_path=True, support=(0, None))
    lower = calibrator.run(y, forecasts).total.lower[:-3, 0, 1]
    assert (y[1:-2] + y[2:-1] < lower).mean() < 0.25 + 0.02


@pytest.mark.filterwarnings("ignore:.*lower bounds are negative")
@pytest.mark.parametrize("coverage", [0.5, 0.9, [0.2, 0.8, 0.99]])
def test_paths_depend_neither_on_the_levels_nor_on_the_other_products(coverage):
    rate = np.r_[np.full(45, 0.1), np.full(5, 100.0)][:, None]
    sales = np.random.default_rng(0).poisson(rate, (50, 100))
    paths = run(sales, rate, 1, coverage=coverage)[0].sample_paths()
    levels, fast = [0.05, 0.25, 0.5, 0.75, 0.95], paths[paths.unique_id >= 45]
    assert_allclose(fast.m.quantile(levels), poisson.ppf(levels, 100), atol=3)
    assert paths[paths.unique_id < 45].m.mean() == pytest.approx(0.1, rel=0.1)


def test_the_sum_of_rare_sellers_has_their_range():
    sales = np.random.default_rng(0).poisson(0.02, (300, 100))
    totals = run(sales, 0.02, 1, **COUNTS)[0].sample_paths().groupby("path").m.sum()
    assert totals.mean() == pytest.approx(6, rel=0.1)
    assert_allclose(totals.quantile([0.05, 0.95]), [2, 10], atol=2)


@pytest.mark.parametrize("forecast", ["median", "last value"])
def test_a_forecast_that_is_no_mean_does_not_bias_the_paths(forecast):
    sales = np.random.default_rng(0).poisson(0.3, (100, 120))
    made = 0.0 if forecast == "median" else sales
    paths = run(sales, made, 2, **COUNTS)[0].sample_paths(200)
    assert paths.m.mean() == pytest.approx(0.3, rel=0.1)
    by_product = paths.groupby("unique_id").m.mean()
    assert by_product[sales[:, -1] > 0].mean() < 0.45
