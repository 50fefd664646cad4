"""Sample paths: the ranks of past errors, placed on today's intervals."""

import numpy as np
from scipy.special import ndtri

from ...common.arrays import Array
from ...common.checks import check_integer, check_size
from ..bounds import at_coverage
from ..record import Record, stack
from ..settings import Settings

WIDEST = 0.999
PATHS_LIMIT_GIB = 4


def draw_paths(
    past: Array, record: Record, settings: Settings, n_paths: int, key: int = 0
) -> Array:
    """Return (n_paths, H) for one origin's `record`, given past errors (k, H).

    `key` makes the draws of different series independent.
    """
    check_integer("n_paths", n_paths)
    check_size(f"{n_paths} paths", 6 * n_paths * settings.horizon, PATHS_LIMIT_GIB, "Draw fewer.")
    if not len(past):
        raise ValueError(
            "No forecast has met all its outcomes yet, so nothing says how the steps move "
            "together. Give more data, or a longer warm-up."
        )
    rng = np.random.default_rng(None if settings.seed is None else [settings.seed, key])
    order = np.lexsort(
        (np.tile(rng.random(len(past)), (past.shape[1], 1)), past.T)
    )  # ties by chance
    chosen = np.resize(rng.permutation(len(past)), n_paths)
    ranks = order.argsort(axis=1).T[chosen] + rng.random((n_paths, 1))
    normal = ndtri(ranks / len(past))

    levels = np.unique(np.r_[np.linspace(0, 0.99, 34), settings.coverage, WIDEST])
    # Bounds that are moved inwards would make the draws too calm, so these are rounded instead.
    sets = at_coverage(stack([record]), levels, settings, rounded=False)
    z = ndtri(0.5 + levels / 2)
    quantiles = np.r_[sets.lower[0, :0:-1, :, 0], sets.upper[0, :, :, 0]]
    steps = zip(normal.T, quantiles.T, strict=True)
    paths = np.array([np.interp(drawn, np.r_[-z[:0:-1], z], known) for drawn, known in steps]).T
    return np.rint(paths) if settings.whole_numbers else paths
