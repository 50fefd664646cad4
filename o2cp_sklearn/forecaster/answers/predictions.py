"""From what a panel has issued to one frame, with a row per series and step."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from ...calibration.combining import Combined
from ...calibration.state import State
from ...common.arrays import Array
from ...common.notices import quietly
from ...engine.bounds import at_coverage
from ...engine.sets import Issued
from ...engine.settings import Settings
from ...sets import PredictionSets
from ..frames import Instance, Key, describe, join, split
from ..group import Member
from ..models.at_cutoff import ask, forecasts_its_own_X
from ..models.data import Parts
from ..models.wrapped import Forecasts
from ..panel import CalibratedPanel
from ..plan import check_steps, steps_of
from ..runners import Runners


class AtCutoff(NamedTuple):
    """What one series was given at its cutoff."""

    group: Key
    state: State
    member: Member
    column: int  # its place among the columns of y
    forecast: Array  # (H or more, d) for the user's X
    steps: Array

    @property
    def settings(self) -> Settings:
        return self.state.settings

    def issued(self) -> Issued:
        """The sets of all H steps, moved to `forecast`."""
        assert self.member.issued
        check_steps(self.steps, self.settings.horizon)
        return self.member.issued.replace(forecast=self.forecast[: self.settings.horizon])

    def sets(self, coverage: Array) -> PredictionSets:
        """With a row for each step: (H, levels), and a last axis d on the centre and the bounds."""
        return at_coverage(self.issued(), coverage, self.settings)


def predict(
    panel: CalibratedPanel,
    fh: ForecastingHorizon,
    X: pd.DataFrame | None,
    columns: pd.Index,
    values: Callable[[AtCutoff], Array],
    uses_sets: bool = True,
) -> pd.DataFrame:
    """Assemble each member's `values`, which has a row per step from step 1."""
    plan, lasts = panel.plan, {instance: panel.last(instance) for instance in panel.instances()}
    steps = {i: steps_of(fh, panel.calendar(i), last) for i, last in lasts.items()}
    # Dates can lie beyond the horizon of a series that has ended. That must stop no other.
    reach = max(plan.params["horizon"], min(int(own.max()) for own in steps.values()))
    served = {i: own[own <= reach] for i, own in steps.items() if own.min() <= reach}
    asked, X_parts, parts = _Asked(served), split(X), {}
    if uses_sets and panel.settings().covariates:
        panel = _with_covariates(panel, served, X_parts)
    sets = plan.sets_of(tuple(plan.columns))
    for instance, own in steps.items():
        table = np.full((len(own), len(sets), len(columns) // len(sets)), np.nan)
        for g, joint in enumerate(sets if instance in served else ()):
            if series := asked.at_cutoff(panel, (instance, joint), X_parts):
                table[own <= reach, g] = values(series)[series.steps - 1]
        index = panel.calendar(instance).span(lasts[instance] + 1, int(own.max()), plan.names[-1])
        index = index if len(index) == len(own) else index[own - 1]
        parts[instance] = pd.DataFrame(table.reshape(len(own), -1), index, columns)
    if empty := [instance for instance, part in parts.items() if np.isnan(part.to_numpy()).any()]:
        warnings.warn(
            f"There is no finite forecast, spread or past error for {describe(empty)} at some of "
            "these dates, so the result holds NaN. A series may be too new, or have ended. After "
            "missing values, wrap `Imputer() * forecaster`.",
            stacklevel=2,
        )
    return join(parts, plan.names[:-1])


def centers_for(
    panel: CalibratedPanel, X: pd.DataFrame | None
) -> tuple[CalibratedPanel, dict[Key, Array]]:
    """Return the panel with its sets issued for `X`, and each group's centres (members, H, d)."""
    horizon, X_parts, centers = panel.plan.params["horizon"], split(X), {}
    # A model that needs X can forecast only as far as it goes.
    reach = {i: _steps_in(part, panel, i) for i, part in X_parts.items() if i in panel.calendars}
    steps = {i: np.arange(1, reach.get(i, horizon) + 1) for i in panel.instances()}
    if panel.settings().covariates:
        panel = _with_covariates(panel, steps, X_parts)
    asked = _Asked(steps)
    for key, group in panel.groups.items():
        centers[key] = np.full((len(group.members), horizon, group.state.dimensions), np.nan)
        for name, member in group.members.items():
            if name[0] in steps and (series := asked.at_cutoff(panel, name, X_parts)):
                rows = series.steps - 1
                centers[key][member.number, rows] = series.issued().center[rows]
    return panel, centers


def _steps_in(X: pd.DataFrame, panel: CalibratedPanel, instance: Instance) -> int:
    """How many of the steps after a series' cutoff `X` reaches, and at least one."""
    horizon = panel.plan.params["horizon"]
    dates = panel.calendar(instance).span(panel.last(instance) + 1, horizon)
    return max(int(dates.isin(X.index).sum()), 1)


def _with_covariates(
    panel: CalibratedPanel, steps: dict[Instance, Array], X: Parts
) -> CalibratedPanel:
    """Return a copy whose sets are issued for the covariates in `X`."""
    given, groups = panel.known_with(X), panel.groups.copy()
    for key, group in groups.items():
        if any(instance in given for instance, _ in group.members):
            groups[key] = group.issued_anew(given)
    known = panel.known | given
    if lacking := [
        i for i in steps.keys() & known if known[i].at(panel.last(i) + steps[i])[1].any()
    ]:
        warnings.warn(
            f"X has no rows for some of these dates of {describe(sorted(lacking, key=str))}, so "
            "their intervals are those of an average date. Pass the future covariates as X.",
            stacklevel=2,
        )
    return replace(panel, groups=groups)


class _Asked:
    """Asks each runner at most once, and only where the forecast held will not do."""

    def __init__(self, steps: dict[Instance, Array]) -> None:
        self.steps = steps
        self.answers: dict[int, Forecasts] = {}

    def at_cutoff(self, panel: CalibratedPanel, key: Key, X: Parts) -> AtCutoff | None:
        group, steps = panel.groups.get(panel.group_key(key)), self.steps[key[0]]
        member = group.members.get(key) if group else None
        if not (group and member and member.issued) or member.cutoff != panel.last(key[0]):
            return None
        forecast = member.issued.forecast
        if panel.takes_X or steps.max() > len(forecast):
            assert member.forecast
            held = np.split(member.forecast.forecast[0], len(panel.models), axis=1)
            pairs = zip(panel.models.values(), held, strict=True)
            forecast = np.hstack([self._forecast(*pair, key, X) for pair in pairs])
            if isinstance(group.calibration, Combined):
                forecast = group.calibration.forecast_from(forecast, member.number)[:, None]
        column = panel.plan.columns.tolist().index(key[1][0])
        return AtCutoff(panel.group_key(key), group.state, member, column, forecast, steps)

    def _forecast(self, model: Runners, held: Array, key: Key, X: Parts) -> Array:
        """One model's, (H or more, d)."""
        length, runner = max(self.steps[key[0]].max(), len(held)), model.serving(key)
        if model.X_columns is None and length == len(held):
            return held
        if runner is None or key[0] not in runner.shown:
            return np.full((length, len(key[1])), np.nan)
        if id(runner) not in self.answers:
            own = {i: self.steps[i] for i in runner.shown if i in self.steps}
            # fit has shown the model's warnings.
            self.answers[id(runner)] = quietly(ask, runner, own, X)[0]
            if forecasts_its_own_X(runner, X):
                warnings.warn(
                    "No future X was given, so ForecastX forecasts it. But its errors were "
                    "measured with the real X, so these intervals may be too narrow. Set "
                    "predict_behaviour='use_forecasts'.",
                    stacklevel=2,
                )
        columns = runner.data.columns
        forecast = self.answers[id(runner)].get(key[0], np.full((length, len(columns)), np.nan))
        return forecast[:length, [columns.index(column) for column in key[1]]]
