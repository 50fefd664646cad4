"""The updates against the outputs of the base methods' authors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from o2cp_sklearn.methods import ACI, CPID, DtACI, Feedback, ScoreWindow

from .helpers import shared

ALPHA, ONE_STEP, YES = np.array([[0.1]]), np.array([1]), np.array([True])


def vectors(name):
    return shared(f"reference/vectors/{name}.csv")


def feedback(miss, score=0.0, pit=0.0, chosen=0.0, memo=None):
    cell = np.ones((1, 1))
    return Feedback(YES, cell * miss > 0, score * cell[0], pit * cell[0], chosen * cell, memo)


def test_aci_level_follows_the_authors():
    method = ACI(step_size=0.005)
    state = method.start(ALPHA, ONE_STEP)
    for row in vectors("aci").itertuples():
        assert state["level"].item() == pytest.approx(row.alpha_t, abs=1e-9)
        method.update(state, feedback(row.score > row.q), None)


@pytest.mark.parametrize("h", [1, 2, 3])
def test_delayed_aci_thresholds_follow_the_authors(h):
    table, first = vectors("macp").set_index("t"), 99 + 2 * h
    method, window = ACI(infinite=True), ScoreWindow(1, 100)
    state, issued = method.start(ALPHA, np.array([h])), {}
    for t, score in table[f"e{h}"].dropna().abs().items():
        window.add(np.array([score]))
        if t >= first:
            method.update(state, feedback(score > issued[t]), window)
        issued[t + h] = method.admissible_set(state, window, 0.0, None).nominal.item()
    expected = table[f"q{h}"].dropna()
    assert_allclose([issued[t] for t in expected.index], expected, atol=1e-9, rtol=0)


def test_dtaci_experts_and_weights_follow_the_authors():
    scores, table = vectors("input")["score"].to_numpy(), vectors("dtaci")
    method, window = DtACI(eta=2.72, infinite=True), ScoreWindow(1, 100)
    state, rng = method.start(ALPHA, ONE_STEP), np.random.default_rng(0)
    for score in scores[:100]:
        window.add(np.array([score]))
    for (_, row), score in zip(table.iterrows(), scores[100:], strict=True):
        assert_allclose(state["levels"].ravel(), row["a1":"a8"], atol=1e-9, rtol=0)
        assert_allclose(state["weights"].ravel(), row["p1":"p8"], atol=1e-9, rtol=0)
        allowed = method.admissible_set(state, window, 0.0, rng)
        pit = window.add(np.array([score])).item()
        assert pit == pytest.approx(row["beta"], abs=1e-9)
        method.update(state, feedback(score > allowed.nominal, score, pit, 0, allowed.memo), window)


def test_dtaci_default_eta_is_the_authors():
    assert DtACI().start(ALPHA, ONE_STEP)["eta"].item() == pytest.approx(2.72, abs=0.005)


@pytest.mark.parametrize("h", [1, 2, 3])
@pytest.mark.parametrize(
    ("column", "alpha", "score_of"),
    [("sym", 0.1, np.abs), ("up", 0.05, np.positive), ("lo", 0.05, np.negative)],
)
def test_delayed_pid_follows_the_authors(column, alpha, score_of, h):
    table = vectors("mpid").set_index("t")
    method = CPID(scorecaster=None, tracker_rate=0.1, integrator="tan", tan_gain=0.2, infinite=True)
    state, window = method.start(np.array([[alpha]]), np.array([h])), ScoreWindow(1, 100)
    issued = dict.fromkeys(range(2 * h), 0.0)
    for t, score in score_of(table[f"e{h}"].dropna()).items():
        window.add(np.array([score]))
        method.update(state, feedback(score > issued[t], score), window)
        if t == h:  # one score has no range, and the authors then take it to be 1
            state["tracker"] += 0.1 * state["excess"]
        allowed = method.admissible_set(state, window, 0.0, None)
        issued[t + h] = (allowed.nominal + allowed.offset).item()
    expected = table[f"{column}{h}"].dropna()
    assert_allclose([issued[t] for t in expected.index], expected, atol=1e-9, rtol=0)
