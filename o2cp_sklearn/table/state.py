"""All that has been learned from the tables so far, and what is read from it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.calibration import Calibration
from ..calibration.combining import COMBINED, Combined, restored_calibration
from ..calibration.ledger import Ledger
from ..calibration.silence import SILENT_ROWS, Feeds
from ..common.arrays import NEVER, Array
from ..engine.settings import Settings
from ..reports.labelled import Part, apart
from .key_names import Names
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
    categories: dict[float, Any] = field(default_factory=dict)  # of the covariates, by hash

    @property
    def pooling(self) -> str:
        return "global" if self.settings.pooled else "local"

    def parts(self, names: Names, group: int, is_sum: bool) -> list[Part]:
        keys = with_id_apart(
            pd.DataFrame({names.id_col: self.labels()}), names.id_col, names.id_parts
        )
        reached = {
            model: calibration.state.positions().max(initial=NEVER)
            for model, calibration in self.calibrations.items()
        }
        front, shared = (
            max(reached.values(), default=NEVER),
            (keys, self.layout.calendar, self.feeds.silent(), group),
        )
        return [
            Part(model, calibration, *shared, reached[model] > front - SILENT_ROWS, is_sum)
            for model, calibration in self.calibrations.items()
        ]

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
        return replace(
            self,
            layout=layout,
            feeds=feeds,
            calibrations=calibrations,
            columns=columns,
            labels_seen=labels,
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
            "categories": self.categories,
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
            state["categories"],
        )

    def labels(self) -> pd.Index:
        return pd.Index(self.layout.ids, tupleize_cols=False)

    def values(self) -> Ledger:
        """A ledger with only the outcomes so far. Every model has been sent them all."""
        blank = Ledger.blank(self.settings, dimensions=1)
        known = next(iter(self.calibrations.values()), None)
        return blank.with_values_of(known.ledger) if known else blank


def with_id_apart(table: pd.DataFrame, whole: str, parts: tuple[str, ...]) -> pd.DataFrame:
    """Put the columns of an id that has several in place of the one that holds the `whole`."""
    if not parts:
        return table
    (codes, ids), rest = pd.factorize(table[whole]), table.drop(columns=whole)
    names = [apart(part, "series", list(rest)) for part in parts]
    return pd.DataFrame(list(ids), columns=names).take(codes).reset_index(drop=True).join(rest)
