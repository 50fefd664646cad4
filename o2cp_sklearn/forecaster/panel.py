"""All the series of one estimator: the models that forecast them, and their calibration."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..calendars import Calendar, calendar_for, check_stray
from ..calibration.calibration import Calibration
from ..calibration.ids import unmatched_ids
from ..calibration.limits import check_memory
from ..calibration.pooling import FEWEST_POOLED_SERIES, outgrown
from ..calibration.silence import Feeds, latest_dates
from ..common.arrays import NEVER
from ..common.covariates import check_names
from ..common.notices import Notice, quietly, show_new
from ..common.progress import progress
from ..engine.sets import Judged
from ..engine.settings import Settings
from .covariates import Known
from .frames import Instance, Key, describe, part_of, split
from .group import Group
from .models.backtest import Resources
from .models.data import Data, Parts
from .models.replay import why_not_replayable
from .models.runner import Advance, NewRows, Runner
from .models.schedule import Schedule
from .plan import Plan
from .refusals import check_first_warm_up, check_forecasts

WHOLE: Instance = ()  # stands for all series, in the key of a runner or of a pool
OUTGROWN = (
    "There are now {} series, and each is still calibrated alone: pooling='auto' was settled when "
    f"there were fewer than {FEWEST_POOLED_SERIES}. Pooled, many series take far less time and "
    "memory. To pool them, fit again."
)


@dataclass(frozen=True)
class CalibratedPanel:
    """Never changed in place, so that an update is all or nothing across the whole panel."""

    plan: Plan
    calendars: dict[Instance, Calendar]  # of every series met
    runners: dict[Key, Runner] = field(default_factory=dict)
    groups: dict[Key, Group] = field(default_factory=dict)
    warned: frozenset[str] = frozenset()
    known: dict[Instance, Known] = field(default_factory=dict)  # the covariates still needed
    feeds: dict[Key, tuple[int, ...]] = field(default_factory=dict)  # each member's row of `Feeds`

    def update(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        guesses: Parts,
        schedule: Schedule,
        resources: Resources,
        config: dict[str, Any],
    ) -> tuple["CalibratedPanel", dict[Key, Judged]]:
        """Take rows. Also return the live sets that were judged.

        `guesses` is the future X that predictions from the present cutoffs were made with.
        """
        parts, X_parts = self._checked(y), split(X)
        calendars = self._calendars(parts)
        if self.groups:
            self._check_strays(parts, calendars)
        tasks = {}
        for key, own in self._by_runner(parts).items():
            runner = self._runner(key, calendars[next(iter(own))])
            own_X = {i: part for i in own if (part := part_of(X_parts, i)) is not None}
            guessed = {i: guesses[i] for i in runner.data.series if i in guesses}
            tasks[key] = partial(runner.update, own, own_X, guessed, schedule)
        alone = len(self.runners.keys() | tasks.keys()) == 1
        advances, notices = _run(tasks, alone, resources, config)

        runners = self.runners | {key: advance.runner for key, advance in advances.items()}
        panel = replace(self, calendars=calendars, runners=runners, groups=self._shown(guesses))
        panel = replace(panel, known=self.known | panel.known_with(X_parts))
        (panel, judged), of_these_rows = quietly(panel.calibrated, advances, resources)
        if not self.groups:
            notices += quietly(check_first_warm_up, panel.groups, advances, self.plan)[1]
        notices += quietly(check_forecasts, runners, advances)[1]
        alike = panel.most_alike() if self.groups else 0
        if outgrown(self.plan.params["pooling"], panel.settings(), alike):
            notices.append((UserWarning, OUTGROWN.format(alike)))
        if problem := self._unmatched_ids(parts):
            of_these_rows.append((UserWarning, problem))
        show_new(of_these_rows)  # every time, while a model's warnings are shown only once
        horizon = self.plan.params["horizon"]
        known = {i: rows.after(panel.last(i) - horizon) for i, rows in panel.known.items()}
        return replace(panel, known=known, warned=show_new(notices, self.warned)), judged

    def without(self, instances: set[Instance]) -> "CalibratedPanel":
        def others(by_key: dict[Key, Any]) -> dict[Key, Any]:
            return {key: part for key, part in by_key.items() if key[0] not in instances}

        runners, groups, feeds = others(self.runners), others(self.groups), others(self.feeds)
        if not self.plan.by_series:
            runners = {key: runner.without(instances) for key, runner in runners.items()}
        if self.plan.pooling == "global":
            groups = {key: group.without(instances) for key, group in groups.items()}
        calendars = {i: each for i, each in self.calendars.items() if i not in instances}
        known = {i: each for i, each in self.known.items() if i not in instances}
        return CalibratedPanel(self.plan, calendars, runners, groups, self.warned, known, feeds)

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
        self, advances: dict[Key, Advance], resources: Resources
    ) -> tuple["CalibratedPanel", dict[Key, Judged]]:
        new_rows: dict[Key, dict[Key, tuple[NewRows, list[int]]]] = {}
        for (_, columns), advance in advances.items():
            for instance, each in advance.new_rows.items():
                for joint in self.plan.sets_of(columns):
                    mine = new_rows.setdefault(self.group_key((instance, joint)), {})
                    mine[instance, joint] = each, [columns.index(column) for column in joint]
        groups, batches, jobs = self.groups.copy(), {}, []
        for key, mine in new_rows.items():
            if key not in groups:
                instance, joint = next(iter(mine))
                settings = self.plan.settings(self.calendar(instance))
                groups[key] = Group(Calibration.blank(settings, len(joint), phases=2))
            group = groups[key]
            batch, count = group.batch_of(mine), len(group.members.keys() | mine)
            y = group.state.settings.within_support(batch.outcomes.y)
            batch = batch._replace(outcomes=batch.outcomes.replace(y=y))
            own = batch.cutoffs.quantiles is not None
            jobs.append(group.calibration.job(batch.cutoffs, len(batch.outcomes), count, own))
            batches[key] = batch
        check_memory(jobs)

        reached: dict[Key, list[int]] = {}
        judged, verbose = {}, False if len(new_rows) > 1 else resources.verbose
        for key, batch in progress(batches.items(), len(batches), "Calibrating", resources.verbose):
            cutoffs = {member: each.rows.last for member, (each, _) in new_rows[key].items()}
            guessed = [each for each in cutoffs if self.runner_of(each).guess_erred > NEVER]
            groups[key], judged[key] = groups[key].after(
                batch, cutoffs, self.known, verbose, guessed
            )
            dates = latest_dates(batch.outcomes, batch.cutoffs, len(groups[key].members))
            reached |= dict(zip(groups[key].members, dates.T.tolist(), strict=True))
        return replace(self, groups=groups, feeds=self._feeds_after(reached)), judged

    def settings(self) -> Settings:
        """Those of any group. They differ only in the season."""
        return next(iter(self.groups.values())).state.settings

    def replay_status(self) -> str:
        """Whether the wrapped model has been replayed between its fits, and if not, why."""
        wrapped, runners = self.plan.wrapped(), self.runners.values()
        why = why_not_replayable(wrapped.forecaster)
        why = why or next((each.not_replayed for each in runners if each.not_replayed), None)
        if any(each.replayed for each in runners):
            return f"replayed, except where {why}" if why else "replayed"
        if wrapped.scaled:
            return "not replayed: conformity_score='scaled' needs its intervals at each cutoff"
        return f"not replayed: {why or 'no cutoff has come between two fits'}"

    def most_alike(self) -> int:
        """How many series could be pooled: none if their calendars differ."""
        one_calendar = len(set(map(id, self.calendars.values()))) == 1
        return len(self.calendars) * len(self.plan.columns) * one_calendar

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
        return set(compress(self.feeds, Feeds(*np.transpose([*self.feeds.values()])).silent()))

    def export(self) -> dict[str, Any]:
        distinct = {id(calendar): calendar.export() for calendar in self.calendars.values()}
        return {
            "warned": self.warned,
            "feeds": self.feeds,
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
            {i: Known(**rows) for i, rows in state["known"].items()},
            state["feeds"],
        )

    def _shown(self, guesses: Parts) -> dict[Key, Group]:
        """The groups, with the sets at their cutoffs as the guessed covariates made them."""
        guessed = self.known_with(guesses)
        if not guessed:
            return self.groups
        return {key: group.as_shown(guessed, self.known) for key, group in self.groups.items()}

    def _latest(self) -> dict[int, tuple[Calendar, int]]:
        """Each distinct calendar under its id, with the latest cutoff on it."""
        lasts: dict[int, tuple[Calendar, int]] = {}
        for instance, calendar in self.calendars.items():
            known = lasts.get(id(calendar), (calendar, self.last(instance)))[1]
            lasts[id(calendar)] = calendar, max(known, self.last(instance))
        return lasts

    def _feeds_after(self, reached: dict[Key, list[int]]) -> dict[Key, tuple[int, ...]]:
        """Take the dates of the last value and cutoff that each member has just sent."""
        feeds = dict.fromkeys(reached, (NEVER,) * 4) | self.feeds
        by_calendar: dict[int, list[Key]] = {}
        for key in feeds:
            by_calendar.setdefault(id(self.calendar(key[0])), []).append(key)
        for keys in by_calendar.values():
            dates = np.transpose([reached.get(key, [NEVER] * 2) for key in keys])
            after = Feeds(*np.transpose([feeds[key] for key in keys])).after(*dates)
            rows = np.transpose([*vars(after).values()]).tolist()
            feeds |= zip(keys, map(tuple, rows), strict=True)
        return feeds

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

    def _check_strays(self, parts: Parts, calendars: dict[Instance, Calendar]) -> None:
        """A date counts as stray only if it is far beyond those of all series on its calendar."""
        latest: dict[int, int] = {}
        for instance in self.calendars:
            key = id(calendars[instance])
            latest[key] = max(latest.get(key, NEVER), self.last(instance))
        for key, last in latest.items():
            if own := [i for i in parts if id(calendars[i]) == key]:
                calendar, (first, *others) = calendars[own[0]], (parts[i].index for i in own)
                check_stray(calendar, last, calendar.positions(first.append(others).unique()))

    def _unmatched_ids(self, parts: Parts) -> str | None:
        given, known = (
            [each[0] if len(each) == 1 else each for each in instances]
            for instances in (parts, self.calendars)
        )
        return unmatched_ids("y", given, known, active=set())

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
    from sktime.utils.parallel import parallelize  # not public, so it must not stop our import

    several = len(tasks) > 1
    results, _ = quietly(
        parallelize,
        _call,
        progress(tasks.items(), len(tasks), "Series", resources.verbose),
        {"resources": resources._replace(verbose=False) if several else resources, "alone": alone},
        config["backend:parallel"] if several else None,
        config["backend:parallel:params"],
    )
    advances = {key: advance for key, (advance, _) in zip(tasks, results, strict=True)}
    return advances, [notice for _, notices in results for notice in notices]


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
