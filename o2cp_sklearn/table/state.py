"""All that has been learned from the tables so far, and what is read from it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import NEVER
from ..engine.diagnosis import diagnosis
from ..engine.forgetting import with_only
from ..engine.journal import Journal
from ..engine.migration import migrated_calibration, migrated_settings
from ..engine.path import path_columns
from ..engine.reshaping import Reshaping
from ..engine.settings import Settings
from ..engine.tally import means
from ..engine.watch import SILENT_ROWS
from .history import History
from .layout import Layout


@dataclass(frozen=True)
class TableState:
    """Of the whole table, or on Dask of the series that one task calibrates."""

    layout: Layout
    settings: Settings
    history: History
    journals: dict[Any, Journal] = field(default_factory=dict)  # by model
    problems: frozenset[str] = frozenset()  # that were warned of, and last

    @property
    def pooling(self) -> str:
        return "global" if self.settings.pooled else "local"

    def report(self, id_col: str, horizon: int) -> Iterator[pd.DataFrame]:
        settings = self.settings
        for model, journal in self.journals.items():
            calibration = journal.current.with_waiting_judged()
            table = pd.DataFrame(means(calibration.totals) | path_columns(calibration.path_totals))
            ids = self.layout.ids[: len(calibration.keys)]
            index = pd.MultiIndex.from_product(
                [ids, [model], settings.coverage, range(1, settings.horizon + 1)],
                names=[
                    apart(id_col, "series", ["model", "level", "step", *table]),
                    "model",
                    "level",
                    "step",
                ],
            )
            asked = index.isin(settings.intervals, "level") & index.isin(range(horizon + 1), "step")
            yield table.set_axis(index)[asked].reset_index()

    def diagnosis(self, id_col: str) -> Iterator[pd.DataFrame]:
        """Models that have been left behind are no longer of interest."""
        reached = {m: j.current.positions().max(initial=NEVER) for m, j in self.journals.items()}
        for model, journal in self.journals.items():
            if reached[model] > max(reached.values()) - SILENT_ROWS:
                calibration, count = (
                    journal.current.with_waiting_judged(),
                    len(journal.current.keys),
                )
                table = diagnosis(calibration, self.history.silent()[:count])
                keys = {apart(id_col, "series", ["model", *table]): self.labels()[:count]}
                yield pd.DataFrame(keys | {"model": [model] * count}).join(table)

    def errors(self, id_col: str, cutoff_col: str, time_col: str) -> Iterator[pd.DataFrame]:
        calendar = self.layout.calendar
        id_col, cutoff_col, time_col = (
            apart(name, kind, ["model", "step", "error"])
            for name, kind in ((id_col, "series"), (cutoff_col, "date"), (time_col, "date"))
        )
        for model, journal in self.journals.items():
            series, position, step, error = journal.current.errors()
            columns = {id_col: self.labels()[series], "model": model}
            columns |= {
                cutoff_col: calendar.labels(position - step),
                time_col: calendar.labels(position),
            }
            table = pd.DataFrame(columns | {"step": step, "error": error[:, 0]})
            yield table.iloc[np.lexsort((step, position, series))]

    def without(self, ids: Collection[Any], models: Collection[Any]) -> "TableState":
        kept = np.array([name not in ids for name in self.layout.ids], bool)
        journals = {
            model: journal if kept.all() else with_only(journal, kept)
            for model, journal in self.journals.items()
            if model not in models
        }
        layout, history = self.layout.take(kept), self.history.take(kept)
        return replace(self, layout=layout, history=history, journals=journals)

    def asked_for(self, coverage: Any, quantiles: Any, horizon: int) -> "TableState":
        """Levels, steps and tails that are no longer asked for are still tracked."""
        old = self.settings
        params = old.params | {"coverage": coverage, "quantiles": quantiles}
        params |= {"horizon": max(horizon, old.horizon), "tracked": old.coverage.tolist()}
        params |= {"plain": not old.score.relative}
        params |= {"conformity_score": "signed"} if old.score.tails == 2 else {}
        reshaping = Reshaping(old, Settings(params))
        journals = {model: reshaping.journal(each) for model, each in self.journals.items()}
        return replace(self, settings=reshaping.new, journals=journals)

    def export(self) -> dict[str, Any]:
        return {
            "layout": self.layout.export(),
            "settings": self.settings.params,
            "history": self.history._asdict(),
            "calibrations": {model: each.export() for model, each in self.journals.items()},
            "problems": self.problems,
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "TableState":
        layout = Layout.restored(state["layout"])
        if "ledgers" not in state:
            journals = {m: Journal.restored(saved) for m, saved in state["calibrations"].items()}
            history = History(**state["history"])
            return cls(layout, Settings(state["settings"]), history, journals, state["problems"])
        settings = migrated_settings(state["settings"], state["pooling"], [])  # from format 2
        journals = {
            model: Journal.of(migrated_calibration(old, old["engine"], settings, 1, None))
            for model, old in state["ledgers"].items()
        }
        return cls(layout, settings, History.unknown(layout.last), journals)

    def labels(self) -> pd.Index:
        return pd.Index(self.layout.ids, tupleize_cols=False)


def apart(name: str, kind: str, taken: list[str]) -> str:
    """A user's column keeps its name in a report, unless the report has one of that name."""
    return f"{kind}_{name}" if name in taken else name
