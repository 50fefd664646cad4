"""sktime's classes are known by name, since its older import paths give other class objects."""

from collections.abc import Iterator
from typing import Any

# The composites that stand for one of their parts, and the attribute that holds it.
SWITCHES = {
    "MultiplexForecaster": "forecaster_",
    "MultiplexTransformer": "transformer_",
    "OptionalPassthrough": "transformer_",
}


def sktime_name(model: Any) -> str:
    """The name of a model's class, or "" if it is not sktime's own. A subclass may do anything."""
    return type(model).__name__ if type(model).__module__.startswith("sktime.") else ""


def selected(model: Any) -> Any:
    """What a multiplexer or an optional step stands for. Any other model stands for itself."""
    while sktime_name(model) in SWITCHES:
        model = getattr(model, SWITCHES[sktime_name(model)])
    return model


def parts_of(model: Any) -> Iterator[Any]:
    """Yield a model and all the estimators inside it, less those that are switched off."""
    if isinstance(model, list | tuple):  # steps, which may come with names
        for item in model:
            yield from parts_of(item)
    elif hasattr(model, "get_params") and not isinstance(model, type):
        model = selected(model)
        yield model
        yield from parts_of(list(model.get_params(deep=False).values()))


def part_among(forecaster: Any, names: tuple[str, ...]) -> str | None:
    """The first of the `names` that a model, or any part of it, is or inherits from."""
    for part in parts_of(forecaster):
        for kind in type(part).__mro__:
            if kind.__name__ in names and kind.__module__.startswith("sktime."):
                return kind.__name__
    return None
