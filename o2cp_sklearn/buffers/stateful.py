"""Running state as plain data, for saving and for undoing a failed call."""

from typing import Any, ClassVar, Self

import numpy as np


class Stateful:
    """A part whose changing attributes are listed in `saved`.

    The rest is rebuilt from the settings, so a saved file names no private class.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def export(self) -> dict[str, Any]:
        return {name: _plain_copy(getattr(self, name)) for name in self.saved}

    def restore(self, state: dict[str, Any]) -> None:
        """Take over `state`, which must not be used again."""
        for name in self.saved:
            part = getattr(self, name)
            if isinstance(part, Stateful):
                part.restore(state[name])
            else:
                setattr(self, name, _writable(state[name]))

    def append(self, more: Self) -> None:
        """Add the rows of `more`, where all that is saved has a row per series."""
        for name in self.saved:
            setattr(self, name, np.concatenate([getattr(self, name), getattr(more, name)]))


def _plain_copy(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.export()
    if isinstance(value, dict):
        return {key: _plain_copy(item) for key, item in value.items()}
    return np.array(value) if isinstance(value, np.ndarray) else value


def _writable(value: Any) -> Any:
    """Arrays that come from another process may be read-only maps."""
    if isinstance(value, dict):
        return {key: _writable(item) for key, item in value.items()}
    return (
        np.require(value, requirements=["C", "W", "E"]) if isinstance(value, np.ndarray) else value
    )
