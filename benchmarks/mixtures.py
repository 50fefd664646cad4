"""Tables of generated series of unlike kinds, in very unequal numbers, some of them upset."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.common.arrays import Array

from .panels import long_tables

ROWS, HORIZON, UPSET_ROW, FIRST_SCORED = 130, 7, 95, 102
Kind = Callable[[np.random.Generator, tuple[int, int]], Array]
WEEK = np.sin(2 * np.pi * np.arange(ROWS) / 7)

# How each kind is generated, and the rows whose mean is its forecast.
KINDS: dict[str, tuple[Kind, int]] = {
    "fast sellers": (lambda rng, shape: rng.poisson(50, shape), 28),
    "steady sellers": (lambda rng, shape: rng.poisson(3, shape), 28),
    "slow sellers": (lambda rng, shape: rng.poisson(0.06, shape), 28),
    "lumpy sellers": (lambda rng, shape: rng.poisson(8, shape) * (rng.random(shape) < 0.3), 28),
    "walks": (lambda rng, shape: 100 + rng.normal(size=shape).cumsum(axis=1), 1),
    "heavy-tailed walks": (lambda rng, shape: 100 + rng.standard_t(2.5, shape).cumsum(axis=1), 1),
    "growth": (lambda rng, shape: np.exp(rng.normal(0.02, 0.02, shape).cumsum(axis=1)), 1),
    "bounded noise": (lambda rng, shape: rng.uniform(98, 102, shape), 28),
    "seasons": (lambda rng, shape: 50 + 10 * WEEK + rng.normal(size=shape), 28),
}
UPSETS: dict[str, Callable[[Array], Array]] = {
    "die": lambda values: 0 * values,
    "jump": lambda values: values + 10 * values.std() + 3 * values.mean(),
    "change units": lambda values: 1000 * values,
}


def judged(values: Array, forecasts: Array, cutoffs: Array, coverage: float) -> tuple[Array, Array]:
    """Each series' coverage and mean width, after the upset."""
    y, table = long_tables(values, forecasts[:, cutoffs, None].repeat(HORIZON, axis=2), cutoffs)
    got = TableCalibrator(coverage, verbose=False).run(y, table).query("cutoff >= @FIRST_SCORED")
    lower, upper = (got[f"m-{side}-{100 * coverage:g}"] for side in ("lo", "hi"))
    both = pd.DataFrame({"hit": got.y.between(lower, upper), "width": upper - lower})
    hits, widths = both.groupby(got.unique_id).mean().to_numpy().T
    return hits, widths


def mixture(seed: int) -> pd.DataFrame:
    """Draw one table, and compare each kind that is not upset with a table of its own."""
    rng = np.random.default_rng(seed)
    names = rng.choice(list(KINDS), 3, replace=False).tolist()
    counts, coverage = rng.permutation([40, 100, 500]), float(rng.choice([0.8, 0.9]))
    cutoffs = np.arange(ROWS - HORIZON - 1, 73, -int(rng.choice([1, HORIZON])))[::-1]
    upset = str(rng.choice([*UPSETS, "go on"]))
    parts = []
    for name, count in zip(names, counts, strict=True):
        generate, window = KINDS[name]
        values = generate(rng, (count, ROWS)).astype(float)
        if name == names[0] and upset in UPSETS:
            values[:, UPSET_ROW:] = UPSETS[upset](values[:, UPSET_ROW:])
        parts.append((values, pd.DataFrame(values.T).rolling(window).mean().to_numpy().T))
    values, forecasts = map(np.vstack, zip(*parts, strict=True))
    hits, widths = judged(values, forecasts, cutoffs, coverage)
    rows = {}
    for i in range(upset in UPSETS, len(names)):
        own, alone = np.repeat(range(3), counts) == i, judged(*parts[i], cutoffs, coverage)
        name = f"{counts[i]} {names[i]}, beside {counts[0]} {names[0]} that {upset}"
        rows[name] = hits[own].mean() - alone[0].mean(), widths[own].mean() / alone[1].mean()
    return pd.DataFrame(rows, ["coverage change", "width ratio"]).T
