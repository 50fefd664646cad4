"""Warnings are caught where the work runs, and shown once where it was asked for."""

import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

Notice = tuple[type[Warning], str]
Result = TypeVar("Result")
MOST_REMEMBERED = 1000


class _Switchboard:
    """Routes warnings by thread, since `warnings.catch_warnings` acts on the whole process.

    The first thread to come saves the filters, and the last to leave puts them back.
    """

    def __init__(self) -> None:
        self.lock, self.exits = threading.Lock(), ExitStack()
        self.listeners: dict[int, list[dict[Notice, None]]] = {}

    @contextmanager
    def listening(self) -> Iterator[dict[Notice, None]]:
        caught: dict[Notice, None] = {}
        thread = threading.get_ident()
        with self.lock:
            if not self.listeners:
                self.exits.enter_context(warnings.catch_warnings(action="always"))
                self.show, warnings.showwarning = warnings.showwarning, self._route
            self.listeners.setdefault(thread, []).append(caught)
        try:
            yield caught
        finally:
            with self.lock:
                self.listeners[thread].pop()
                if not self.listeners[thread]:
                    del self.listeners[thread]
                if not self.listeners:
                    self.exits.close()

    def _route(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if nested := self.listeners.get(threading.get_ident()):
            nested[-1][category, str(message)] = None
        else:
            self.show(message, category, *where, **more)


_SWITCHBOARD = _Switchboard()


def quietly(function: Callable[..., Result], *arguments: Any) -> tuple[Result, list[Notice]]:
    """Call `function`, and return its warnings beside its result in place of showing them."""
    with _SWITCHBOARD.listening() as caught:
        return function(*arguments), list(caught)


def repeat(result: Result, notices: Iterable[Notice]) -> Result:
    """Undo `quietly`, as after a trip through another process or the cache."""
    for category, text in notices:
        warnings.warn(text, category, stacklevel=2)
    return result


def show_new(notices: Iterable[Notice], shown: frozenset[str] = frozenset()) -> frozenset[str]:
    """Show the warnings whose gist is not in `shown`, and return it with theirs added."""
    gists = set(shown) if len(shown) < MOST_REMEMBERED else set()
    for category, text in notices:
        gist = re.sub(r"[-+.e\d]*\d", "", text)  # the numbers change from cutoff to cutoff
        if gist not in gists:
            gists.add(gist)
            warnings.warn(text, category, stacklevel=2)
    return frozenset(gists)
