"""One model's calibration from call to call."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..engine.bounds import make_sets
from ..engine.events import Engine, Hooks, Judged, Origins, Outcomes
from ..engine.pooling import start_engine
from ..engine.record import Record
from ..engine.settings import Settings
from ..engine.tally import no_totals, tally


@dataclass(frozen=True)
class Ledger:
    """Never changed in place, so that a failed call leaves no trace."""

    engine: Engine
    totals: Array  # per series
    waiting: Outcomes  # dated after the last cutoff
    origins: int = 0

    @classmethod
    def start(cls, pooling: str, settings: Settings) -> "Ledger":
        nothing = Outcomes(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 1)))
        return cls(start_engine(pooling, settings), no_totals(0, settings), nothing)

    def grown(self, keys: Array) -> "Ledger":
        """Return a copy with more series."""
        engine = self.engine.copy()
        engine.grow(keys)
        totals = np.concatenate([self.totals, no_totals(len(keys), engine.settings)])
        return Ledger(engine, totals, self.waiting, self.origins)

    def run(
        self, outcomes: Outcomes, origins: Origins, verbose: bool | None
    ) -> tuple["Ledger", Array]:
        """Use up a copy. Returns the next ledger and the bounds (2, levels, origins, H)."""
        settings = self.engine.settings
        bounds = np.full((2, len(settings.coverage), *origins.spread.shape), np.nan)

        def issued(rows: Array, record: Record) -> None:
            sets = make_sets(record, settings.coverage, settings.score, settings.support)
            both = np.array([sets.lower[..., 0], sets.upper[..., 0]])
            bounds[:, :, rows] = np.where(np.isnan(sets.level), np.nan, both).swapaxes(1, 2)

        outcomes = _merged(self.waiting, outcomes)
        due = outcomes.position <= self.engine.reach(origins)[outcomes.series]
        self.engine.run(outcomes.take(due), origins, Hooks(issued, self.count, verbose=verbose))
        count = self.origins + len(origins.series)
        return Ledger(self.engine, self.totals, outcomes.take(~due), count), bounds

    def totals_so_far(self) -> Array:
        """Count the outcomes that wait, too. The engine does not hear of them."""
        ahead, horizon = self.grown(np.zeros(0, np.uint64)), self.engine.settings.horizon
        series, position = self.waiting.series, self.waiting.position
        aimed_at = position <= self.engine.earliest_origins()[series] + horizon
        none = Origins(series[:0], position[:0], np.zeros((0, horizon, 1)), np.zeros((0, horizon)))
        ahead.engine.run(self.waiting.take(aimed_at), none, Hooks(lambda *_: None, ahead.count))
        return ahead.totals

    def export(self) -> dict[str, Any]:
        return vars(self) | {"engine": self.engine.export(), "waiting": self.waiting._asdict()}

    @classmethod
    def restored(cls, state: dict[str, Any], pooling: str, settings: Settings) -> "Ledger":
        engine = start_engine(pooling, settings)
        engine.restore(state["engine"])
        return cls(engine, state["totals"], Outcomes(**state["waiting"]), state["origins"])

    def count(self, judged: Judged) -> None:
        tally(self.totals, judged.series, judged, self.engine.settings)


def _merged(old: Outcomes, new: Outcomes) -> Outcomes:
    """The known values of both. Of two for one date, the new one holds."""
    new = new.take(~np.isnan(new.y[:, 0]))
    if not len(old.series):
        return new
    later = new.take(new.position >= old.position.min())
    codes = [(part.position - old.position.min()) * 2**26 + part.series for part in (old, later)]
    kept = old.take(~np.isin(*codes))
    return Outcomes(*map(np.concatenate, zip(kept, new, strict=True)))
