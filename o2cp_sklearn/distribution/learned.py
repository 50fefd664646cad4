"""Predicts the quantiles of the coming errors, as a weighted mean of several candidates."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..buffers.dated import known_at, note
from ..buffers.ring import Ring
from ..common.arrays import Array
from ..common.batch import Cutoffs, Distribution, per_cutoff, per_set
from ..common.resize import Resize
from ..common.rows import Rows
from ..common.state import Stateful
from ..common.stretch import Due, Stretch, flattened
from . import mixing, network
from .borrowing import borrowed
from .features import N_FEATURES, describe_stretch, hardness, in_one_byte, kind_of
from .mixing import JUDGED, N_SOURCES, Trust
from .network import LEVELS
from .own import HIGH, LOW, MEDIAN, deviation_of, normal_quantiles, shapedness
from .plain import FEWEST_ERRORS, with_tame_tails
from .profiles import Profiles
from .waves import Waves
from .widening import Widening

BATCH, FEWEST_NEW_ERRORS, MOST_STEPS = 128, 256, 150
# With only TRUSTED_DATES tuning's rate is halved, and with only TRUSTED_ERRORS it is halved again.
TRUSTED_DATES, TRUSTED_ERRORS = 8.0, 1000.0
EARLY_DATES = 200  # until then, each tuning replaces the last
PULL_TO_PRIOR = 0.02
# An error of so many times the prior's 98% interval teaches its own series, and no other.
OUTLIER = 2.5
LARGEST_MENDED = 15.0  # in units: about where outliers begin
# In units. These only keep quantiles within single precision, and within half where they are kept.
FURTHEST, FURTHEST_JUDGED = 1e30, 6e4
# A series is unvouched until it has shown FEWEST_CHANGES. One that has never moved borrows from
# others, until FEWEST_ZEROS changes of zero show that it really is flat.
FEWEST_CHANGES, FEWEST_ZEROS = 3, 7


class Tuning(NamedTuple):
    passes: float  # errors drawn for each new one
    rate: float
    share: float  # how much of a tuning's result goes into the new weights, in the long run


# The errors of one series overlap, and so teach less than a pool's.
LONE, POOLED = Tuning(1.5, 2e-3, 1.0), Tuning(4.0, 2e-3, 1.0)
# The rows that are kept span few tracks, so a vector keeps only a little of each long tuning.
VECTOR = Tuning(20.0, 3e-3, 0.05)


@dataclass
class Sources(Rows):
    """What an open set keeps of its distribution, to judge each source as it was issued."""

    unit: Array  # (k, d) of all that follows
    kind: Array  # (k, d) see `features.kind_of`
    outlier_size: Array  # (k, d) from which an error is an outlier
    bounds: Array  # (k, d, 2) the networks' own 90% interval
    quantiles: Array  # (k, d, sources, judged levels)
    own_width: Array  # (k, d) of the model's own 90% interval, in the data's units; or NaN

    @classmethod
    def blank(cls, count: int, dimensions: int, pooled: bool) -> "Sources":
        """A pool has many sets open, and three digits are enough to weigh the sources by."""
        shape = count, dimensions
        precision = np.float16 if pooled else np.float32
        return cls(
            unit=np.full(shape, np.nan),
            kind=np.zeros(shape, np.int8),
            outlier_size=np.full(shape, np.nan, precision),
            bounds=np.full((*shape, 2), np.nan, precision),
            quantiles=np.full((*shape, N_SOURCES, len(JUDGED)), np.nan, precision),
            own_width=np.full(shape, np.nan),
        )


class Prediction(NamedTuple):
    unit: Array  # (m, d, H)
    quantiles: Array  # (m, d, H, 9) in that unit
    unvouched: Array  # (m,) whether they rest on almost nothing of the series' own
    plain: Array  # (m, d, H, 9) the plain candidate's, in the same unit
    shares: Array  # (m, 4) of each of `mixing.FAMILIES`
    ordinary: "Prediction | None" = None  # what it would be without the covariates

    @classmethod
    def as_given(cls, cutoffs: Cutoffs) -> "Prediction":
        """The distribution that came with the cutoffs, which is a mixture of models."""
        given = cutoffs.distribution if len(cutoffs) else Distribution.blank(cutoffs.spread.shape)
        assert given is not None
        unit, quantiles = given.unit[:, None], given.quantiles[:, None].astype(float)
        plain = (
            np.nan * quantiles
            if cutoffs.plain is None
            else cutoffs.plain[:, None] / unit[..., None]
        )
        shares = np.full((len(cutoffs), len(mixing.FAMILIES)), np.nan)
        return cls(unit, quantiles, given.unvouched.max(axis=1), plain, shares)

    def by_set(self) -> Distribution:
        """With a row for each cutoff and step."""
        unit, quantiles = per_set(self.unit[:, 0]), per_set(self.quantiles[:, 0])
        unvouched = self.unvouched.repeat(self.unit.shape[2])
        return Distribution(np.where(unit < np.inf, unit, np.nan), quantiles, unvouched)


class ErrorDistribution(Stateful):
    """For the series of one pool. Each of a vector's `dimensions` counts as a series."""

    saved = (
        *("profiles", "trust", "widening", "waves", "peers"),
        *("training_rows", "prior", "tuned", "dates", "new_errors"),
    )
    shared = ("peers", "prior", "tuned")

    def __init__(
        self,
        horizon: int,
        sp: int,
        dimensions: int,
        cutoffs: int,
        dates: int,
        series: int,
        of_lengths: bool,
        clock: Array | None,
    ) -> None:
        """It learns from the latest `cutoffs`, and can serve a series that lags by `dates`."""
        count = series * dimensions
        self.dimensions = dimensions
        self.profiles = Profiles(horizon, sp, count, of_lengths, clock)
        self.trust = Trust(horizon, dates, count)
        self.widening, self.waves = Widening(dates), Waves(dates)
        self.peers: dict[int, Array] = {}  # at the latest date: forecasts, then their quantiles
        self.training_rows = Ring(
            cutoffs,
            features=np.zeros(
                (dimensions, horizon, N_FEATURES), np.int8 if dates > 1 else np.int16
            ),
            error=np.full((dimensions, horizon), np.nan, np.float32),  # in units
        )
        self.prior = network.prior(network.VECTOR_PRIOR if of_lengths else network.PRIOR)
        self.dates_kept = dates
        self.tuning = VECTOR if of_lengths else POOLED if dates > 1 or dimensions > 1 else LONE
        self.tuned: dict[int, Array] = {}  # by date
        self.dates = self.new_errors = 0  # dates with errors, and errors since the last tuning

    def take_over(self, old: Self, resize: Resize) -> None:
        super().take_over(old, resize)
        if "step" in resize:
            self.peers = {}

    def tune(self, position: int) -> None:
        """Take some steps of the optimiser, if enough is new."""
        if self.new_errors < FEWEST_NEW_ERRORS:
            return
        errors, rows = self.training_rows["error"], self.training_rows.rows()
        known = np.flatnonzero(~np.isnan(errors.take(rows, axis=0)))  # oldest first
        passes, rate, share = self.tuning
        steps, self.new_errors = min(int(passes * self.new_errors / BATCH), MOST_STEPS), 0
        if not len(known):
            return
        drawn = np.random.default_rng(self.dates).choice(known, (steps, BATCH))
        batches = (drawn + rows[0] * errors[0].size) % errors.size  # where the ring holds them
        # Errors of one date move together, and so do those of one cutoff, or of one wave.
        dates = self.dates / np.sqrt(errors.shape[-1]) * self.waves.worth_of_dates(position)
        trust = dates / (dates + TRUSTED_DATES) * len(known) / (len(known) + TRUSTED_ERRORS)
        last = known_at(self.tuned, position, self.prior)
        start = last + PULL_TO_PRIOR * (self.prior - last)
        features = self.training_rows["features"].reshape(-1, N_FEATURES)
        tuned = network.descend(start, features, errors.ravel(), batches, float(rate * trust))
        if (share := max(share, EARLY_DATES / max(self.dates, 1))) < 1:
            tuned = last + share * (tuned - last)
        note(self.tuned, position, tuned, min(self.dates_kept, 4))

    def run(self, stretch: Stretch, kept: Sources) -> Prediction:
        """Predict each cutoff's errors from no later outcome. No tuning comes within a stretch.

        `kept` has a row for each of the stretch's open sets. The last are its new ones, which are
        written here.
        """
        cutoffs, due, d = stretch.cutoffs, stretch.due, self.dimensions
        seen = due if due.misreported is None else due.replace(y=due.y + due.misreported)
        own = normal_quantiles(cutoffs.spread)
        if cutoffs.quantiles is not None:
            own = np.where(np.isnan(cutoffs.quantiles), own, cutoffs.quantiles)
        new = kept.tail(cutoffs.spread.size)
        new = new.map(lambda column: per_cutoff(column, own.shape[1]).swapaxes(1, 2))  # (m, d, H)
        new.own_width[:] = (own[..., HIGH] - own[..., LOW])[:, None]
        features, unit, own_stretch, changes, moved = describe_stretch(
            self.profiles,
            stretch._replace(due=seen),
            own[..., [LOW, MEDIAN, HIGH]],
            kept.own_width[due.row],
        )
        sampled, rows = stretch.number >= 0, flattened(stretch)
        self.training_rows.open(stretch.number[sampled], features=self._to_keep(features[sampled]))
        sources = self._sources(cutoffs, features, unit, own, own_stretch)
        plain = sources[..., mixing.PLAIN, :].copy()
        if cutoffs.split_errors is not None:  # with few errors it is shown, but is no candidate
            too_few = cutoffs.split_errors[:, None, :, None] < FEWEST_ERRORS
            sources[..., mixing.PLAIN, :] = np.where(too_few, np.nan, plain)

        kind, position = kind_of(features), cutoffs.position.repeat(d)
        prior, tuned = sources[..., mixing.PRIOR, :], sources[..., mixing.TUNED, :]
        new.unit[:], new.kind[:] = unit, kind[..., None]
        new.outlier_size[:] = OUTLIER * np.maximum(prior[..., -1] - prior[..., 0], 2)
        new.bounds[:] = (prior + tuned)[..., JUDGED[[0, -1]]] / 2

        # Learn from the errors, in the units of their own cutoffs. Outliers teach no other series.
        issued_unit = kept.unit[due.row].ravel()
        error = rows.error / np.where(issued_unit > 0, issued_unit, np.nan)
        ordinary = np.abs(error) <= kept.outlier_size[due.row].ravel()
        self._keep_for_tuning(due, np.where(ordinary, error, np.nan).reshape(-1, d))
        rows = rows._replace(error=error.clip(-FURTHEST_JUDGED, FURTHEST_JUDGED))
        dates = np.array([date.position for date in stretch.dates], np.int64)
        taught = np.where(ordinary, kept.kind[due.row].ravel(), -1).astype(np.int64)
        self.widening.learn(rows, dates, kept.bounds[due.row].reshape(-1, 2), taught)
        factor = self.widening.factor(position, kind.ravel()).reshape(*kind.shape, 1, 1)
        tuned += (factor - 1) * (tuned - tuned[..., MEDIAN, None])

        # The sources are judged as they were issued, so only now, after the widening.
        new.quantiles[:] = sources[..., JUDGED].clip(-FURTHEST_JUDGED, FURTHEST_JUDGED)
        issued = per_set(kept.quantiles[due.row]).astype(np.float32)
        correlation = self.waves.correlation_after(rows, dates, issued[:, mixing.PRIOR])
        regret = self.trust.learn(rows, dates, issued, taught, correlation)
        informed = np.maximum(shapedness(own)[:, None], hardness(features)).ravel()
        by_row = sources.reshape(-1, *sources.shape[2:])
        quantiles, shares = self.trust.mix(by_row, regret, position, kind.ravel(), informed)
        quantiles, shares = quantiles.reshape(prior.shape), per_cutoff(shares, d).mean(axis=1)

        blank = ~moved.any(axis=1) & (changes.max(axis=1) < FEWEST_ZEROS)
        if d == 1:
            self._lend(cutoffs, sampled & ~blank, blank, own, unit[:, 0], quantiles[:, 0])
        unvouched = blank | (changes.max(axis=1) < FEWEST_CHANGES)
        return Prediction(unit, quantiles, unvouched, plain, shares)

    def mend_errors(self, number: Array, step: Array, factor: Array) -> None:
        """Multiply errors that are kept for tuning by the `factor` (k, d) that a correction gave.

        Where values are revised as a rule, tuning would else learn the errors of first reports.
        """
        held, rows = self.training_rows.find(number)
        errors = self.training_rows["error"]
        mended = errors[rows, :, step[held]] * factor[held]
        outlier = (np.abs(mended) > LARGEST_MENDED) & (factor[held] != 1)
        errors[rows, :, step[held]] = np.where(outlier, np.nan, mended)

    def _sources(
        self, cutoffs: Cutoffs, features: Array, unit: Array, own: Array, own_stretch: Array
    ) -> Array:
        """Return each source's quantiles (m, d, H, N_SOURCES, 9), in units."""
        sources = np.full((*unit.shape, N_SOURCES, len(LEVELS)), np.nan, np.float32)
        sources[..., : mixing.PLAIN, :] = network.quantiles(self.prior, features)[..., None, :]
        if len(cutoffs) and (tuned := known_at(self.tuned, cutoffs.position[0], None)) is not None:
            sources[..., mixing.TUNED, :] = network.quantiles(tuned, features)
        # The ledger has a vector's distances, and not their directions.
        if self.dimensions == 1 and cutoffs.plain is not None:
            plain = cutoffs.plain[:, None] / unit[..., None]
            sources[..., mixing.PLAIN, :] = with_tame_tails(plain, sources[..., mixing.PRIOR, :])
        own = own[:, None] / unit[..., None]
        median = own[..., MEDIAN, None]
        sources[..., mixing.OWN, :] = own
        sources[..., mixing.RESIZED, :] = median + own_stretch[..., None] * (own - median)
        return sources.clip(-FURTHEST, FURTHEST)

    def _to_keep(self, features: Array) -> Array:
        """A pool keeps so many rows for tuning that each feature gets only one byte."""
        return in_one_byte(features) if self.dates_kept > 1 else features

    def _keep_for_tuning(self, due: Due, error: Array) -> None:
        held, rows = self.training_rows.find(due.number)
        self.training_rows["error"][rows, :, due.step[held]] = error[held]
        known = ~np.isnan(error[held])
        self.dates += len(np.unique(due.position[held][known.any(axis=1)]))
        self.new_errors += int(known.sum())

    def _lend(
        self,
        cutoffs: Cutoffs,
        lends: Array,
        blank: Array,
        own: Array,
        unit: Array,
        quantiles: Array,
    ) -> None:
        """Overwrite the `blank` cutoffs with the model's own quantiles, or else their peers'."""
        forecast, lent = cutoffs.forecast[..., 0], own[blank]
        for date in np.unique(cutoffs.position).tolist() if self.dates_kept > 1 else ():
            if (today := lends & (cutoffs.position == date)).any():
                errors = quantiles[today] * unit[today, :, None]
                note(self.peers, date, np.dstack([forecast[today], errors]), keep=1)
            rows, peers = cutoffs.position[blank] == date, known_at(self.peers, date, None)
            if peers is None or not rows.any():
                continue
            for h in range(unit.shape[1]):
                theirs = borrowed(forecast[blank, h][rows], peers[:, h, 0], peers[:, h, 1:])
                lent[rows, h] = np.where(np.isnan(lent[rows, h]), theirs, lent[rows, h])
        size = deviation_of(lent)
        unit[blank] = np.where(size > 0, size, unit[blank])
        lent = lent / size[..., None] + mixing.NARROWEST * network.NORMAL
        quantiles[blank] = np.where(size[..., None] > 0, lent, quantiles[blank])
