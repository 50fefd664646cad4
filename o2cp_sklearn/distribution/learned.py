"""The quantiles of the coming errors: the prior, a tuned copy and the model's own, mixed."""

import numpy as np

from ..buffers.dated import FadingSums, known_at, note
from ..buffers.ring import Ring
from ..buffers.stateful import Stateful
from ..common.arrays import Array
from ..common.stretch import Due, Stretch
from . import mixing, network
from .features import N_FEATURES, describe_stretch
from .network import LEVELS
from .own import NORMAL_SPREAD, normal_quantiles, spread_of
from .profiles import Profiles

BATCH, FEWEST_NEWS, MOST_STEPS = 128, 256, 150
# Tuning draws so many errors for each new one. Those of one series overlap, and so teach less.
LONE_PASSES, POOLED_PASSES = 1.5, 4.0
# With only TRUSTED_DATES the rate is halved, and with only TRUSTED_ERRORS it is halved again.
RATE, TRUSTED_DATES, TRUSTED_ERRORS = 2e-3, 8.0, 1000.0
PULL_TO_PRIOR = 0.02
LESSON_SIZE = N_FEATURES // 4 + 2 * len(LEVELS)  # what is kept of one error, in float64s


class ErrorDistribution(Stateful):
    """For the series of one pool. Each dimension of a vector counts as a series."""

    saved = ("profiles", "lessons", "prior", "tuned", "losses", "dates", "news")

    def __init__(self, horizon: int, sp: int, dimensions: int, origins: int, dates: int) -> None:
        """It learns from the latest `origins`, and can serve a series that lags by `dates`."""
        self.dimensions, self.profiles = dimensions, Profiles(horizon, sp)
        shape = dimensions, horizon
        self.lessons = Ring(
            origins,
            features=np.zeros((*shape, N_FEATURES), np.int16),
            unit=np.zeros(shape),
            members=np.zeros((*shape, mixing.N_MEMBERS, len(LEVELS)), np.float32),  # in units
            error=np.full(shape, np.nan, np.float32),
        )
        self.prior = network.prior()
        self.passes = POOLED_PASSES if dates > 1 or dimensions > 1 else LONE_PASSES
        self.tuned: dict[int, Array] = {}  # by date
        self.losses = FadingSums(mixing.N_SUMS, mixing.MEMORY, dates)
        self.dates = self.news = 0  # dates with errors, and errors since the last tuning

    def grow(self, count: int) -> None:
        self.profiles.grow(count * self.dimensions)

    def tune(self, position: int) -> None:
        """Take some steps of the optimiser, from where the last ones ended, if enough is new."""
        if self.news < FEWEST_NEWS:
            return
        errors, rows = self.lessons["error"], self.lessons.rows()
        known = np.flatnonzero(~np.isnan(errors[rows]))  # oldest first
        steps, self.news = min(int(self.passes * self.news / BATCH), MOST_STEPS), 0
        if not len(known):
            return
        drawn = np.random.default_rng(self.dates).choice(known, (steps, BATCH))
        batches = (drawn + rows[0] * errors[0].size) % errors.size  # where the ring holds them
        # Errors of one date move together, and so do those of one origin.
        dates = self.dates / np.sqrt(errors.shape[-1])
        trust = dates / (dates + TRUSTED_DATES) * len(known) / (len(known) + TRUSTED_ERRORS)
        start = known_at(self.tuned, position, self.prior)
        start = start + PULL_TO_PRIOR * (self.prior - start)
        features = self.lessons["features"].reshape(-1, N_FEATURES)
        tuned = network.descend(start, features, errors.ravel(), batches, float(RATE * trust))
        note(self.tuned, position, tuned, min(self.losses.keep, 4))

    def run(self, stretch: Stretch) -> tuple[Array, Array]:
        """Return each origin's units (m, d, H), and its quantiles in them (m, d, H, 9).

        They use no outcome after the origin. The network is not tuned within a stretch.
        """
        origins, sampled = stretch.origins, stretch.number >= 0
        due = stretch.due
        seen = due if due.misreported is None else due._replace(y=due.y + due.misreported)
        features, unit = describe_stretch(self.profiles, stretch._replace(due=seen))
        members = np.empty((*unit.shape, mixing.N_MEMBERS, len(LEVELS)), np.float32)
        members[..., mixing.PRIOR, :] = network.quantiles(self.prior, features)
        tuned = known_at(self.tuned, origins.position[0], None) if len(unit) else None
        members[..., mixing.TUNED, :] = (
            members[..., mixing.PRIOR, :] if tuned is None else network.quantiles(tuned, features)
        )
        own = normal_quantiles(origins.spread) if origins.quantiles is None else origins.quantiles
        # With no past, the model's own quantiles are all that is known.
        unknown, largest = np.isnan(unit), network.LARGEST_ERROR
        unit = np.where(unknown, spread_of(own)[:, None] / NORMAL_SPREAD, unit)
        members[..., mixing.OWN, :] = (own[:, None] / unit[..., None]).clip(-largest, largest)
        members[unknown] = members[unknown][:, mixing.OWN, None]

        made = {"features": features, "unit": unit, "members": members}
        self.lessons.open(stretch.number[sampled], **{k: a[sampled] for k, a in made.items()})
        self._judge(due)
        quantiles = mixing.mix(members, self.losses.at(origins.position), unit.shape[-1])
        self.losses.trim()
        return unit, quantiles

    def _judge(self, due: Due) -> None:
        """Keep the errors for tuning, and see how the mixes have done out of sample."""
        lessons = self.lessons
        held, rows = lessons.find(due.number)
        unit = lessons["unit"][rows, :, due.step[held]]
        i, dimension = np.nonzero(unit > 0)
        if len(i):
            cell, position = (rows[i], dimension, due.step[held][i]), due.position[held][i]
            error = (due.y - due.forecast)[held][i, dimension] / unit[i, dimension]
            lessons["error"][cell] = error.clip(-network.LARGEST_ERROR, network.LARGEST_ERROR)
            dates, date = np.unique(position, return_inverse=True)
            members, error = lessons["members"][cell], lessons["error"][cell]
            mixing.add_losses(self.losses, dates, members, error, date)
            self.dates, self.news = self.dates + len(dates), self.news + len(i)
