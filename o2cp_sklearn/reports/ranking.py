"""`compare_models`: a view of the models' ledgers, on the rows that all of them have."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.combining import Combined
from ..calibration.comparison import BINS, FEWEST_DATES_PER_BIN, OF_THE_MEDIAN
from ..calibration.ledger.sheet import judged_on
from ..calibration.silence import SILENT_ROWS
from ..common.arrays import NEVER, TINY, Array
from ..common.batch import Dated, Outcomes, per_cutoff, rows_in
from ..engine.bounds import bounds_of, measures_of
from .labelled import Labelled, Part
from .ratios import ratio_with_range
from .sheets import blocks_of, sheet_of

COLUMNS = ["model", "count", "loss", "ratio", "ratio_low", "ratio_high", "weight"]
OVERLAP = 0.1  # the least share of the latest dates that a model which has stopped must have


def ranking(door: Labelled, every: int = 1) -> pd.DataFrame:
    """From `every` so many series."""
    door.check_has_run()
    parts = [part for part in (*door.unseen, *door.parts) if not part.is_sum]
    models = list(dict.fromkeys(part.model for part in parts))
    ranked = _ranked(parts)
    by_group: dict[int, dict[Any, Part]] = {}
    for part in parts:
        by_group.setdefault(part.group, {})[part.model] = part

    sums = [pd.DataFrame(np.zeros((0, 1 + len(ranked))))]
    for own in (own for own in by_group.values() if ranked and own.keys() >= {*ranked}):
        together = [own[model] for model in ranked]
        sums += [_by_date(together, series) for series in blocks_of(together[0], every)]
    by_date = pd.concat(sums).groupby(level=0).sum()
    figures = dict(zip(ranked, _figures(by_date, door.horizon), strict=False))
    if not figures:
        warnings.warn(
            "There is nothing to rank until the models have forecast the same rows, and those have "
            "met their outcomes. forget drops a model that is no longer used.",
            stacklevel=3,
        )
    weights, unranked = _weights(parts), (0, np.nan, np.nan, np.nan, np.nan)
    rows = [(m, *figures.get(m, unranked), weights.get(m, np.nan)) for m in models]
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("loss", kind="stable", ignore_index=True)


def _ranked(parts: list[Part]) -> list[Any]:
    """The models, less any that would leave hardly a row in common: too new, or long gone."""
    cutoffs: dict[Any, list[int]] = {}
    for part in (part for part in parts if part.report.totals[:, :, 0].any()):
        for page in part.calibration.ledger.entries.pages:
            made = page.position[~np.isnan(page.forecast[..., 0]).all(axis=1)]
            cutoffs.setdefault(part.model, []).extend([*made[:1], *made[-1:]])
    spans = {model: (min(own), max(own)) for model, own in cutoffs.items() if own}
    first, last = np.max([(NEVER, NEVER), *spans.values()], axis=0)
    return [model for model, (_, end) in spans.items() if end - first >= OVERLAP * (last - first)]


def _by_date(parts: list[Part], series: Array) -> pd.DataFrame:
    """A row for each date aimed at: the number of sets in common, and each model's summed loss."""
    first, losses = None, []
    for part in parts:
        sheet, settings = sheet_of(part.calibration.ledger, series), part.settings
        judged = judged_on(sheet, settings)
        measures = measures_of(judged.sets, bounds_of(judged.sets, settings), judged.y, settings)
        # The mean pinball loss of an interval's two bounds is alpha / 4 of its interval score.
        loss = np.where(measures.counted, measures.score * (1 - settings.coverage) / 4, np.nan)
        loss, first = per_cutoff(loss, settings.horizon), first or sheet
        loss = np.concatenate([loss, np.full((1, *loss.shape[1:]), np.nan)])
        losses.append(loss[rows_in(Dated(sheet.made.series, sheet.made.position), first.made)])
    assert first is not None

    bounds = np.where(settings.coverage > OF_THE_MEDIAN, 2, 1) * ~np.isnan(sum(losses))
    row, step = np.nonzero(bounds.any(axis=2))
    bounds, own = bounds[row, step], first.made.series[row]
    means = [np.nansum(loss[row, step] * bounds, axis=1) / bounds.sum(axis=1) for loss in losses]
    table = pd.DataFrame(np.transpose(means))
    # A series that has hardly moved is measured by its best model's loss, or it would decide alone.
    changes = _mean_changes(first.outcomes).reindex(np.unique(own))
    scale = np.fmax(changes, table.groupby(own).mean().min(axis=1))
    table = table.div(np.maximum(scale[own].to_numpy(), TINY), axis=0)
    table = pd.DataFrame(np.c_[np.ones(len(table)), table])
    return table.groupby(first.made.position[row] + step + 1).sum()


def _mean_changes(outcomes: Outcomes) -> pd.Series:
    """Of each series, from one value to the next."""
    known = outcomes.take(outcomes.known)
    changes, same = np.linalg.norm(np.diff(known.y, axis=0), axis=1), np.diff(known.series) == 0
    return pd.Series(changes[same]).groupby(known.series[1:][same]).mean()


def _figures(by_date: pd.DataFrame, horizon: int) -> list[tuple[Any, ...]]:
    """For each model: the count, the loss, and its ratio to the best with a range."""
    if not len(by_date):
        return []
    dates = by_date.index.to_numpy() - by_date.index[0]
    dates_per_bin = max(horizon, FEWEST_DATES_PER_BIN, dates[-1] // BINS + 1)
    count, *losses = by_date.groupby(dates // dates_per_bin).sum().to_numpy().T
    best = min(losses, key=np.sum)
    figures = []
    for own in losses:
        ratios = (1.0, 1.0, 1.0) if (own == best).all() else ratio_with_range(own, best)
        figures.append((int(count.sum()), own.sum() / count.sum(), *ratios))
    return figures


def _weights(parts: list[Part]) -> dict[Any, float]:
    """Each model's mean weight at the latest cutoffs, over the series that are still forecast."""
    tables = []
    for part in parts:
        if part.is_current and isinstance(mixture := part.calibration, Combined):
            weights = mixture.weights
            last = mixture.ledger.spans.last[: len(weights)]
            running = (last > last.max(initial=NEVER) - SILENT_ROWS) & weights.any(axis=1)
            tables.append(pd.DataFrame(weights[running], columns=list(mixture.names)))
    return pd.concat(tables).fillna(0).mean().to_dict() if tables else {}
