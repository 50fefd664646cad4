"""Readers of the formats that earlier releases saved. Nothing else in the package knows of them.

The first two releases (formats 1 and 2) had one engine for a series and another for a pool. Their
methods' state, scores, open sets and reports carry over as they are. The learned distribution
starts from the prior, and from the sizes of the errors that were saved. The third release (format
7) lacked the plain candidate, which starts from its errors too.
"""

from typing import Any

from ..calibrator import O2CPCalibrator
from ..table import TableCalibrator
from .doors import arrays, table
from .estimator import estimator
from .scores import with_scores_settled

UNRELEASED = range(3, 7)


def upgraded(door: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Return what `door` would have saved today."""
    if state["format_version"] in UNRELEASED:
        raise ValueError(
            f"This model was saved in format version {state['format_version']}, which no release "
            "of o2cp-sklearn wrote. Load and save it with the third release, or fit it again."
        )
    state = with_scores_settled(state)
    if state["format_version"] < 9:  # later ones only lack parts that can start blank
        state = _in_format_9(door, state)
    return state | {"guesses": {}} if "panel" in state else state


def _in_format_9(door: Any, state: dict[str, Any]) -> dict[str, Any]:
    if isinstance(door, O2CPCalibrator):
        if state["format_version"] == 1:  # an estimator that holds this one has yet to read it
            door.format_1_ = state
        return arrays(state)
    return (
        table(state)
        if isinstance(door, TableCalibrator)
        else estimator(state, door.get_param_names())
    )
