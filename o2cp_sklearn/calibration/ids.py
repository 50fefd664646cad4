"""Detects ids that a file has changed, such as "007" to 7, so that old series look new."""

import re
import unicodedata
from typing import Any

SUMMED = "__total"  # sktime's label for the sum over a level
SPACES, ZEROS = re.compile(r"[\s\u200b-\u200d\ufeff]+"), re.compile(r"^0+|\.0*$")


def unmatched_ids(name: str, given: list[Any], known: list[Any], active: set[Any]) -> str | None:
    """Whether the ids that are `given` in a table have become other ones.

    The `active` ones are those of the `known` that were expected.
    """
    held, present = set(known), set(given)
    if not (new := [each for each in given if each not in held]):
        return None
    cure = (
        "They count as other series. If they are the same, mend the ids, as with `pd.read_csv(..., "
        "dtype={'unique_id': str})`, drop the new ones with forget, and send these rows again."
    )
    if twins := lookalikes(new, known):
        return (
            f"{len(twins)} ids in {name} do not match others that they look like, such as "
            f"{twins[0][0]!r} and {twins[0][1]!r}. {cure}"
        )
    if 2 * len(new) > len(given) and 2 * len(gone := active - present) > len(active):
        return (
            f"Most ids in {name} are new, such as {new[0]!r}, and do not match those so far, such "
            f"as {min(gone, key=str)!r}, most of which are missing. {cure}"
        )
    return None


def lookalikes(new: list[Any], known: list[Any]) -> list[tuple[Any, Any]]:
    """Pair each of the `new` names with a `known` one, or another new one, that it looks like."""
    first = {bare(each): each for each in known} if new else {}
    pairs = [(each, first.setdefault(bare(each), each)) for each in new]
    return [(each, other) for each, other in pairs if each != other]


def bare(name: Any) -> Any:
    """An id less what files change: case, spaces, Unicode form, and zeros at either end."""
    if isinstance(name, tuple):
        return tuple(map(bare, name))
    text = SPACES.sub("", unicodedata.normalize("NFKC", str(name)))
    return ZEROS.sub("", text.casefold())
