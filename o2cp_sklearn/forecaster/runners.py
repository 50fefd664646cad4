"""One wrapped model over a whole panel: a runner for each part that it is fitted on alone."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ..calendars import Calendar
from ..common.notices import Notice, quietly
from ..common.progress import progress
from ..engine.scores import score_named
from .frames import Instance, Key, describe, part_of
from .models import splitting
from .models.backtest import Resources
from .models.data import Data, Parts
from .models.replay import why_not_replayable
from .models.runner import Advance, Runner
from .plan import Columns, Plan

WHOLE: Instance = ()  # stands for all series, in the key of a runner or of a pool
Task = Callable[..., Advance]


@dataclass(frozen=True)
class Runners:
    forecaster: BaseForecaster  # unfitted
    X_columns: Columns | None
    by_series: bool  # whether each series has a model of its own
    model_columns: list[Columns]  # the columns of each
    by_key: dict[Key, Runner] = field(default_factory=dict)

    @classmethod
    def of(cls, forecaster: BaseForecaster, plan: Plan, X: pd.DataFrame | None) -> "Runners":
        vector = score_named(plan.params["conformity_score"]).vector
        by_column = not vector and splitting.by_column(forecaster)
        takes_X = X is not None and forecaster.get_tag("capability:exogenous")
        return cls(
            forecaster,
            tuple(X.columns) if X is not None and takes_X else None,
            len(plan.names) == 1 or splitting.by_series(forecaster),
            [(column,) for column in plan.columns] if by_column else [tuple(plan.columns)],
        )

    def tasks(
        self,
        plan: Plan,
        calendars: dict[Instance, Calendar],
        y: Parts,
        X: Parts,
        guesses: Parts,
        **options: bool,
    ) -> dict[Key, Task]:
        """What each runner has to do with new rows. `options` are for the schedule."""
        schedule = plan.schedule(next(iter(calendars.values())), **options)
        tasks: dict[Key, Task] = {}
        parts = {i: {i: part} for i, part in y.items()} if self.by_series else {WHOLE: y}
        for instance, own in parts.items():
            own_X = {i: part for i in own if (part := part_of(X, i)) is not None}
            for key in ((instance, columns) for columns in self.model_columns):
                runner = self._runner(key, plan, calendars[next(iter(own))])
                guessed = {i: guesses[i] for i in runner.data.series if i in guesses}
                tasks[key] = partial(runner.update, own, own_X, guessed, schedule)
        return tasks

    def after(self, advances: dict[Key, Advance]) -> "Runners":
        runners = {key: advance.runner for key, advance in advances.items()}
        return replace(self, by_key=self.by_key | runners)

    def without(self, instances: set[Instance]) -> "Runners":
        runners = {key: runner for key, runner in self.by_key.items() if key[0] not in instances}
        if not self.by_series:
            runners = {key: runner.without(instances) for key, runner in runners.items()}
        return replace(self, by_key=runners)

    def serving(self, key: Key) -> Runner | None:
        """None for a total that only another model makes."""
        columns = next(group for group in self.model_columns if key[1][0] in group)
        return self.by_key.get((key[0] if self.by_series else WHOLE, columns))

    def fitted(self) -> BaseForecaster | None:
        """The model at the cutoff, unless there are several."""
        runner, *others = self.by_key.values()
        return None if others else quietly(runner.model_at_cutoff)[0]

    def replay_status(self, plan: Plan) -> str:
        """Whether the model has been replayed between its fits, and if not, why."""
        runners, why = self.by_key.values(), why_not_replayable(self.forecaster)
        why = why or next((each.not_replayed for each in runners if each.not_replayed), None)
        if any(each.replayed for each in runners):
            return f"replayed, except where {why}" if why else "replayed"
        if plan.wrapped(self.forecaster).scaled:
            return "not replayed: conformity_score='scaled' needs its intervals at each cutoff"
        return f"not replayed: {why or 'no cutoff has come between two fits'}"

    def export(self) -> dict[str, Any]:
        return vars(self) | {"by_key": {key: each.export() for key, each in self.by_key.items()}}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Runners":
        runners = {key: Runner.restored(runner) for key, runner in state["by_key"].items()}
        return replace(cls(**state), by_key=runners)

    def _runner(self, key: Key, plan: Plan, calendar: Calendar) -> Runner:
        if runner := self.by_key.get(key):
            return replace(runner, data=replace(runner.data, calendar=calendar))
        names = plan.names[-1:] if self.by_series else plan.names
        return Runner(plan.wrapped(self.forecaster), Data(calendar, names, key[1], self.X_columns))


def run_tasks(
    tasks: dict[Key, Task], alone: bool, resources: Resources, config: dict[str, Any]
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


def _call(item: tuple[Key, Task], meta: dict[str, Any]) -> tuple[Advance, list[Notice]]:
    (instance, columns), task = item
    try:
        return quietly(partial(task, **meta))
    except Exception as error:
        if instance:
            error.add_note(f"This happened in {describe([instance])}, columns {list(columns)}.")
        raise
