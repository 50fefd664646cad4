"""Tuning a column on the warm-up, then scoring it on the rest."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

from o2cp_sklearn import metrics
from o2cp_sklearn.common.arrays import Array

from .methods import ABLATIONS, Options, factory, search_space
from .task import COVERAGE, NINETY, REGRET_WINDOW, Calibrator, Case, Task

METRICS = ("SARegret@0.1", "SARegret@All", "IntervalWidth", "CS")


class Subset(NamedTuple):
    """A track, a location or a stretch of a series. Arrays are (T, levels, H)."""

    score: Array
    radius: Array
    capped: Array
    planar: bool


def subsets(
    make: Callable[[], Calibrator], cases: list[Case], block: int | None
) -> Iterator[Subset]:
    for case in cases:
        warmed = make()
        warmed.warm_up(case.warmup)
        by_end = sorted(case.tests, key=lambda test: test.span[1])
        for test in case.tests:
            # Tracks can overlap in time, so each learns only from those that ended before it began.
            while by_end[0].span[1] < test.span[0]:
                warmed.new_sequence()
                warmed.run(by_end.pop(0))
            calibrator = deepcopy(warmed)
            if not case.continues:
                calibrator.new_sequence()
            center, radius, capped = calibrator.run(test)
            score = np.linalg.norm(test.truth[:, None] - center, axis=-1)
            arrays = np.broadcast_to(score, radius.shape), radius, capped
            pieces = max(len(score) // (block or len(score)), 1)
            for scores, radii, caps in zip(
                *(np.array_split(a, pieces) for a in arrays), strict=True
            ):
                yield Subset(scores, radii, caps, test.y.shape[1] == 2)


def tune(task: Task, column: str, quick: bool) -> Options:
    """Sweep one setting at a time, for the least product of the metrics within the warm-up."""
    space, cases = search_space(column), [case.for_tuning() for case in task.cases]

    @cache
    def loss(**options: float) -> float:
        parts = subsets(factory(column, options, task.sp), cases, task.block)
        return float(pd.concat(map(measure, parts))[list(METRICS)].mean().prod())

    best = {name: values[0] for name, values in space.items()}
    for name in list(space)[: 1 if quick else None]:
        trials = [best | {name: value} for value in space[name][: 2 if quick else None]]
        best = min(trials, key=lambda options: loss(**options))
    return best


def measure(subset: Subset) -> pd.DataFrame:
    """Return the metrics of one subset, with a row per step."""
    rows = []
    for score, radius, capped in zip(*(array.T for array in subset[:3]), strict=True):
        known = ~np.isnan(score[0])
        score, radius = score[:, known], radius[:, known]
        regret = [
            metrics.strongly_adaptive_regret(*arguments, window=REGRET_WINDOW)
            for arguments in zip(score, radius, COVERAGE, strict=True)
        ]
        size = metrics.area if subset.planar else lambda r: metrics.width(-r, r)
        covered = (score <= radius).mean(axis=1)
        rows.append(
            {
                "SARegret@0.1": regret[NINETY],
                "SARegret@All": np.mean(regret),
                "IntervalWidth": size(radius),
                "CS": metrics.calibration_score(covered, COVERAGE),
                "Width@0.1": size(radius[NINETY]),
                "Coverage@0.1": covered[NINETY],
                "Capped": capped.mean(),
            }
        )
    complete = ~np.isnan(subset.score[:, 0]).any(axis=1)
    miss_rate = (subset.score > subset.radius)[complete, NINETY].mean(axis=1)
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"))
    return table.assign(**{"ExcessMisses@0.1": np.maximum(miss_rate - 0.1, 0).mean()})


def run_column(task: Task, column: str, quick: bool) -> pd.DataFrame:
    """Return a row per variant, subset and step. The variant "full" goes into the main table."""
    options = tune(task, column, quick)
    variants: dict[str, Options] = {"full": {}} | (ABLATIONS if column.endswith("+") else {})
    tables = {
        (task.name, column, str(options), variant, index): measure(subset)
        for variant, changes in variants.items()
        for index, subset in enumerate(
            subsets(factory(column, options | changes, task.sp), task.cases, task.block)
        )
    }
    names = ["dataset", "method", "settings", "variant", "subset"]
    return pd.concat(tables, names=names).reset_index()


def gaussian_ellipses(task: Task) -> dict[str, float]:
    """How the forecaster's own samples do as a Gaussian, with no calibration."""
    rows, sizes = [], chi2.ppf(COVERAGE, df=2)
    for test in task.cases[0].tests:
        assert test.covariance is not None
        error = test.truth - test.forecasts
        known = ~np.isnan(error[..., 0])
        error, covariance = error[known], test.covariance[known] + 1e-12 * np.eye(2)
        distance = np.einsum("ni,nij,nj->n", error, np.linalg.inv(covariance), error)
        covered = (distance <= sizes[:, None]).mean(axis=1)
        area = np.pi * sizes * np.sqrt(np.abs(np.linalg.det(covariance))).mean()
        rows.append(
            (
                covered[NINETY],
                area[NINETY],
                metrics.calibration_score(covered, COVERAGE),
                area.mean(),
            )
        )
    names = ("Coverage@90%", "Area@90%", "CS", "Average area")
    return dict(zip(names, np.mean(rows, axis=0), strict=True))
