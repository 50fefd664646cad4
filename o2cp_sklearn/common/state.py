"""Learned state as plain data. Copying, saving and resizing it are written here, once."""

from typing import Any, ClassVar, Self

import numpy as np

from .arrays import writable
from .resize import Resize
from .rows import Rows


class Stateful:
    """A part that learns. All else in it is rebuilt from the settings, so a file names no class.

    Only a fresh `copy` may be changed, so a call that fails leaves the original as it was.
    """

    saved: ClassVar[tuple[str, ...]] = ()  # the attributes that change
    axes: ClassVar[dict[str, str]] = {}  # the names of their leading axes, as `Resize` reads them
    shared: ClassVar[tuple[str, ...]] = ()  # those whose contents are replaced, and never edited

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        for name in self.saved:
            part = getattr(self, name)
            if name not in self.shared:
                setattr(twin, name, _copied(part))
            elif isinstance(part, dict):
                setattr(twin, name, part.copy())
        return twin

    def export(self) -> dict[str, Any]:
        return {name: exported(getattr(self, name)) for name in self.saved}

    def restore(self, state: dict[str, Any]) -> None:
        """Fill this blank part from an `export`. What that does not name stays blank."""
        for name in state.keys() & self.saved:
            part = getattr(self, name)
            if isinstance(part, Stateful):
                part.restore(state[name])
            elif isinstance(part, Rows):
                setattr(self, name, part.restored(state[name]))
            elif part is not None or not isinstance(state[name], dict):
                setattr(self, name, writable(state[name]))

    def take_over(self, old: Self, resize: Resize) -> None:
        """Fill this blank part with what `old` has learned. New places and parts stay blank."""
        for name in self.saved:
            part, blank = getattr(old, name), getattr(self, name)
            if isinstance(part, Stateful):
                if blank is not None:
                    blank.take_over(part, resize)
            elif isinstance(part, Rows):
                setattr(self, name, part.resized(resize))
            elif part is not None:
                setattr(self, name, resize(part, self.axes.get(name, ""), blank))


def exported(part: Any) -> Any:
    if isinstance(part, Stateful | Rows):
        return part.export()
    return {key: exported(item) for key, item in part.items()} if isinstance(part, dict) else part


def _copied(part: Any) -> Any:
    if isinstance(part, np.ndarray):
        return np.array(part, order="C")
    if isinstance(part, dict):
        return {key: _copied(item) for key, item in part.items()}
    return part.copy() if isinstance(part, Stateful) else part
