"""The saved state of `O2CPCalibrator` and `TableCalibrator`."""

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.silence import Feeds
from ..calibration.state import State
from ..common.arrays import NEVER, Array
from ..engine.settings import Settings
from ..table.history import History
from . import format_2, format_7
from .parts import Saved, issued_of_record, whole_path
from .series import migrated_series


def arrays(saved: Saved) -> Saved:
    new = {"params": saved["params"], "calibration": None, "latest": None}
    new["feeds"] = Feeds.blank().export()
    if (old := saved["loop"]) is None:
        return new
    key = np.zeros(1, np.uint64)
    if saved["format_version"] < 3:
        settings = format_2.migrated_settings(saved["params"], "local", [old])
        pool = migrated_series(old, settings, saved["dimensions"], old.get("now", 0) - 1)
        whole, latest = ((saved.get("path") or {}).get(name) for name in ("whole", "latest"))
        latest = latest and format_2.record(*latest)
    else:
        settings, whole, latest = Settings(saved["settings"]), saved["whole"], saved["latest"]
        pool = format_7.migrated_pool(old, settings, saved["dimensions"], key)
    state = State(settings, saved["dimensions"], keys=key)
    state.pools[0] = pool
    if whole:
        state.paths[0] = whole_path(whole, settings, 1)
    latest = latest and issued_of_record(latest, 0, pool.clock).export()
    feeds = feeds_of(*[pool.positions] * 3).export()
    return new | {"calibration": Calibration(state).export(), "latest": latest, "feeds": feeds}


def table(saved: Saved) -> Saved:
    return saved | {"states": list(map(_table_state, saved["states"]))}


def feeds_of(last_value: Array, last_cutoff: Array, complete_until: Array) -> Feeds:
    today = np.maximum(last_value, last_cutoff).max(initial=NEVER)
    return Feeds(last_value, last_cutoff, complete_until, np.full(len(last_value), today))


def _table_state(old: Saved) -> Saved:
    if "ledgers" in old:
        settings = format_2.migrated_settings(old["settings"], old["pooling"], [])
        last = old["layout"]["last"]
        calibrations = {
            model: format_2.migrated_calibration(each, each["engine"], settings, 1, None)
            for model, each in old["ledgers"].items()
        }
        history = History.unknown(last)
        feeds = feeds_of(last, last, np.full(len(last), last.max(initial=NEVER)))
        old = old | {"settings": settings.params, "problems": frozenset()}
    else:
        calibrations = {
            model: format_7.migrated_calibration(each)
            for model, each in old["calibrations"].items()
        }
        history = History(old["history"]["last"], old["history"]["values"])
        feeds = feeds_of(*(old["history"][name] for name in ("last", "cutoff", "heard")))
    exported = {model: each.export() for model, each in calibrations.items()}
    return old | {"history": history.export(), "feeds": feeds.export(), "calibrations": exported}
