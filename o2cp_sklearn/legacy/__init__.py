"""Turns the dict that an earlier release saved into today's. It builds none of the core's parts.

A dict names only what is known: a part that it leaves out starts blank when it is restored.

Formats 1 and 2 had one engine for a series and another for a pool. Their methods' state, scores,
open sets and reports carry over, and the learned distribution starts from the prior and from the
sizes of their errors. Formats 7 and 12 had a log of 30 rows in place of the ledger, and networks
with fewer inputs.
"""

from typing import Any

from .doors import arrays, table
from .estimator import estimator
from .params import with_params_settled

RELEASED = (1, 2, 7, 12)


def upgraded(state: dict[str, Any], attributes: dict[str, Any]) -> dict[str, Any]:
    """Return what would have been saved today. `attributes` are of the object that is opened."""
    if (version := state["format_version"]) not in RELEASED:
        raise ValueError(
            f"This model was saved in format version {version}, which no release of o2cp-sklearn "
            "wrote. Fit it again."
        )
    state = with_params_settled(state)
    if "attributes" in state:
        return estimator(state)
    if "states" in state:
        return table(state)
    if version == 1:  # an estimator that holds this calibrator has yet to read it
        attributes["format_1_"] = state
    return arrays(state)
