"""A wrapped model with its data: one series, or as much of a panel as the model needs together."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import LAG_ROWS, NEVER, Array
from ..frames import Instance
from .backtest import Forecast, Job, Resources, backtest
from .data import Data, Parts, SeriesRows, laid_over
from .gaps import takes_gaps
from .schedule import Schedule
from .totals import total_rows
from .traits import is_seasonal
from .waiting import Waiting, unjudged_beyond
from .wrapped import Forecasts, Held, Wrapped


class NewRows(NamedTuple):
    """One series' outcomes and forecasts that the calibration has not been given yet."""

    rows: SeriesRows
    changed: Array  # the positions of values that are new, late or corrected
    cutoffs: dict[int, Forecast]
    revised: dict[int, Array]  # by cutoff: the forecast made with the X known by now
    remade: dict[int, Forecast]  # from the earlier cutoffs that saw a value since corrected


class Advance(NamedTuple):
    runner: "Runner"
    new_rows: dict[Instance, NewRows]
    failures: list[str]  # of the cutoffs that the model could not forecast from


@dataclass(frozen=True)
class Runner:
    """Never changed in place: an update returns a new runner, so a failed one leaves no trace."""

    wrapped: Wrapped
    data: Data
    held: Held | None = None
    since_refit: int = 0
    waiting: list[Waiting] = field(default_factory=list)  # with X: of the last H cutoffs
    shown: tuple[Instance, ...] = ()  # the series that have had a forecast, in the model's order
    cutoffs: tuple[int, ...] = ()  # those that a correction can still reach
    replayed: bool = False  # whether any cutoff was
    not_replayed: str | None = None  # why the latest replay that failed did
    guess_erred: int = NEVER  # the latest cutoff whose future X turned out otherwise

    def update(
        self,
        y: Parts,
        X: Parts,
        guesses: Parts,
        schedule: Schedule,
        resources: Resources,
        alone: bool,
    ) -> Advance:
        """Take rows, and forecast from them. If the runner is `alone`, nothing else can go on.

        `guesses` is the future X that predictions from the present cutoff were made with.
        """
        data = self.data.extended(y, X)
        lasts = {i: self.data.series[i].last for i in self.shown if i in self.data.series}
        changed = {
            i: _changed(self.data.series.get(i) if i in lasts else None, data.series[i]) for i in y
        }
        if not any(map(len, changed.values())):
            waiting = self._waiting(self.waiting, data, {}, {})
            return Advance(replace(self, data=data, waiting=waiting), {}, [])
        gappy = self._check_gaps(data, changed, alone and len(data.series) == 1)

        front = max(lasts.values(), default=data.last)
        corrected = any((rows <= lasts.get(i, -np.inf)).any() for i, rows in changed.items())
        cutoffs, refit, optional, since_refit = schedule.plan(self, data, changed, lasts, corrected)
        may_fail = gappy | (cutoffs < front if lasts or alone else np.ones(len(cutoffs), bool))
        may_fail |= schedule.has_others
        given = self.data.with_guesses(guesses).X_ahead(self.wrapped.horizon)
        ahead = data.with_rows_of_X(given)
        job = Job(
            self.wrapped, data, cutoffs, refit, schedule.own_update, may_fail, optional, ahead
        )
        made = backtest(job, self.held, resources)

        remade = self._remade(job, schedule, changed, resources)
        guess_erred = front if data.X_differs_from(given) else self.guess_erred
        # Where X is a guess, a forecast that was made with the real X shows too small an error.
        only_given = front <= guess_erred + self.wrapped.horizon + LAG_ROWS
        only_given &= not schedule.every_cutoff
        waiting = [
            each._replace(given=given) if each.cutoff == front else each for each in self.waiting
        ]
        waiting = [each.asked(self.wrapped, data, only_given) for each in waiting]
        on_the_way = data.X_ahead(self.wrapped.horizon)
        on_the_way |= {i: laid_over(on_the_way.get(i), rows) for i, rows in given.items()}
        for cutoff in [at for at in made if only_given and front < at < data.last]:
            realised = unjudged_beyond(on_the_way, cutoff, made[cutoff].realised)
            made[cutoff] = made[cutoff]._replace(realised=realised)
        revised = {each.cutoff: each.forecasts for each in waiting}
        revised |= {cutoff: forecast.realised for cutoff, forecast in made.items()}
        new_rows = self._news(data, made, remade, revised, changed, lasts)
        held, waiting = made[data.last].held, self._waiting(waiting, data, made, on_the_way)
        if longest := self.wrapped.max_train_size:
            replays = held and held.checked is not None and schedule.own_update
            since = min(held.firsts.values()) if held and replays else np.inf
            data = data.trimmed(max(longest, self.wrapped.horizon) + schedule.lookback + 1, since)
        shown = tuple(
            dict.fromkeys(
                [*(made[data.last].ex_ante if len(data.names) > 1 else ()), *self.shown, *new_rows]
            )
        )
        shown = tuple(
            instance for instance in shown if instance in new_rows or instance in self.shown
        )
        earliest = data.last - schedule.lookback - LAG_ROWS
        recent = tuple(at for at in sorted({*self.cutoffs, *made}) if at >= earliest)
        runner = Runner(self.wrapped, data, held, since_refit, waiting, shown, recent)
        reasons = [self.not_replayed, *(each.not_replayed for each in made.values())]
        runner = replace(
            runner,
            guess_erred=guess_erred,
            replayed=self.replayed or any(each.replayed for each in made.values()),
            not_replayed=next(filter(None, reversed(reasons)), None),
        )
        return Advance(runner, new_rows, [each.failure for each in made.values() if each.failure])

    def without(self, instances: set[Instance]) -> "Runner":
        """Drop series from a model that serves many, and fit it again on the others."""
        series = {i: rows for i, rows in self.data.series.items() if i not in instances}
        data = replace(self.data, series=series)
        held, made = self.wrapped.fit(data, data.last)
        held = self.wrapped.with_quantiles(held, data, made)
        # Earlier cutoffs keep the forecasts that they have, since their models knew those series.
        waiting = [Waiting(each.cutoff, None, {}, each.forecasts) for each in self.waiting]
        shown = tuple(i for i in self.shown if i in series or (i in made and i not in instances))
        if waiting:  # whose last is of the cutoff
            waiting[-1] = Waiting(data.last, held, data.X_ahead(self.wrapped.horizon), {})
        return replace(self, data=data, held=held, since_refit=0, waiting=waiting, shown=shown)

    def model_at_cutoff(self) -> Any:
        """Return the model for users to look at. A replayed one first gets the latest rows."""
        held = self.held
        with suppress(Exception):
            if held and held.last < self.data.last:
                return self.wrapped.advance(held, self.data, self.data.last).model
        return held and held.model

    def export(self) -> dict[str, Any]:
        return vars(self) | {
            "wrapped": self.wrapped._asdict(),
            "data": self.data.export(),
            "held": self.held and self.held._asdict(),
            "waiting": [each.export() for each in self.waiting],
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Runner":
        seasonal = is_seasonal(state["wrapped"]["forecaster"])
        return replace(
            cls(**state),
            wrapped=Wrapped(**{"seasonal": seasonal} | state["wrapped"]),
            data=Data.restored(state["data"]),
            held=state["held"] and Held(**state["held"]),
            waiting=[Waiting.restored(each) for each in state["waiting"]],
        )

    def _waiting(
        self, old: list[Waiting], data: Data, made: dict[int, Forecast], on_the_way: Parts
    ) -> list[Waiting]:
        """The last cutoff has the newest guesses of X, and those on the way had the ones before."""
        if data.X_columns is None:
            return []
        horizon, waiting = self.wrapped.horizon, {each.cutoff: each for each in old}
        for cutoff, forecast in made.items():
            if forecast.held:
                waiting[cutoff] = Waiting(cutoff, forecast.held, on_the_way, forecast.realised)
        if held := made[data.last].held if made else self.held:
            waiting[data.last] = Waiting(data.last, held, data.X_ahead(horizon), {})
        # A series that lags behind the others has yet to send the outcomes of its own cutoffs.
        lasts = {rows.last for rows in data.series.values() if rows.last >= data.last - LAG_ROWS}
        return [
            each
            for cutoff, each in waiting.items()
            if any(last - horizon < cutoff <= last for last in lasts)
        ]

    def _remade(
        self, job: Job, schedule: Schedule, changed: dict[Instance, Array], resources: Resources
    ) -> dict[int, Forecast]:
        """Forecast again from the cutoffs whose errors a wrong value has caused."""
        spans = [np.zeros(0, int)]
        for instance in changed.keys() & self.data.series.keys():
            before, positions = self.data.series[instance], changed[instance]
            old, new = before.at(positions), job.data.series[instance].at(positions)
            wrong = (np.abs(old - new) > 0).any(axis=1)
            wrong &= positions >= before.last - schedule.lookback
            spans.append(np.arange(min(positions[wrong], default=before.last + 1), before.last + 1))
        cutoffs = np.unique(np.concatenate(spans))
        cutoffs = cutoffs[np.isin(cutoffs, self.cutoffs)]
        refit, every = schedule.refits_in_warm_up(cutoffs, job.data), np.ones(len(cutoffs), bool)
        job = job._replace(cutoffs=cutoffs, refit=refit, may_fail=every, optional=~every)
        if not len(cutoffs):
            return {}
        remade = backtest(job, None, resources)
        if self.guess_erred == NEVER:
            return remade
        # Those have the real X, and so err less than what was shown. Only what the correction
        # changes in them can be used.
        wrong = backtest(
            job._replace(data=self.data, ahead=job.ahead.with_y_of(self.data)), None, resources
        )
        return {
            cutoff: made._replace(before=wrong[cutoff].realised) for cutoff, made in remade.items()
        }

    def _news(
        self,
        data: Data,
        made: dict[int, Forecast],
        remade: dict[int, Forecast],
        revised: dict[int, Forecasts],
        changed: dict[Instance, Array],
        lasts: dict[Instance, int],
    ) -> dict[Instance, NewRows]:
        latest, new_rows = made[data.last], {}
        for instance in dict.fromkeys([*data.series, *latest.ex_ante, *self.shown]):
            rows, known = data.series.get(instance), lasts.get(instance)
            positions, before = (
                changed.get(instance, np.zeros(0, int)),
                self.data.series.get(instance),
            )
            if rows is None:
                rows = total_rows(data, instance)
                before = total_rows(self.data, instance) if instance in self.shown else None
                known, positions = before.last if before else None, _changed(before, rows)
            own = {
                cutoff: forecast
                for cutoff, forecast in made.items()
                if rows.first <= cutoff <= rows.last
                and (known is None or cutoff > known or cutoff == rows.last)
            }
            if instance in latest.ex_ante:
                own[rows.last] = latest  # a series that ended, from a model that can still serve it
            ex_ante = own[rows.last].ex_ante.get(instance) if rows.last in own else None
            if known is not None or (ex_ante is not None and np.isfinite(ex_ante).any()):
                positions = positions if known is not None else _changed(None, rows)
                again = {cutoff: by[instance] for cutoff, by in revised.items() if instance in by}
                again = again if data.X_columns else {}
                new_rows[instance] = NewRows(rows, positions, own, again, remade)
        return new_rows

    def _check_gaps(self, data: Data, changed: dict[Instance, Array], refuse: bool) -> bool:
        """Whether a series has gaps that the model cannot take. Beside others, they are filled."""
        forecaster, gappy = self.wrapped.forecaster, False
        for instance in () if takes_gaps(forecaster) else changed:
            rows = data.series[instance]
            missing = rows.first + np.flatnonzero(np.isnan(rows.y).any(axis=1))
            if len(missing):
                gappy = True
                text = (
                    f"has {len(missing)} missing values (NaN or skipped dates), the first at "
                    f"{data.label(missing[0])}, and {type(forecaster).__name__} cannot take them. "
                    "Wrap `Imputer() * forecaster` instead; the missing rows are then neither hits "
                    "nor misses."
                )
                if refuse:
                    raise ValueError(f"y {text}")
                name = ", ".join(map(repr, instance or data.columns))
                warnings.warn(
                    f"The model sees {name} with its gaps filled by earlier values. It {text}",
                    stacklevel=2,
                )
        return gappy


def _changed(before: SeriesRows | None, after: SeriesRows) -> Array:
    """The positions of the rows that are new or have another value."""
    positions = after.first + np.arange(len(after.y))
    if before is None:
        return positions
    old, same = before.between(after.first, after.last), np.zeros(len(after.y), bool)
    new = after.y[: len(old)]
    same[: len(old)] = ((old == new) | (np.isnan(old) & np.isnan(new))).all(axis=1)
    return positions[~same]
