"""Errors and warnings for a wrapped model that failed, or that gave no usable forecast."""

import warnings
from itertools import dropwhile
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ..distribution.own import half_interval
from ..engine.scores import score_named
from .frames import Instance, Key, describe
from .group import Group
from .models.backtest import Forecast
from .models.runner import Advance
from .plan import Plan
from .runners import Runners

WRAPPED = "The wrapped forecaster"
ADVICE = "After missing values, wrap `Imputer() * forecaster` and fit again."


def check_first_warm_up(
    groups: dict[Key, Group], by_model: dict[str, dict[Key, Advance]], plan: Plan
) -> None:
    """Refuse a warm-up that left every series a step with no score, and tell of failed cutoffs."""
    for name, advances in by_model.items():
        _check_warm_up(groups, advances, plan, f"The model {name!r}" if plan.combines else WRAPPED)


def _check_warm_up(
    groups: dict[Key, Group], advances: dict[Key, Advance], plan: Plan, model: str
) -> None:
    failures = [failure for advance in advances.values() for failure in advance.failures]
    new_rows = [(i, each) for advance in advances.values() for i, each in advance.new_rows.items()]
    cutoffs = sum(
        max((len(e.cutoffs) for e in o.new_rows.values()), default=len(o.failures))
        for o in advances.values()
    )
    cause = f"The outcomes or the forecasts there are all NaN. {ADVICE}"
    if failures:
        cause = (
            f"{model} failed at {len(failures)} of {cutoffs} warm-up cutoffs, "
            f"probably for want of rows, and they were skipped. The last error: {failures[-1]}"
        )
    if not groups:
        raise ValueError(f"{model} gave no forecast at the cutoff. {cause}")
    scores = (
        g.state.scores_per_step(m.number) for g in groups.values() for m in g.members.values()
    )
    unscored, horizon = min((int((each == 0).sum()), len(each)) for each in scores)
    if isinstance(warmup := plan.params["warmup"], Integral):
        unscored *= warmup * plan.params["stride"] >= horizon  # or else it was asked for
    problem = f"The warm-up left {unscored} of {horizon} steps with no score"
    own = (made.quantiles.get(i) for i, each in new_rows for made in each.cutoffs.values())
    spreads = (half_interval(each) for each in own if each is not None)
    if (
        unscored
        and score_named(plan.params["conformity_score"]).scaled
        and any(np.isnan(each).any() for each in spreads)
    ):
        raise ValueError(
            f"{problem}, since the wrapped forecaster's own intervals have zero or non-finite "
            "width, and conformity_score='scaled' divides by it. Use 'absolute', or another "
            "forecaster."
        )
    if unscored:
        rows = max(
            len(each.y) for own in advances.values() for each in own.runner.data.series.values()
        )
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


class Lacking(NamedTuple):
    """The series that a model has no forecast for."""

    waiting: list[Instance]  # it failed, or has left them out
    lost: list[Instance]  # it gave only NaN after a value
    last_error: str

    @classmethod
    def of(cls, model: Runners, advances: dict[Key, Advance]) -> "Lacking":
        runners = model.by_key.values()
        waiting = [i for runner in runners for i in runner.data.series if i not in runner.shown]
        lost: list[Instance] = []
        for advance in advances.values():
            for instance, new_rows in advance.new_rows.items():
                made = new_rows.cutoffs.get(new_rows.rows.last)
                seen = np.isfinite(new_rows.rows.y[-1]).all()
                if made and seen and np.isnan(made.ex_ante.get(instance, np.nan)).all():
                    (waiting if made.failure or instance not in made.ex_ante else lost).append(
                        instance
                    )
        failures = [failure for advance in advances.values() for failure in advance.failures]
        return cls(
            [*dict.fromkeys(waiting)], lost, f" The last error: {failures[-1]}" if failures else ""
        )


def check_forecasts(
    models: dict[str, Runners], advances: dict[str, dict[Key, Advance]], plan: Plan
) -> None:
    """Name the series that have no forecast. Refuse a model that gives only NaN after a value."""
    lacking = {name: Lacking.of(model, advances[name]) for name, model in models.items()}
    if plan.combines:
        _check_list(lacking, models)
        return
    ((waiting, lost, last_error),), (model,) = lacking.values(), models.values()
    if lost:
        problem = f"{WRAPPED} now gives only NaN for {describe(lost)}. {ADVICE}"
        if len(lost) == sum(len(runner.shown) for runner in model.by_key.values()):
            raise ValueError(problem)
        warnings.warn(problem, stacklevel=2)
    if waiting:
        warnings.warn(
            f"{WRAPPED} cannot forecast {describe(waiting)} yet, so those rows are NaN. A series "
            f"joins as soon as it can.{last_error}",
            stacklevel=2,
        )


def _check_list(lacking: dict[str, Lacking], models: dict[str, Runners]) -> None:
    """The other models stand in for one that fails, as long as any has a forecast."""
    problems, has_any = [], False
    for name, (waiting, lost, last_error) in lacking.items():
        series = {i for runner in models[name].by_key.values() for i in runner.data.series}
        has_any |= bool(series.difference(waiting, lost))
        if waiting or lost:
            problems.append(
                f"The model {name!r} has no forecast for {describe([*waiting, *lost])}, and its "
                f"weight goes to any that have one.{last_error}"
            )
    if not has_any:
        raise ValueError(" ".join(["No model of the list has a forecast.", *problems]))
    for problem in problems:
        warnings.warn(problem, stacklevel=2)
