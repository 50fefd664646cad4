"""Refuses a spelled-out pipeline whose transformers would make the wrapper's intervals wrong."""

import inspect
from collections.abc import Iterator
from typing import Any

from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler
from sktime.forecasting.base import BaseForecaster

from .models.classes import selected, sktime_name

LINEAR_SCALERS = (MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler)


def check_outer_pipelines(wrapper: BaseForecaster) -> None:
    """Raise if `wrapper` is being fitted by a pipeline that would spoil its intervals."""
    for pipeline in _calling_pipelines():
        wrong = [name for name, step in pipeline.transformers_pre_ if not _keeps_intervals(step)]
        wrong += [
            name
            for name, step in pipeline.transformers_post_
            if sktime_name(selected(step)) != "Id"
        ]
        if wrong:
            raise ValueError(
                f"The step {wrong[0]!r} of this TransformedTargetForecaster would make the "
                f"intervals wrong. Write `{_line(pipeline, wrapper)}` instead, which gives right "
                "ones for any transformer. Any search or other composite goes around that."
            )


def _calling_pipelines() -> Iterator[Any]:
    """A step has no link to its pipeline, so the calls that led here are all that can tell."""
    frame = inspect.currentframe()
    while frame is not None:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "_fit" else None
        if sktime_name(caller) == "TransformedTargetForecaster":
            yield caller
        frame = frame.f_back


def _keeps_intervals(step: Any) -> bool:
    """Whether it maps bounds back one by one and in order, and learns nothing of any date.

    A fitted season or trend has seen the backtest's outcomes, which then look too easy.
    """
    step = selected(step)
    if sktime_name(step) == "TabularToSeriesAdaptor":
        return type(step.transformer) in LINEAR_SCALERS and not step.fit_in_transform
    return sktime_name(step) == "Id" or (sktime_name(step) == "LogTransformer" and step.scale > 0)


def _line(pipeline: Any, wrapper: BaseForecaster) -> str:
    before, after = pipeline.transformers_pre_, pipeline.transformers_post_
    steps = [*(step for _, step in before), wrapper, *(step for _, step in after)]
    return " * ".join(f"{type(step).__name__}(...)" for step in steps)
