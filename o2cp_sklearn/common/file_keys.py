"""The keys of saved files. They say "origin", as the paper does, where the code says "cutoff"."""

from typing import Any

FILE_KEYS = {"cutoff": "origin", "cutoffs": "origins", "last_cutoff": "last_origin"}
FIELD_NAMES = {key: name for name, key in FILE_KEYS.items()}


def to_file_keys(fields: dict[str, Any]) -> dict[str, Any]:
    return {FILE_KEYS.get(name, name): value for name, value in fields.items()}


def from_file_keys(state: dict[str, Any]) -> dict[str, Any]:
    return {FIELD_NAMES.get(key, key): value for key, value in state.items()}
