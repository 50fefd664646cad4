"""How the misses of 90% intervals fall on the two sides, by default and with signed scores."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from o2cp_sklearn.metrics import interval_score

from .command import run_parts
from .peers import ours
from .series import COVERAGE, problems, rolling_split


def sides(folder: Path) -> pd.DataFrame:
    """Scores are over rolling split's. Each side should miss 5% of the outcomes."""
    rows = []
    for problem in problems(folder):
        y = problem.truth[problem.scored]
        split_lower, split_upper = (bound[problem.scored] for bound in rolling_split(problem))
        baseline = interval_score(y, split_lower, split_upper, COVERAGE)
        for name in ("learned", "signed"):
            lower, upper = (bound[problem.scored] for bound in ours(problem, conformity_score=name))
            slack = 1e-9 * np.abs(y)  # a tie should not be lost to rounding
            worse_side = max(np.mean(y < lower - slack), np.mean(y > upper + slack))
            rows.append((name, interval_score(y, lower, upper, COVERAGE) / baseline, worse_side))
    table = pd.DataFrame(rows, columns=["conformity_score", "score", "worse_side"])
    return table.groupby("conformity_score").agg(
        score=("score", gmean),
        worst_score=("score", "max"),
        most_misses_on_one_side=("worse_side", "max"),
    )


if __name__ == "__main__":
    run_parts("tails", __doc__, sides)
