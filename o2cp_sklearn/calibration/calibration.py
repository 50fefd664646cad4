"""One model's ledger and what was learned from it. All three doors hand their rows to this."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import UNJUDGED, Batch, Cutoffs, Dated, Outcomes
from ..common.compiling import collect_garbage_of_compiling
from ..common.resize import Resize
from ..common.rows import groups, joined
from ..engine.covariate_groups import check_categories
from ..engine.sets import Issued, Judged
from ..engine.settings import Settings
from ..engine.stretches import SETS_AT_ONCE
from .backtest import flattered, without_backtest
from .corrections import corrected
from .ledger import Ledger, News
from .ledger.split_conformal import with_split_conformal
from .limits import Job
from .reconfiguring import reconfigured
from .report import Report
from .state import NO_KEYS, NONE, State


class Result(NamedTuple):
    calibration: "Calibration"
    issued: Issued  # a row for each of the batch's cutoffs and steps
    judged: Judged  # none, unless the settings are `detailed`


@dataclass(frozen=True)
class Calibration:
    """Nothing in it is ever changed: each call returns a new one, and so is all or nothing."""

    state: State
    ledger: Ledger  # it may have outcomes of more series than `state` has

    @classmethod
    def blank(
        cls, settings: Settings, dimensions: int = 1, phases: int = 1, keys: Array = NO_KEYS
    ) -> "Calibration":
        ledger = Ledger.blank(settings, dimensions).with_series(len(keys))
        return cls(State(settings, dimensions, phases, keys), ledger)

    @property
    def settings(self) -> Settings:
        return self.state.settings

    def run(self, batch: Batch, *, verbose: bool | None = False, guessed: Array = NONE) -> Result:
        """Take corrections, judge what has come due, adapt, and issue sets around the cutoffs.

        `guessed` lists the series whose guesses of X have turned out otherwise.
        """
        self._check_categories(batch.cutoffs)
        if batch.cutoffs.spread.size > SETS_AT_ONCE:  # a small call is not worth the time
            collect_garbage_of_compiling()
        state = self.state
        ledger = self.ledger.with_series(batch.outcomes.series.max(initial=-1) + 1)
        news = ledger.news_in(batch.outcomes, batch.restates)
        _warn_if_lost(news, self.settings)

        # First mend what was learned so far.
        ledger = ledger.with_outcomes(news.confirmed)
        if len(news.corrected):
            state, ledger = corrected(state, ledger, news.corrected, batch.remade)
        if len(guessed):
            series = flattered(state, ledger.with_outcomes(news.new), guessed)
            if len(series):
                state, ledger = without_backtest(state, ledger, series)

        # Then go on. Outcomes that are dated after the last cutoff stay in the ledger until then.
        ledger = ledger.with_outcomes(news.new)
        due = _due(state, ledger, batch, news)
        cutoffs = with_split_conformal(batch.cutoffs, ledger)
        after, issued, judged = state.advance(Batch(due, cutoffs), ledger.recall, verbose)
        after.report.note_lateness(news.new.series, news.too_late)
        ledger = ledger.with_stand_ins(judged.stand_ins(due)).with_sets(cutoffs, issued)

        ledger = _trimmed(ledger, after, state)
        judged = judged if self.settings.detailed else judged.take(NONE)
        return Result(replace(self, state=after, ledger=ledger), issued, judged)

    def due(self, batch: Batch) -> Outcomes:
        """The outcomes that `run` would judge sets by for the first time."""
        ledger = self.ledger.with_series(batch.outcomes.series.max(initial=-1) + 1)
        news = ledger.news_in(batch.outcomes)
        return _due(
            self.state, ledger.with_outcomes(news.corrected).with_outcomes(news.new), batch, news
        )

    def while_absent(self, outcomes: Outcomes) -> "Calibration":
        """Take a call in which the model has no forecast. It keeps only the latest values."""
        after = self.run(Batch(outcomes, self.state.no_rows().cutoffs)).calibration
        return replace(after, ledger=after.ledger.trimmed(after.ledger.spans.last_value))

    def report(self) -> Report:
        """The report, with the outcomes that are dated after the last cutoff judged too."""
        state = self.state
        reached = state.positions(len(self.ledger.spans))
        until = np.where(reached > NEVER, reached + self.settings.horizon, NEVER)
        if len(ahead := self.ledger.values_between(reached, until)):
            batch = state.no_rows()._replace(outcomes=ahead)
            state = state.advance(batch, self.ledger.recall)[0]
        return state.report

    def job(
        self, cutoffs: Dated | None = None, outcomes: int = 0, series: int = 0, own: bool = False
    ) -> Job:
        """What it is asked to keep, if it is about to get these rows, and to have so many series.

        `own` says whether the cutoffs come with the model's own quantiles.
        """
        cutoffs, spans = Dated(NONE, NONE) if cutoffs is None else cutoffs, self.ledger.spans
        # Until a series has had two cutoffs, every row is taken to be one.
        gaps = np.diff(cutoffs.position)[np.diff(cutoffs.series) == 0]
        spacing = gaps.mean() if len(gaps) else 1.0
        if (several := spans.count > 1).any():
            spacing = (spans.last - spans.first)[several].sum() / (spans.count[several] - 1).sum()
        latest = self.ledger.entries.pages[-1:]
        return Job(
            self.settings,
            max(series, len(self.state.keys)),
            self.state.dimensions,
            spacing=max(float(spacing), 1.0),
            own_quantiles=own or any(page.quantiles is not None for page in latest),
            cutoffs=len(cutoffs),
            outcomes=outcomes,
        )

    def with_series(self, keys: Array, live_from: Array | int = -NEVER) -> Self:
        """Add a series for each key, which is a hash of its name. See `Report` for `live_from`."""
        if not len(keys):
            return self
        before, keys = len(self.state.keys), np.concatenate([self.state.keys, keys])
        state = self.state.resized(self.settings, keys, Resize.adding(before, len(keys)))
        state.report.live_from[before:] = live_from
        return replace(self, state=state, ledger=self.ledger.with_series(len(keys)))

    def with_only(self, kept: Array) -> Self:
        """Drop the other series, and number these anew. What they have taught their pool stays."""
        state, ledger = self.state, self.ledger
        if not (own := kept[: len(state.keys)]).all():
            state = state.resized(self.settings, state.keys[own], Resize.keeping(own))
        ledger = ledger.of_series(np.flatnonzero(kept[: len(ledger.spans)]))
        return replace(self, state=state, ledger=ledger)

    def with_settings(self, settings: Settings, covariates: Array | None = None) -> Self:
        """`covariates` gives the old place of each, or -1, unless they are the same as before."""
        state, ledger = reconfigured(self.state, self.ledger, settings, covariates)
        return replace(self, state=state, ledger=ledger)

    def in_new_sequence(self) -> "Calibration":
        """Return a copy with no set open, for values that have nothing to do with those before."""
        ledger, horizon = self.ledger, self.settings.horizon
        last = ledger.spans.last.max()
        entries = ledger.entries.select(lambda page: page.position > last - horizon)
        beyond = entries.position[:, None] + np.arange(horizon) >= last
        remade = np.nan * entries.forecast if entries.remade is None else entries.remade
        entries = entries.replace(remade=np.where(beyond[..., None], UNJUDGED, remade))
        return Calibration(self.state.new_sequence(), ledger.with_entries(entries))

    def export(self) -> dict[str, Any]:
        return {"state": self.state.export(), "ledger": self.ledger.export()}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Calibration":
        state = State.restored(saved["state"])
        return cls(state, Ledger.blank(state.settings, state.dimensions).restored(saved["ledger"]))

    def _check_categories(self, cutoffs: Cutoffs) -> None:
        """Refuse the call that brings a category too many, and not the one with its outcome."""
        if cutoffs.covariates is not None:
            for first, rows in groups(cutoffs.series * (not self.settings.pooled)):
                pool = self.state.pools.get(first)
                check_categories(cutoffs.covariates[rows], pool.layer_one.groups if pool else None)


def _due(state: State, ledger: Ledger, batch: Batch, news: News) -> Outcomes:
    """The outcomes that the engine has not had, up to the last cutoff of each one's pool."""
    reached = state.positions(len(ledger.spans))
    until = reached.copy()
    np.maximum.at(until, batch.cutoffs.series, batch.cutoffs.position)
    if state.settings.pooled:
        until[: len(state.keys)] = until.max(initial=NEVER)

    late = news.new.take(news.new.position <= reached[news.new.series])
    parts = [late, ledger.values_between(reached, until)]
    if state.settings.detailed:  # the sets that meet a missing value are handed back too
        missing = batch.outcomes.take(~batch.outcomes.known)
        missing = missing.take(missing.position <= until[missing.series])
        parts.append(missing.take(~ledger.outcomes.at(missing)[0]) if len(missing) else missing)
    return joined(parts)


def _trimmed(ledger: Ledger, state: State, before: State) -> Ledger:
    """Drop what lies beyond the lookback, from the ledger and from the fresh copy `state`."""
    trimmed = ledger.trimmed(state.positions(len(ledger.spans)))
    dropped = trimmed.spans.dropped
    for first, pool in state.pools.items():
        own = slice(first, first + len(pool.positions))
        if pool is before.pools.get(first):  # it has not run
            if (dropped[own] == ledger.spans.dropped[own]).all():
                continue
            pool = state.pools[first] = pool.copy()
        pool.open_sets.leave_to_ledger(dropped[own])
    return trimmed


def _warn_if_lost(news: News, settings: Settings) -> None:
    if news.lost:
        warnings.warn(
            f"{news.lost} values came, or were corrected, too late: intervals that aimed at them "
            f"are more than lookback={settings.lookback} cutoffs old, and are not judged again. "
            "If that keeps happening, raise lookback.",
            stacklevel=2,
        )
