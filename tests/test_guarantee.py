"""Long-run coverage on hard and hostile data, and the bounds on the state behind it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

from o2cp_sklearn import O2CPCalibrator
from o2cp_sklearn.methods import ACI, BCI, CPID, DtACI, ScoreWindow
from o2cp_sklearn.objectives import (
    DecisionCost,
    IncreasingLevels,
    MonotoneWidths,
    Pinball,
    SmoothWidths,
)

from .helpers import METHODS, assert_finite_and_nested, hit_rate, last_value, pool_of, walk


def narrowest(candidates):
    return candidates.width.sum(axis=1)


def widest(candidates):
    return -candidates.width.sum(axis=1)


@pytest.mark.parametrize("objective", ["pinball", None])
@pytest.mark.parametrize(
    ("method", "allowed"), [("aci", 0.015), ("cpid", 0.015), ("bci", 0.015), ("dtaci", 0.03)]
)
def test_coverage_survives_heavy_tails_and_jumps_in_scale(method, allowed, objective):
    scale = np.repeat([1, 50, 1, 1000, 5, 500, 0.5, 100], 2500)
    y = scale * np.random.default_rng(0).standard_t(2.5, size=20_000)
    sets = O2CPCalibrator(4, method=method, objective=objective).run(y, last_value(y, 4))
    assert np.abs(hit_rate(sets, y) - sets.coverage[:, None]).max() < allowed
    assert_finite_and_nested(sets, start=4)


@pytest.mark.parametrize("h", [1, 3])
@pytest.mark.parametrize("method", ["aci", "cpid", "bci"])
def test_coverage_survives_outcomes_just_outside_each_interval(method, h):
    # Any finite interval can be missed, so the adversary is bounded; it hides when it is beaten.
    calibrator, uppers, y = O2CPCalibrator(h, method=method, coverage=0.9), [np.inf] * h, []
    lowers = [-np.inf] * h
    while len(y) < 10_000:  # the bounds of the next h outcomes are out, so one call takes them all
        y += [1.001 * upper + 1e-6 if upper < 100 else 0.5 for upper in uppers[-h:]]
        sets = calibrator.run(y[-h:], np.zeros((h, h)))
        lowers.extend(sets.lower[:, 0, -1])
        uppers.extend(sets.upper[:, 0, -1])
    hits = (lowers[:-h] <= np.array(y)) & (np.array(y) <= uppers[:-h])
    assert hits.mean() == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("objective", [narrowest, widest])
@pytest.mark.parametrize("method", ["aci", "cpid", "bci"])
def test_coverage_survives_a_hostile_objective(method, objective):
    y = np.random.default_rng(0).standard_t(3, size=15_000).cumsum()
    calibrator = O2CPCalibrator(2, method=method, objective=objective, coverage=[0.5, 0.9])
    sets = calibrator.run(y, last_value(y, 2))
    assert np.abs(hit_rate(sets, y) - sets.coverage[:, None]).max() < 0.025
    end = sets.narrowest if objective is narrowest else sets.widest
    assert np.mean(sets.radius[100:, 0] == end[100:, 0]) > 0.95


@pytest.mark.parametrize(
    "method",
    [
        DtACI(schedule="decaying"),
        CPID(literal=True),
        CPID(scorecaster=None, tracker_rate=0.1, integrator="tan"),
    ],
    ids=repr,
)
def test_the_other_forms_of_the_methods_cover(method):
    y = np.repeat([1, 20, 2], 2000) * np.random.default_rng(0).normal(size=6000)
    sets = O2CPCalibrator(2, method=method, coverage=0.9).run(y, np.zeros((6000, 2)))
    assert np.abs(hit_rate(sets, y) - 0.9).max() < 0.03
    assert_finite_and_nested(sets, start=2)


runs = st.lists(st.tuples(st.floats(0, 10), st.integers(1, 40), st.floats(-1, 1)), min_size=3)
objectives = st.sampled_from([None, "pinball", narrowest, widest])


def states(method, objective, runs, coverage):
    """The method's state along ramps and plateaus of scores in [0, 10]."""
    y = np.concatenate([start + slope * np.arange(n) for start, n, slope in runs]).clip(0, 10)
    calibrator = O2CPCalibrator(
        3, method=method, objective=objective, coverage=coverage, n_neighbors=3, window=30
    )
    for value in np.r_[10, 10, 10, 10, y]:
        calibrator.step(value, np.zeros(3))
        yield pool_of(calibrator).layer_one.state


@given(runs, objectives, st.floats(0.01, 0.5), st.floats(0.05, 0.95))
def test_aci_level_stays_within_h_gamma_of_the_unit_interval(runs, objective, gamma, coverage):
    slack = gamma * np.arange(1, 4) + 1e-9
    for state in states(ACI(gamma, infinite=True), objective, runs, coverage):
        assert (np.abs(state["level"] - 0.5) <= 0.5 + slack).all()


@given(runs, objectives)
def test_nested_aci_levels_stay_within_the_inductive_bound(runs, objective):
    slack = 0.3 * np.arange(1, 4) + 1e-9
    highest = 1 + slack + np.arange(3)[:, None] * (1 + 2 * slack)
    for state in states(ACI(0.3, infinite=True), objective, runs, [0.3, 0.5, 0.9]):
        assert ((-slack <= state["level"]) & (state["level"] <= highest)).all()


@given(runs, objectives, st.floats(0.01, 1), st.floats(0.05, 0.95))
def test_bci_weight_stays_within_h_gamma_of_its_safeguards(runs, objective, gamma, coverage):
    slack = gamma * np.arange(1, 4) + 1e-9
    for state in states(BCI(gamma, max_weight=3, infinite=True), objective, runs, coverage):
        assert (np.abs(state["weight"] - 1.5) <= 1.5 + slack).all()


def test_bci_plans_the_target_level_at_its_first_weight_and_a_wider_one_at_more():
    window = ScoreWindow(1, 2000)
    for score in ndtri(0.5 + np.arange(2000) / 4000):
        window.add(np.array([score]))
    state, planned = BCI().start(np.array([[0.1]]), np.array([1])), []
    for weight in (0.5, 1, 1.9):
        allowed = BCI().admissible_set(state | {"weight": np.array([[weight]])}, window, 0.5, None)
        planned.append(2 * ndtr(-allowed.nominal.item()))
    assert planned == sorted(planned, reverse=True)
    np.testing.assert_allclose(planned, [0.3, 0.12, 0.055], rtol=0.3)


@given(runs, objectives)
def test_each_dtaci_expert_stays_bounded_and_the_weights_sum_to_one(runs, objective):
    gamma = np.array([0.05, 0.4])
    for state in states(DtACI(gamma, infinite=True), objective, runs, 0.8):
        assert (np.abs(state["levels"] - 0.5) <= 0.5 + gamma[:, None, None] + 1e-9).all()
        np.testing.assert_allclose(state["weights"].sum(axis=0), 1)


@given(runs, objectives)
def test_cpid_miss_count_stays_below_saturation(runs, objective):
    # The floor is 1e-8 here, and no scorecast is further than 200 from a score.
    bound = np.arcsinh(200 / 1e-8) / 1.0 + np.arange(1, 4)
    for state in states(CPID(step_size=1.0), objective, runs, 0.5):
        assert (np.abs(state["excess"]) <= bound).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("score", ["learned", "absolute", "signed"])
@pytest.mark.parametrize("constant", [0.0, 7.3])
def test_a_constant_series_that_then_moves_recovers(method, score, constant):
    y = constant + np.r_[np.zeros(600), np.random.default_rng(0).normal(size=1400)]
    calibrator = O2CPCalibrator(3, method=method, coverage=[0.5, 0.9], conformity_score=score)
    sets = calibrator.run(y, last_value(y, 3))
    assert_finite_and_nested(sets, start=3)
    assert sets.radius[3:600].max() < 1e-6
    assert np.abs(hit_rate(sets, y, start=900)[1] - 0.9).max() < 0.05
    assert sets.radius[900:, 1].mean() < 1.5 * 1.645 * np.sqrt(2)


def test_layer_two_costs_no_coverage_on_short_series():
    def coverage(objective, y):
        sets = O2CPCalibrator(4, coverage=0.9, objective=objective).run(y, last_value(y, 4))
        return hit_rate(sets, y, start=30).mean()

    walks = [walk(100, seed) for seed in range(100)]
    alone, with_it = (np.mean([coverage(o, y) for y in walks]) for o in (None, "pinball"))
    assert with_it == pytest.approx(0.9, abs=0.01)
    assert with_it > alone - 0.005


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "pull",
    [SmoothWidths(), MonotoneWidths(), IncreasingLevels(), DecisionCost(), Pinball(1.0)],
    ids=type,
)
def test_every_built_in_objective_leaves_coverage_within_three_points(method, pull):
    y = walk(3000)
    objective = pull if isinstance(pull, Pinball | DecisionCost) else Pinball() + pull
    calibrator = O2CPCalibrator(4, method=method, objective=objective, coverage=0.9)
    np.testing.assert_allclose(hit_rate(calibrator.run(y, last_value(y, 4)), y), 0.9, atol=0.03)


def test_a_short_series_borrows_from_its_other_steps():
    errors = np.random.default_rng(0).normal(size=(100, 9))
    radii = np.array(
        [O2CPCalibrator(6, coverage=0.9).run(y, np.zeros((9, 6))).radius[-1, 0] for y in errors]
    )
    # Step 6 has three errors of its own, whose largest would cover 75% of the time.
    assert (2 * ndtr(radii[:, -1]) - 1).mean() > 0.87
    assert np.median(radii[:, -1]) < 2.5
