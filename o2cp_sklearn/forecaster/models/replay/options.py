"""The constructor options that the replays handle. Any other must be at its default."""

from inspect import signature
from typing import Any

from ..classes import sktime_name

# These only steer how the parameters are estimated, or what is printed.
FITTING = """random_state n_jobs start_params method maxiter disp full_output callback
    suppress_warnings validate_specification"""
ARIMA = f"""{FITTING} order seasonal_order trend enforce_stationarity enforce_invertibility
    concentrate_scale measurement_error hamilton_representation use_exact_diffuse with_intercept
    cov_type cov_kwds optim_score optim_complex_step optim_hessian method_kwargs"""
SMOOTHING = f"""{FITTING} trend damped_trend seasonal sp initialization_method initial_level
    initial_trend initial_seasonal"""
REDUCTION = "estimator window_length pooling windows_identical"

HANDLED = {
    "NaiveForecaster": "strategy window_length sp",
    "SARIMAX": ARIMA,
    "StatsModelsARIMA": ARIMA,
    "ARIMA": ARIMA,
    "AutoARIMA": f"""{ARIMA} d D sp seasonal stationary start_p start_q start_P start_Q max_p max_d
        max_q max_P max_D max_Q max_order information_criterion alpha test seasonal_test stepwise
        offset_test_args seasonal_test_args error_action trace random n_fits update_pdq""",
    "AutoETS": f"""{SMOOTHING} error bounds auto information_criterion allow_multiplicative_trend
        restrict additive_only ignore_inf_ic""",
    "ExponentialSmoothing": f"""{SMOOTHING} use_boxcox smoothing_level smoothing_trend
        smoothing_seasonal damping_trend optimized minimize_kwargs use_brute""",
    "ThetaForecaster": "initial_level deseasonalize sp deseasonalize_model",
    "RecursiveTabularRegressionForecaster": REDUCTION,
    "DirectTabularRegressionForecaster": REDUCTION,
    "DirRecTabularRegressionForecaster": REDUCTION,
    "MultioutputTabularRegressionForecaster": REDUCTION,
    "YfromX": "estimator pooling",
    "EnsembleForecaster": "forecasters n_jobs aggfunc weights",
    "AutoEnsembleForecaster": "forecasters n_jobs method regressor test_size random_state",
    "ReconcilerForecaster": "forecaster method return_totals alpha",
    "Id": "",
    "Imputer": "method random_state value forecaster",
    "Deseasonalizer": "sp model",
    "Detrender": "forecaster model",
    "Differencer": "lags na_handling memory",
    "LogTransformer": "offset scale",
    "BoxCoxTransformer": "bounds method sp lambda_fixed enforce_positive",
    "ExponentTransformer": "power offset",
    "SqrtTransformer": "offset",
    "TabularToSeriesAdaptor": "transformer",
}


class NotReplayableError(Exception):
    """Its text says why, for the user."""


def check_options(model: Any) -> None:
    """Raise unless the class is known, and each option is handled or at its default."""
    name = sktime_name(model)
    if name not in HANDLED:
        raise NotReplayableError(f"there is no replay for {type(model).__name__}")
    defaults = signature(type(model)).parameters
    for option, value in model.get_params(deep=False).items():
        if option not in HANDLED[name].split() and repr(value) != repr(defaults[option].default):
            raise NotReplayableError(f"the replay of {name} does not handle {option}={value!r}")
