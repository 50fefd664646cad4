"""`compare`: our intervals and quantiles beside those of their rivals."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.comparison import BINS, EARLY_SPLIT, OWN, SPLIT, Comparison
from ..common.arrays import NEVER, Array
from .labelled import Labelled, Part, joined
from .ratios import ratio_with_range

OF_INTERVALS = ("coverage", "width", "interval_score")
OF_QUANTILES = ("hit_rate", None, "pinball")
SIDES, RATIOS = ("", "rival_"), ("ratio", "ratio_low", "ratio_high")


def comparison(door: Labelled) -> pd.DataFrame:
    by_model: dict[Any, list[Part]] = {}
    for part in (part for part in door.parts if not part.is_sum):
        by_model.setdefault(part.model, []).append(part)
    columns = ["rival", "level", "count", *_columns(OF_INTERVALS), *RATIOS]
    if door.quantiles:
        columns = [*columns[:2], "quantile", *columns[2:], *_columns(OF_QUANTILES)]
    tables = []
    for model, parts in by_model.items():
        tables.append(pd.DataFrame(_rows(parts, door.quantiles), columns=columns))
        if door.has_models:
            tables[-1].insert(0, "model", [model] * len(tables[-1]))
    if not any(map(len, tables)):
        warnings.warn(
            "There is nothing to compare until an interval and its rival have met their outcome. "
            "Split conformal needs an earlier error too. A model that an earlier release saved "
            "starts its comparison when it is loaded.",
            stacklevel=3,
        )
    return joined(tables or [pd.DataFrame(columns=columns)])


def _columns(means: Sequence[str | None]) -> list[str]:
    return [f"{side}{name}" for side in SIDES for name in means if name]


def _rows(parts: list[Part], quantiles: Sequence[float]) -> Iterator[dict[str, Any]]:
    """For each rival: one for each level that was asked for, and then for each quantile."""
    settings, early = parts[0].settings, []
    by_tail = zip(*(part.report.comparisons() for part in parts), strict=True)
    sums = [_summed(each) for each in by_tail]
    asked = [
        ("level", level, 0, int(np.abs(settings.coverage - level).argmin()))
        for level in settings.intervals.tolist()
    ]
    for quantile in quantiles:
        side, place = settings.place_of(quantile)
        asked.append(("quantile", quantile, 1 + side, place))

    for rival, kinds in (("split", (SPLIT, EARLY_SPLIT)), ("own", (OWN,))):
        for key, level, tail, place in asked:
            count, hits_and_widths, scores = (each[place] for each in sums[tail])
            if (kind := next((kind for kind in kinds if count[kind]), None)) is None:
                continue
            means = np.c_[hits_and_widths[kind], scores[kind].sum(axis=1)] / count[kind]
            row = {"rival": rival, key: level, "count": count[kind]}
            for prefix, own in zip(SIDES, means, strict=True):
                names = OF_QUANTILES if tail else OF_INTERVALS
                row |= {prefix + name: mean for name, mean in zip(names, own, strict=True) if name}
            yield row | dict(zip(RATIOS, ratio_with_range(*scores[kind]), strict=True))
            if kind == EARLY_SPLIT:
                early.append(level)
    if early:
        warnings.warn(
            f"Split conformal has too few errors for the levels {early}, and uses the largest so "
            "far. It covers too little there, which flatters the ratio.",
            stacklevel=4,
        )


def _summed(parts: Sequence[Comparison]) -> tuple[Array, Array, Array]:
    """The counts, sums and scores of all their series."""
    parts = [part for part in parts if part.count.any()] or parts[:1]
    count = np.sum([part.count.sum(axis=0) for part in parts], axis=0)
    sums = np.sum([part.sums.sum(axis=0) for part in parts], axis=0)
    scores = np.zeros(parts[0].scores.shape[1:])
    start = min(part.first_date.min(initial=-NEVER) for part in parts)
    for part in parts:
        # Shift the bins of series that began later, so that a bin has the same dates in all.
        shifts = np.rint((part.first_date - start) / part.dates_per_bin) % BINS
        for shift in np.unique(shifts):
            scores += np.roll(part.scores[shifts == shift].sum(axis=0), int(shift), axis=-1)
    return count, sums, scores
