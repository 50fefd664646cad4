"""The version of saved state, and the migration of older ones."""

from typing import Any

import numpy as np

from ..buffers.ceiling import COUNT, FEW_VALUES, PEAK
from ..scenarios.early import TRUSTED

FORMAT_VERSION = 2


def check_format(state: dict[str, Any]) -> None:
    if state["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format version {state['format_version']}, and this release "
            f"of o2cp-sklearn reads versions up to {FORMAT_VERSION}. Upgrade o2cp-sklearn."
        )


def loop_from_format_1(loop: dict[str, Any], guesses_early: bool) -> dict[str, Any]:
    """Format 1 kept nothing for late outcomes, and no ceilings. Those start afresh."""
    history, joint = loop["history"], loop["joint"] and loop["joint"] | {"gappy": {}}
    history = history | {"silent": int(not history["observed"])} | _ceiling(history["recent"])
    if joint and "auto" in joint:
        joint["auto"] = joint["auto"] | _ceiling(joint["auto"]["center"])
        joint["size"] = joint["size"] | {"gap_ceiling": _ceiling(joint["size"]["gaps"])["ceiling"]}
    window, ceiling = loop["window"], np.zeros((len(loop["window"]["size"]), 3))
    ceiling[:, PEAK] = np.maximum(window["largest"], -window["smallest"])
    ceiling[:, COUNT] = window["size"]
    added: dict[str, Any] = {
        "ceiling": {"columns": ceiling},
        "now": 0,
        "started": True,
        "overdue": {},
    }
    count = np.full((1, len(ceiling)), float(TRUSTED))  # so it goes on with no early guess
    done = {name: {"mean": 0 * count, "count": count.copy()} for name in ("sizes", "levels")}
    added["early"] = done | {"dates": 0, "positive": False} if guesses_early else None
    added["diary"] = {
        "pages": np.zeros((0, len(loop["forecasts"]["slots"]), history["recent"]["mean"].shape[1]))
    }
    return loop | {"history": history, "joint": joint} | added


def _ceiling(average: dict[str, Any]) -> dict[str, Any]:
    columns = np.zeros((average["mean"].shape[1], 3))
    columns[:, COUNT] = -FEW_VALUES  # it cuts nothing until it has seen some peaks
    return {"ceiling": {"columns": columns}}
