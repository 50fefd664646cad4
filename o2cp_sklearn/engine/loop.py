"""The paper's Algorithm 1, with the series of a pool as one more axis."""

from typing import Any, NamedTuple

import numpy as np

from ..buffers.ring import Ring
from ..buffers.stateful import Stateful
from ..common.arrays import NEVER, Array
from ..common.stretch import Due, Stretch, Turn
from ..distribution.effects import Effects
from ..distribution.learned import ErrorDistribution, Prediction
from .bounds import misses
from .flags import Flags
from .foresight import Foresight, foresee
from .format_7 import start_plain, upgrade_format_7
from .layer_one import LayerOne, temper
from .layer_two import LayerTwo, scenario_model
from .open_sets import SCALE, WEIGHT, OpenSets
from .record import (
    CHOSEN,
    FEEDBACK,
    HIGH,
    ISSUED,
    LEVEL,
    LOW,
    N_THRESHOLDS,
    NOMINAL,
    check_admissible,
    finish,
    uncrossed,
)
from .sample import Sample
from .settings import Settings


class Renewal(NamedTuple):
    """What is learned anew before a stretch, and then held through it."""

    network: bool
    effects: bool


class Loop(Stateful):
    """All that O2CP has learned of a pool of series, which may be one. Dates are positions."""

    saved = (
        "layer_one",
        "scenarios",
        "distribution",
        "effects",
        "flags",
        "open_sets",
        "sample",
        "past",
        "positions",
        "clock",
        "vouched",
        "errors_seen",
    )

    def __init__(self, settings: Settings, dimensions: int) -> None:
        settings.check_size(dimensions)
        self.settings, self.dimensions, horizon = settings, dimensions, settings.horizon
        self.layer_one, self.scenarios = LayerOne(settings), scenario_model(settings)
        self.distribution = None
        if settings.learns:
            sizes = settings.tuned_origins, settings.dates_kept
            self.distribution = ErrorDistribution(horizon, settings.sp, dimensions, *sizes)
        self.effects, self.flags = None, None
        if settings.covariates:
            sizes = settings.open_origins, settings.dates_kept
            self.effects = Effects(settings.covariates, (dimensions, horizon), *sizes)
            self.flags = Flags(settings)
        self.open_sets, self.sample = OpenSets(settings, dimensions), Sample(settings.sampled)
        self.past = Ring(
            max(settings.remembered + horizon, settings.open_origins),
            series=np.array(0),
            origin=np.array(0),
            error=np.full((horizon, dimensions), np.nan),
        )
        self.positions = np.zeros(0, np.int64)  # how far each series has come
        self.clock = NEVER  # how far the pool has
        self.vouched = np.full(horizon, -NEVER)  # the date of each step's first error
        self.errors_seen = np.zeros(horizon, np.int64)

    def run(
        self, stretch: Stretch, cells: Array, due: Array, renew: Renewal, as_shown: bool
    ) -> None:
        """Fill in the stretch's new sets, which end `cells`. `due` indexes those that it judges."""
        settings, sets = self.settings, self.open_sets
        np.minimum.at(self.vouched, stretch.due.step, stretch.due.position)
        predicted = self._predict(stretch, renew, cells[sets.sources], due)
        seen = foresee(settings, predicted, sets, stretch, cells, due, self.vouched)
        self._remember(stretch, seen.center)
        layer_two, window = None, self.layer_one.window
        if self.scenarios:
            layer_two = LayerTwo(settings, self.scenarios, stretch, seen, window, renew.network)

        new = cells[:, cells.shape[1] - seen.finite.size :]
        for turn in stretch.turns:
            self.clock = max(self.clock, turn.position)
            if layer_two:
                layer_two.advance(turn.position - 1)
            if turn.due.stop > turn.due.start:
                issued = cells[: None if as_shown else sets.center.start].take(
                    due[turn.due], axis=1
                )
                self._judge(stretch.due.take(turn.due), issued, turn.due, seen, layer_two)
            if turn.origins.stop > turn.origins.start:
                self._issue(turn, stretch.origins.series[turn.origins], new, seen, layer_two)
        if layer_two:
            layer_two.close(self.clock)

    def _predict(
        self, stretch: Stretch, renew: Renewal, kept: Array, due: Array
    ) -> Prediction | None:
        distribution, effects = self.distribution, self.effects
        if not distribution:
            return None
        if renew.network:
            distribution.tune(int(stretch.origins.position[0]))
        if effects and renew.effects:
            effects.fit(int(stretch.origins.position[0]))
        if effects:
            return effects.run(distribution, stretch, kept, due)
        return distribution.run(stretch, kept, due)

    def _judge(
        self, due: Due, cells: Array, rows: slice, seen: Foresight, layer_two: LayerTwo | None
    ) -> None:
        """Judge the sets that aimed at one date, as they were issued, and learn from them."""
        settings, sets, score = self.settings, self.open_sets, seen.score[:, rows].flatten()
        shown = sets.as_shown(cells)
        center = seen.center[rows] if shown is cells else due.forecast + shown[sets.correction].T
        reach = shown[sets.reach].reshape(2, sets.levels, -1)
        issued = cells[sets.thresholds].reshape(N_THRESHOLDS, sets.levels, -1)[FEEDBACK]
        miss = misses(due.y, center, reach, issued[0], settings)
        if self.flags and due.covariates is not None:
            judged = np.isfinite(score + issued[2, 0])
            self.flags.learn(self.clock, due.covariates, miss, judged)
        memo = cells[sets.memo].reshape(*sets.memo_shape, len(score))
        score, pit = self.layer_one.learn(due, score, miss, issued, memo, seen.ties[:, rows])
        if layer_two:
            layer_two.learn(due, score, pit)

    def _issue(
        self, turn: Turn, series: Array, new: Array, seen: Foresight, layer_two: LayerTwo | None
    ) -> None:
        """Put sets around the forecasts that `series` made at one date."""
        settings, sets, one = self.settings, self.open_sets, self.layer_one
        own = slice(turn.origins.start * settings.horizon, turn.origins.stop * settings.horizon)
        # The pool's scores would tell a series that lags of later outcomes.
        shared = one.window if turn.position == self.clock else one.first_window()

        # Layer one: an admissible set for each level, series and step.
        allowed, window = one.admissible(turn.position - self.sample.first, series, shared)
        packed = np.empty((N_THRESHOLDS + 1, sets.levels, len(window.size)))
        packed[LOW], packed[NOMINAL], packed[HIGH], packed[-1] = allowed[:4]
        ends, chosen, offset = packed[:ISSUED], packed[CHOSEN], packed[-1]
        if settings.own_method:
            check_admissible(settings.method, ends + offset)
        elif settings.score.relative:
            temper(offset, new[WEIGHT, own], settings.horizon if settings.solved_once else 1)

        # Layer two: the values in those sets that minimise E[J].
        chosen[:] = packed[NOMINAL]
        moved = allowed.correction
        if not (layer_two and layer_two.choose(turn, chosen, ends, offset, moved, shared)):
            moved = None
        packed[LEVEL] = window.level(chosen if moved is None else chosen - moved)
        if self.flags and (covariates := sets.covariates(new[:, own])) is not None:
            self.flags.move(turn.position, covariates, chosen, offset, window)
        finite = seen.finite[turn.origins]
        finish(packed, finite, window.largest, window.seen, one.made_up, settings.alpha)

        count = own.stop - own.start
        issued = uncrossed(packed[ISSUED], window) if len(settings.quantiles) else packed[ISSUED]
        reach = settings.score.reach(issued, new[SCALE, own], seen.ladder[own])
        new[sets.thresholds, own] = packed[:-1].reshape(-1, count)
        new[sets.reach, own] = reach.reshape(-1, count)
        if allowed.memo is not None:
            new[sets.memo, own] = np.reshape(allowed.memo, (-1, count))

    def _remember(self, stretch: Stretch, center: Array) -> None:
        origins, due, sampled = stretch.origins, stretch.due, stretch.number >= 0
        where = {"series": origins.series[sampled], "origin": origins.position[sampled]}
        self.past.open(stretch.number[sampled], **where)
        held, rows = self.past.find(due.number)
        self.past["error"][rows, due.step[held]] = (due.y - center)[held]
        self.errors_seen += np.bincount(due.step, minlength=self.settings.horizon)

    def errors(self) -> tuple[Array, Array, Array, Array]:
        """The series, position, step and value (n, d) of each error that is remembered."""
        rows = self.past.rows()
        row, step = np.nonzero(~np.isnan(self.past["error"][rows]).any(axis=2))
        position = self.past["origin"][rows[row]] + step + 1
        order = np.lexsort((step, position))
        if not self.settings.pooled:
            order = order[position[order] > self.clock - self.settings.window]
        row, step = rows[row[order]], step[order]
        return self.past["series"][row], position[order], step + 1, self.past["error"][row, step]

    def grow(self, keys: Array) -> None:
        """Add a series for each key, which is a hash of its name."""
        if len(keys):
            self.positions = np.concatenate([self.positions, np.full(len(keys), NEVER)])
            self.sample.grow(keys)
            self.layer_one.grow(len(keys))
            if self.distribution:
                self.distribution.grow(len(keys))
            if self.effects:
                self.effects.grow(len(keys))

    def new_sequence(self) -> None:
        self.open_sets.due = {}
        if self.scenarios:
            self.scenarios.new_sequence()
        if self.distribution:
            self.distribution.profiles.forget_values()

    def restore(self, state: dict[str, Any]) -> None:
        if not self.distribution or "plain" in state["distribution"]:
            super().restore(state)
            return
        upgrade_format_7(state, self.open_sets, self.distribution)
        super().restore(state)
        series, _, step, error = self.errors()
        start_plain(self.distribution, series, step - 1, error)

    def copy(self) -> "Loop":
        loop = Loop(self.settings, self.dimensions)
        loop.restore(self.export())
        return loop
