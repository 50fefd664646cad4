"""All that has been learned from the tables so far, and what is read from it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.calibration import Calibration
from ..calibration.explanation import explanation
from ..calibration.silence import SILENT_ROWS, Feeds
from ..calibration.state import State
from ..common.arrays import NEVER
from ..engine.settings import Settings
from .history import History
from .layout import Layout


@dataclass(frozen=True)
class TableState:
    """Of the whole table, or on Dask of the series that one task calibrates."""

    layout: Layout
    settings: Settings
    history: History
    feeds: Feeds
    calibrations: dict[Any, Calibration] = field(default_factory=dict)  # by model
    problems: frozenset[str] = frozenset()  # that were warned of, and last
    columns: dict[Any, str] = field(default_factory=dict)  # how each was read

    @property
    def pooling(self) -> str:
        return "global" if self.settings.pooled else "local"

    def report(self, id_col: str, horizon: int) -> Iterator[pd.DataFrame]:
        for model, calibration in self.calibrations.items():
            table = calibration.state.full_report().table().drop(columns="phase")
            asked = table["level"].isin(self.settings.intervals) & (table["step"] <= horizon)
            yield self._labelled(table[asked], id_col, model)

    def diagnosis(self, id_col: str) -> Iterator[pd.DataFrame]:
        for model, state in self._current_models():
            table = state.full_report().diagnosis(self.feeds.silent()[: len(state.keys)])
            yield self._labelled(table.assign(series=table.index), id_col, model)

    def explanations(self, id_col: str, time_col: str, coverage: float) -> Iterator[pd.DataFrame]:
        for model, state in self._current_models():
            table = explanation(state, coverage)
            dates = self.layout.calendar.labels(table.pop("position").to_numpy())
            table.insert(0, apart(time_col, "date", ["model", *table]), dates)
            yield self._labelled(table, id_col, model)

    def errors(self, id_col: str, cutoff_col: str, time_col: str) -> Iterator[pd.DataFrame]:
        calendar = self.layout.calendar
        id_col, cutoff_col, time_col = (
            apart(name, kind, ["model", "step", "error"])
            for name, kind in ((id_col, "series"), (cutoff_col, "date"), (time_col, "date"))
        )
        for model, calibration in self.calibrations.items():
            series, position, step, error = calibration.state.errors()
            columns = {id_col: self.labels()[series], "model": model}
            columns |= {
                cutoff_col: calendar.labels(position - step),
                time_col: calendar.labels(position),
            }
            table = pd.DataFrame(columns | {"step": step, "error": error[:, 0]})
            yield table.iloc[np.lexsort((step, position, series))]

    def without(self, ids: Collection[Any], models: Collection[Any]) -> "TableState":
        kept = np.array([name not in ids for name in self.layout.ids], bool)
        calibrations = {
            m: each.with_only(kept) for m, each in self.calibrations.items() if m not in models
        }
        by_series = {
            name: getattr(self, name).take(kept) for name in ("layout", "history", "feeds")
        }
        columns = {name: how for name, how in self.columns.items() if name not in models}
        return replace(self, calibrations=calibrations, columns=columns, **by_series)

    def with_settings(self, settings: Settings) -> "TableState":
        calibrations = {
            model: each.with_settings(settings) for model, each in self.calibrations.items()
        }
        return replace(self, settings=settings, calibrations=calibrations)

    def export(self) -> dict[str, Any]:
        return {
            "layout": self.layout.export(),
            "settings": self.settings.params,
            "history": self.history.export(),
            "feeds": self.feeds.export(),
            "calibrations": {model: each.export() for model, each in self.calibrations.items()},
            "problems": self.problems,
            "columns": self.columns,
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "TableState":
        return cls(
            Layout.restored(state["layout"]),
            Settings(state["settings"]),
            History.restored(state["history"]),
            Feeds.restored(state["feeds"]),
            {model: Calibration.restored(each) for model, each in state["calibrations"].items()},
            state["problems"],
            state.get("columns", {}),
        )

    def labels(self) -> pd.Index:
        return pd.Index(self.layout.ids, tupleize_cols=False)

    def _current_models(self) -> Iterator[tuple[Any, State]]:
        """Models that have been left behind are no longer of interest."""
        states = {model: calibration.state for model, calibration in self.calibrations.items()}
        reached = {model: state.positions().max(initial=NEVER) for model, state in states.items()}
        for model, state in states.items():
            if reached[model] > max(reached.values()) - SILENT_ROWS:
                yield model, state

    def _labelled(self, table: pd.DataFrame, id_col: str, model: Any) -> pd.DataFrame:
        """Put the ids and the model in place of the numbers of the `series`."""
        ids, table = self.labels()[table["series"]], table.drop(columns="series")
        keys = {apart(id_col, "series", ["model", *table]): ids, "model": [model] * len(table)}
        return pd.DataFrame(keys).join(table.reset_index(drop=True))


def with_id_apart(table: pd.DataFrame, whole: str, parts: tuple[str, ...]) -> pd.DataFrame:
    """Put the columns of an id that has several in place of the one that holds the `whole`."""
    if not parts:
        return table
    (codes, ids), rest = pd.factorize(table[whole]), table.drop(columns=whole)
    names = [apart(part, "series", list(rest)) for part in parts]
    return pd.DataFrame(list(ids), columns=names).take(codes).reset_index(drop=True).join(rest)


def apart(name: str, kind: str, taken: list[str]) -> str:
    """A user's column keeps its name in a report, unless the report has one of that name."""
    return f"{kind}_{name}" if name in taken else name
