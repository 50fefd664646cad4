"""Discs around people walking, beside rolling split conformal."""

from pathlib import Path

import numpy as np
import pandas as pd

from o2cp_sklearn import O2CPCalibrator

from .command import run_parts
from .files import read
from .series import COVERAGE

HORIZON, TRACKS, WARM_UP, LONGEST, SPLIT_WINDOW = 8, 400, 100, 60, 2000


def pedestrians(folder: Path) -> pd.DataFrame:
    """Each forecast keeps the velocity of the last two rows. The tracks come in random order."""
    table = read(folder / "pedestrians.csv.gz", "the ETH and UCY scenes", ["x", "y"], ["unique_id"])
    tracks = [own[["x", "y"]].to_numpy()[:LONGEST] for _, own in table.groupby("unique_id")]
    calibrator = O2CPCalibrator(HORIZON, coverage=COVERAGE, conformity_score="euclidean")
    steps, known, scored = np.arange(1, HORIZON + 1), np.zeros((0, HORIZON)), []
    for count, i in enumerate(np.random.default_rng(0).permutation(len(tracks))[:TRACKS]):
        places, velocity = tracks[i], pd.DataFrame(tracks[i]).diff(2).to_numpy() / 2
        forecasts = places[:, None] + steps[:, None] * velocity[:, None]
        cutoffs = np.arange(2, len(places) - HORIZON)
        radius = calibrator.new_sequence().run(places, forecasts).radius[cutoffs, 0]
        error = np.linalg.norm(places[cutoffs[:, None] + steps] - forecasts[cutoffs], axis=2)
        if count >= WARM_UP:
            split = np.quantile(known[-SPLIT_WINDOW:], COVERAGE, axis=0)
            scored.append(np.broadcast_arrays(error, radius, split))
        known = np.vstack([known, error])
    errors, *radii = np.concatenate(scored, axis=1)
    figures = {
        name: {
            "score": (r + np.maximum(errors - r, 0) / (1 - COVERAGE)).mean(),
            "coverage": (errors <= r).mean(),
        }
        for name, r in zip(("defaults", "rolling split"), radii, strict=True)
    }
    summary = pd.DataFrame(figures).T
    return summary.assign(score=summary.score / summary.score["rolling split"])


if __name__ == "__main__":
    run_parts("tracks", __doc__, pedestrians)
