"""The life of one series: its data, its wrapped model and its calibrator."""

import warnings
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ..calendars.timeline import labels
from ..calibrator import O2CPCalibrator
from ..common.arrays import Array
from ..common.progress import progress
from ..engine.bounds import at_coverage, make_sets, select
from ..engine.loop import Loop
from ..engine.record import Record, Thresholds, stack
from ..engine.saving import FORMAT_VERSION
from ..engine.settings import Settings
from ..sets import PredictionSets
from .backtest import Forecast, Job, Resources, backtest
from .data import Data
from .notices import quietly
from .report import issued_frame, tally
from .wrapped import Wrapped

ROWS_PER_BATCH = 512


class Outcome(NamedTuple):
    """What feeding rows to a series gives."""

    series: "CalibratedSeries"
    issued: pd.DataFrame | None = None


@dataclass(frozen=True)
class CalibratedSeries:
    """Never changed in place: an update returns a new series, so a failed one leaves no trace."""

    wrapped: Wrapped
    refit_every: int | None
    data: Data
    loop: Loop
    model: BaseForecaster | None = None
    since_refit: int = 0
    live_rows: int = 0  # rows since fit; negative during the warm-up
    record: Record | None = None  # the sets issued at the cutoff
    waiting: list[Any] = field(default_factory=list)  # with X: the last H origins' models, or None
    totals: Any = 0.0  # see report.tally

    @property
    def settings(self) -> Settings:
        return self.loop.settings

    def warm_up(self, origins: int, resources: Resources) -> Outcome:
        """Run the loop over the last `origins` origins before the cutoff, and the cutoff."""
        self._check_values(self.data.y)
        before_cutoff = np.arange(origins, -1, -1)
        refit = before_cutoff % (self.refit_every or origins) == 0
        refit[0] = True
        rows = len(self.data.y) - 1 - before_cutoff
        job = Job(self.wrapped, self.data, rows, refit, tolerant=True)
        forecasts = backtest(job, None, resources)
        outcome = _calibrate(
            replace(self, live_rows=-origins - 1), self.data, forecasts, [], resources, None
        )
        _check_warm_up(outcome.series, forecasts, len(self.data.y))
        return outcome

    def update(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        update_params: bool,
        resources: Resources,
        coverage: Array | None = None,
    ) -> Outcome:
        """Run the loop on the new rows. With `coverage`, also tabulate the sets that they judge."""
        data, known = self.data.extended(y, X), len(self.data.y)
        self._check_values(data.y)
        count, every = len(data.y) - known, self.refit_every if update_params else None
        if count == 0:
            return Outcome(replace(self, data=data))

        refit = np.zeros(count, dtype=bool)
        if every:
            refit[max(every - self.since_refit - 1, 0) :: every] = True
        needed = np.ones(count, dtype=bool)
        if every == 1 and coverage is None:
            needed = _near_an_outcome(data.y.to_numpy()[known:], self.wrapped.horizon)
        job = Job(self.wrapped, data, known + np.flatnonzero(needed), refit[needed], tolerant=False)
        made = iter(backtest(job, self.model, resources))
        skipped = Forecast.missing(self.wrapped.horizon, data.y.shape[1])
        forecasts = [next(made) if wanted else skipped for wanted in needed]

        since_refit = int(refit[::-1].argmax()) if refit.any() else self.since_refit + count
        earlier = self._revise(data, known)
        return _calibrate(
            replace(self, since_refit=since_refit), data, forecasts, earlier, resources, coverage
        )

    def forecast(self, steps: Array, X: pd.DataFrame | None) -> Array:
        """Return the wrapped model's forecast (steps 1 to H or the largest of `steps`, d)."""
        assert self.record is not None
        horizon = max(self.wrapped.horizon, int(steps.max()))
        data = self.data.with_X(X)
        if data.X is None and horizon == self.wrapped.horizon:
            return self.record.forecast
        wrapped = self.wrapped._replace(horizon=horizon)
        return quietly(wrapped.predict_from_cutoff, self.model, data, steps)[0]  # fit showed them

    def sets(self, steps: Array, X: pd.DataFrame | None, coverage: Array) -> PredictionSets:
        """Return the sets issued at the cutoff, around the forecast for `X`, for all H steps."""
        assert self.record is not None
        self.check_steps(steps)
        record = self.record._replace(forecast=self.forecast(steps, X))
        settings = self.settings
        sets = self.sets_of([record])
        return select(at_coverage(sets, coverage, settings.score, settings.support), 0)

    def check_steps(self, steps: Array) -> None:
        if steps.max() > self.wrapped.horizon:
            raise ValueError(
                f"fh asks for step {steps.max()}, but only steps 1 to {self.wrapped.horizon} are "
                f"calibrated. Fit with horizon={steps.max()} or more."
            )

    def scores_per_step(self) -> Array:
        return self.loop.window.size[: self.wrapped.horizon]

    def labels(self, steps: Array) -> pd.Index:
        index = labels(self.data.cutoff, 1, int(steps.max()))
        return index if len(index) == len(steps) else index[steps - 1]

    def export(self) -> dict[str, Any]:
        """Return the fields, with plain dicts in place of our private tuples."""
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        state |= {name: state[name]._asdict() for name in ("wrapped", "data", "record")}
        state["record"]["thresholds"] = np.array(state["record"]["thresholds"])
        loop, calibrator = state.pop("loop"), O2CPCalibrator.__new__(O2CPCalibrator)
        saved = {"params": loop.settings.params, "dimensions": loop.dimensions}
        calibrator.__setstate__(saved | {"format_version": FORMAT_VERSION, "loop": loop.export()})
        return state | {"calibrator": calibrator}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "CalibratedSeries":
        state, saved = dict(state), state["calibrator"].__getstate__()
        del state["calibrator"]
        loop = Loop(Settings(saved["params"]), saved["dimensions"])
        loop.restore(saved["loop"])
        record = Record(
            **state["record"] | {"thresholds": Thresholds(*state["record"]["thresholds"])}
        )
        parts: dict[str, Any] = {
            "wrapped": Wrapped(**state["wrapped"]),
            "data": Data(**state["data"]),
        }
        parts |= {"record": record, "loop": loop}
        return cls(**state | parts)

    def _revise(self, data: Data, known: int) -> list[Forecast]:
        """Forecast again from the origins that are still open, now that more of X is real."""
        horizon = self.wrapped.horizon
        revised = []
        for origin, model in enumerate(self.waiting, start=known - len(self.waiting)):
            made = Forecast.missing(horizon, data.y.shape[1])
            if model is not None:
                X = data.future_X(origin, horizon, peek=True)
                made = made._replace(realised=self.wrapped.predict(model, X), model=model)
            revised.append(made)
        return revised

    def sets_of(self, records: list[Record]) -> PredictionSets:
        settings = self.settings
        return make_sets(stack(records), settings.coverage, settings.score, settings.support)

    def _check_values(self, y: pd.DataFrame) -> None:
        values = y.to_numpy()
        self.settings.check_support(values)
        missing = np.isnan(values).any(axis=1)
        forecaster = self.wrapped.forecaster
        if missing.any() and not forecaster.get_tag("capability:missing_values"):
            raise ValueError(
                f"y has {missing.sum()} missing values (NaN or skipped dates), the first at "
                f"{y.index[missing][0]}, and {type(forecaster).__name__} cannot take them. Wrap "
                "`Imputer() * forecaster` instead; the missing rows are then neither hits nor "
                "misses."
            )


def _calibrate(
    series: CalibratedSeries,
    data: Data,
    forecasts: list[Forecast],
    earlier: list[Forecast],
    resources: Resources,
    coverage: Array | None,
) -> Outcome:
    """Feed the last rows of `data`, one per forecast, to a copy of the calibrator."""
    settings, horizon, count = series.settings, series.wrapped.horizon, len(forecasts)
    y = data.y.to_numpy()[-count:]
    loop = series.loop.copy()
    steps = np.arange(1, horizon + 1)
    padding = [Forecast.missing(horizon, y.shape[1])] * (horizon - len(earlier))
    origins = padding + earlier + forecasts
    revised = None
    if data.X is not None:
        realised = np.array([made.realised for made in origins])
        revised = realised[horizon + np.arange(count)[:, None] - steps, steps - 1]
    blind = np.array([made.blind for made in forecasts])
    walk = loop.run(y, blind, np.array([made.scale for made in forecasts]), revised)

    totals, frames, judged = series.totals, [], []
    for t, sets_at_t in enumerate(progress(walk, count, "Calibrating", resources.verbose)):
        due, record = sets_at_t
        judged.append(due)
        if len(judged) == ROWS_PER_BATCH or t == count - 1:
            rows = np.arange(t + 1 - len(judged), t + 1)
            sets, live = series.sets_of(judged), series.live_rows + rows[:, None] + 1 >= steps
            totals = totals + tally(sets, y[rows], live, settings.score.vector)
            if coverage is not None:
                sets = at_coverage(sets, coverage, settings.score, settings.support)
                outcomes = data.y.iloc[-count:].iloc[rows[0] : t + 1]
                frames.append(issued_frame(sets, outcomes, live, settings.score.vector))
            judged = []

    longest = series.wrapped.max_train_size
    series = replace(
        series,
        data=data.trimmed(max(longest, horizon + 1)) if longest else data,
        loop=loop,
        model=forecasts[-1].model,
        live_rows=series.live_rows + count,
        record=record,
        waiting=[] if data.X is None else [made.model for made in origins[-horizon:]],
        totals=totals,
    )
    return Outcome(series, pd.concat(frames, ignore_index=True) if frames else None)


def _check_warm_up(series: CalibratedSeries, forecasts: list[Forecast], rows: int) -> None:
    """Refuse a warm-up that left a step with no score, and tell of origins that failed."""
    failures = [made.failure for made in forecasts if made.failure]
    cause = (
        f"The wrapped forecaster failed at {len(failures)} of {len(forecasts)} warm-up "
        f"origins, probably for want of rows, and they were skipped. "
        f"The last error: {failures[-1]}"
        if failures
        else "The outcomes or the forecasts there are all NaN."
    )
    unscored = int((series.scores_per_step() == 0).sum())
    if unscored and any(_lacks_spread(made) for made in forecasts):
        raise ValueError(
            f"The warm-up left {unscored} of {series.wrapped.horizon} steps with no score, since "
            "the wrapped forecaster's own intervals have zero or non-finite width, and "
            "conformity_score='scaled' divides by it. Use 'absolute', or another forecaster."
        )
    if unscored:
        raise ValueError(
            f"The warm-up left {unscored} of {series.wrapped.horizon} steps with no score. y has "
            f"{rows} rows and needs at least {rows + unscored}; give more data, or lower "
            f"horizon. {cause}"
        )
    if failures:
        warnings.warn(cause, stacklevel=2)


def _lacks_spread(made: Forecast) -> bool:
    return bool((np.isnan(made.scale) & ~np.isnan(made.blind).any(axis=1)).any())


def _near_an_outcome(y: Array, horizon: int) -> Array:
    """Which origins matter. Deep inside an outage, a forecast is neither shown nor judged."""
    seen = np.r_[0, np.cumsum(np.r_[~np.isnan(y).all(axis=1), np.ones(horizon, dtype=bool)])]
    return seen[horizon + 1 :] > seen[: len(y)]
