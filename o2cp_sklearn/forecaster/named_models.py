"""The parameter `forecaster`, which is one model, or a list of them with their names."""

from collections.abc import Callable, Collection
from typing import Any

from sktime.forecasting.base import BaseForecaster

from ..calibration.combining import COMBINED


def is_list(forecaster: Any) -> bool:
    return isinstance(forecaster, list | tuple)


def named(forecaster: Any) -> list[tuple[Any, Any]]:
    """A model that comes with no name has that of its class."""
    return [
        (each[0], each[1]) if is_list(each) and len(each) == 2 else (type(each).__name__, each)
        for each in (forecaster if is_list(forecaster) else [forecaster])
    ]


def mapped(forecaster: Any, function: Callable[[Any], Any]) -> Any:
    """In the same form, with what `function` makes of each model."""
    if not is_list(forecaster):
        return function(forecaster)
    return [(name, function(model)) for name, model in named(forecaster)]


def check_models(forecaster: Any, parameters: Collection[str]) -> None:
    """A name is also the start of the model's parameters, and so must be none of `parameters`."""
    if not (models := named(forecaster)):
        raise ValueError("forecaster is an empty list. Give at least one (name, forecaster).")
    names = [name for name, _ in models]
    for name, model in models:
        if not isinstance(model, BaseForecaster):
            raise TypeError(
                "forecaster must be an instance of a sktime forecaster, or a list of pairs such as "
                f"('ets', AutoETS()); got {model!r}. For a scikit-learn regressor, use sktime's "
                "make_reduction."
            )
        is_usable = isinstance(name, str) and "__" not in name and names.count(name) == 1
        if is_list(forecaster) and (not is_usable or name in (COMBINED, *parameters)):
            raise ValueError(
                f"Give the model {name!r} another name, as in [('ets', AutoETS()), ...]. Each must "
                f"be a text of its own, with no '__', and neither {COMBINED!r} nor a parameter."
            )


def params_of_models(forecaster: Any) -> dict[str, Any]:
    """Those of a list, as `get_params` shows them: `ets`, `ets__trend` and so on."""
    params = {}
    for name, model in named(forecaster) if is_list(forecaster) else ():
        if isinstance(model, BaseForecaster):
            params[str(name)] = model
            params |= {f"{name}__{key}": value for key, value in model.get_params().items()}
    return params


def with_models_set(own: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    """Turn those `params` that name a model of the list into a new list. `own` are the old ones."""
    if not is_list(forecaster := params.get("forecaster", own["forecaster"])):
        return params
    names, others = {name for name, _ in named(forecaster)} - own.keys(), {}
    changes: dict[str, dict[str, Any]] = {}
    for key, value in params.items():
        name, _, inner = key.removeprefix("forecaster__").partition("__")
        if name in names:
            changes.setdefault(name, {})[inner] = value
        else:
            others[key] = value
    if not changes:
        return params

    models = []
    for name, model in named(forecaster):
        inner_params = changes.get(name, {})
        model = inner_params.pop("", model)
        # The user's own object stays as it is.
        models.append((name, model.clone().set_params(**inner_params) if inner_params else model))
    return others | {"forecaster": models}
