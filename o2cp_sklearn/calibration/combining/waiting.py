"""What is kept of the models' distributions until their outcomes have come."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import UNJUDGED, Cutoffs, Dated, Outcomes, rows_in
from ...common.rows import joined
from ...distribution.learned import FURTHEST_JUDGED
from ..ledger.pages import Pages
from .mixture import Expected, by_step, weighted
from .record import JUDGED, Verdicts


@dataclass
class Waiting(Dated):
    """A row for each cutoff."""

    axes: ClassVar = {
        **dict.fromkeys(("center", "unit"), "step"),
        **dict.fromkeys(("quantiles", "forecasts"), "step model"),
        **dict.fromkeys(("log_prior", "weights"), "model"),
    }

    # The median and the deviation of the best model. From there, three digits are enough.
    center: Array  # (m, H)
    unit: Array  # (m, H)
    quantiles: Array  # (m, H, K, judged levels)
    log_prior: Array  # (m, K)
    # These are kept where forecasts are made again, once their X is known.
    forecasts: Array | None = None  # (m, H, K)
    weights: Array | None = None  # (m, K)

    @classmethod
    def of(cls, models: Cutoffs, expected: Expected, log_prior: Array) -> Self:
        own = models.distribution
        assert own is not None
        center, unit = expected.of_the_best()
        unit = np.where(unit > 0, unit, np.nan)
        quantiles = np.empty((*models.forecast.shape, len(JUDGED)), np.float16)
        for j, level in enumerate(JUDGED):
            quantile = (models.forecast - center + own.unit * own.quantiles[..., level]) / unit
            quantiles[..., j] = quantile.clip(-FURTHEST_JUDGED, FURTHEST_JUDGED)
        return cls(
            models.series, models.position, center[..., 0], unit[..., 0], quantiles, log_prior
        )


def verdicts_on(waiting: Pages[Waiting], outcomes: Outcomes) -> Verdicts:
    """Of the sets that aim at the `outcomes`, and in which models could be told apart."""
    parts = []
    for page, row, step, outcome in _aiming_at(waiting, outcomes):
        quantiles, unit = page.quantiles[row, step], page.unit[row, step]
        if outcomes.revised is not None and page.forecasts is not None:
            revised = outcomes.revised[outcome, step]
            shift = np.where(np.isnan(revised), 0, revised - page.forecasts[row, step])
            quantiles = (
                quantiles + np.where(shift < UNJUDGED, shift / unit[:, None], np.nan)[..., None]
            )
        error = (outcomes.y[outcome, 0] - page.center[row, step]) / unit
        dates = outcomes.series[outcome], outcomes.position[outcome]
        several = np.count_nonzero(~np.isnan(quantiles[..., 0]), axis=1) > 1
        parts.append(
            Verdicts(*dates, error, quantiles, page.log_prior[row]).take(several & ~np.isnan(error))
        )
    return joined(parts)


def mixed_revisions(waiting: Pages[Waiting], outcomes: Outcomes) -> Array | None:
    """From each model's `revised` forecasts (n, H, K) to their mean, by the weights of the time."""
    if outcomes.revised is None:
        return None
    mixed = np.full((*outcomes.revised.shape[:2], 1), np.nan)
    for page, row, step, outcome in _aiming_at(waiting, outcomes):
        if page.forecasts is not None and page.weights is not None:
            revised = outcomes.revised[outcome, step]
            revised = np.where(np.isnan(revised), page.forecasts[row, step], revised)
            weights = by_step(page.weights[row], ~np.isnan(revised[:, None]))[:, 0]
            mixed[outcome, step, 0] = weighted(weights, revised)
    return mixed


def _aiming_at(
    waiting: Pages[Waiting], outcomes: Outcomes
) -> Iterator[tuple[Waiting, Array, Array, Array]]:
    """Yield each page, with the rows and steps that aim at one of the `outcomes`, and which."""
    first, last = outcomes.position.min(initial=-NEVER), outcomes.position.max(initial=NEVER)
    dates = Dated(outcomes.series, outcomes.position)
    for page in (waiting.no_rows, *waiting.pages):
        target = page.position[:, None] + np.arange(1, page.center.shape[1] + 1)
        row, step = np.nonzero((first <= target) & (target <= last))
        # Only the outcomes within the page's dates are searched.
        near = np.flatnonzero(np.isin(dates.position, target[row, step]))
        outcome = np.r_[near, -1][
            rows_in(dates.take(near), Dated(page.series[row], target[row, step]))
        ]
        found = outcome >= 0
        yield page, row[found], step[found], outcome[found]
