"""A progress bar for people, and none for logs."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def watched() -> bool:
    """Whether this runs on a terminal or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def progress(items: Iterable[Item], total: int, label: str, verbose: bool | None) -> Iterable[Item]:
    """With `verbose=None`, show a bar on a terminal or in a notebook once a second has passed."""
    if total < 2 or not (watched() if verbose is None else verbose):
        return items
    from tqdm.auto import tqdm  # in a notebook the import itself can warn

    bar: Iterable[Item] = tqdm(items, label, total, leave=False, delay=0 if verbose else 1)
    return bar
