"""Learned state as plain data. Copying, saving, resizing and counting it are written here, once."""

from typing import Any, ClassVar, Self

import numpy as np

from .file_keys import from_file_keys, to_file_keys
from .resize import Resize
from .rows import Rows


class Stateful:
    """A part that learns. All else in it is rebuilt from the settings, so a file names no class.

    Only a fresh `copy` may be changed, so a call that fails leaves the original as it was.
    """

    saved: ClassVar[tuple[str, ...]] = ()  # the attributes that change
    axes: ClassVar[dict[str, str]] = {}  # the names of their leading axes, as `Resize` reads them
    shared: ClassVar[tuple[str, ...]] = ()  # those whose contents are replaced, and never edited
    added: ClassVar[tuple[str, ...]] = ()  # those that earlier formats lack, and which start blank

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
        return to_file_keys({name: exported(getattr(self, name)) for name in self.saved})

    def restore(self, state: dict[str, Any]) -> None:
        state = from_file_keys(state)
        for name in self.saved:
            part = getattr(self, name)
            if name in self.added and name not in state:
                continue
            if isinstance(part, Stateful):
                part.restore(state[name])
            elif isinstance(part, Rows):
                setattr(self, name, part.restored(state[name]))
            else:
                setattr(self, name, state[name])

    def take_over(self, old: Self, resize: Resize) -> None:
        """Fill this blank part with what `old` has learned. New places stay blank."""
        for name in self.saved:
            part, blank = getattr(old, name), getattr(self, name)
            if isinstance(part, Stateful):
                blank.take_over(part, resize)
            elif isinstance(part, Rows):
                setattr(self, name, part.resized(resize))
            else:
                setattr(self, name, resize(part, self.axes.get(name, ""), blank))

    def nbytes(self, cutoffs: int) -> int:
        """The bytes that this blank part will hold once it has learned from so many cutoffs."""
        return sum(_nbytes(getattr(self, name), cutoffs) for name in self.saved)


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


def _nbytes(part: Any, cutoffs: int) -> int:
    if isinstance(part, dict):
        return sum(_nbytes(item, cutoffs) for item in part.values())
    return part.nbytes(cutoffs) if isinstance(part, Stateful) else getattr(part, "nbytes", 0)
