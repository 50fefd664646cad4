"""Writes the zip file that `sktime.base.load` opens, so that no save can damage the last one."""

import os
import pickle
import shutil
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from ..common.checks import check_choice


def file_for(path: str | Path) -> Path:
    """The file that sktime opens for `path`. It adds ".zip" to text, and takes a Path as it is."""
    if isinstance(path, Path) and path.suffix == ".zip":
        return path
    return Path(f"{path}.zip")


def write(model: Any, file: Path, serialization_format: str) -> None:
    """Write a draft beside the file, and put it in the file's place once it is whole."""
    check_choice("serialization_format", serialization_format, ("pickle", "cloudpickle"))
    pickler = import_module(serialization_format)
    file = file.resolve()  # a link stays, and what it points to is replaced
    with tempfile.TemporaryDirectory(prefix=".saving-", dir=file.parent) as folder:
        draft = Path(folder, file.name)
        with draft.open("wb") as stream:
            with ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1) as archive:
                for name, content in (("_metadata", type(model)), ("_obj", model)):
                    with archive.open(name, "w", force_zip64=True) as member:
                        # From protocol 5 on, an array is written without a copy in memory.
                        pickler.dump(content, member, protocol=5)
            stream.flush()
            os.fsync(stream.fileno())
        if file.exists():
            _take_permissions(draft, file)
        os.replace(draft, file)


def read(file: str | Path) -> Any:
    """Unpickle as the file is read, where sktime would first hold all its bytes."""
    with ZipFile(file) as archive, archive.open("_obj") as member:
        return pickle.load(member)


def _take_permissions(draft: Path, file: Path) -> None:
    """The mode, and the group that it speaks of. Only a member of a group can give a file to it."""
    group = file.stat().st_gid
    if group != draft.stat().st_gid and (group in os.getgroups() or os.geteuid() == 0):
        shutil.chown(draft, group=group)
    shutil.copymode(file, draft)
