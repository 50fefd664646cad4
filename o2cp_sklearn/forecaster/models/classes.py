"""sktime's classes are known by name, since its older import paths give other class objects."""

from typing import Any


def sktime_name(model: Any) -> str:
    """The name of a model's class, or "" if it is not sktime's own. A subclass may do anything."""
    return type(model).__name__ if type(model).__module__.startswith("sktime.") else ""


def part_among(forecaster: Any, names: tuple[str, ...]) -> str | None:
    """The first of the `names` that a model, or any part of it, is or inherits from."""
    for part in (forecaster, *forecaster.get_params().values()):
        for kind in type(part).__mro__:
            if kind.__name__ in names and kind.__module__.startswith("sktime."):
                return kind.__name__
    return None
