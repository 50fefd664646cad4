"""`calibration_report`: the running totals, or for recent dates and covariates, the ledger's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.ledger.sheet import judged_on
from ..calibration.totals import COUNTS, Totals
from ..common.arrays import NEVER, Array
from ..common.batch import per_set
from ..engine.bounds import bounds_of, measures_of, tail_measures
from ..paths import path_misses
from .covariate_cells import Cells
from .labelled import Labelled, Part, apart, joined
from .sheets import blocks_of, sheet_of
from .since import first_position

ALWAYS_APART = ("model", "variable", "phase", "level", "quantile", "step")


def calibration_report(door: Labelled, since: Any = None, by: Any = None) -> pd.DataFrame:
    door.check_has_run()
    keys, covariates = _groups(door, by)
    cells = {name: Cells.of(door, name) for name in covariates}
    tables = []
    # A sum would count its members twice in any group.
    for part in (part for part in door.parts if by is None or not part.is_sum):
        part.report.warn_if_late()
        first = first_position(part, since)
        own = (
            _of_ledger(door, part, first, cells)
            if cells or first > NEVER
            else [_of_totals(door, part, keys)]
        )
        for table, of_cells in own:
            asked = (table["step"] <= door.horizon).to_numpy()
            if not door.paths:  # with `sums` they are calibrated in any case, for the means
                table = table.loc[:, ~table.columns.str.startswith(("total_", "band_"))]
            table = door.table(part, table[asked], keys)
            for place, (name, labels) in enumerate(of_cells.items(), len(keys or ())):
                table.insert(place, apart(name, "covariate", list(table)), labels[asked].array)
            tables.append(table if by is None else _grouped(table))
    return joined(tables) if by is None else _in_order(_grouped(joined(tables)))


def _groups(door: Labelled, by: Any) -> tuple[list[Any] | None, list[Any]]:
    """The keys of a series that stay apart, or None for all; and the covariates."""
    if by is None:
        return None, []
    asked = list(dict.fromkeys(by)) if isinstance(by, list | tuple | pd.Index) else [by]
    keys = door.parts[0].keys.columns.tolist()
    if unknown := [name for name in asked if name not in (*keys, *door.covariates, *ALWAYS_APART)]:
        raise ValueError(
            f"by must name id columns or covariates, which are {[*keys, *door.covariates]}; got "
            f"{unknown[0]!r}."
        )
    if not door.has_models:  # each of the estimator's variables has its own units
        asked = list(dict.fromkeys([*asked, "variable"]))
    covariates = [name for name in asked if name in door.covariates and name not in keys]
    return [name for name in asked if name in keys], covariates


Rows = tuple[pd.DataFrame, dict[Any, pd.Series]]  # and their labels for each covariate


def _of_totals(door: Labelled, part: Part, keys: list[Any] | None) -> Rows:
    if keys is None:
        return part.report.table(door.quantiles), {}
    # Summing the arrays first spares a table with a row for each series, level and step.
    own = part.keys.iloc[: len(part.report.totals)]
    groups = own.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(own), int)
    table = part.report.summed(groups).table(door.quantiles)
    return table.assign(series=np.unique(groups, return_index=True)[1][table["series"]]), {}


def _of_ledger(door: Labelled, part: Part, first: int, cells: dict[Any, Cells]) -> Iterator[Rows]:
    """Count the sets that aim at `first` or later. Each series and cell stands for a series."""
    settings, report = part.settings, part.calibration.state.report
    for series in blocks_of(part):
        sheet = sheet_of(part.calibration.ledger, series)
        judged, made = judged_on(sheet, settings), sheet.made
        rows = np.flatnonzero((judged.sets.position >= first) & ~np.isnan(judged.y[:, 0]))
        sets, y = judged.sets.take(rows), judged.y[rows]
        groups, number = series[None], series.searchsorted(sets.series)
        if cells and (known := made.known_covariates(settings)) is not None:
            numbers = [each.numbers(per_set(known)[rows]) for each in cells.values()]
            groups, number = _distinct([sets.series, *numbers])

        totals = Totals(settings, groups.shape[1], report.totals.shape[1])
        totals.live_from, sets = report.live_from[groups[0]], sets.replace(series=number)
        bounds = bounds_of(sets, settings)
        interval = measures_of(sets, bounds, y, settings)
        tails = tail_measures(interval, bounds, y, settings) if settings.reports_tails else []
        totals.add_sets(sets, interval, tails)
        if settings.whole_path and made.total is not None and made.band is not None:
            center, outcome = (
                each.reshape(sheet.row.shape) for each in (judged.sets.center, judged.y)
            )
            misses = path_misses(settings, center, made.total, made.band, outcome, sheet.row >= 0)
            where: Any = number, totals.phase(number, sets.cutoff), ..., sets.step
            np.add.at(totals.path_totals, where, per_set(np.moveaxis(misses.counts, -1, 1))[rows])

        table = totals.table(door.quantiles)
        own, *numbers = groups[:, table["series"]]
        labels = {
            name: each.named(n) for (name, each), n in zip(cells.items(), numbers, strict=True)
        }
        yield table.assign(series=own), labels


def _distinct(columns: list[Array]) -> tuple[Array, Array]:
    """The distinct rows of some columns of integers, as (columns, rows), and which each row is."""
    sizes = [int(column.max(initial=0)) + 1 for column in columns]
    codes, number = np.unique(np.ravel_multi_index(columns, sizes), return_inverse=True)
    return np.array(np.unravel_index(codes, sizes)), number


def _grouped(table: pd.DataFrame) -> pd.DataFrame:
    """Join the rows that have the same keys. Each mean is weighted by its count."""
    keys, means = (
        table.columns[: table.columns.get_loc("count")].tolist(),
        [c for c in COUNTS if c in table],
    )
    sums = table.assign(**{name: table[name] * table[COUNTS[name]] for name in means})
    sums = sums.groupby(keys, sort=False, dropna=False, observed=True).sum(min_count=1)
    return sums.assign(**{name: sums[name] / sums[COUNTS[name]] for name in means}).reset_index()


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """By the groups that were asked for. Within one, models and levels keep their order."""
    keys = [
        name for name in table.columns[: table.columns.get_loc("level")] if name not in ALWAYS_APART
    ]
    codes = [
        pd.factorize(table[name], sort=True, use_na_sentinel=False)[0] for name in reversed(keys)
    ]
    return table.iloc[np.lexsort([np.arange(len(table)), *codes])].reset_index(drop=True)
