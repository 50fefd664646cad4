"""What a family of models must offer. A subclass is all that it takes to add one."""

from typing import Any, ClassVar

from ....common.arrays import Array


class Replay:
    """Reads a fitted model, and never changes it."""

    models: ClassVar[tuple[type, ...]] = ()  # these exactly, since a subclass may do anything
    takes_nan = False
    shared = False  # whether it serves any series from its latest rows, as a global model does

    def __init__(self, model: Any) -> None:
        self.model = model

    def forecasts(self, y: Array, origins: Array, horizon: int) -> Array:
        """Return forecasts (origins, H), each from `y[: origin + 1]`.

        `y` starts where the model's training data did, and the first origin is where that ended.
        """
        raise NotImplementedError


def replay_of(model: Any) -> Replay | None:
    families = (family for family in Replay.__subclasses__() if type(model) in family.models)
    return next((family(model) for family in families), None)
