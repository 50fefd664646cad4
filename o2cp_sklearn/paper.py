"""The settings that give the O2CP paper's own method."""

from typing import Any

from .common.arrays import Array
from .common.checks import check_choice
from .methods import ACI, CPID, DtACI

PAPERS_METHODS = {"aci": ACI(), "dtaci": DtACI(), "cpid": CPID(integrator="tan")}


def paper_settings(method: str | ACI | DtACI | CPID) -> dict[str, Any]:
    """Return the arguments that give the paper's ACI+, DtACI+ or CPID+, for all three classes.

    Admissible sets are symmetric, a set can be the whole line, and the scenarios are the PITs that
    followed the most similar forecasts. Nothing is learned of the errors' distribution, so scores
    are the plain absolute errors. The defaults are sharper: use this to reproduce the paper.

    Parameters
    ----------
    method : {"aci", "dtaci", "cpid"}, or an instance of one of them
        An instance keeps its step sizes and other parameters.

    Returns
    -------
    dict
        `method`, `context` and `plain_errors`. The paper's objective is the default one.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> calibrator = O2CPCalibrator(horizon=3, **paper_settings("aci"))
    >>> calibrator.method, calibrator.conformity_score_
    (ACI(infinite=True, literal=True), 'absolute')
    """
    if not isinstance(method, ACI | DtACI | CPID):
        check_choice("method", method, PAPERS_METHODS, "an instance of ACI, DtACI or CPID")
        method = PAPERS_METHODS[method]
    literal = method.clone().set_params(literal=True, infinite=True)
    return {"method": literal, "context": paper_context, "plain_errors": True}


def paper_context(last: Any, forecast: Array) -> Array:
    """Cutoffs are compared by their forecasts. Unlike a lambda, it can be pickled anywhere.

    It must not be `forecast_context`, which selects this library's blended scenarios.
    """
    return forecast
