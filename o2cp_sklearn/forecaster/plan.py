"""The estimator's parameters: checked, and settled against the data that `fit` sees."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_memory
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from ..calendars import Calendar, clock_changes, infer_calendars, season_of
from ..calibration import limits
from ..calibration.pooling import settle_pooling
from ..common.arrays import Array
from ..common.checks import check_flag, check_integer
from ..common.covariates import check_names
from ..engine.scores import score_named
from ..engine.settings import Settings, settings_of
from .covariates import check_columns
from .frames import Instance, split
from .models.backtest import Resources
from .models.schedule import Schedule, check_rows, default_horizon
from .models.traits import is_seasonal, model_season
from .models.wrapped import Wrapped
from .named_models import check_models, is_list, mapped, named

Columns = tuple[Hashable, ...]


@dataclass(frozen=True)
class Plan:
    params: dict[str, Any]  # with the horizon settled, and a clone of the forecaster
    names: tuple[Hashable, ...]  # of the index's levels, time last
    columns: pd.Index
    pooling: str
    pooled_series: int
    cutoff: pd.Index | None = None  # of `fit`, which strides count from

    @property
    def combines(self) -> bool:
        return is_list(self.params["forecaster"])

    def sets_of(self, columns: Columns) -> list[Columns]:
        """The groups of a model's columns that share a set."""
        together = score_named(self.params["conformity_score"]).vector
        return [columns] if together else [(column,) for column in columns]

    def settings(self, calendar: Calendar) -> Settings:
        sp = self.params["sp"] or model_season(self.params["forecaster"]) or season_of(calendar)
        inferred = {"sp": sp, "week": calendar.week(), "clock": clock_changes(calendar)}
        params = self.params | {"combine": self.combines}
        return settings_of(params, **inferred).with_pooling(self.pooling)

    def wrapped(self, forecaster: BaseForecaster) -> Wrapped:
        params = self.params
        settings, sizes = settings_of(params, sp=1), (params["horizon"], params["max_train_size"])
        settings.refuse_limit_columns()
        wanted = params["own_quantiles"] and settings.learns and not settings.score.vector
        own = wanted and forecaster.get_tag("capability:pred_int")
        scaled, levels = settings.score.scaled, tuple(settings.coverage.tolist())
        return Wrapped(forecaster, *sizes, scaled, is_seasonal(forecaster), own, levels)

    def schedule(self, calendar: Calendar, **options: bool) -> Schedule:
        """It serves all series, so any of their calendars will do."""
        warmup, every, stride = (self.params[name] for name in ("warmup", "refit_every", "stride"))
        settings = self.settings(calendar)
        short_warmup = warmup is None and every != 1 and settings.starts_at_once
        lookback = max(settings.lookback * stride, settings.lookback_rows)
        return Schedule(
            warmup,
            every,
            self.pooled_series,
            short_warmup,
            lookback,
            stride,
            self.cutoff,
            has_others=self.combines,
            **options,
        )


def make_plan(
    params: dict[str, Any], y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None
) -> tuple[Plan, dict[Instance, Calendar]]:
    """Fail on a bad setting before any forecast is made."""
    _check_options(params)
    check_columns(X, check_names(params["covariates"]))
    indexes = {instance: part.index for instance, part in split(y).items()}
    warmup = None if params["warmup"] == "full" else params["warmup"]
    rows = max(map(len, indexes.values()))
    if rows < 3 and warmup != 0:  # too few even to show a frequency
        counted = fh is not None and fh.to_pandas().dtype.kind == "i" and fh.is_relative
        check_rows(rows, params["horizon"] or (fh.to_pandas().max() if fh and counted else 1))
    calendars = infer_calendars(indexes, params["freq"])
    ends = {i: calendars[i].positions(index[[0, -1]]) for i, index in indexes.items()}
    rows = max(b + 1 - a for a, b in ends.values())
    newest = max(indexes, key=lambda i: indexes[i][-1])
    steps = None if fh is None else steps_of(fh, calendars[newest], ends[newest][1])
    horizon = params["horizon"] or int(default_horizon(rows) if steps is None else steps.max())
    check_rows(rows, horizon, warmup, params["stride"])
    if steps is not None:
        check_steps(steps, horizon)

    forecaster = mapped(params["forecaster"], lambda model: model.clone())
    plan = Plan(
        params | {"horizon": horizon, "forecaster": forecaster},
        tuple(y.index.names),
        y.columns,
        "local",
        0,
        indexes[newest][-1:],
    )
    series, one_calendar = len(indexes) * y.shape[1], len(set(map(id, calendars.values()))) == 1
    settings = plan.settings(calendars[newest])
    limits.check_memory([limits.Job(settings)])
    if warmup and warmup * params["stride"] < horizon and not settings.starts_at_once:
        raise ValueError(
            f"warmup must be at least the horizon, {horizon}, in rows, so that each step gets a "
            f"score; got {warmup}. Only the default scores can start with none."
        )
    pooling = settle_pooling(params["pooling"], settings, series * one_calendar)
    return replace(plan, pooling=pooling, pooled_series=series * (pooling == "global")), calendars


def resources(params: dict[str, Any]) -> Resources:
    memory = params["memory"]
    memory = check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory)
    return Resources(memory, params["n_jobs"], params["verbose"])


def steps_of(fh: ForecastingHorizon, calendar: Calendar, cutoff: int) -> Array:
    values = fh.to_pandas()
    if fh.is_relative and values.dtype.kind in "iu":
        return values.to_numpy()
    labels = calendar.span(cutoff, 1)[0] + values if fh.is_relative else values
    return calendar.positions(labels, "fh") - cutoff


def check_steps(steps: Array, horizon: int) -> None:
    if steps.max() > horizon:
        raise ValueError(
            f"fh asks for step {steps.max()}, but only steps 1 to {horizon} are calibrated. Fit "
            f"with horizon={steps.max()} or more."
        )


def _check_options(params: dict[str, Any]) -> None:
    check_models(params["forecaster"], params)
    words = {"refit_every": "auto", "warmup": "full"}
    for name in ("horizon", "warmup", "refit_every", "max_train_size"):
        if params[name] is not None and params[name] != words.get(name):
            check_integer(name, params[name], 0 if name == "warmup" else 1)
    check_integer("stride", params["stride"])
    check_flag("own_quantiles", params["own_quantiles"])
    n_jobs = params["n_jobs"]
    if n_jobs is not None and not (pd.api.types.is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")
    score = score_named(params["conformity_score"])
    for _, model in named(params["forecaster"]):
        if score.scaled and not model.get_tag("capability:pred_int"):
            raise ValueError(
                "conformity_score='scaled' needs a forecaster with intervals of its own, and "
                f"{type(model).__name__} has none. Use 'absolute'."
            )
    if score.vector and is_list(params["forecaster"]):
        raise ValueError(
            "A list of forecasters is combined through their quantiles, and the balls of "
            "conformity_score='euclidean' have none. Use one forecaster, or another score."
        )
