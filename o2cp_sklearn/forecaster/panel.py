"""All the series of one estimator: the models that forecast them, and their calibration."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd

from ..calendars import Calendar, calendar_for, check_stray
from ..calibration.calibration import Calibration
from ..calibration.combining import Ensemble
from ..calibration.ids import unmatched_ids
from ..calibration.limits import check_memory
from ..calibration.pooling import FEWEST_POOLED_SERIES, outgrown
from ..calibration.silence import Feeds, latest_dates
from ..common.arrays import NEVER
from ..common.covariates import categories_in, check_names
from ..common.notices import quietly, show_new
from ..common.progress import progress
from ..engine.sets import Judged
from ..engine.settings import Settings
from .covariates import Known
from .frames import Instance, Key, describe, split
from .group import Group, MembersRows
from .models.backtest import Resources
from .models.data import Parts
from .models.runner import Advance, Runner
from .named_models import named
from .plan import Plan
from .refusals import check_first_warm_up, check_forecasts
from .runners import WHOLE, Runners, run_tasks

Advances = dict[str, dict[Key, Advance]]  # by model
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
    models: dict[str, Runners]
    groups: dict[Key, Group] = field(default_factory=dict)
    warned: frozenset[str] = frozenset()
    known: dict[Instance, Known] = field(default_factory=dict)  # the covariates still needed
    feeds: dict[Key, tuple[int, ...]] = field(default_factory=dict)  # each member's row of `Feeds`
    categories: dict[float, Any] = field(default_factory=dict)  # of the covariates, by hash

    @classmethod
    def blank(
        cls, plan: Plan, calendars: dict[Instance, Calendar], X: pd.DataFrame | None
    ) -> "CalibratedPanel":
        models = {
            name: Runners.of(each, plan, X) for name, each in named(plan.params["forecaster"])
        }
        panel = cls(plan, calendars, models)
        if len(set(map(id, calendars.values()))) > 1 and panel._shares_a_calendar():
            raise ValueError(
                "The series are on different calendars, so they can be neither pooled nor given to "
                "one model. Set freq, or use a local model with pooling='local'."
            )
        return panel

    @property
    def takes_X(self) -> bool:
        return any(model.X_columns is not None for model in self.models.values())

    def update(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        guesses: Parts,
        resources: Resources,
        config: dict[str, Any],
        **options: bool,
    ) -> tuple["CalibratedPanel", dict[Key, Judged]]:
        """Take rows. Also return the live sets that were judged.

        `guesses` is the future X that predictions from the present cutoffs were made with.
        """
        parts, X_parts = self._checked(y), split(X)
        calendars = self._calendars(parts)
        if self.groups:
            self._check_strays(parts, calendars)
        advances, notices = {}, []
        for name, model in self.models.items():
            tasks = model.tasks(self.plan, calendars, parts, X_parts, guesses, **options)
            alone = len(model.by_key.keys() | tasks.keys()) == 1 and not self.plan.combines
            advances[name], said = run_tasks(tasks, alone, resources, config)
            notices += said

        models = {name: model.after(advances[name]) for name, model in self.models.items()}
        panel = replace(self, calendars=calendars, models=models, groups=self._shown(guesses))
        names = check_names(self.plan.params["covariates"])
        categories = self.categories | categories_in(
            X[c] for c in names if X is not None and c in X
        )
        panel = replace(panel, known=self.known | panel.known_with(X_parts), categories=categories)
        (panel, judged), of_these_rows = quietly(panel.calibrated, advances, resources)
        if not self.groups:
            notices += quietly(check_first_warm_up, panel.groups, advances, self.plan)[1]
        notices += quietly(check_forecasts, models, advances, self.plan)[1]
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

        groups, feeds = others(self.groups), others(self.feeds)
        models = {name: model.without(instances) for name, model in self.models.items()}
        if self.plan.pooling == "global":
            groups = {key: group.without(instances) for key, group in groups.items()}
        calendars = {i: each for i, each in self.calendars.items() if i not in instances}
        known = {i: each for i, each in self.known.items() if i not in instances}
        return replace(
            self, calendars=calendars, models=models, groups=groups, known=known, feeds=feeds
        )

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
        self, advances: Advances, resources: Resources
    ) -> tuple["CalibratedPanel", dict[Key, Judged]]:
        groups, new_rows, batches, jobs = self.groups.copy(), self._by_group(advances), {}, []
        ends = {
            key: {member: each.rows.last for own in by_model for member, (each, _) in own.items()}
            for key, by_model in new_rows.items()
        }
        for key, by_model in new_rows.items():
            if key not in groups:
                groups[key] = self._blank_group(next(iter(ends[key])))
            group = groups[key]
            batch, count = group.batch_of(by_model), len(group.members.keys() | ends[key])
            y = group.state.settings.within_support(batch.outcomes.y)
            batch = batch._replace(outcomes=batch.outcomes.replace(y=y))
            sizes = batch.cutoffs, len(batch.outcomes), count, batch.cutoffs.quantiles is not None
            jobs += [each.job(*sizes) for each in group.calibrations()]
            batches[key] = batch
        check_memory(jobs)

        reached: dict[Key, list[int]] = {}
        judged, verbose = {}, False if len(new_rows) > 1 else resources.verbose
        for key, batch in progress(batches.items(), len(batches), "Calibrating", resources.verbose):
            guessed = [
                member
                for member in ends[key]
                if any(runner.guess_erred > NEVER for runner in self._runners_of(member))
            ]
            groups[key], judged[key] = groups[key].after(
                batch, ends[key], self.known, verbose, guessed
            )
            dates = latest_dates(batch.outcomes, batch.cutoffs, len(groups[key].members))
            reached |= dict(zip(groups[key].members, dates.T.tolist(), strict=True))
        return replace(self, groups=groups, feeds=self._feeds_after(reached)), judged

    def settings(self) -> Settings:
        """Those of any group. They differ only in the season."""
        return next(iter(self.groups.values())).state.settings

    def replay_status(self) -> str:
        statuses = {name: model.replay_status(self.plan) for name, model in self.models.items()}
        if not self.plan.combines:
            return next(iter(statuses.values()))
        return "; ".join(f"{name}: {status}" for name, status in statuses.items())

    def most_alike(self) -> int:
        """How many series could be pooled: none if their calendars differ."""
        one_calendar = len(set(map(id, self.calendars.values()))) == 1
        return len(self.calendars) * len(self.plan.columns) * one_calendar

    def instances(self) -> list[Instance]:
        """The series that have rows in a prediction, in order."""
        runners = self._runners_of((WHOLE, tuple(self.plan.columns)))
        return list(dict.fromkeys([*(i for each in runners for i in each.shown), *self.calendars]))

    def calendar(self, instance: Instance) -> Calendar:
        return self.calendars.get(instance) or next(iter(self.calendars.values()))

    def group_key(self, key: Key) -> Key:
        return (WHOLE, ()) if self.plan.pooling == "global" else key

    def last(self, instance: Instance) -> int:
        """The position of a series' cutoff."""
        key = instance, self.plan.sets_of(tuple(self.plan.columns))[0]
        for runner in self._runners_of(key):
            if instance in runner.data.series:
                return runner.data.series[instance].last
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
            "categories": self.categories,
            "plan": vars(self.plan),
            "calendars": {i: distinct[id(calendar)] for i, calendar in self.calendars.items()},
            "models": {name: model.export() for name, model in self.models.items()},
            "groups": {key: group.export() for key, group in self.groups.items()},
            "known": {i: rows._asdict() for i, rows in self.known.items()},
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "CalibratedPanel":
        distinct = {id(saved): Calendar.restored(saved) for saved in state["calendars"].values()}
        return cls(
            Plan(**state["plan"]),
            {i: distinct[id(saved)] for i, saved in state["calendars"].items()},
            {name: Runners.restored(model) for name, model in state["models"].items()},
            {key: Group.restored(group) for key, group in state["groups"].items()},
            state["warned"],
            {i: Known(**rows) for i, rows in state["known"].items()},
            state["feeds"],
            state["categories"],
        )

    def _runners_of(self, key: Key) -> list[Runner]:
        return [runner for model in self.models.values() if (runner := model.serving(key))]

    def _shares_a_calendar(self) -> bool:
        by_series = all(model.by_series for model in self.models.values())
        return self.plan.pooling == "global" or not by_series

    def _by_group(self, advances: Advances) -> dict[Key, list[MembersRows]]:
        """Each group's new rows, by model."""
        new_rows: dict[Key, list[MembersRows]] = defaultdict(lambda: [{} for _ in advances])
        for k, own in enumerate(advances.values()):
            for (_, columns), advance in own.items():
                for instance, joint in product(advance.new_rows, self.plan.sets_of(columns)):
                    places = [columns.index(column) for column in joint]
                    members = new_rows[self.group_key((instance, joint))][k]
                    members[instance, joint] = advance.new_rows[instance], places
        return new_rows

    def _blank_group(self, member: Key) -> Group:
        settings = self.plan.settings(self.calendar(member[0]))
        blank = Calibration.blank(settings, len(member[1]), phases=2)
        return Group(
            Ensemble.of(blank, [*self.models], self.takes_X) if self.plan.combines else blank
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
            shared, freq = self._shares_a_calendar(), self.plan.params["freq"]
            calendars[instance] = (
                first if shared else calendar_for(parts[instance].index, first, freq)
            )
        for old in {id(each): each for each in calendars.values() if each.holidays}.values():
            indexes = [part.index for i, part in parts.items() if calendars[i] is old]
            new = old.extended(indexes[0].append(indexes[1:])) if indexes else old
            calendars = {i: new if each is old else each for i, each in calendars.items()}
        return calendars
