"""The calibration of a mixture of models. It is judged and reported as any model's is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Batch, Cutoffs, Dated, Distribution, Outcomes, Remade, rows_in
from ...common.resize import Resize, padded
from ...distribution.own import spread_of
from ...engine.settings import Settings
from ..calibration import Calibration, Result
from ..ledger.pages import Pages
from ..limits import Job
from ..state import NONE
from . import mixture
from .record import JUDGED, Record
from .waiting import Waiting, mixed_revisions, verdicts_on

COMBINED = "combined"


@dataclass(frozen=True)
class Combined(Calibration):
    """Its batches have K models in place of a vector's dimensions, each with its distribution.

    Forecasts are `provisional` if they are made again when their X is known.
    """

    names: tuple[Any, ...]  # of the K models
    provisional: bool
    record: Record
    waiting: Pages[Waiting]
    weights: Array  # (series, K) in the forecast from each series' latest cutoff

    @classmethod
    def starting_as(cls, blank: Calibration, provisional: bool = False) -> "Combined":
        """Take a calibration that has no series yet. Its ledger may hold values."""
        settings = blank.settings.but(mixed=True)
        own = Calibration.blank(settings, phases=blank.state.phases)
        ledger, record = own.ledger.with_values_of(blank.ledger), Record(settings, 0, 0)
        waiting = Pages(_none_waiting(settings.horizon, models=0))
        return Combined(own.state, ledger, (), provisional, record, waiting, np.zeros((0, 0)))

    def run(self, batch: Batch, *, verbose: bool | None = False, guessed: Array = NONE) -> Result:
        if not self.names:  # all of them have been forgotten, so only outcomes come
            return Calibration.run(self, batch)
        models = batch.cutoffs
        if not len(models):
            models = _no_cutoffs(self.settings.horizon, len(self.names))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            after, cutoffs = self._mixed(batch.outcomes, models)
            revised = mixed_revisions(after.waiting, batch.outcomes)
            remade = None if batch.remade is None else after.mixed_remade(batch.remade)
        if not len(cutoffs):
            cutoffs = self.state.no_rows().cutoffs
        outcomes = batch.outcomes.replace(revised=revised)
        batch = batch._replace(outcomes=outcomes, cutoffs=cutoffs, remade=remade)
        result = Calibration.run(after, batch, verbose=verbose, guessed=guessed)
        assert isinstance(result.calibration, Combined)
        return result._replace(calibration=result.calibration.with_less_waiting())

    def forecast_from(self, forecasts: Array, series: int) -> Array:
        """Combine other forecasts (H, K) from a series' latest cutoff, as those there were."""
        weights = mixture.by_step(self.weights[series], ~np.isnan(forecasts))
        return mixture.weighted(weights, forecasts)

    def with_models(self, names: Sequence[Any]) -> Self:
        """A model that is new starts as one that is no better or worse than the mixture."""
        if tuple(names) == self.names:
            return self
        places = [self.names.index(name) if name in self.names else -1 for name in names]
        resize = Resize({"model": np.array(places, int)})
        return replace(self, names=tuple(names)).with_weights_moved(resize)

    def with_series(self, keys: Array, live_from: Array | int = -NEVER) -> Self:
        if not len(keys):
            return self
        resize = Resize.adding(len(self.state.keys), len(self.state.keys) + len(keys))
        return super().with_series(keys, live_from).with_weights_moved(resize)

    def with_only(self, kept: Array) -> Self:
        resize = Resize.keeping(kept[: len(self.state.keys)])
        return super().with_only(kept).with_weights_moved(resize)

    def with_settings(self, settings: Settings, covariates: Array | None = None) -> Self:
        old, new = self.settings.horizon, settings.horizon
        resize = Resize({} if new == old else {"step": padded(old, new)})
        after = super().with_settings(settings.but(mixed=True), covariates)
        return after.with_weights_moved(resize)

    def job(
        self, cutoffs: Dated | None = None, outcomes: int = 0, series: int = 0, own: bool = False
    ) -> Job:
        return super().job(cutoffs, outcomes, series)._replace(models=len(self.names))

    def export(self) -> dict[str, Any]:
        parts = {"record": self.record.export(), "waiting": self.waiting.export()}
        plain = {"names": self.names, "provisional": self.provisional, "weights": self.weights}
        return super().export() | parts | plain

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Combined":
        own, names = Calibration.restored(saved), saved["names"]
        record = Record(own.settings, len(own.state.keys), len(names))
        record.restore(saved["record"])
        waiting = Pages(_none_waiting(own.settings.horizon, len(names))).restored(saved["waiting"])
        parts = record, waiting, saved["weights"]
        return Combined(own.state, own.ledger, names, saved["provisional"], *parts)

    def _mixed(self, outcomes: Outcomes, models: Cutoffs) -> tuple[Self, Cutoffs]:
        """Learn from the outcomes that are due, and mix each cutoff by the weights of its date."""
        expected = mixture.Expected.of(models)
        log_prior, off_target = expected.log_prior(), expected.off_target()
        disagreement = mixture.DISAGREEMENT
        if self.provisional:
            # The distribution has to move with the forecast, and how far the models will be apart
            # is not known yet.
            log_prior, off_target, disagreement = log_prior + off_target, 0 * off_target, 0.0

        waiting, record = Waiting.of(models, expected, log_prior), self.record.copy()
        if self.provisional:
            waiting.forecasts = models.forecast
        pages = self.waiting.with_rows(waiting)
        verdicts = verdicts_on(pages, self._due(outcomes, models))
        behind, cancelling = record.learn(verdicts, models, disagreement)
        log_weight = log_prior - behind

        # A model with a forecast and no distribution counts only where no other has one.
        present = ~np.isnan(expected.deviation)
        present |= ~present.any(axis=2, keepdims=True) & ~np.isnan(models.forecast)
        log_weight = np.where(present.any(axis=1), log_weight, np.nan)
        weights, in_point = mixture.softmax(log_weight), mixture.softmax(log_weight + off_target)
        forecast = mixture.weighted(mixture.by_step(in_point, present), models.forecast)
        by_step = mixture.by_step(weights, present)
        distribution = mixture.mixed(models, by_step, forecast, disagreement, cancelling)

        if self.provisional:
            pages = pages.with_rows(waiting.replace(weights=weights))
        latest, order = self.weights.copy(), models.position.argsort(kind="stable")
        latest[models.series[order]] = in_point[order]
        spread = np.nan * forecast
        if self.settings.score.scaled:
            spread = spread_of(distribution.unit[..., None] * distribution.quantiles)
        cutoffs = models.replace(
            forecast=forecast[..., None], spread=spread, distribution=distribution, remade=None
        )
        return replace(self, record=record, waiting=pages, weights=latest), cutoffs

    def _due(self, outcomes: Outcomes, cutoffs: Cutoffs) -> Outcomes:
        """The outcomes that its sets are about to be judged by, with each model's `revised`.

        A correction changes no record. Its value has had a bounded pull on that, and is fading.
        """
        due = self.due(Batch(outcomes.replace(revised=None), cutoffs))
        if outcomes.revised is None:
            return due.replace(revised=None)
        unrevised = np.full((1, *outcomes.revised.shape[1:]), np.nan)
        return due.replace(revised=np.vstack([outcomes.revised, unrevised])[rows_in(outcomes, due)])

    def mixed_remade(self, remade: Remade) -> Remade:
        """By today's weights, since those of old cutoffs are not kept."""
        forecast, before = (
            mixture.weighted(mixture.by_step(self.weights[remade.series], ~np.isnan(each)), each)
            for each in (remade.forecast, remade.before)
        )
        dates = remade.series, remade.position
        return Remade(*dates, forecast[..., None], before[..., None], np.nan * forecast, None)

    def with_less_waiting(self) -> Self:
        """Drop the cutoffs whose last outcome has come, and those that the ledger has dropped."""
        spans, horizon = self.ledger.spans, self.settings.horizon
        judged = np.minimum(spans.last_value, self.state.positions(len(spans))) - horizon
        until = np.maximum(judged, spans.dropped)
        waiting, _ = self.waiting.without(
            lambda page: page.position <= until[page.series], until.max(initial=NEVER)
        )
        return replace(self, waiting=waiting)

    def with_weights_moved(self, resize: Resize) -> Self:
        """Bring the weights to the series, models and settings that the rest has already."""
        record = self.record.resized(self.settings, resize)
        weights = resize(self.weights, "series model", 0)
        return replace(self, record=record, waiting=self.waiting.resized(resize), weights=weights)


def _no_cutoffs(horizon: int, models: int) -> Cutoffs:
    forecast = np.zeros((0, horizon, models))
    blank = Distribution.blank(forecast.shape)
    return Cutoffs(NONE, NONE, forecast, np.zeros((0, horizon)), distribution=blank)


def _none_waiting(horizon: int, models: int) -> Waiting:
    by_step = np.zeros((0, horizon))
    quantiles = np.zeros((0, horizon, models, len(JUDGED)), np.float16)
    return Waiting(NONE, NONE, by_step, by_step, quantiles, np.zeros((0, models)))
