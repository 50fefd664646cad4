"""All that is learned of series that are calibrated together. A pool may be of one series."""

from typing import ClassVar

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import Batch
from ..common.resize import Resize
from ..common.state import Stateful
from ..common.stretch import Stretch
from ..distribution.effects import Effects
from ..distribution.learned import ErrorDistribution, Prediction
from ..distribution.motion import Motion
from ..scenarios.blended import ForecastScenarios
from ..scenarios.learned import LearnedScenarios
from ..scenarios.neighbours import Archive
from ..scenarios.pit import PitScenarios, forecast_context
from .censoring import StandIns
from .latest_sets import LatestSets
from .layer_one import LayerOne
from .open_sets import OpenSets
from .past_errors import PastErrors
from .previous import PreviousSets
from .sample import Sample
from .sets import Open
from .settings import Settings


class Pool(Stateful):
    """`keys` holds a hash of each series' name."""

    saved = (
        *("layer_one", "scenarios", "distribution", "effects", "motion"),
        *("open_sets", "sample", "past_errors", "previous", "positions", "clock"),
        *("stand_ins", "latest"),
    )
    axes: ClassVar = {"positions": "series"}

    def __init__(self, settings: Settings, dimensions: int, keys: Array) -> None:
        self.settings = settings
        self.dimensions = dimensions
        horizon = settings.horizon
        self.layer_one = LayerOne(settings, len(keys))
        self.scenarios = _scenario_model(settings)
        self.distribution, self.effects = None, None
        self.motion = Motion(dimensions) if settings.learns_lengths else None
        if settings.has_network:
            d = 1 if self.motion else dimensions
            sizes = settings.tuned_cutoffs, settings.dates_kept, len(keys)
            self.distribution = ErrorDistribution(
                horizon, settings.sp, d, *sizes, bool(self.motion), settings.clock
            )
        if settings.covariates and settings.has_network:
            sizes = settings.open_cutoffs, settings.dates_kept, len(keys)
            self.effects = Effects(settings.covariates, (dimensions, horizon), *sizes)
        self.open_sets = OpenSets(settings)
        self.sample = Sample(settings.sampled, keys)
        self.past_errors = PastErrors(settings, dimensions)
        self.stand_ins = StandIns(settings, len(keys))
        self.latest = LatestSets(settings, len(keys), dimensions)
        self.previous = None
        if settings.sees_situation:
            self.previous = PreviousSets(len(keys), horizon, len(settings.coverage))
        self.positions = np.full(len(keys), NEVER)  # the date that each series has reached
        self.clock = NEVER  # the latest of them

    def resized(self, settings: Settings, keys: Array, resize: Resize) -> "Pool":
        """Carry it over to other series or settings. What is new starts as at a first call."""
        pool = Pool(settings, self.dimensions, keys)
        pool.take_over(self, resize)
        if "column" in resize:
            pool.open_sets.start_new_levels(pool.layer_one.window, resize)
        return pool

    def predict_errors(self, stretch: Stretch, sets: Open) -> Prediction | None:
        """Learn from a stretch's errors, and give their distribution as of each cutoff's date."""
        if self.settings.mixed and self.settings.learns:
            return Prediction.as_given(stretch.cutoffs)
        if self.distribution is None or sets.sources is None:
            return None
        if self.motion:
            stretch = self.motion.sizes_of(stretch)
        if stretch.tunes:
            self.distribution.tune(int(stretch.cutoffs.position[0]))
        if self.effects is None:
            return self.distribution.run(stretch, sets.sources)
        if stretch.fits:
            self.effects.fit(int(stretch.cutoffs.position[0]))
        return self.effects.run(self.distribution, stretch, sets.sources)

    def close(self, batch: Batch) -> None:
        """Move each series to its last date in `batch`."""
        for rows in (batch.outcomes, batch.cutoffs):
            np.maximum.at(self.positions, rows.series, rows.position)
        self.clock = int(self.positions.max())

    def summaries(self) -> dict[str, Array]:
        """Views of what each series has learned of itself, with a row for each."""
        parts = {"stand-ins": self.stand_ins.errors}
        if (learned := self.distribution) is not None:
            parts |= {name: getattr(learned.profiles, name) for name in learned.profiles.saved}
            parts["regret"] = learned.trust.regret
        # Each dimension of a vector has a row of its own.
        views = {name: part.reshape(len(self.positions), -1) for name, part in parts.items()}
        return views if self.effects is None else views | {"sizes": self.effects.sizes.T}

    def replace_scores(self, other: "Pool", *, only_latest: bool) -> None:
        """Take the scores of a replay, in place of all or of as many of the latest."""
        self.layer_one.ceiling = other.layer_one.ceiling
        if only_latest:
            self.layer_one.window.replace_latest(other.layer_one.window)
        else:
            self.layer_one.window = other.layer_one.window
        if self.scenarios and other.scenarios:
            self.scenarios.archive.replace_latest(other.scenarios.archive)

    def replace_models(self, other: "Pool") -> None:
        """Take a replay's tuned network and effects, and how the pool's candidates did in it."""
        if self.effects and other.effects:
            issued, self.effects = self.effects.issued, other.effects.copy()
            self.effects.issued = issued  # which goes by this pool's numbers
        if self.distribution and other.distribution:
            self.distribution.tuned = other.distribution.tuned
            self.distribution.widening = other.distribution.widening
            self.distribution.trust.pool_regret = other.distribution.trust.pool_regret

    def in_new_sequence(self) -> "Pool":
        """A copy with no set open, for values that have nothing to do with those before."""
        pool = self.copy()
        pool.open_sets.files = {}
        if pool.scenarios:
            pool.scenarios.new_sequence()
        if pool.previous:
            pool.previous.new_sequence()
        if pool.motion:
            pool.motion = Motion(self.dimensions)
        if pool.distribution:
            pool.distribution.profiles.forget_values()
        return pool


def _scenario_model(settings: Settings) -> PitScenarios | None:
    if settings.objective is None:
        return None
    archive = Archive(settings.window, settings.n_neighbors, settings.kernel)
    shape, capacity = (settings.score.tails, settings.horizon), settings.open_cutoffs
    if settings.context is None:
        return LearnedScenarios(settings.alpha, *shape, archive, capacity, settings.dates_kept)
    if settings.context is forecast_context:
        return ForecastScenarios(*shape, archive, capacity)
    return PitScenarios(*shape, archive, settings.context, capacity)
