"""Balls around vector forecasts follow the size of the errors and of the motion."""

import numpy as np
import pytest

from o2cp_sklearn import O2CPCalibrator

from .helpers import shared

H = 4
STEPS = np.arange(1, H + 1)[:, None]


def radii_and_errors(tracks):
    """Around forecasts that keep the last velocity. Each track gives (cutoffs, H) of both."""
    calibrator = O2CPCalibrator(H, coverage=0.9, conformity_score="euclidean")
    for track in tracks:
        forecasts = track[:, None] + np.diff(track, axis=0, prepend=np.nan)[:, None] * STEPS
        radius = calibrator.new_sequence().run(track, forecasts).radius[1:-H, 0]
        truth = track[np.arange(1, len(track) - H)[:, None] + STEPS.T]
        yield radius, np.linalg.norm(truth - forecasts[1:-H], axis=2)


def score_over_one_radius(radius, error):
    """The pinball loss, over that of the best fixed radius per step in hindsight."""
    fixed = np.quantile(error, 0.9, axis=0)
    ours, theirs = ((r + 10 * np.maximum(error - r, 0)).mean() for r in (radius, fixed))
    return ours / theirs


def swerving(count):
    """Slow and fast tracks in turn, whose errors are in proportion to their speed."""
    rng = np.random.default_rng(0)
    heading = rng.normal(0, 0.1, (count, 25)).cumsum(axis=1) + rng.uniform(0, 7, (count, 1))
    speed = np.resize([1, 5], count)[:, None, None]
    return (speed * np.stack([np.cos(heading), np.sin(heading)], axis=2)).cumsum(axis=1)


def test_a_fast_track_gets_larger_discs_before_its_first_error():
    radius, error = map(np.array, zip(*radii_and_errors(swerving(120)), strict=True))
    slow, fast = np.s_[40::2], np.s_[41::2]
    assert radius[fast, 0].mean() > 2.5 * radius[slow, 0].mean()
    for kind in (slow, fast):
        assert (error[kind] <= radius[kind]).mean() == pytest.approx(0.9, abs=0.05)
    assert score_over_one_radius(np.vstack(radius[40:]), np.vstack(error[40:])) < 0.8


def test_turning_moving_and_scaling_the_map_changes_no_disc():
    tracks, turn = swerving(4), np.array([[0.6, 0.8], [-0.8, 0.6]])
    own, moved = (
        np.array([radius for radius, _ in radii_and_errors(each)])
        for each in (tracks, 8 * tracks @ turn + 100)
    )
    np.testing.assert_allclose(moved, 8 * own, rtol=0.01)


@pytest.mark.slow
def test_people_walking():
    table = shared("data/pedestrians.csv.gz")
    tracks = [part[["x", "y"]].to_numpy()[:60] for _, part in table.groupby("unique_id")]
    chosen = (tracks[i] for i in np.random.default_rng(0).permutation(len(tracks))[:200])
    radius, error = (np.vstack(each[50:]) for each in zip(*radii_and_errors(chosen), strict=True))
    assert (error <= radius).mean() == pytest.approx(0.9, abs=0.01)
    assert score_over_one_radius(radius, error) < 0.94
