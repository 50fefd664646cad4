"""One model's calibration from call to call."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..engine.bounds import make_sets
from ..engine.events import Engine, Hooks, Judged, Origins, Outcomes
from ..engine.late import date_code
from ..engine.path import PanelPaths, Reach, path_bounds, path_columns
from ..engine.pooling import start_engine
from ..engine.record import Record
from ..engine.settings import Settings
from ..engine.tally import means, no_totals, tally


@dataclass(frozen=True)
class Ledger:
    """A call runs on the copy that `grown` gives, so that a failure leaves no trace."""

    engine: Engine
    totals: Array  # per series
    waiting: Outcomes  # dated after the last cutoff
    origins: int
    paths: PanelPaths | None

    @classmethod
    def start(cls, pooling: str, settings: Settings) -> "Ledger":
        nothing = Outcomes(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 1)))
        paths = PanelPaths(settings, pooling == "global") if settings.whole_path else None
        return cls(start_engine(pooling, settings), no_totals(0, settings), nothing, 0, paths)

    def grown(self, keys: Array) -> "Ledger":
        """Return a copy with more series."""
        engine = self.engine.copy()
        engine.grow(keys)
        totals = np.concatenate([self.totals, no_totals(len(keys), engine.settings)])
        return replace(self, engine=engine, totals=totals)

    def run(
        self, outcomes: Outcomes, origins: Origins, verbose: bool | None
    ) -> tuple["Ledger", dict[str, Array]]:
        """Use up a copy. Returns the next ledger, and bounds (2, levels, origins, H) by infix."""
        settings = self.engine.settings
        bounds = np.full((2, len(settings.coverage), *origins.spread.shape), np.nan)
        center = np.empty(origins.spread.shape)

        def issued(rows: Array, record: Record) -> None:
            sets = make_sets(record, settings.coverage, settings.score, settings.support)
            center[rows] = (record.forecast + record.correction)[..., 0]
            both = np.array([sets.lower[..., 0], sets.upper[..., 0]])
            bounds[:, :, rows] = np.where(np.isnan(sets.level), np.nan, both).swapaxes(1, 2)

        outcomes = _merged(self.waiting, outcomes)
        due = outcomes.position <= self.engine.reach(origins)[outcomes.series]
        paths, reach = self.advance(
            outcomes.take(due), origins, Hooks(issued, self.count, verbose=verbose)
        )
        kinds = {"": bounds}
        if reach:
            for name, ends in zip(
                ("-total", "-band"), path_bounds(center, reach, settings.support), strict=True
            ):
                kinds[name] = np.where(np.isinf(reach.band[:, 0]), np.nan, ends).swapaxes(1, 2)
        count = self.origins + len(origins.series)
        return Ledger(self.engine, self.totals, outcomes.take(~due), count, paths), kinds

    def advance(
        self, outcomes: Outcomes, origins: Origins, hooks: Hooks
    ) -> tuple[PanelPaths | None, Reach | None]:
        if self.paths:
            return self.paths.run(self.engine, outcomes, origins, hooks, np.zeros(len(self.totals)))
        self.engine.run(outcomes, origins, hooks)
        return None, None

    def report(self) -> dict[str, Array]:
        """Count the outcomes that wait, too. The engine does not hear of them."""
        ahead, horizon = self.grown(np.zeros(0, np.uint64)), self.engine.settings.horizon
        series, position = self.waiting.series, self.waiting.position
        aimed_at = position <= self.engine.earliest_origins()[series] + horizon
        none = Origins(series[:0], position[:0], np.zeros((0, horizon, 1)), np.zeros((0, horizon)))
        paths, _ = ahead.advance(
            self.waiting.take(aimed_at), none, Hooks(lambda *_: None, ahead.count)
        )
        return means(ahead.totals) | (path_columns(paths.counts.sum(axis=1)) if paths else {})

    def export(self) -> dict[str, Any]:
        parts = {"engine": self.engine.export(), "waiting": self.waiting._asdict()}
        return vars(self) | parts | {"paths": self.paths and self.paths.export()}

    @classmethod
    def restored(cls, state: dict[str, Any], pooling: str, settings: Settings) -> "Ledger":
        engine = start_engine(pooling, settings)
        engine.restore(state["engine"])
        paths = state["paths"] and PanelPaths.restored(
            state["paths"], settings, pooling == "global"
        )
        return cls(engine, state["totals"], Outcomes(**state["waiting"]), state["origins"], paths)

    def count(self, judged: Judged) -> None:
        tally(self.totals, judged.series, judged, self.engine.settings)


def _merged(old: Outcomes, new: Outcomes) -> Outcomes:
    """The known values of both. Of two for one date, the new one holds."""
    new = new.take(~np.isnan(new.y[:, 0]))
    if not len(old.series):
        return new
    later = new.take(new.position >= old.position.min())
    replaced = np.isin(date_code(old.series, old.position), date_code(later.series, later.position))
    kept = old.take(~replaced)
    return Outcomes(*map(np.concatenate, zip(kept, new, strict=True)))
