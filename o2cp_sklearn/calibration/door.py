"""The base of the three public classes, or *doors*: calls that are all or nothing, and saving."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, Self
from zipfile import ZipFile

from sktime.base import BaseObject

from ..engine.settings import METHODS, OBJECTIVES
from ..legacy import upgraded
from ..methods import Method
from ..objectives import Objective
from . import saving

FORMAT_VERSION = 18
ATTRIBUTES_LOCK = threading.RLock()


class Door(BaseObject):
    """A door's attributes are replaced, and never edited, so putting them back undoes a call."""

    def set_params(self, **params: Any) -> Self:
        """Set parameters, `method__...` and `objective__...` too, and start afresh.

        Returns
        -------
        self
        """
        with self._undoing():
            return super().set_params(**self._with_parts_to_tune(params))

    def save(self, path: str | Path | None = None, serialization_format: str = "pickle") -> Any:
        """Save to a zip file, as sktime does. A save that is cut short leaves the last one whole.

        A file that is there keeps its permissions, and a link to one stays a link.

        Parameters
        ----------
        path : str or Path, optional
            The file is `<path>.zip`, unless a Path ends in ".zip" already. By default, nothing is
            written.
        serialization_format : {"pickle", "cloudpickle"}, default="pickle"
            The second also saves an objective or a context that is a lambda.

        Returns
        -------
        ZipFile, or with no path a tuple
            `sktime.base.load` opens the path or the tuple.
        """
        if not isinstance(path, str | Path):
            return super().save(path, serialization_format)
        file = saving.file_for(path)
        saving.write(self, file, serialization_format)
        return ZipFile(file)

    @classmethod
    def load_from_path(cls, serial: str | Path) -> Any:
        """Open the zip file that `save` wrote. `sktime.base.load` calls this.

        Returns
        -------
        The model
        """
        return saving.read(serial)

    @contextmanager
    def _undoing(self) -> Iterator[dict[str, Any]]:
        """Put the attributes back if the call fails, or is interrupted."""
        before = self._attributes()
        try:
            yield before
        except BaseException:
            with ATTRIBUTES_LOCK:
                for name in vars(self).keys() - before.keys():
                    del self.__dict__[name]
                self.__dict__.update(before)
            raise

    def _attributes(self) -> dict[str, Any]:
        return vars(self).copy()

    def _with_parts_to_tune(self, params: dict[str, Any]) -> dict[str, Any]:
        """Add a fresh method or objective where `params` reaches inside one.

        A name has no parameters to set, and an object may be shared with other models.
        """
        parts: dict[str, Any] = {}
        for name, named in (("method", METHODS), ("objective", OBJECTIVES)):
            if inner := [key for key in params if key.startswith(f"{name}__")]:
                part = params.get(name, getattr(self, name))
                part = named[part]() if isinstance(part, str) and part in named else deepcopy(part)
                if not isinstance(part, Method | Objective):
                    raise ValueError(f"Cannot set {inner[0]}: {name}={part!r} has no parameters.")
                parts[name] = part
        return params | parts

    def _export(self) -> dict[str, Any]:
        """Plain arrays, pandas objects, wrapped models and public parameter objects."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION} | self._export()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state["format_version"]) > FORMAT_VERSION:
            raise ValueError(
                f"This model was saved in format version {version}, and this release of "
                f"o2cp-sklearn reads versions up to {FORMAT_VERSION}. Upgrade o2cp-sklearn."
            )
        if version < FORMAT_VERSION:
            state = upgraded(state, self.__dict__)
        self._restore(state)
