"""All that has been learned from the tables so far, and what is read from it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.calibration import Calibration
from ..calibration.combining import COMBINED, Combined, restored_calibration
from ..calibration.explanation import explanation
from ..calibration.ledger import Ledger
from ..calibration.silence import SILENT_ROWS, Feeds
from ..common.arrays import NEVER, Array
from ..engine.settings import Settings
from .labels import Labels
from .layout import Layout


@dataclass(frozen=True)
class TableState:
    """Of the whole table, or on Dask of the series that one task calibrates."""

    layout: Layout
    settings: Settings
    feeds: Feeds
    calibrations: dict[Any, Calibration] = field(default_factory=dict)  # by model
    problems: frozenset[str] = frozenset()  # that were warned of, and last
    columns: dict[Any, str] = field(default_factory=dict)  # how each was read
    labels_seen: Labels = field(default_factory=dict)

    @property
    def pooling(self) -> str:
        return "global" if self.settings.pooled else "local"

    def report(self, id_col: str, horizon: int, paths: bool) -> Iterator[pd.DataFrame]:
        for model, calibration in self.calibrations.items():
            table = calibration.report().table().drop(columns="phase")
            if not paths:  # with `sums` they are calibrated in any case, for the means
                table = table.loc[:, ~table.columns.str.startswith(("total_", "band_"))]
            asked = table["level"].isin(self.settings.intervals) & (table["step"] <= horizon)
            yield self._labelled(table[asked], id_col, model)

    def diagnosis(self, id_col: str) -> Iterator[pd.DataFrame]:
        for model, calibration in self._current_models():
            silent = self.feeds.silent()[: len(calibration.state.keys)]
            table = calibration.report().diagnosis(silent)
            yield self._labelled(table.assign(series=table.index), id_col, model)

    def explanations(self, id_col: str, time_col: str, coverage: float) -> Iterator[pd.DataFrame]:
        for model, calibration in self._current_models():
            table = explanation(calibration, coverage)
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
        if isinstance(mixture := calibrations.get(COMBINED), Combined):
            calibrations[COMBINED] = mixture.with_models(
                [m for m in mixture.names if m not in models]
            )
        layout, feeds = self.layout.take(kept), self.feeds.take(kept)
        columns = {name: how for name, how in self.columns.items() if name not in models}
        labels = {
            column: own and {name: label for name, label in own.items() if name not in ids}
            for column, own in self.labels_seen.items()
        }
        return TableState(
            layout, self.settings, feeds, calibrations, self.problems, columns, labels
        )

    def with_settings(self, settings: Settings, covariates: Array | None = None) -> "TableState":
        calibrations = {
            model: each.with_settings(settings, covariates)
            for model, each in self.calibrations.items()
        }
        return replace(self, settings=settings, calibrations=calibrations)

    def export(self) -> dict[str, Any]:
        return {
            "layout": self.layout.export(),
            "settings": self.settings.params,
            "feeds": self.feeds.export(),
            "calibrations": {model: each.export() for model, each in self.calibrations.items()},
            "problems": self.problems,
            "columns": self.columns,
            "labels_seen": self.labels_seen,
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "TableState":
        return cls(
            Layout.restored(state["layout"]),
            Settings(state["settings"]),
            Feeds.restored(state["feeds"]),
            {model: restored_calibration(each) for model, each in state["calibrations"].items()},
            state["problems"],
            state["columns"],
            state["labels_seen"],
        )

    def labels(self) -> pd.Index:
        return pd.Index(self.layout.ids, tupleize_cols=False)

    def values(self) -> Ledger:
        """A ledger with only the outcomes so far. Every model has been sent them all."""
        blank = Ledger.blank(self.settings, dimensions=1)
        known = next(iter(self.calibrations.values()), None)
        return blank.with_values_of(known.ledger) if known else blank

    def _current_models(self) -> Iterator[tuple[Any, Calibration]]:
        """Models that have been left behind are no longer of interest."""
        reached = {
            model: calibration.state.positions().max(initial=NEVER)
            for model, calibration in self.calibrations.items()
        }
        for model, calibration in self.calibrations.items():
            if reached[model] > max(reached.values()) - SILENT_ROWS:
                yield model, calibration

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
