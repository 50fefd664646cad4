"""All the series of one estimator: the models that forecast them, and their calibration."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sktime.utils.parallel import parallelize

from ..calendars import Calendar, calendar_for
from ..common.arrays import NEVER
from ..common.covariates import check_names
from ..common.notices import Notice, quietly, show_new
from ..common.progress import progress
from ..engine.calibration import Calibration
from ..engine.events import Judged
from ..engine.journal import Journal
from ..engine.settings import Settings
from ..engine.watch import SILENT_ROWS, heard_after
from .covariates import Known
from .frames import Instance, Key, describe, part_of, split
from .group import Group
from .models.backtest import Resources
from .models.data import Data, Parts
from .models.runner import Advance, News, Runner
from .models.schedule import Schedule
from .plan import Plan
from .refusals import check_first_warm_up, check_forecasts

WHOLE: Instance = ()  # stands for all series, in the key of a runner or of a pool


@dataclass(frozen=True)
class CalibratedPanel:
    """Never changed in place, so that an update is all or nothing across the whole panel."""

    plan: Plan
    calendars: dict[Instance, Calendar]  # of every series met
    runners: dict[Key, Runner] = field(default_factory=dict)
    groups: dict[Key, Group] = field(default_factory=dict)
    warned: frozenset[str] = frozenset()
    known: dict[Instance, Known] = field(default_factory=dict)  # the covariates still needed
    heard: dict[Key, tuple[int, int, int]] = field(default_factory=dict)  # see `heard_with`

    def update(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        schedule: Schedule,
        resources: Resources,
        config: dict[str, Any],
    ) -> tuple["CalibratedPanel", dict[Key, list[Judged]]]:
        """Take rows. With `schedule.every_origin`, also return the live sets that were judged."""
        parts, X_parts = self._checked(y), split(X)
        calendars = self._calendars(parts)
        tasks = {}
        for key, own in self._by_runner(parts).items():
            runner = self._runner(key, calendars[next(iter(own))])
            own_X = {i: part for i in own if (part := part_of(X_parts, i)) is not None}
            tasks[key] = partial(runner.update, own, own_X, schedule)
        alone = len(self.runners.keys() | tasks.keys()) == 1
        advances, notices = _run(tasks, alone, resources, config)

        runners = self.runners | {key: advance.runner for key, advance in advances.items()}
        panel = replace(self, calendars=calendars, runners=runners)
        panel = replace(panel, known=self.known | panel.known_with(X_parts))
        (panel, judged), more = quietly(
            panel.calibrated, advances, schedule.every_origin, resources
        )
        if not self.groups:
            more += quietly(check_first_warm_up, panel.groups, advances, self.plan)[1]
        more += quietly(check_forecasts, runners, advances)[1]
        horizon = self.plan.params["horizon"]
        known = {i: rows.after(panel.last(i) - horizon) for i, rows in panel.known.items()}
        panel = replace(panel, known=known, heard=self.heard | panel.heard_with(advances))
        return replace(panel, warned=show_new(notices + more, self.warned)), judged

    def known_with(self, X: Parts) -> dict[Instance, Known]:
        """The covariates of the series in `X`, with its rows laid over those held."""
        names = check_names(self.plan.params["covariates"])
        nothing = Known.nothing(len(names))
        return {
            i: self.known.get(i, nothing).with_rows(part, names, self.calendars[i])
            for i, part in X.items()
            if names and i in self.calendars
        }

    def calibrated(
        self, advances: dict[Key, Advance], keep: bool, resources: Resources
    ) -> tuple["CalibratedPanel", dict[Key, list[Judged]]]:
        news: dict[Key, dict[Key, tuple[News, list[int]]]] = {}
        for (_, columns), advance in advances.items():
            for instance, each in advance.news.items():
                for joint in self.plan.sets_of(columns):
                    mine = news.setdefault(self.group_key((instance, joint)), {})
                    mine[instance, joint] = each, [columns.index(column) for column in joint]
        groups, judged = self.groups.copy(), {}
        verbose = False if len(news) > 1 else resources.verbose
        for key, mine in progress(news.items(), len(news), "Calibrating", resources.verbose):
            instance, joint = next(iter(mine))
            group = groups.get(key) or Group(
                Journal.of(Calibration(self.plan.settings(self.calendar(instance)), len(joint), 2))
            )
            for each, places in mine.values():
                group.calibration.settings.check_values(each.rows.y[:, places])
            groups[key], judged[key] = group.fed(mine, self.known, verbose, keep)
        return replace(self, groups=groups), judged

    def settings(self) -> Settings:
        """Those of any group. They differ only in the season."""
        return next(iter(self.groups.values())).calibration.settings

    def instances(self) -> list[Instance]:
        """The series that have rows in a prediction, in order."""
        whole = (runner.shown for (i, _), runner in self.runners.items() if i == WHOLE)
        return list(dict.fromkeys([*next(whole, ()), *self.calendars]))

    def calendar(self, instance: Instance) -> Calendar:
        return self.calendars.get(instance) or next(iter(self.calendars.values()))

    def group_key(self, key: Key) -> Key:
        return (WHOLE, ()) if self.plan.pooling == "global" else key

    def runner_of(self, key: Key) -> Runner:
        columns = next(group for group in self.plan.model_columns if key[1][0] in group)
        return self.runners[key[0] if self.plan.by_series else WHOLE, columns]

    def last(self, instance: Instance) -> int:
        """The position of a series' cutoff."""
        data = self.runner_of((instance, tuple(self.plan.columns))).data
        if instance in data.series:
            return data.series[instance].last
        key = instance, self.plan.sets_of(self.plan.model_columns[0])[0]
        return self.groups[self.group_key(key)].members[key].cutoff

    def cutoff(self) -> pd.Index:
        ends = (each.span(last, 1, self.plan.names[-1]) for each, last in self._latest().values())
        return max(ends, key=lambda end: end[0])

    def silent(self) -> set[Key]:
        """The members whose outcomes have stopped."""
        latest = self._latest()
        return {
            key
            for key, (heard, *_) in self.heard.items()
            if latest[id(self.calendar(key[0]))][1] - heard >= SILENT_ROWS
        }

    def export(self) -> dict[str, Any]:
        distinct = {id(calendar): calendar.export() for calendar in self.calendars.values()}
        return {
            "warned": self.warned,
            "heard": self.heard,
            "plan": vars(self.plan),
            "calendars": {i: distinct[id(calendar)] for i, calendar in self.calendars.items()},
            "sources": {key: runner.export() for key, runner in self.runners.items()},
            "groups": {key: group.export() for key, group in self.groups.items()},
            "known": {i: rows._asdict() for i, rows in self.known.items()},
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "CalibratedPanel":
        distinct = {id(saved): Calendar.restored(saved) for saved in state["calendars"].values()}
        return cls(
            Plan(**state["plan"]),
            {i: distinct[id(saved)] for i, saved in state["calendars"].items()},
            {key: Runner.restored(runner) for key, runner in state["sources"].items()},
            {key: Group.restored(group) for key, group in state["groups"].items()},
            state["warned"],
            {i: Known(**rows) for i, rows in state.get("known", {}).items()},
            state.get("heard", {}),
        )

    def _latest(self) -> dict[int, tuple[Calendar, int]]:
        """Each distinct calendar under its id, with the latest cutoff on it."""
        lasts: dict[int, tuple[Calendar, int]] = {}
        for instance, calendar in self.calendars.items():
            known = lasts.get(id(calendar), (calendar, self.last(instance)))[1]
            lasts[id(calendar)] = calendar, max(known, self.last(instance))
        return lasts

    def heard_with(self, advances: dict[Key, Advance]) -> dict[Key, tuple[int, int, int]]:
        """For the members with news: when they were heard, their last value, and their cutoff."""
        latest, heard = self._latest(), {}
        for (_, columns), advance in advances.items():
            for (instance, news), joint in product(
                advance.news.items(), self.plan.sets_of(columns)
            ):
                when, *before = self.heard.get((instance, joint), (NEVER,) * 3)
                values = news.rows.at(news.changed)[:, [columns.index(name) for name in joint]]
                last = int(news.changed[~np.isnan(values.sum(axis=1))].max(initial=before[0]))
                after, front = (last, news.rows.last), latest[id(self.calendar(instance))][1]
                when = int(heard_after(np.array(when), np.array(before), np.array(after), front))
                heard[instance, joint] = when, *after
        return heard

    def _checked(self, y: pd.DataFrame) -> Parts:
        if set(y.columns) != set(self.plan.columns):
            raise ValueError(
                f"y must have the columns seen in fit, {self.plan.columns.tolist()}; "
                f"got {y.columns.tolist()}."
            )
        parts = split(y)
        if y.index.nlevels != len(self.plan.names):
            raise ValueError(
                f"y holds {describe(list(parts))}, but the model was fitted on "
                f"{describe(list(self.calendars))}."
            )
        return parts

    def _calendars(self, parts: Parts) -> dict[Instance, Calendar]:
        """Give new series a calendar, and let each calendar learn its new holidays."""
        calendars, first = self.calendars.copy(), next(iter(self.calendars.values()))
        for instance in [instance for instance in parts if instance not in calendars]:
            shared = self.plan.pooling == "global" or not self.plan.by_series
            freq = self.plan.params["freq"]
            calendars[instance] = (
                first if shared else calendar_for(parts[instance].index, first, freq)
            )
        for old in {id(each): each for each in calendars.values() if each.holidays}.values():
            indexes = [part.index for i, part in parts.items() if calendars[i] is old]
            new = old.extended(indexes[0].append(indexes[1:])) if indexes else old
            calendars = {i: new if each is old else each for i, each in calendars.items()}
        return calendars

    def _by_runner(self, parts: Parts) -> dict[Key, Parts]:
        groups = (
            {i: {i: part} for i, part in parts.items()} if self.plan.by_series else {WHOLE: parts}
        )
        return {
            (i, columns): own for i, own in groups.items() for columns in self.plan.model_columns
        }

    def _runner(self, key: Key, calendar: Calendar) -> Runner:
        if runner := self.runners.get(key):
            return replace(runner, data=replace(runner.data, calendar=calendar))
        names = self.plan.names[-1:] if self.plan.by_series else self.plan.names
        return Runner(self.plan.wrapped(), Data(calendar, names, key[1], self.plan.X_columns))


def _run(
    tasks: dict[Key, Any], alone: bool, resources: Resources, config: dict[str, Any]
) -> tuple[dict[Key, Advance], list[Notice]]:
    several = len(tasks) > 1
    heard, _ = quietly(
        parallelize,
        _call,
        progress(tasks.items(), len(tasks), "Series", resources.verbose),
        {"resources": resources._replace(verbose=False) if several else resources, "alone": alone},
        config["backend:parallel"] if several else None,
        config["backend:parallel:params"],
    )
    advances = {key: advance for key, (advance, _) in zip(tasks, heard, strict=True)}
    return advances, [notice for _, notices in heard for notice in notices]


def _call(
    item: tuple[Key, Callable[..., Advance]], meta: dict[str, Any]
) -> tuple[Advance, list[Notice]]:
    (instance, columns), task = item
    try:
        return quietly(partial(task, **meta))
    except Exception as error:
        if instance:
            error.add_note(f"This happened in {describe([instance])}, columns {list(columns)}.")
        raise
