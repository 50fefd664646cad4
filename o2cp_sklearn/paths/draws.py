"""Sample paths: the ranks of past errors, placed on today's intervals."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..common.arrays import NEVER, Array
from ..common.checks import check_integer, check_size
from ..common.rows import groups
from ..engine.bounds import at_coverage
from ..engine.scores import clip
from ..engine.sets import Issued
from ..engine.settings import Settings
from .past import FEWEST_KEPT, PastPaths

WIDEST = 0.999
PRIOR_PATHS = 20  # worth of belief in a normal shape
PATHS_LIMIT_GIB = 4
NO_PATHS = (
    "No forecast has met all its outcomes yet, so nothing says how the steps move together. Give "
    "more data, or a longer warm-up."
)


class Draws:
    """Path k of every series takes its ranks from one past origin, so sums keep common shocks."""

    def __init__(
        self, pools: Mapping[Any, PastPaths], settings: Settings, n_paths: int, copies: int = 1
    ) -> None:
        """The caller holds so many `copies` of (n_paths, H) numbers."""
        size = (5 + copies) * check_integer("n_paths", n_paths) * settings.horizon
        check_size(f"{n_paths} paths", size, PATHS_LIMIT_GIB, "Draw fewer.")
        pasts = pools.values()
        if not any(len(past.errors) for past in pasts):
            raise ValueError(NO_PATHS)
        self.settings, self.errors = settings, np.concatenate([past.errors for past in pasts])
        origin = np.concatenate([past.origin for past in pasts])
        origin[origin == NEVER] += np.flatnonzero(origin == NEVER)  # each stands alone
        starts = np.cumsum([0, *(len(past.errors) for past in pasts)])
        self.own = {
            (pool, number): start + rows
            for (pool, past), start in zip(pools.items(), starts, strict=False)
            for number, rows in groups(past.series)
        }

        # The rows of the latest origins, side by side in an order that no name or number decides.
        self.by_origin = np.lexsort((self.errors.sum(axis=1), origin))
        origins, first, count = np.unique(origin[self.by_origin], True, False, True)
        self.first, self.count = first[-FEWEST_KEPT:], count[-FEWEST_KEPT:]
        self.place = origins.searchsorted(origin) - (len(origins) - len(self.first))

        self.seed: Any = np.random.SeedSequence(settings.seed).entropy
        rng = np.random.default_rng(self.seed)
        self.chosen = np.resize(rng.permutation(2 * len(self.first)), n_paths)
        # Few origins give coarse ranks. Within one, all series move as some other past path did.
        others = self.errors[rng.permutation(self.by_origin)[:n_paths]]
        within = _ranks(others, rng)[np.resize(np.arange(len(others)), n_paths)]
        self.within = (rng.permutation(within) + rng.random((n_paths, 1))) / len(others)

        self.levels = np.unique(np.r_[settings.coverage, WIDEST])
        self.knots = ndtri(0.5 + np.r_[-self.levels[::-1], self.levels] / 2)
        self.grid, self.bent = _shape(self.errors, self.knots, settings.coverage[-1])

    def around(self, issued: Issued, pool: Hashable, series: int, key: int) -> Array:
        """Return (n_paths, H) for the sets of a `pool`'s `series`. `key` is a hash of its name."""
        settings, rng = self.settings, np.random.default_rng([self.seed, key])
        # Where the series has no path of its own, it takes another's from that origin.
        rows = self.by_origin[self.first + rng.integers(self.count)]
        own = self.own.get((pool, series), rows[:0])
        own = own[self.place[own] >= 0]
        rows[self.place[own]] = own
        # Errors that were off centre in all series alike were a common shock, which ranks would
        # erase. So each origin also counts with its errors mirrored.
        ranks = _ranks(np.r_[self.errors[rows], -self.errors[rows]], rng)
        normal = ndtri((ranks[self.chosen] + self.within) / len(ranks))

        # Bounds that are moved inwards would make the draws too calm, so these are rounded instead.
        sets = at_coverage(issued, self.levels, settings, raw=True)
        bounds = np.hstack([sets.lower[:, ::-1], sets.upper])[..., 0]
        paths = np.empty(normal.shape)
        for h in range(settings.horizon):
            bent = np.interp(normal[:, h], self.grid, self.bent[h])
            paths[:, h] = clip(np.interp(bent, self.knots, bounds[h]), settings.support)
        return np.rint(paths) if settings.whole_numbers else paths


def _shape(errors: Array, knots: Array, widest_tracked: float) -> tuple[Array, Array]:
    """Bend a grid of normal quantiles between the `knots`, to lie as each step's errors did.

    The bounds do not say where the mass lies between them. A normal shape would bias the mean of
    skewed series, and in a sum a bias adds up while the spread averages out.
    """
    grid = np.unique(np.r_[knots, np.linspace(-1, 1, 101) * ndtri(0.5 + widest_tracked / 2)])
    trust = len(errors) / (len(errors) + PRIOR_PATHS)
    shapes = trust * np.quantile(errors, ndtr(grid), axis=0).T + (1 - trust) * grid
    return grid, np.array([np.interp(s, s[grid.searchsorted(knots)], knots) for s in shapes])


def _ranks(errors: Array, rng: np.random.Generator) -> Array:
    """Of each path among the others, step by step and from 0. Ties are broken by chance."""
    chance = np.tile(rng.random(len(errors)), (errors.shape[1], 1))
    return np.lexsort((chance, errors.T)).argsort(axis=1).T
