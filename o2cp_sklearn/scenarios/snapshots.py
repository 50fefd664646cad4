"""A panel's shared fits, by kind of series and by date."""

from typing import Any

import numpy as np

from ..buffers.profiles import BLANK, CONSTANT, FLAT, KINDS, NEVER, ORDINARY
from ..common.arrays import Array
from .shared import SharedFit

FEWEST_ERRORS = 20  # per step, for a kind of series to learn from itself alone
MOST_SNAPSHOTS = 12


class Snapshots:
    """Never changed in place. Old dates are kept for series that lag, so no news reaches them."""

    def __init__(self, fits: dict[int, tuple[SharedFit, ...]]) -> None:
        self.fits = fits  # by ascending date, a fit for each kind

    @classmethod
    def empty(cls, horizon: int, tails: int) -> "Snapshots":
        return cls({NEVER: (SharedFit.empty(horizon, tails),) * len(KINDS)})

    def date_for(self, position: int) -> int:
        """The last date that knew nothing after `position`, or else the oldest that is kept."""
        return max((date for date in self.fits if date <= position), default=min(self.fits))

    def at(self, position: int, kind: int = ORDINARY) -> SharedFit:
        return self.fits[self.date_for(position)][kind]

    def refitted(self, date: int, rows: Array, lagging: int, *sizes: int) -> "Snapshots":
        """Add the fits of `date`, and keep those that a series at `lagging` may need."""
        old = {at: fits for at, fits in self.fits.items() if at >= self.date_for(lagging)}
        fits = (old if lagging < date else {}) | {date: _by_kind(self.at(date), rows, *sizes)}
        if len(fits) > MOST_SNAPSHOTS:
            dates = np.array(list(fits), dtype=float)
            del fits[list(fits)[1 + (dates[2:] - dates[:-2]).argmin()]]
        return Snapshots(fits)

    def export(self) -> dict[int, Any]:
        """Give each distinct fit once, and which of them each kind has."""
        saved = {}
        for date, fits in self.fits.items():
            distinct = list({id(fit): fit for fit in fits}.values())
            which = [list(map(id, distinct)).index(id(fit)) for fit in fits]
            saved[date] = [fit.export() for fit in distinct], which
        return saved

    @classmethod
    def restored(cls, state: dict[int, Any]) -> "Snapshots":
        distinct = {date: list(map(SharedFit.restored, fits)) for date, (fits, _) in state.items()}
        return cls({date: tuple(distinct[date][i] for i in state[date][1]) for date in state})


def _by_kind(like: SharedFit, rows: Array, *sizes: int) -> tuple[SharedFit, ...]:
    """Ordinary and flat series learn apart. Others learn from the ordinary, or else from all."""
    horizon = len(like.origins)
    counts = np.bincount(rows["kind"] * horizon + rows["step"], minlength=len(KINDS) * horizon)
    counts = counts.reshape(len(KINDS), horizon)
    known = counts.any(axis=0)
    rich = [kind for kind in (ORDINARY, FLAT) if counts[kind, known].min() >= FEWEST_ERRORS]
    fits = {kind: like.refitted(_only(rows, rows["kind"] == kind), *sizes) for kind in rich}
    if ORDINARY in fits:
        fallback = fits[ORDINARY]
    else:
        varied = (rows["kind"] < BLANK) | (counts[:BLANK].sum(axis=0) == 0)[rows["step"]]
        fallback = like.refitted(_only(rows, varied), *sizes)
    return tuple(fits.get(FLAT if kind == CONSTANT else kind, fallback) for kind in KINDS)


def _only(rows: Array, wanted: Array) -> Array:
    return rows if wanted.all() else rows.take(np.flatnonzero(wanted))
