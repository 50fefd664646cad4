"""Errors and warnings for a wrapped model that failed, or that gave no usable forecast."""

import warnings
from itertools import dropwhile
from numbers import Integral

import numpy as np

from ..distribution.own import half_interval
from .frames import Instance, Key, describe
from .group import Group
from .models.backtest import Forecast
from .models.runner import Advance, Runner
from .plan import Plan

ADVICE = "After missing values, wrap `Imputer() * forecaster` and fit again."


def check_first_warm_up(groups: dict[Key, Group], advances: dict[Key, Advance], plan: Plan) -> None:
    """Refuse a warm-up that left every series a step with no score, and tell of failed cutoffs."""
    failures = [failure for advance in advances.values() for failure in advance.failures]
    new_rows = [(i, each) for advance in advances.values() for i, each in advance.new_rows.items()]
    cutoffs = sum(
        max((len(e.cutoffs) for e in o.new_rows.values()), default=len(o.failures))
        for o in advances.values()
    )
    cause = f"The outcomes or the forecasts there are all NaN. {ADVICE}"
    if failures:
        cause = (
            f"The wrapped forecaster failed at {len(failures)} of {cutoffs} warm-up cutoffs, "
            f"probably for want of rows, and they were skipped. The last error: {failures[-1]}"
        )
    if not groups:
        raise ValueError(f"The wrapped forecaster gave no forecast at the cutoff. {cause}")
    scores = (
        g.state.scores_per_step(m.number) for g in groups.values() for m in g.members.values()
    )
    unscored, horizon = min((int((each == 0).sum()), len(each)) for each in scores)
    if isinstance(warmup := plan.params["warmup"], Integral):
        unscored *= warmup * plan.params["stride"] >= horizon  # or else it was asked for
    problem = f"The warm-up left {unscored} of {horizon} steps with no score"
    own = (made.quantiles.get(i) for i, each in new_rows for made in each.cutoffs.values())
    spreads = (half_interval(each) for each in own if each is not None)
    if unscored and plan.wrapped().scaled and any(np.isnan(each).any() for each in spreads):
        raise ValueError(
            f"{problem}, since the wrapped forecaster's own intervals have zero or non-finite "
            "width, and conformity_score='scaled' divides by it. Use 'absolute', or another "
            "forecaster."
        )
    if unscored:
        rows = max(len(each.rows.y) for _, each in new_rows)
        raise ValueError(
            f"{problem}. y has {rows} rows and needs at least {rows + unscored}; give more data, "
            f"or lower horizon. {cause}"
        )
    # Unless its length was asked for, a backtest simply starts where the model first works.
    from_the_start = (dropwhile(_failed, each.cutoffs.values()) for _, each in new_rows)
    failed_later = any(_failed(made) for cutoffs in from_the_start for made in cutoffs)
    if failures and (failed_later or isinstance(warmup, Integral)):
        warnings.warn(cause, stacklevel=2)


def _failed(forecast: Forecast) -> bool:
    return forecast.failure is not None


def check_forecasts(runners: dict[Key, Runner], advances: dict[Key, Advance]) -> None:
    """Name the series that have no forecast. Refuse a model that gives only NaN after a value."""
    waiting = [
        i for runner in runners.values() for i in runner.data.series if i not in runner.shown
    ]
    lost: list[Instance] = []
    for advance in advances.values():
        for instance, new_rows in advance.new_rows.items():
            made = new_rows.cutoffs.get(new_rows.rows.last)
            seen = np.isfinite(new_rows.rows.y[-1]).all()
            if made and seen and np.isnan(made.ex_ante.get(instance, np.nan)).all():
                (waiting if made.failure or instance not in made.ex_ante else lost).append(instance)
    if lost:
        problem = f"The wrapped forecaster now gives only NaN for {describe(lost)}. {ADVICE}"
        if len(lost) == sum(len(runner.shown) for runner in runners.values()):
            raise ValueError(problem)
        warnings.warn(problem, stacklevel=2)
    if waiting:
        failures = [failure for advance in advances.values() for failure in advance.failures]
        warnings.warn(
            f"The wrapped forecaster cannot forecast {describe(list(dict.fromkeys(waiting)))} yet, "
            "so those rows are NaN. A series joins as soon as it can."
            + (f" The last error: {failures[-1]}" if failures else ""),
            stacklevel=2,
        )
