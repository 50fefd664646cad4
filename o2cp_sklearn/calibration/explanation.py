"""Why each of the latest intervals is as wide as it is, behind `explain`.

An interval is built in stages. A factor is the width after its stage over the width before.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..common.arrays import NEVER, Array, interpolate
from ..common.batch import Cutoffs, Reach, per_set
from ..common.checks import check_coverage
from ..distribution.mixing import FAMILIES
from ..distribution.own import MEDIAN
from ..engine.bounds import at_coverage, warn_if_untracked
from ..engine.latest_sets import N_VIEWS, LatestSets
from ..engine.scores import grid_of_balls
from ..engine.sets import Issued, by_column
from ..engine.settings import Settings
from ..scenarios.learned import GRID_Z
from .calibration import Calibration
from .state import State

# What each factor says when it is below 1, and above.
CAUSES = {
    "conditions": ("the series is calmer than usual", "the series is less settled than usual"),
    "covariates": ("dates like this one are easy", "dates like this one are hard"),
    "feedback": ("past intervals missed too seldom", "past intervals missed too often"),
    "objective": ("the objective asks for it", "the objective asks for it"),
}
WORTH_A_MENTION = 0.05
SHARES = [f"share_{name}" for name in FAMILIES]
COLUMNS = ["step", "width", "usual", *CAUSES, "reason", *SHARES]


def explanation(
    calibration: Calibration, coverage: float, center: Array | None = None
) -> pd.DataFrame:
    """A row for each `series` and step of its latest cutoff, with the `time` that it aims at.

    A `center` (series, H, d) replaces the one that the sets were issued around.
    """
    state = calibration.state
    settings, latest = state.settings, _of_all_series(state)
    latest.center = latest.center if center is None else center
    cutoffs = Cutoffs(np.arange(len(latest.cutoff)), latest.cutoff, latest.center, latest.scale)
    cutoffs.limits = calibration.ledger.entries.at(cutoffs)[1].limits
    sets = Issued.blank(settings, cutoffs)
    sets.scale[:], sets.bounded[:] = latest.scale.ravel(), True
    with np.errstate(invalid="ignore", divide="ignore"):
        stages = [sets.replace(reach=reach) for reach in _stages(latest, settings)]
        widths = np.array([_width(stage, coverage, settings) for stage in stages])
        has_past = ~np.isnan(widths[0])
        widths = _without_gaps(widths)
        factors = np.where(widths[1:] == widths[:-1], 1, widths[1:] / widths[:-1])
    columns = {"series": sets.series, "time": sets.position, "step": sets.step + 1}
    columns |= {"width": widths[-1], "usual": widths[0]} | dict(zip(CAUSES, factors, strict=True))
    columns["reason"] = _reasons(factors, has_past, widths[-1])
    shares = latest.shares[sets.series]
    table = pd.DataFrame(columns | dict(zip(SHARES, shares.T, strict=True)))
    known = any(pool.past_errors.count.any() for pool in state.pools.values())
    issued = (sets.cutoff > NEVER) & ~np.isnan(sets.center).any(axis=1)
    return table[issued & known].reset_index(drop=True)


def check_level(coverage: Any, settings: Settings | None) -> float:
    """The one level to explain."""
    levels = check_coverage(coverage)
    if len(levels) != 1:
        raise ValueError(f"explain takes one coverage at a time, got {coverage!r}.")
    if settings:
        warn_if_untracked(levels, settings.coverage)
    return float(levels[0])


def joined_explanations(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if filled := [table for table in tables if len(table)]:
        return pd.concat(filled, ignore_index=True)
    warnings.warn(
        "There is nothing to explain until a forecast has met its outcome. A model that an "
        "earlier release saved must first issue new intervals.",
        stacklevel=3,
    )
    return tables[0] if tables else pd.DataFrame(columns=COLUMNS)


def _of_all_series(state: State) -> LatestSets:
    latest = LatestSets(state.settings, len(state.keys), state.dimensions)
    for first, pool in state.pools.items():
        for name in latest.saved:
            getattr(latest, name)[first : first + len(pool.positions)] = getattr(pool.latest, name)
    return latest


def _stages(latest: LatestSets, settings: Settings) -> list[Reach]:
    """How far the sets reach as usual, and then after each of the `CAUSES`."""
    score, scale = settings.score, latest.scale.ravel()
    threshold, correction = (
        per_set(each).astype(float) for each in (latest.uncorrected, latest.correction)
    )
    issued, grid = Reach(per_set(latest.below), per_set(latest.above)), np.zeros((len(scale), 2, 0))

    def reach_of(threshold: Array) -> Reach:
        return score.reach(np.maximum.accumulate(by_column(threshold)), scale, grid)

    if not settings.learns:  # then the window of scores is all that there is
        usual = reach_of(threshold)
        return [usual, usual, usual, reach_of(threshold + correction), issued]

    stages, z = [], ndtri(0.5 + settings.coverage[None] / 2)
    for view in range(N_VIEWS):
        quantiles = per_set(latest.quantiles[:, :, view]).astype(float)
        if settings.recenter:
            quantiles -= quantiles[..., MEDIAN, None]
        grid_of = grid_of_balls if settings.learns_lengths else score.grid
        grid = grid_of(quantiles, per_set(latest.unit[:, :, view]))
        stages.append(Reach(*(interpolate(z, GRID_Z[None], grid[:, side]) for side in range(2))))
    grid = grid / scale[:, None, None]
    if settings.objective is not None and settings.context is None:
        # Layer two then starts from the distribution, and not from the window of scores.
        curves = score.curves(grid)
        threshold = np.stack([interpolate(z, GRID_Z[None], curve) for curve in curves], axis=2)
    return [
        *stages,
        issued if settings.objective is None else reach_of(threshold + correction),
        issued,
    ]


def _width(sets: Issued, coverage: float, settings: Settings) -> Array:
    """As the user would see it, clipped and rounded. A ball's is its diameter."""
    shown = at_coverage(sets, np.array([coverage]), settings)
    return 2 * shown.radius[:, 0] if settings.score.vector else (shown.upper - shown.lower)[:, 0, 0]


def _without_gaps(widths: Array) -> Array:
    """Skip the stages (stages, k) that no factor could lead on from, by giving them a factor of 1.

    Those have no finite width, as before the first error, or one of 0 that does not last.
    """
    stays_zero = np.logical_and.accumulate(widths[::-1] == 0)[::-1]
    usable = ((widths > 0) & (widths < np.inf)) | stays_zero
    filled = pd.DataFrame(np.where(usable, widths, np.nan)).ffill().bfill().to_numpy()
    return np.vstack([filled[:-1], widths[-1:]])


def _reasons(factors: Array, has_past: Array, width: Array) -> Array:
    """Sentences from the factors (causes, k), as whole percentages."""
    with np.errstate(invalid="ignore"):
        percent = np.where(np.abs(factors - 1) >= WORTH_A_MENTION, np.rint(100 * (factors - 1)), 0)
    reasons = np.full(len(width), "", object)
    for (lower, higher), changes in zip(CAUSES.values(), percent, strict=True):
        distinct, row = np.unique(changes, return_inverse=True)
        sentences = [
            f"{abs(change):.0f}% "
            + (f"wider because {higher}. " if change > 0 else f"narrower because {lower}. ")
            for change in distinct
        ]
        reasons += np.where(distinct == 0, "", np.array(sentences, object))[row]
    reasons = np.where(reasons == "", "About as wide as usual.", reasons)
    reasons = np.where(has_past, reasons, "No error is known yet at this step.")
    reasons = np.where(np.isfinite(width), reasons, "There is no finite interval.")
    return np.array([reason.rstrip() for reason in reasons], object)
