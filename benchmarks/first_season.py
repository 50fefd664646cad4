"""A team whose only record is the epidemic wave that it is forecasting."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from .command import run_parts
from .quantiles import Issued, hub_cases, pinball, with_quantiles

SUMMER = 10  # weeks with no forecast that part two seasons


def single_seasons(folder: Path) -> Iterator[Issued]:
    """Each flu team's seasons, one at a time. No value is known from before the first cutoff."""
    for case in hub_cases(folder, ["flu"]):
        cutoffs = np.unique(case.forecasts.cutoff)
        for season in np.split(cutoffs, np.flatnonzero(np.diff(cutoffs) > SUMMER) + 1):
            forecasts = case.forecasts[case.forecasts.cutoff.isin(season)].reset_index(drop=True)
            yield case._replace(y=case.y[case.y.ds >= season[0]], forecasts=forecasts)


def flu(folder: Path) -> pd.DataFrame:
    """Our pinball loss over that as issued: of all rows together, and of the median location."""
    rows = []
    for case in single_seasons(folder):
        ours = with_quantiles(case)
        # There is no interval where a series' first forecast came with no spread at all.
        scored = ours.y.notna() & ours[0.5].notna()
        issued, ours = case.forecasts[scored], ours[scored]
        own, new = (pinball(issued.y, each[case.levels], case.levels) for each in (issued, ours))
        by_location = pd.DataFrame({"own": own, "new": new}).groupby(issued.unique_id.values).sum()
        rows.append(
            {
                "weeks": issued.cutoff.nunique(),
                "loss": new.sum() / own.sum(),
                "median location": (by_location.new / by_location.own).median(),
                "coverage": issued.y.between(ours[0.05], ours[0.95]).mean(),
                "coverage as issued": issued.y.between(issued[0.05], issued[0.95]).mean(),
            }
        )
    return pd.DataFrame(rows).sort_values("loss", ignore_index=True)


if __name__ == "__main__":
    run_parts("first_season", __doc__, flu)
