"""The paper's scenarios: what followed the past cutoffs whose contexts are most like today's."""

from collections.abc import Callable
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np

from ..buffers.ring import Ring
from ..buffers.window import ScoreWindow
from ..common.arrays import NEVER, Array, nearest
from ..common.candidates import Scenarios
from ..common.checks import check_floats
from ..common.covariates import as_numbers
from ..common.resize import Resize
from ..common.state import Stateful
from ..common.stretch import Due, Stretch
from .neighbours import Archive

Context = Callable[..., Any]


def forecast_context(y: Any, forecast: Array) -> Array:
    """The paper's context."""
    return forecast


def takes_covariates(context: Context) -> bool:
    """Whether it needs a third argument, of that name."""
    try:
        others = list(signature(context).parameters.values())[2:]
    except ValueError:  # some built-in functions have no signature
        return False
    return any(each.name == "covariates" and each.default is each.empty for each in others)


class PitScenarios(Stateful):
    """The PIT vectors of the nearest cutoffs. A cutoff is stored once its horizon has passed."""

    saved: ClassVar[tuple[str, ...]] = ("archive", "waiting", "passed", "reached", "last")

    def __init__(
        self,
        tails: int,
        horizon: int,
        archive: Archive,
        context: Context,
        capacity: int,
        **more: Array,
    ) -> None:
        """`more` are further columns to keep of each cutoff that waits."""
        self.tails, self.horizon, self.archive, self.context = tails, horizon, archive, context
        self.waiting = Ring(
            capacity,
            cutoff=np.array(NEVER),
            context=np.zeros(0),
            pit=np.full((tails, horizon), np.nan),
            stored=np.array(-1),  # its number in the archive
            **more,
        )
        self.passed = 0  # the cutoffs with lower numbers have had their horizon
        self.reached = NEVER  # the latest date so far
        self.last: Array | None = None  # the latest outcome

    def open(self, stretch: Stretch, vector: bool) -> None:
        """Hold the contexts of a stretch's cutoffs until their outcomes are in."""
        sampled, outcomes = stretch.number >= 0, stretch.outcomes
        forecast, position = stretch.cutoffs.forecast[sampled], stretch.cutoffs.position[sampled]
        for i in np.flatnonzero(np.isnan(forecast).any(axis=(1, 2))):
            forecast[i] = forecast[i, nearest(~np.isnan(forecast[i].sum(axis=1)))]
        contexts = list(forecast.reshape(-1, forecast[:1].size or 1))
        if self.context is not forecast_context:
            seen = [self.last, *outcomes.y]
            lasts = (seen[i] for i in outcomes.position.searchsorted(position, side="right"))
            covariates: Any = [None] * len(forecast)
            if len(forecast) and takes_covariates(self.context):
                if (coded := stretch.cutoffs.covariates) is None:
                    raise ValueError("context takes covariates, but the model was given none.")
                covariates = as_numbers(coded[sampled])
            given = zip(lasts, forecast, covariates, strict=True)
            contexts = [self._call(*each, vector) for each in given]
            self.last = seen[-1]
        if contexts:
            self.hold(stretch.number[sampled], contexts, cutoff=position)

    def hold(self, number: Array, contexts: list[Array], **values: Any) -> None:
        """A cutoff whose context is empty, since it could not be worked out, gets NaN."""
        waiting, lengths = self.waiting, [len(context) for context in contexts if len(context)]
        expected = waiting["context"].shape[1] or next(iter(lengths), 0)
        if other := set(lengths) - {expected}:
            raise ValueError(
                f"context must always return as many numbers: got {expected}, then {min(other)}."
            )
        self._expect_contexts(expected)
        contexts = [each if len(each) else np.full(expected, np.nan) for each in contexts]
        waiting.open(number, context=contexts, **values)

    def learn(self, due: Due, score: Array, pit: Array, window: ScoreWindow) -> None:
        """Take the scores and PITs (tails, k) of one date."""
        held, rows = self.waiting.find(due.number)
        self.waiting["pit"][rows, :, due.step[held]] = pit.T[held]
        if (late := due.number[held] < self.passed).any():
            self._store(np.unique(due.number[held][late]) % self.waiting.capacity, window)

    def advance(self, position: int, window: ScoreWindow) -> None:
        """Store the cutoffs whose horizon has passed by `position`."""
        waiting, self.reached = self.waiting, max(self.reached, position)
        first = self.passed = max(self.passed, waiting.count - waiting.capacity)
        while (
            self.passed < waiting.count
            and waiting["cutoff"].item(self.passed % waiting.capacity) <= position - self.horizon
        ):
            self.passed += 1
        if self.passed > first:
            self._store(np.arange(first, self.passed) % waiting.capacity, window)

    def estimate(
        self, position: int, number: int, curves: Array, window: ScoreWindow
    ) -> Scenarios | None:
        """Return a cutoff's scenarios, or None if too few. `curves` is (tails, H, points)."""
        if (found := self.neighbours(number)) is None:
            return None
        scores = score_of(found[0], window)
        order = scores.argsort(axis=0)
        return Scenarios(found[1], order, np.take_along_axis(scores, order, axis=0), window.level)

    def neighbours(self, number: int) -> tuple[Array, Array] | None:
        context = self.waiting["context"][number % self.waiting.capacity]
        return None if np.isnan(context).any() else self.archive.nearest(context)

    def kept(self, rows: Array, pit: Array, gaps: Array, window: ScoreWindow) -> Array:
        """What is stored of the cutoffs that wait in `rows`, whose `gaps` have the nearest PIT."""
        return pit

    def new_sequence(self) -> None:
        self.passed, self.last = self.waiting.count, None

    def restore(self, state: dict[str, Any]) -> None:
        if (context := state.get("waiting", {}).get("columns", {}).get("context")) is not None:
            self._expect_contexts(context.shape[1])
        super().restore(state)

    def take_over(self, old: Self, resize: Resize) -> None:
        """Further steps repeat the last. A user's context may depend on them, and starts afresh."""
        added = self.horizon - old.horizon
        if added and old.context is not forecast_context:
            return

        def longer(part: Array) -> Array:
            return part[..., np.minimum(np.arange(part.shape[-1] + added), part.shape[-1] - 1)]

        old = old.copy()
        waiting, archive = old.waiting, old.archive
        if waiting["context"].size:
            waiting.columns["context"] = longer(waiting["context"])
        if archive.count:
            outcomes = longer(archive.outcomes.reshape(len(archive.outcomes), old.tails, -1))
            archive.outcomes = outcomes.reshape(len(outcomes), -1)
            archive.contexts = longer(archive.contexts)
        self._expect_contexts(waiting["context"].shape[1])
        super().take_over(old, resize)

    def _expect_contexts(self, length: int) -> None:
        """The first context gives the length of all."""
        waiting = self.waiting
        waiting.blank = waiting.blank | {"context": np.zeros(length)}
        if not waiting["context"].size:
            waiting.columns["context"] = np.full((len(waiting["cutoff"]), length), np.nan)

    def _call(
        self, last: Array | None, forecast: Array, covariates: Array | None, vector: bool
    ) -> Array:
        """A gap in a covariate takes the nearest step's value. With none, there is no context."""
        last, more = np.array(forecast[0] if last is None else last), {}
        if covariates is not None:
            if np.isnan(covariates).all(axis=0).any():
                return np.zeros(0)
            more["covariates"] = np.column_stack([c[nearest(~np.isnan(c))] for c in covariates.T])
        given = (last, forecast) if vector else (last[0], forecast[:, 0])
        result = self.context(*given, **more)
        context = check_floats("The result of context", result).reshape(-1)
        if context.size == 0 or np.isnan(context).any():
            raise ValueError(f"context must return one or more finite numbers, got {result!r}.")
        return context

    def _store(self, rows: Array, window: ScoreWindow) -> None:
        """Archive the cutoffs that have a context and any outcome, or again with a late one."""
        rows = rows[(~np.isnan(self.waiting["context"][rows])).any(axis=1)]
        pit = self.waiting["pit"][rows]
        if (gaps := np.isnan(pit)).any():
            some = ~gaps[:, 0].all(axis=1)
            rows, pit, gaps = rows[some], pit[some], gaps[some]
            for i in np.flatnonzero(gaps[:, 0].any(axis=1)):
                pit[i] = pit[i][:, nearest(~gaps[i, 0])]
        if len(rows):
            kept = self.kept(rows, pit.reshape(len(rows), -1), gaps.reshape(len(rows), -1), window)
            contexts, stored = self.waiting["context"][rows], self.waiting["stored"]
            stored[rows] = self.archive.store(contexts, kept, stored[rows])


def score_of(pit: Array, window: ScoreWindow) -> Array:
    """The score that has this PIT today. A PIT is the open end of its rank's miscoverages."""
    return window.threshold(pit - 0.5 / (window.size + 1))
