"""Runs batches through the engine, and runs them again when a past value is corrected."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import LATE_ROWS, NEVER, Array
from ..common.batch import Batch, Cutoffs
from ..common.resize import Resize
from ..common.rows import groups
from ..engine.covariate_groups import check_categories
from ..engine.sets import Issued, Judged, gathered
from ..engine.settings import Settings
from .log import Log, arrived_before, stamped
from .packing import packed, unpacked
from .state import State

# The checkpoint moves on by this many dates at once, since one long run costs less than many short.
CHECKPOINT_ROWS = 8


class Result(NamedTuple):
    calibration: "Calibration"
    issued: Issued  # a row for each of the batch's cutoffs and steps
    judged: list[Judged]


@dataclass(frozen=True)
class Calibration:
    """Nothing in it is ever changed: each call returns a new one, and so is all or nothing.

    `state` is `checkpoint` after the rows in `log`, so a correction can run those rows again.
    In that run, `state` learns from the sets that the right values would have given, so the wrong
    value leaves no trace in the next intervals.

    The guarantee, though, is about the sets that the user saw. So when rows grow too old to be
    corrected and move into `checkpoint`, it learns from the sets as they were shown.
    """

    state: State
    checkpoint: State | None = None  # with none, nothing can be corrected
    log: Log | None = None

    @classmethod
    def correctable(cls, state: State) -> "Calibration":
        """Start a log. What `state` has learned so far is final."""
        return cls(state, state, Log.empty(state.no_rows()))

    @property
    def settings(self) -> Settings:
        return self.state.settings

    def run(self, batch: Batch, *, verbose: bool | None = False) -> Result:
        """Take corrections, judge what has come due, adapt, and issue sets around the cutoffs."""
        self._check_categories(batch.cutoffs)
        new_rows = Batch(batch.outcomes.replace(previous=None, was_censored=None), batch.cutoffs)
        if self.log is None or self.checkpoint is None or not len(self.state.keys):
            state, issued, judged = self.state.advance(new_rows, verbose=verbose)
            return Result(replace(self, state=state), issued, [judged])
        state, checkpoint = self.state, self.checkpoint
        log, corrected = self.log.corrected(batch, state.positions())
        if len(corrected):
            state = _learned_again(state, checkpoint, log, corrected)
        return _run_and_log(state, checkpoint, log, new_rows, verbose)

    def with_series(self, keys: Array, live_from: Array | int = -NEVER) -> "Calibration":
        """Add a series for each key, which is a hash of its name. See `Report` for `live_from`."""
        if not len(keys):
            return self
        before = len(self.state.keys)
        resize = Resize.adding(before, before + len(keys))
        grown = self._resized(self.settings, np.concatenate([self.state.keys, keys]), resize)
        for state in filter(None, (grown.state, grown.checkpoint)):
            state.report.live_from[before:] = live_from
        return grown

    def with_only(self, kept: Array) -> "Calibration":
        """Drop the other series, and number these anew. What they have taught their pool stays."""
        if (kept := kept[: len(self.state.keys)]).all():
            return self
        return self._resized(self.settings, self.state.keys[kept], Resize.keeping(kept))

    def with_settings(self, settings: Settings) -> "Calibration":
        """Go on with more levels, more steps, or two tails for one."""
        return self._resized(settings, self.state.keys, self.settings.resize_to(settings))

    def export(self) -> dict[str, Any]:
        state = self.state.export()
        checkpoint = self.checkpoint and packed(self.checkpoint.export(), like=state)
        log = self.log and packed(self.log.export())
        return {"state": packed(state), "checkpoint": checkpoint, "log": log}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Calibration":
        state = unpacked(saved["state"])
        if saved["log"] is None:
            return cls(State.restored(state))
        checkpoint = State.restored(unpacked(saved["checkpoint"], like=state))
        return cls(State.restored(state), checkpoint, Log.restored(unpacked(saved["log"])))

    def _check_categories(self, cutoffs: Cutoffs) -> None:
        """Refuse the call that brings a category too many, and not the one with its outcome."""
        if cutoffs.covariates is not None:
            for first, rows in groups(cutoffs.series * (not self.settings.pooled)):
                pool = self.state.pools.get(first)
                check_categories(cutoffs.covariates[rows], pool.layer_one.groups if pool else None)

    def _resized(self, settings: Settings, keys: Array, resize: Resize) -> "Calibration":
        state = self.state.resized(settings, keys, resize)
        if self.log is None or self.checkpoint is None:
            return Calibration(state)
        same = self.checkpoint is self.state
        checkpoint = state if same else self.checkpoint.resized(settings, keys, resize)
        return Calibration(state, checkpoint, self.log.resized(resize))


def _learned_again(state: State, checkpoint: State, log: Log, corrected: Array) -> State:
    """Run the log again from the checkpoint, for the pools of the `corrected` series."""
    touched = np.isin(np.arange(len(state.keys)), corrected) | state.settings.pooled
    rows = log.to_run_again()
    rows = rows.take(touched[rows.outcomes.series], touched[rows.cutoffs.series])
    return state.with_series_of(checkpoint.advance(rows)[0], touched)


def _run_and_log(
    state: State, checkpoint: State, log: Log, batch: Batch, verbose: bool | None
) -> Result:
    """Advance the state, add the rows to the log, and move the checkpoint past old ones."""
    batch, latest = stamped(batch, state.positions(), state.settings.pooled)
    deadline = latest - LATE_ROWS  # what arrived before it can no longer be corrected
    old_outcomes, old_cutoffs = arrived_before(batch, deadline)
    issued, judged = [], []
    if old_outcomes.any() or old_cutoffs.any():  # they skip the log, so a backtest runs only once
        state, sets, met = state.advance(batch.take(old_outcomes, old_cutoffs), verbose=verbose)
        issued, judged = [(np.flatnonzero(old_cutoffs), sets)], [met]
        checkpoint, log = state, log.since(deadline)
        batch = batch.take(~old_outcomes, ~old_cutoffs)

    reached = state.positions()
    state, sets, met = state.advance(batch, verbose=verbose)
    log = log.with_rows(batch, sets, reached)
    if any(rows.any() for rows in arrived_before(log, deadline - CHECKPOINT_ROWS)):
        final = log.to_run_again().take(*arrived_before(log, deadline))
        checkpoint, log = checkpoint.advance(final, as_shown=True)[0], log.since(deadline)
    sets = gathered([*issued, (np.flatnonzero(~old_cutoffs), sets)], state.settings.horizon)
    return Result(Calibration(state, checkpoint, log), sets, [*judged, met])
