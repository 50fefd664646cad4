"""Gathers a ledger from the log, the open sets and a table's history of earlier formats."""

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.rows import groups
from ..distribution.features import in_one_byte
from ..engine.settings import Settings
from .columns import Saved, mapped, only, pairs_of, taken

VALUES_KEPT = 400  # by a table's history
OUTCOME_COLUMNS = ("series", "position", "y", "revised", "censored", "first_report", "corrected_at")


def with_ledger(state: Saved, log: Saved | None = None, history: Saved | None = None) -> Saved:
    """Return a calibration. `history` has a table's `values` (series, dates) up to the `last`."""
    settings, parts = Settings(state["settings"]), []
    for first, pool in state["pools"].items():
        own = [_as_shown(part, settings) for part in pool["open_sets"]["parts"]]
        pool["open_sets"] = {"parts": own}
        rows = (pool.get("distribution") or {}).get("training_rows")
        if rows and settings.pooled:
            rows["columns"]["features"] = in_one_byte(rows["columns"]["features"])
        parts += [(first, part) for part in own]
    for whole in state["paths"].values():
        whole["paths"].setdefault("zero", np.zeros(whole["paths"]["errors"].shape, bool))

    entries = _entries(settings, state["dimensions"], log and log["cutoffs"], parts)
    sources = [_of_history(history), log and log["outcomes"], state.pop("waiting", None)]
    outcomes = _outcomes(state["dimensions"], [each for each in sources if each])
    count = max(len(state["keys"]), len(history["last"]) if history else 0)
    spans = _spans(count, settings.horizon, entries, outcomes, history)
    ledger = {"outcomes": _pages(outcomes), "entries": _pages(entries), "spans": spans}
    return {"state": state, "ledger": ledger}


def _as_shown(sets: Saved, settings: Settings) -> Saved:
    """Sets that were made anew after a correction had those that the user saw beside them."""
    sets = sets | {"grid": sets["grid"][..., : settings.grid_points]}
    if (shown := sets.pop("shown", None)) is None:
        return sets
    issued, replayed = sets["issued"], ~np.isnan(shown["center"][:, :1])
    moved = replayed & (shown["center"] != issued["forecast"] + issued["correction"])
    sets["remade"] = np.where(moved, issued["forecast"], np.nan)
    sets["issued"] = issued | {
        "forecast": np.where(moved, shown["center"] - issued["correction"], issued["forecast"]),
        "extrapolated": np.where(replayed, shown["extrapolated"], issued["extrapolated"]),
        "counted": np.where(replayed, shown["counted"] & issued["counted"], issued["counted"]),
        "reach": {
            side: np.where(shown["counted"], shown["reach"][side], reach)
            for side, reach in issued["reach"].items()
        },
    }
    return sets


def _entries(
    settings: Settings, dimensions: int, logged: Saved | None, parts: list[tuple[int, Saved]]
) -> Saved:
    """A row for each cutoff that was logged, and for the steps of others that are open."""
    horizon, levels = settings.horizon, len(settings.coverage)
    sources = [_of_open_sets(first, part) for first, part in parts]
    if logged and logged.get("shown"):
        sources.insert(0, _of_log(logged, settings))
    none = np.zeros(0, np.int64)
    keys = (
        np.concatenate([none, *(each[name] for each in sources)]) for name in ("series", "cutoff")
    )
    (position, series), rows = pairs_of(*keys)

    shape = len(series), horizon
    entries: Saved = {
        "forecast": np.full((*shape, dimensions), np.nan),
        "remade": None,
        "reach": {side: np.full((*shape, levels), np.nan) for side in ("below", "above")},
        "flagged": np.zeros((*shape, levels), bool),
    }
    for source in sources:
        own, rows = np.split(rows, [len(source["step"])])
        _scatter(entries, source["columns"], shape, (own, source["step"]))
    entries["flagged"] = entries["flagged"].sum(axis=2).astype(np.uint8)
    return entries | {"series": series, "position": position, "unit": np.ones(len(series))}


def _of_open_sets(first: int, sets: Saved) -> Saved:
    issued, rivals = sets["issued"], sets.get("rivals") or {}
    columns = only(issued, "forecast", "correction") | only(sets, "covariates", "remade")
    columns |= {
        "reach": mapped(issued["reach"], lambda side: np.where(issued["counted"], side, np.nan)),
        "flagged": issued["extrapolated"] | issued["unvouched"][:, None],
        "quantiles": rivals.get("own"),
        "intervals": rivals.get("given"),
    }
    return only(issued, "cutoff", "step") | {"series": issued["series"] + first, "columns": columns}


def _of_log(cutoffs: Saved, settings: Settings) -> Saved:
    """The log had the forecasts as they were remade, and the centres as they were shown."""
    shown, forecast, horizon = cutoffs["shown"], cutoffs["forecast"], settings.horizon
    columns = only(cutoffs, "spread", "quantiles", "intervals", "covariates")
    columns |= only(shown, "total", "band") | {"flagged": shown["extrapolated"]}
    columns["reach"] = mapped(shown["reach"], lambda side: np.where(shown["counted"], side, np.nan))
    if settings.recenter:
        columns |= {"forecast": forecast, "correction": shown["center"] - forecast}
    else:
        remade = np.where(shown["center"] == forecast, np.nan, forecast)
        columns |= {"forecast": shown["center"], "remade": remade}
    return {
        "series": cutoffs["series"].repeat(horizon),
        "cutoff": cutoffs["position"].repeat(horizon),
        "step": np.tile(np.arange(horizon), len(forecast)),
        "columns": mapped(columns, lambda column: column.reshape(-1, *column.shape[2:])),
    }


def _scatter(table: Saved, columns: Saved, shape: tuple[int, ...], at: tuple[Array, ...]) -> None:
    """Write `columns` at some places. One that the table lacks starts as NaN, or as false."""
    for name, column in columns.items():
        if isinstance(column, dict):
            _scatter(table.setdefault(name, {}), column, shape, at)
        elif column is not None and (table.get(name) is not None or not _is_blank(column)):
            if table.get(name) is None:
                blank = False if column.dtype == bool else np.nan
                table[name] = np.full((*shape, *column.shape[1:]), blank)
            table[name][at] = column


def _is_blank(column: Array) -> bool:
    return bool(column.dtype != bool and np.isnan(column).all())


def _of_history(history: Saved | None) -> Saved | None:
    if history is None:
        return None
    values, censored = history["values"], history.get("censored")
    series, place = np.nonzero(~np.isnan(values))
    return {
        "series": series,
        "position": history["last"][series] + place + 1 - values.shape[1],
        "y": values[series, place, None],
        "censored": None if censored is None else censored[series, place],
    }


def _outcomes(dimensions: int, sources: list[Saved]) -> Saved:
    none = np.zeros(0, np.int64)
    keys = (np.concatenate([none, *(s[name] for s in sources)]) for name in ("series", "position"))
    (position, series), rows = pairs_of(*keys)
    outcomes = {"y": np.full((len(series), dimensions), np.nan)}
    for source in sources:
        own, rows = np.split(rows, [len(source["y"])])
        _scatter(outcomes, only(source, *OUTCOME_COLUMNS[2:]), (len(series),), (own,))
    return outcomes | {"series": series, "position": position}


def _spans(
    count: int, horizon: int, entries: Saved, outcomes: Saved, history: Saved | None
) -> Saved:
    """Also number the `entries`."""
    oldest, (last, last_value, forgotten) = np.full(count, -NEVER), np.full((3, count), NEVER)
    np.minimum.at(oldest, entries["series"], entries["position"])
    np.maximum.at(last, entries["series"], entries["position"])
    np.maximum.at(last_value, outcomes["series"], outcomes["position"])
    if history:
        known = history["last"] > NEVER
        forgotten[: len(known)][known] = history["last"][known] - VALUES_KEPT

    # Where values were kept, so that a correction can be told from a repeat, earlier cutoffs are
    # taken to have come and gone. A correction that they would have met is then named as too late.
    earlier = np.where((last > NEVER) & (last_value > NEVER), VALUES_KEPT, 0)
    counts, entries["number"] = earlier.copy(), np.empty(len(entries["series"]), np.int64)
    for series, rows in groups(entries["series"]):
        entries["number"][rows] = earlier[series] + np.arange(len(rows))
        counts[series] += len(rows)
    return {
        "count": counts,
        "first": oldest - earlier,
        "last": last,
        "dropped": np.where(earlier > 0, oldest - horizon, NEVER),
        "last_value": last_value,
        "forgotten": forgotten,
    }


def _pages(table: Saved) -> list[Saved]:
    return [taken(table, rows) for _, rows in groups(table["position"])]
