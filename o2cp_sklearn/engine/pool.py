"""Algorithm 1 with the series as one more axis.

Series share the size regression, the scores and the scenarios. Each has its own method's state.
"""

from copy import copy
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from ..buffers.profiles import NEVER, Profiles
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import TINY, Array
from ..common.progress import progress
from ..methods import AdmissibleSet, Feedback
from ..objectives import Objective
from ..scenarios.evidence import Evidence, path_hash
from ..scenarios.neighbours import FEWEST_SCENARIOS
from ..scenarios.shared import SharedFit
from ..scenarios.shared_size import unit_of
from ..scenarios.snapshots import Snapshots
from ..solver.layer import choose
from .events import SPREAD_COVERAGE, Hooks, Judged, Origins, Outcomes, groups
from .open_sets import OpenSets
from .record import N_THRESHOLDS, Record, Thresholds, check_admissible, finish
from .settings import Settings

NEWS_FOR_REFIT = 0.1
LARGEST_SCORE = 6.0
SERIES_PER_BATCH = 2048
REFERENCE_ALPHA = 0.1  # where sizes are matched to a model's own interval, or to Student's t


class Pool(Stateful):
    """The pooled `Engine`. A column of the method's state is a series, a tail and a step."""

    saved = (
        "state",
        "keys",
        "origins",
        "first",
        "clock",
        "entropy",
        "profiles",
        "evidence",
        "open_sets",
    )

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.state = {name: part[..., :0] for name, part in settings.start_method().items()}
        self.keys, self.origins = np.zeros(0, np.uint64), np.zeros(0, np.int64)
        self.first = NEVER  # the first origin; draws count from it, so no calendar changes them
        self.clock = NEVER  # the latest position that the shared state has heard of
        self.entropy: Any = np.random.SeedSequence(settings.seed).entropy
        self.profiles = Profiles(settings.horizon, settings.sp)
        self.evidence = Evidence(settings.horizon, settings.window, settings.recenter)
        self.open_sets = OpenSets(settings, self.evidence.dtype)
        self.snapshots = Snapshots.empty(settings.horizon, settings.score.tails)

    def grow(self, keys: Array) -> None:
        for name, part in self.settings.start_method().items():
            self.state[name] = np.concatenate([self.state[name], np.tile(part, len(keys))], axis=-1)
        self.keys = np.concatenate([self.keys, keys])
        self.origins = np.r_[self.origins, np.full(len(keys), NEVER)]
        self.profiles.grow(len(keys))

    def earliest_origins(self) -> Array:
        return np.maximum(self._positions(), min(self.snapshots.fits))

    def reach(self, origins: Origins) -> Array:
        return np.full(len(self.keys), origins.position.max(initial=self.clock))

    def run(self, outcomes: Outcomes, origins: Origins, hooks: Hooks) -> None:
        outcomes = outcomes.take(self.open_sets.in_time(outcomes, self._positions()))
        observed, forecast = dict(groups(outcomes.position)), dict(groups(origins.position))
        dates = sorted(observed.keys() | forecast.keys())
        for position in progress(dates, len(dates), "Calibrating", hooks.verbose):
            self.clock = max(self.clock, position)
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                if position in observed:
                    self.observe(position, outcomes.take(observed[position]), hooks)
                if position in forecast:
                    self._issue_in_batches(position, forecast[position], origins, hooks)
        self.open_sets.expire(self._positions())

    def observe(self, position: int, outcomes: Outcomes, hooks: Hooks) -> None:
        """Judge the sets that aimed at one date, and learn from them."""
        values = np.full(len(self.keys), np.nan)
        values[outcomes.series] = outcomes.y[:, 0]
        due = self.open_sets.pop(position, ~np.isnan(values))
        if len(missing := outcomes.series[np.isnan(outcomes.y[:, 0])]):
            hooks.judged(
                self._judged(position, self.open_sets.peek(position, missing), values, hooks)
            )
        if len(due):
            judged = self._judged(position, due, values, hooks)
            series, step, y, record = judged.series, judged.step - 1, judged.y, judged.record
            center = (record.forecast + record.correction)[:, 0]
            for kind, own in groups(due["row"]["kind"]):
                self._feed_back(kind, due.take(own), y[own], center[own])
            hooks.judged(judged)

            error, rows = (y - center)[:, 0], due["row"].copy()
            self.profiles.add_errors(position, series, step, error)
            rows["error"] = error / due["row"]["unit"]
            self.evidence.add(rows[due["row"]["unit"] > 0])
        seen = np.flatnonzero(~np.isnan(values))
        self.profiles.add_values(position, seen, values[seen])

    def issue(
        self, position: int, kind: int, series: Array, forecast: Array, spread: Array
    ) -> Record:
        """Put sets around the forecasts (n, H) that `series` of one kind made at one date."""
        settings, fit = self.settings, self.snapshots.at(position, kind)
        sizes, shifts = self.profiles.describe(position, series, forecast, spread)
        unit = unit_of(sizes)
        rows = np.zeros(forecast.shape, self.evidence.dtype)
        rows["series"], rows["origin"], rows["kind"] = series[:, None], position, kind
        rows["step"], rows["sizes"] = np.arange(settings.horizon), sizes / unit[..., None]
        rows["path"] = path_hash(self.keys[series], position - self.first)[:, None]
        # Sizes that rest on few changes are themselves uncertain.
        changes = np.maximum(self.profiles.changes_seen(series), 1)[:, None]
        unit = unit * stdtrit(changes, 1 - REFERENCE_ALPHA / 2) / ndtri(1 - REFERENCE_ALPHA / 2)
        rows["unit"], correction = unit, np.zeros(forecast.shape)
        if settings.recenter:
            correction = fit.correction(shifts)
            rows["correction"], rows["shifts"] = correction / unit, shifts / unit[..., None]
        scale = self._scale(fit, rows, unit, spread)

        # Layer one: an admissible set for each series, level and step.
        width = len(settings.steps)
        columns = (series[:, None] * width + np.arange(width)).ravel()
        window = fit.window.select(columns % width)
        allowed = self._admissible(self._state_of(columns), window, position)
        packed = np.empty((N_THRESHOLDS, len(settings.alpha), len(columns)))
        out, offset = Thresholds(*packed), np.empty(packed.shape[1:])
        out.low[:], out.nominal[:], out.high[:], offset[:] = allowed[:4]
        if settings.own_method:
            check_admissible(settings.method, packed[:3] + offset)

        # Layer two: the values in those sets that minimise E[J].
        units = np.where(np.isnan(forecast), np.nan, scale)
        out.chosen[:] = self._choose(fit, packed[:3], offset, allowed.correction, units)

        out.level[:] = window.level(out.chosen)
        finish(out, offset, window.size, window.largest)
        by_series = packed.reshape(*packed.shape[:2], len(series), width).swapaxes(1, 2)
        record = Record(forecast[..., None], correction[..., None], scale, Thresholds(*by_series))
        self.open_sets.push(position, series, record, allowed.memo, rows)
        self.origins[series] = position
        return record

    def scores_per_step(self, series: int) -> Array:
        fit = self.snapshots.at(
            self.origins[series], int(self.profiles.kinds(np.array([series]))[0])
        )
        return fit.window.size[: self.settings.horizon]

    def errors(self) -> tuple[Array, Array, Array, Array]:
        rows = self.evidence.all_rows()
        step = rows["step"] + 1
        return rows["series"], rows["origin"] + step, step, (rows["error"] * rows["unit"])[:, None]

    def copy(self) -> "Pool":
        pool = copy(self)
        pool.state = {name: part.copy() for name, part in self.state.items()}
        pool.origins, pool.profiles = self.origins.copy(), copy(self.profiles)
        pool.profiles.restore(self.profiles.export())
        # These two replace their arrays, and never edit them.
        pool.evidence, pool.open_sets = copy(self.evidence), self.open_sets.copy()
        return pool

    def export(self) -> dict[str, Any]:
        return super().export() | {"snapshots": self.snapshots.export()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.snapshots = Snapshots.restored(state["snapshots"])

    def _issue_in_batches(self, position: int, rows: Array, origins: Origins, hooks: Hooks) -> None:
        if self.first == NEVER:
            self.first = position
        if position == self.clock:
            self._refit(position)
        again = origins.series[rows][self.origins[origins.series[rows]] == position]
        self.open_sets.withdraw(position, again)
        for kind, own in groups(self.profiles.kinds(origins.series[rows])):
            for batch in np.array_split(rows[own], -(-len(own) // SERIES_PER_BATCH)):
                made = origins.series[batch], origins.forecast[batch, :, 0], origins.spread[batch]
                hooks.issued(batch, self.issue(position, kind, *made))

    def _judged(self, position: int, due: Array, values: Array, hooks: Hooks) -> Judged:
        series, record = due["row"]["series"], self.open_sets.record(due)
        where = series, np.full(len(due), position), due["row"]["step"] + 1
        if hooks.revised:
            revised = hooks.revised(*where)[:, None]
            np.copyto(record.forecast, revised, where=~np.isnan(revised))
        return Judged(*where, values[series, None], record)

    def _feed_back(self, kind: int, due: Array, y: Array, center: Array) -> None:
        """Update the method's state of each series that was given a finite set."""
        settings, tails = self.settings, self.settings.score.tails
        thresholds, memo = self.open_sets.by_column(due)
        scale, step = np.tile(due["scale"], tails), due["row"]["step"]
        steps = (step + settings.horizon * np.arange(tails)[:, None]).ravel()
        score = settings.score(y - center) / scale
        judged = np.isfinite(score + thresholds.level[0])
        # A series that has only ever been 0 has no scale on which to pay a hit or a miss back.
        judged &= np.tile(due["row"]["unit"] > 0, tails)
        if not judged.any():
            return
        columns = np.tile(due["row"]["series"], tails) * len(settings.steps) + steps
        window = self.snapshots.at(self.clock, kind).window.select(steps)
        state = self._state_of(columns)
        miss = settings.score.misses(y, center, thresholds.issued * scale, settings.support)
        # A spike is judged as it is, but learned from as if it were merely large.
        largest = np.maximum(LARGEST_SCORE, 2 * thresholds.issued[-1])
        score = np.where(judged, score.clip(-largest, largest), np.nan)
        feedback = Feedback(judged, miss, score, window.level(score), thresholds.chosen, memo)
        settings.method.update(state, feedback, window)
        for name, part in state.items():
            self.state[name][..., columns] = part

    def _scale(self, fit: SharedFit, rows: Array, unit: Array, spread: Array) -> Array:
        """Return the size (n, H) that each error is expected to have."""
        scale = unit * fit.expected(rows.ravel()).reshape(unit.shape)

        # The model's own interval counts for as much as the errors of one origin.
        tails = self.settings.score.tails
        reach = fit.window.threshold(np.full(len(fit.scores), REFERENCE_ALPHA / tails))
        own = (
            spread
            * ndtri(1 - REFERENCE_ALPHA / 2)
            / ndtri(0.5 + SPREAD_COVERAGE / 2)
            / reach.reshape(tails, -1).mean(0)
        )
        scale = np.where(np.isfinite(own), scale + (own - scale) / (1 + fit.origins), scale)
        return np.where(unit > 0, np.maximum(scale, TINY), TINY)

    def _choose(
        self, fit: SharedFit, ends: Array, offset: Array, correction: Array | None, scale: Array
    ) -> Array:
        settings, objective = self.settings, self.settings.objective
        if objective is None or len(fit.paths) < FEWEST_SCENARIOS:
            return ends[1]
        if settings.unit_free():
            if "move" not in fit.solved:
                fit.solved["move"] = self._shared_move(fit, objective)
            return np.clip(ends[1] + np.tile(fit.solved["move"], len(scale)), ends[0], ends[2])
        chosen, width = ends[1].copy(), len(settings.steps)
        scenarios = fit.scenarios(settings.alpha)
        for i in np.flatnonzero(~np.isnan(scale).all(axis=1)):
            own = np.s_[..., i * width : (i + 1) * width]
            sets = ends[own].copy(), offset[own].copy()
            shift = None if correction is None else correction[own]
            chosen[own] = choose(objective, scenarios, *sets, settings.alpha, scale[i], shift)
        return chosen

    def _shared_move(self, fit: SharedFit, objective: Objective) -> Array:
        """Solve once, for a series with no past. Every series then moves as far from nominal."""
        settings = self.settings
        ends = np.array(self._admissible(settings.start_method(), fit.window, self.first)[:3])
        scenarios, ones = fit.scenarios(settings.alpha), np.ones(settings.horizon)
        choice = choose(objective, scenarios, ends, np.zeros(ends[1].shape), settings.alpha, ones)
        return np.nan_to_num(choice - ends[1], posinf=0, neginf=0)

    def _admissible(self, state: dict[str, Array], window: ScoreWindow, at: int) -> AdmissibleSet:
        # Seeded by the date, so that neither batches nor a repeated origin change a draw.
        rng = np.random.default_rng([self.entropy, (at - self.first) % 2**63])
        return self.settings.method.admissible_set(state, window, self.settings.radius, rng)

    def _state_of(self, columns: Array) -> dict[str, Array]:
        return {name: part.take(columns, axis=-1) for name, part in self.state.items()}

    def _positions(self) -> Array:
        """How far each series has come."""
        return np.maximum(self.origins, self.profiles.latest)

    def _refit(self, position: int) -> None:
        news, positions = self.evidence.share_of_news(), self._positions()
        if news >= NEWS_FOR_REFIT or (news and not self.snapshots.at(position).origins.all()):
            lagging = positions[positions > NEVER].min(initial=position)
            sizes = self.settings.window, self.settings.n_neighbors
            self.snapshots = self.snapshots.refitted(
                position, self.evidence.settle(), lagging, *sizes
            )
