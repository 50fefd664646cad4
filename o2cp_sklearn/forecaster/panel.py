"""All the series of one estimator, each calibrated on its own."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.parallel import parallelize

from ..calendars.timeline import labels, steps_after
from ..common.arrays import Array
from ..common.progress import progress
from .backtest import Resources
from .frames import Instance, describe, join, part_of, split
from .notices import Notice, quietly, show_new
from .series import CalibratedSeries, Outcome

Key = tuple[Instance, tuple[Hashable, ...]]  # a series, and the columns that go together


@dataclass(frozen=True)
class CalibratedPanel:
    """Never changed in place, so that an update is all or nothing across the whole panel."""

    columns: pd.Index
    instance_names: list[Hashable]
    members: dict[Key, CalibratedSeries] = field(default_factory=dict)
    warned: frozenset[str] = frozenset()

    @classmethod
    def fit(
        cls,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        together: bool,
        start: Callable[..., Outcome],
        resources: Resources,
        config: dict[str, Any],
    ) -> "CalibratedPanel":
        """Call `start(y, X, resources=...)` on each series, with its columns `together` or not."""
        groups = [tuple(y.columns)] if together else [(column,) for column in y.columns]
        X_parts = split(X)
        tasks = {
            (instance, group): partial(start, _select(part, group), part_of(X_parts, instance))
            for instance, part in split(y).items()
            for group in groups
        }
        return cls(y.columns, y.index.names[:-1]).run(tasks, resources, config)[0]

    def update(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        resources: Resources,
        config: dict[str, Any],
        **options: Any,
    ) -> tuple["CalibratedPanel", dict[Key, pd.DataFrame]]:
        """Update the series that are in `y`. Returns the tables that their updates made, too."""
        if set(y.columns) != set(self.columns):
            raise ValueError(
                f"y must have the columns seen in fit, {self.columns.tolist()}; "
                f"got {y.columns.tolist()}."
            )
        parts, X_parts, known = split(y), split(X), self.instances()
        if unknown := [instance for instance in parts if instance not in known]:
            raise ValueError(
                f"y holds {describe(unknown)}, but the model was fitted on "
                f"{describe(list(known))}. Fit again to add a series."
            )
        tasks = {
            (instance, group): partial(
                series.update,
                _select(parts[instance], group),
                part_of(X_parts, instance),
                **options,
            )
            for (instance, group), series in self.members.items()
            if instance in parts
        }
        return self.run(tasks, resources, config)

    def instances(self) -> dict[Instance, list[CalibratedSeries]]:
        grouped: dict[Instance, list[CalibratedSeries]] = {}
        for (instance, _), series in self.members.items():
            grouped.setdefault(instance, []).append(series)
        return grouped

    def cutoff(self) -> pd.Index:
        return max(
            (series.data.cutoff for series in self.members.values()), key=lambda last: last[0]
        )

    def numbered_on(self, frame: pd.DataFrame | None) -> pd.DataFrame | None:
        """Label rows that came as a bare array: they follow each series' cutoff."""
        if frame is None:
            return None
        known, parts = self.instances(), split(frame)
        for instance in parts.keys() & known.keys():
            index = labels(known[instance][0].data.cutoff, 1, len(parts[instance]))
            parts[instance] = parts[instance].set_axis(index)
        return join(parts, self.instance_names)

    def predict(
        self,
        fh: ForecastingHorizon,
        X: pd.DataFrame | None,
        columns: pd.Index,
        values: Callable[[CalibratedSeries, Array, pd.DataFrame | None], Array],
    ) -> pd.DataFrame:
        """Assemble one frame from each series's `values`, which has a row per step from step 1."""
        X_parts, parts = split(X), {}
        for instance, members in self.instances().items():
            steps = steps_of(fh, members[0].data.cutoff)
            future = part_of(X_parts, instance)
            table = np.hstack([values(series, steps, future)[steps - 1] for series in members])
            if np.isnan(table).any():
                warnings.warn(
                    f"The wrapped forecaster gave no finite forecast, or no spread, for "
                    f"{describe([instance])}, so the result holds NaN. After missing values, wrap "
                    "`Imputer() * forecaster`.",
                    stacklevel=2,
                )
            parts[instance] = pd.DataFrame(table, members[0].labels(steps), columns)
        return join(parts, self.instance_names)

    def stack(self, tables: dict[Key, pd.DataFrame]) -> pd.DataFrame:
        """Join the members' tidy tables, with a column for each level of the panel."""
        if not self.instance_names:
            return pd.concat(tables.values(), ignore_index=True)
        taken = next(iter(tables.values())).columns
        names = [
            f"series_{i if name is None else name}" if name is None or name in taken else name
            for i, name in enumerate(self.instance_names)
        ]
        stacked = pd.concat(tables.values(), keys=[key[0] for key in tables], names=names)
        return stacked.reset_index(list(range(len(names)))).reset_index(drop=True)

    def export(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("columns", "instance_names", "warned")} | {
            "tracks": {key: series.export() for key, series in self.members.items()}
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "CalibratedPanel":
        members = {
            key: CalibratedSeries.restored(series) for key, series in state["tracks"].items()
        }
        return cls(state["columns"], state["instance_names"], members, state["warned"])

    def run(
        self, tasks: dict[Key, Any], resources: Resources, config: dict[str, Any]
    ) -> tuple["CalibratedPanel", dict[Key, pd.DataFrame]]:
        several = len(tasks) > 1
        heard, _ = quietly(
            parallelize,
            _call,
            progress(tasks.items(), len(tasks), "Series", resources.verbose),
            {"resources": resources._replace(verbose=False) if several else resources},
            config["backend:parallel"] if several else None,
            config["backend:parallel:params"],
        )
        outcomes = [outcome for outcome, _ in heard]
        warned = show_new((notice for _, notices in heard for notice in notices), self.warned)
        done = dict(zip(tasks, outcomes, strict=True))
        members = self.members | {key: outcome.series for key, outcome in done.items()}
        tables = {key: each.issued for key, each in done.items() if each.issued is not None}
        return replace(self, members=members, warned=warned), tables


def _call(
    item: tuple[Key, Callable[..., Outcome]], meta: dict[str, Any]
) -> tuple[Outcome, list[Notice]]:
    (instance, columns), task = item
    try:
        return quietly(partial(task, **meta))
    except Exception as error:
        if instance:
            error.add_note(f"This happened in {describe([instance])}, columns {list(columns)}.")
        raise


def _select(frame: pd.DataFrame, columns: tuple[Hashable, ...]) -> pd.DataFrame:
    return frame if tuple(frame.columns) == columns else frame[list(columns)]


def steps_of(fh: ForecastingHorizon, cutoff: pd.Index) -> Array:
    values = fh.to_pandas()
    if fh.is_relative and values.dtype.kind in "iu":
        return values.to_numpy()
    return steps_after(cutoff, cutoff[0] + values if fh.is_relative else values, "fh")
