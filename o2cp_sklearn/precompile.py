"""Fill the cache of compiled loops, as for a Docker image: `python -m o2cp_sklearn.precompile`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from . import O2CPCalibrator, TableCalibrator
from .objectives import Pinball, SmoothWidths

OPTIONS: list[dict[str, Any]] = [
    {},
    {"conformity_score": "learned", "whole_path": True, "method": "dtaci"},
    {"context": "forecast", "plain_errors": True, "whole_path": True},
    {"objective": Pinball() + SmoothWidths()},
]


def main() -> None:
    """Run every loop once, at one level and at several, alone and in a pool."""
    y = np.random.default_rng(0).normal(size=(10, 160)).cumsum(axis=1)
    series, dates = np.indices((10, 20)).reshape(2, -1)
    table = pd.DataFrame({"unique_id": series, "ds": dates, "y": y[series, dates]})
    forecasts = pd.concat(table.assign(cutoff=dates, ds=dates + h, m=table.y) for h in (1, 2))
    with warnings.catch_warnings(action="ignore"):
        for options in OPTIONS:
            for coverage in ([0.9], [0.5, 0.9]):
                O2CPCalibrator(4, coverage=coverage, **options).run(
                    y[0], y[0, :, None].repeat(4, 1)
                )
                TableCalibrator(coverage, **options).run(table, forecasts)
        pooled = TableCalibrator(whole_path=True)
        pooled.run(table, forecasts)
        pooled.sample_paths(2)
        TableCalibrator(combine=True, quantiles=[0.5]).run(table, forecasts.assign(n=0.0))
        TableCalibrator(censored_col="sold_out").run(table.assign(sold_out=dates > 17), forecasts)


if __name__ == "__main__":
    main()
