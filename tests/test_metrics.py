"""Each metric against a case worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from sktime.utils.estimator_checks import check_estimator

from o2cp_sklearn import metrics

from .helpers import shared

Y, LOWER, UPPER = [1, 5, -1, 2, np.nan], [0, 0, 0, 2, 0], [2, 3, 4, 3, 5]


def test_coverage_counts_ties_and_skips_missing_outcomes():
    assert metrics.coverage(Y, LOWER, UPPER) == 2 / 4


def test_width_and_area():
    assert metrics.width(LOWER, UPPER) == (2 + 3 + 4 + 1 + 5) / 5
    assert metrics.area([1, 2, np.nan]) == pytest.approx(np.pi * (1 + 4) / 2)


def test_interval_score():
    expected = (2 + (3 + 10 * 2) + (4 + 10 * 1) + 1) / 4
    assert metrics.interval_score(Y, LOWER, UPPER, coverage=0.8) == pytest.approx(expected)


def test_calibration_score_averages_absolute_gaps_over_levels_and_steps():
    observed = [[0.4, 0.6], [0.9, 0.7]]
    assert metrics.calibration_score(observed, [0.5, 0.9]) == pytest.approx((0.1 + 0.1 + 0.2) / 4)


def test_strongly_adaptive_regret():
    # On (1, 2, 6) the threshold 2 loses 0.1 + 3.6 and the best, 6, loses 0.5 + 0.4.
    # On (2, 6, 3) it loses 3.6 + 0.9 and the best loses 0.4 + 0.3.
    regret = metrics.strongly_adaptive_regret([1, 2, 6, 3], [2, 2, 2, 2], coverage=0.9, window=3)
    assert regret == pytest.approx(4.5 - 0.7)


def test_regret_is_the_published_one_but_summed_and_with_the_exact_minimiser():
    table = shared("reference/vectors/sfogd.csv")
    regret = metrics.strongly_adaptive_regret(table["score"], table["q_sfogd"], 0.9) / 15
    assert 0.006353857129481 <= regret < 1.1 * 0.006353857129481


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match=r"'y': \(2,\), 'lower': \(2, 1\)"):
        metrics.coverage([1, 2], [[0], [0]], [3, 3])
    with pytest.raises(ValueError, match="nothing to score"):
        metrics.width([np.nan], [1])
    with pytest.raises(ValueError, match="at least window=15"):
        metrics.strongly_adaptive_regret([1], [1], 0.9)
    with pytest.raises(ValueError, match="got 90"):
        metrics.IntervalScore(90)


def test_the_sktime_metric_matches_by_label_and_skips_missing_outcomes():
    columns = pd.MultiIndex.from_product([["z", "a"], [0.8], ["lower", "upper"]])
    bounds = np.c_[LOWER, UPPER].astype(float)
    intervals = pd.DataFrame(np.c_[bounds, 100 * bounds], columns=columns)
    y = pd.DataFrame({"a": 100 * np.array(Y), "z": Y})[::-1]
    scores = metrics.IntervalScore(0.8, multioutput="raw_values")(y, intervals)
    assert scores.to_dict() == pytest.approx({"z": 10, "a": 1000})
    intervals.iloc[0] = np.nan
    assert metrics.IntervalScore()(y, intervals) == np.inf


def test_the_sktime_metric_passes_sktimes_checks():
    results = check_estimator(metrics.IntervalScore, raise_exceptions=True, verbose=False)
    assert set(results.values()) == {"PASSED"}
