"""The saved state of `O2CPCalibrator` and `TableCalibrator`."""

import numpy as np

from ..calendars import Calendar, clock_changes
from ..common.arrays import NEVER, Array
from ..engine.settings import Settings
from . import format_2, format_7, format_12
from .columns import Saved, only, renamed
from .format_2_series import migrated_series
from .ledger import with_ledger
from .parts import whole_path


def arrays(saved: Saved) -> Saved:
    new: Saved = {"params": saved["params"], "calibration": None, "categories": {}}
    if saved["format_version"] == 12:
        calibration = saved["calibration"] and format_12.calibration(saved["calibration"])
        return new | {"calibration": calibration, "feeds": renamed(saved["feeds"])}
    if (old := saved["loop"]) is None:
        return new | {"feeds": _feeds(*np.zeros((3, 0), np.int64))}
    if saved["format_version"] == 7:
        settings, whole = Settings(saved["settings"]), saved["whole"]
        pool = format_7.migrated_pool(old, settings, saved["dimensions"])
    else:
        settings = format_2.migrated_settings(saved["params"], "local", [old])
        pool = migrated_series(old, settings, saved["dimensions"], old.get("now", 0) - 1)
        whole = (saved.get("path") or {}).get("whole")
    state = {
        "settings": settings.params,
        "dimensions": saved["dimensions"],
        "phases": 1,
        "keys": np.zeros(1, np.uint64),
        "report": {},
        "pools": {0: pool},
        "paths": {0: whole_path(whole)} if whole else {},
    }
    return new | {"calibration": with_ledger(state), "feeds": _feeds(*[pool["positions"]] * 3)}


def table(saved: Saved) -> Saved:
    read = {2: _table_of_format_2, 7: _table_of_format_7, 12: _table_of_format_12}
    states = [
        {
            "layout": _layout(old["layout"]),
            "columns": old.get("columns", {}),
            "labels_seen": {},
            "categories": {},
        }
        | read[saved["format_version"]](old)
        for old in saved["states"]
    ]
    return saved | {"states": [with_clock(state) for state in states], "sums": None}


def with_clock(state: Saved) -> Saved:
    """A table's season follows the local clock from its latest date on."""
    last = int(state["layout"]["last"].max(initial=NEVER))
    calendar = Calendar.restored(state["layout"]["calendar"])
    if last == NEVER or (clock := clock_changes(calendar, last)) is None:
        return state

    def timed(part: Saved) -> Saved:
        return part | {"settings": part["settings"] | {"clock": clock}}

    calibrations = {
        model: each | {"state": timed(each["state"])}
        for model, each in state["calibrations"].items()
    }
    return timed(state) | {"calibrations": calibrations}


def _layout(old: Saved) -> Saved:
    """Nothing says which dates had no row, so all count as sent."""
    return {"lag": None, "sent": np.where(old["last"] > NEVER, ~np.uint64(0), np.uint64(0))} | old


def _feeds(last_value: Array, last_cutoff: Array, complete_until: Array) -> Saved:
    today = np.maximum(last_value, last_cutoff).max(initial=NEVER)
    return {
        "last_value": last_value,
        "last_cutoff": last_cutoff,
        "complete_until": complete_until,
        "today": np.full(len(last_value), today),
    }


def _table_of_format_2(old: Saved) -> Saved:
    settings = format_2.migrated_settings(old["settings"], old["pooling"], [])
    last = old["layout"]["last"]
    return {
        "settings": settings.params,
        "problems": frozenset(),
        "feeds": _feeds(last, last, np.full(len(last), last.max(initial=NEVER))),
        "calibrations": {
            model: format_2.calibration(each, each["engine"], settings, 1, None)
            for model, each in old["ledgers"].items()
        },
    }


def _table_of_format_7(old: Saved) -> Saved:
    history = old["history"]
    return only(old, "settings", "problems") | {
        "feeds": _feeds(history["last"], history["cutoff"], history["heard"]),
        "calibrations": {
            model: format_7.calibration(each, history)
            for model, each in old["calibrations"].items()
        },
    }


def _table_of_format_12(old: Saved) -> Saved:
    return only(old, "settings", "problems") | {
        "feeds": renamed(old["feeds"]),
        "calibrations": {
            model: format_12.calibration(each, old["history"])
            for model, each in old["calibrations"].items()
        },
    }
