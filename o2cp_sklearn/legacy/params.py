"""Parameters that were added. Up to format 12, the score followed from other options too."""

from typing import Any

from ..engine.settings import MAX_MEMORY_GIB
from ..methods import ACI, BCI, CPID, DtACI
from ..paper import paper_context

Params = dict[str, Any]
ADDED = {"lookback": None, "max_memory": MAX_MEMORY_GIB}


def with_params_settled(state: Any, key: str = "") -> Any:
    """Go through a door's nested dicts, and bring each set of parameters up to date."""
    if type(state) is list:
        return [with_params_settled(part) for part in state]
    if type(state) is not dict:
        return state
    if key == "settings":
        return settled(state)
    if key == "plan":
        return state | {"params": settled(state["params"])}
    if key in ("params", "attributes") and "conformity_score" in state:
        # The user's own arguments stay as they were, and `paper_settings` goes on meaning the same.
        return state | ADDED | {"plain_errors": state["context"] is paper_context}
    return {name: with_params_settled(part, name) for name, part in state.items()}


def settled(params: Params) -> Params:
    """Name the score that the core ran with, and whether it was of plain errors."""
    papers, score = _has_a_piece_of_the_paper(params), params["conformity_score"]
    if score == "auto":
        quantiles = params.get("quantiles")
        score = "signed" if quantiles is not None else "absolute" if papers else "learned"
    plain = papers or params.get("plain", False)
    if params.get("keeps_pits") and params["context"] == "forecast":
        params = params | {"context": paper_context}  # which is what that word meant in format 1
    return params | ADDED | {"conformity_score": score, "plain_errors": bool(plain)}


def _has_a_piece_of_the_paper(params: Params) -> bool:
    method = params["method"]
    own_method = not isinstance(method, str) and type(method) not in (ACI, BCI, CPID, DtACI)
    literal = any(getattr(method, name, False) for name in ("literal", "infinite", "tracker_rate"))
    return (
        params["objective"] is None
        or params["radius"] == 0
        or params["context"] != "auto"
        or own_method
        or literal
        or getattr(method, "tan_gain", None) is not None
    )
