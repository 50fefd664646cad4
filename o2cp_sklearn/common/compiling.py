"""Compiled loops, and their cache on disk.

Numba's own cache looks only at a loop's own file, so an upgrade would leave stale code running
wherever a constant or a callee had changed. This one is keyed on all of the package's sources.
"""

import gc
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, config, event, serialize
from numba.misc.appdirs import AppDirs

from .progress import watched

Function = TypeVar("Function", bound=Callable[..., Any])
PACKAGE = Path(__file__).parents[1]
SOURCES = sha256(b"".join(path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))).digest()
# The first that can be written takes new loops. One that is read-only still serves those it has.
FOLDERS = [PACKAGE / "__pycache__", Path(AppDirs("numba", False).user_cache_dir)]
FOLDERS = [Path(config.CACHE_DIR)] if config.CACHE_DIR else FOLDERS


def compiled(function: Function, *, in_order: bool = False) -> Function:
    """Compile a loop on first use. It takes all its arrays as arguments, and allocates none.

    That keeps compiling short, and so does doing without NumPy's functions of whole arrays.
    """
    # Fusing and reordering sums lets loops vectorise. NaN and inf keep their meaning.
    fastmath = {"contract"} if in_order else {"contract", "reassoc"}
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    loop = numba.njit(function, fastmath=fastmath, **options)
    loop._cache = _Cache(f"{function.__module__}.{function.__name__}")  # noqa: SLF001
    return cast(Function, loop)


def compiled_in_order(function: Function) -> Function:
    """As `compiled`, with each sum taken in the order in which it is written."""
    return compiled(function, in_order=True)


class _Compiling(event.Listener):
    """Tells whoever is waiting, once, and pauses the garbage collector, which slows compiling."""

    def __init__(self) -> None:
        self.told, self.paused_for = False, None
        self.left_garbage = False

    def on_start(self, started: Any) -> None:
        loop = started.data["dispatcher"]
        if isinstance(getattr(loop, "_cache", None), _Cache):
            if not self.told and watched():
                print("o2cp-sklearn: compiling on first use, for some seconds.", file=sys.stderr)
            self.told = self.left_garbage = True
            if gc.isenabled():
                gc.disable()
                self.paused_for = loop

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            if not gc.get_freeze_count():  # age what was made at once, in place of scanning it
                gc.freeze()
                gc.unfreeze()
            gc.enable()


_COMPILING = _Compiling()
event.register("numba:compile", _COMPILING)


def collect_garbage_of_compiling() -> None:
    """Free the arrays of calls that compiled a loop.

    Numba leaves cycles that hold the frames of such a call, and Python would get to them only much
    later. In a large job those are gigabytes.
    """
    if _COMPILING.left_garbage:
        _COMPILING.left_garbage = False
        gc.collect()


class _Cache(caching.NullCache):
    """A file for each loop and signature. One whose checksum is wrong is stale or damaged."""

    def __init__(self, name: str) -> None:
        self.name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(signature, context):
            with suppress(Exception):
                saved = path.read_bytes()
                if saved[:32] == _checksum(saved[32:]):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(saved[32:]))  # noqa: SLF001
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        for path in self._paths(signature, result.target_context):
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            with suppress(Exception):
                code = serialize.dumps(result._reduce())  # noqa: SLF001
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_checksum(code) + code)
                os.replace(draft, path)
                return

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        kind = str((signature, context.codegen().magic_tuple(), sys.implementation.cache_tag))
        return [
            folder / f"{self.name}-{sha256(kind.encode()).hexdigest()[:16]}.nbc"
            for folder in FOLDERS
        ]


def _checksum(code: bytes) -> bytes:
    return sha256(SOURCES + numba.__version__.encode() + code).digest()
