"""Sample paths: the ranks of past errors, placed on each series' own distribution."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..common.arrays import NEVER, Array, interpolate
from ..common.checks import check_integer, check_size
from ..common.rows import groups
from ..engine.bounds import drawn_reach
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..engine.support import clip, for_each_set
from .own import SHIFTS, grid_for, quantile_functions
from .past import FEWEST_KEPT, PastPaths

SHOCK_DEGREES = 4  # of Student's t, which gives the common shock heavy tails
PATHS_LIMIT_GIB = 4
NO_PATHS = (
    "No forecast has met all its outcomes yet, so nothing says how the steps move together. Give "
    "more data, or a longer warm-up."
)


class Draws:
    """Path k of every series takes its ranks from one past cutoff, so sums keep common shocks."""

    def __init__(
        self,
        pools: Mapping[Any, PastPaths],
        settings: Settings,
        n_paths: int,
        copies: int = 1,
        independent: bool = False,
    ) -> None:
        """The caller holds so many `copies` of (n_paths, H) numbers."""
        size = (5 + copies) * check_integer("n_paths", n_paths) * settings.horizon
        check_size(f"{n_paths} paths", size, PATHS_LIMIT_GIB, "Draw fewer.")
        pasts = pools.values()
        if not any(len(past.errors) for past in pasts):
            raise ValueError(NO_PATHS)
        self.settings, self.independent = settings, independent
        self.errors, self.zero, cutoff = (
            np.concatenate([getattr(past, name) for past in pasts])
            for name in ("errors", "zero", "cutoff")
        )
        cutoff[cutoff == NEVER] += np.flatnonzero(cutoff == NEVER)  # each stands alone
        starts = np.cumsum([0, *(len(past.errors) for past in pasts)])
        self.own = {
            (pool, number): start + rows
            for (pool, past), start in zip(pools.items(), starts, strict=False)
            for number, rows in groups(past.series)
        }

        # The rows of the latest cutoffs, side by side in an order that no name or number decides.
        self.by_cutoff = np.lexsort((self.errors.sum(axis=1), cutoff))
        cutoffs, first, count = np.unique(cutoff[self.by_cutoff], True, False, True)
        self.first, self.count = first[-FEWEST_KEPT:], count[-FEWEST_KEPT:]
        self.place = cutoffs.searchsorted(cutoff) - (len(cutoffs) - len(self.first))

        self.seed: Any = np.random.SeedSequence(settings.seed).entropy
        rng = np.random.default_rng(self.seed)
        self.chosen = np.resize(rng.permutation(2 * len(self.first)), n_paths)
        # Few cutoffs give coarse ranks. Within one, what series share follows another past path.
        others = self.errors[rng.permutation(self.by_cutoff)[:n_paths]]
        within = _ranks(others, rng)[np.resize(np.arange(len(others)), n_paths)]
        self.within = (rng.permutation(within) + rng.random((n_paths, 1))) / len(others)

        # Overlapping cutoffs have seen few separate shocks, and the next may be larger than any.
        # So each path gets one more, which moves a series as far as it has moved with the others.
        separate = len(self.first) / settings.horizon + 1
        heavy = np.sqrt(SHOCK_DEGREES / rng.chisquare(SHOCK_DEGREES, (n_paths, 1)))
        self.shock = heavy * ndtri(rng.permutation(self.within)) / np.sqrt(separate)
        self.common = self._common_shocks(rng)

    def around(self, issued: Issued, pool: Hashable, series: int, key: int) -> Array:
        """Return (n_paths, H) for the sets of a `pool`'s `series`. `key` is a hash of its name."""
        settings, rng = self.settings, np.random.default_rng([self.seed, key])
        # Where the series has no path of its own, it takes another's from that cutoff.
        rows = self.by_cutoff[self.first + rng.integers(self.count)]
        own = self.own.get((pool, series), rows[:0])
        own = own[self.place[own] >= 0]
        rows[self.place[own]] = own
        ranks, cutoffs = _ranks(self._with_ties(rows), rng), len(rows)
        loading = (ndtri((ranks + 0.5) / cutoffs) * self.common).mean(axis=0)
        # Each cutoff also counts upside down, since a shock may as well go the other way.
        ranks = np.r_[ranks, cutoffs - 1 - ranks][self.chosen]
        alone = np.sqrt(np.maximum(1 - loading**2, 0)) * rng.normal(size=(len(ranks), 1))
        within = ndtr(loading * ndtri(self.within) + alone)
        moved = ndtri((ranks + within) / cutoffs) + loading * self.shock
        # Ranked again, the paths lie evenly over the levels, and so agree with the intervals.
        normal = ndtri((_ranks(moved, rng) + rng.random((len(moved), 1))) / len(moved))

        paths = _at_scores(normal, issued, settings)
        if settings.whole_numbers:
            paths = _rounded(paths, normal, rng)
        return rng.permutation(paths) if self.independent else paths

    def _with_ties(self, rows: Array) -> Array:
        """The errors of these paths, with one value at each step for all outcomes of 0.

        Else the intervals of that day would rank the zeros, and alike in all series.
        """
        errors, zero = self.errors[rows], self.zero[rows]
        return np.where(zero, (errors * zero).sum(axis=0) / np.maximum(zero.sum(axis=0), 1), errors)

    def _common_shocks(self, rng: np.random.Generator) -> Array:
        """The mean normal score (cutoffs, H) of the paths from each cutoff, over its deviation."""
        rows = self.by_cutoff[self.first[0] :]
        normal = ndtri((_ranks(self._with_ties(rows), rng) + 0.5) / len(rows))
        common = np.add.reduceat(normal, self.first - self.first[0]) / self.count[:, None]
        return (common - common.mean(axis=0)) / np.maximum(common.std(axis=0), 1e-9)


def _at_scores(normal: Array, issued: Issued, settings: Settings) -> Array:
    """Read the sets' own quantile functions at the normal scores (n_paths, H)."""
    assert issued.shape is not None
    grid, center = grid_for(tuple(settings.coverage)), issued.center
    reach = drawn_reach(issued)[0].map(lambda side: np.where(np.isinf(side), np.nan, side))
    support = issued.support(settings)
    limits = for_each_set(support, (len(center),)) - center
    mean = np.full(len(center), np.nan) if issued.mean is None else issued.mean
    values, places = np.empty((len(center), len(grid.z))), np.empty(len(center))
    quantile_functions(grid, issued.shape, reach.below, reach.above, limits, mean, values, places)
    shift = np.interp(places, np.arange(len(SHIFTS)), SHIFTS)
    errors = interpolate((normal + shift).T, grid.z[None], values)
    errors[np.isnan(reach.below + reach.above).any(axis=1)] = np.nan
    return clip(center + errors, support).T


def _rounded(paths: Array, normal: Array, rng: np.random.Generator) -> Array:
    """Whole numbers with the same mean and order. Rounding each draw would lose a rare sale."""
    order = normal.argsort(axis=0)
    ascending = np.take_along_axis(paths, order, axis=0)
    floor = np.floor(ascending)
    # The fractions are carried from draw to draw, and a draw goes up whenever they make a whole.
    carried = np.floor((ascending - floor).cumsum(axis=0) + rng.random(paths.shape[1]))
    whole = np.empty(paths.shape)
    ascending = np.sort(floor + np.diff(carried, axis=0, prepend=0), axis=0)
    np.put_along_axis(whole, order, ascending, axis=0)
    return whole


def _ranks(errors: Array, rng: np.random.Generator) -> Array:
    """Of each path among the others, step by step and from 0. Ties are broken by chance."""
    chance = np.tile(rng.random(len(errors)), (errors.shape[1], 1))
    return np.lexsort((chance, errors.T)).argsort(axis=1).T
