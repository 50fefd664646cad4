"""A door's calibrations, with the user's names for their series, dates and models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..calendars import Calendar
from ..calibration.calibration import Calibration
from ..calibration.report import Report
from ..common.arrays import Array
from ..engine.settings import Settings

PHASES = np.array(["warmup", "live"])


@dataclass
class Part:
    """One model's calibration of some series."""

    model: Any
    calibration: Calibration
    keys: pd.DataFrame  # a row for each series
    calendar: Calendar | None  # with none, a date is the number of its row
    silent: Array  # for each series, whether its outcomes have stopped
    group: int = 0  # the parts of one group have the same series
    is_current: bool = True  # or else the model has been left behind
    is_sum: bool = False

    @property
    def settings(self) -> Settings:
        return self.calibration.settings

    @cached_property
    def report(self) -> Report:
        return self.calibration.report()

    def dates(self, positions: Array) -> pd.Index:
        codes, distinct = pd.factorize(positions)
        return (
            pd.Index(positions) if self.calendar is None else self.calendar.labels(distinct)[codes]
        )


@dataclass
class Labelled:
    parts: list[Part]  # whose intervals the user is given
    horizon: int = 0
    paths: bool = False  # whether totals and bands are asked for
    quantiles: Sequence[float] = ()  # that get rows of their own
    covariates: Sequence[Any] = ()
    categories: Mapping[float, Any] = field(default_factory=dict)  # their labels, by hash
    # A table has several models, and its own names for the columns "cutoff", "time" and "y".
    has_models: bool = False
    names: Mapping[str, Any] = field(default_factory=dict)
    unseen: list[Part] = field(default_factory=list)  # models that only go into a mixture
    provisional: bool = False  # whether a forecast is known only once its X is

    def table(self, part: Part, table: pd.DataFrame, keys: list[Any] | None = None) -> pd.DataFrame:
        """Put labels in place of the numbers of the `series`, the dates and the `phase`.

        With `keys`, only those of a series' labels are given.
        """
        table = table.reset_index(drop=True)
        own = (part.keys if keys is None else part.keys[keys]).take(table.pop("series"))
        if self.has_models:
            table.insert(0, "model", [part.model] * len(table))
        if "phase" in table:
            has_phases = part.calibration.state.phases > 1
            table = (
                table.assign(phase=PHASES[table["phase"]])
                if has_phases
                else table.drop(columns="phase")
            )
        for date in table.columns.intersection(["cutoff", "time"]):
            table[date] = part.dates(table[date].to_numpy())

        ours = table.columns.difference(self.names, sort=False).tolist()
        kinds = {"cutoff": "date", "time": "date", "y": "outcome"}
        table = table.rename(
            columns={key: apart(name, kinds[key], ours) for key, name in self.names.items()}
        )
        own = own.rename(columns=lambda name: apart(name, "series", table.columns.tolist()))
        return pd.concat([own.reset_index(drop=True), table], axis=1)

    def check_has_run(self) -> None:
        if not self.parts:
            raise ValueError("There is nothing to report before the first call of run.")


def joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """An empty one would spoil the types of the others' columns."""
    tables = list(tables)
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def apart(name: Any, kind: str, taken: list[Any]) -> Any:
    """A user's column keeps its name in a report, unless the report has one of that name."""
    return f"{kind}_{name}" if name in taken else name
