"""Checks of user input. Each error names the argument, what came and what is allowed."""

from collections.abc import Collection, Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from .arrays import HUGE, Array

GIB = 2**30


def check_integer(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, maximum: float = np.inf, *, zero: bool = True) -> float:
    """Accept a finite number from zero, or from just above it, to `maximum`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (np.isfinite(number) and 0 <= number <= maximum and (zero or number > 0)):
        allowed = f"{'[' if zero else '('}0, {maximum:g}{')' if maximum == np.inf else ']'}"
        raise ValueError(f"{name} must be a number in {allowed}, got {value!r}.")
    return number


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, names: Collection[str | None], others: str = "") -> None:
    if not isinstance(value, str | None) or value not in names:
        allowed = ", ".join(map(repr, names)) + (f", or {others}" if others else "")
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}.")


def check_floats(name: str, values: Any, *, infinite: bool = False) -> Array:
    """Return a float copy of `values`, in which NaN marks what is missing."""
    try:
        if np.asarray(values).dtype.kind in "USMmc":
            raise TypeError(f"got {np.asarray(values).dtype.name} values")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        floats = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}.") from error
    if not infinite and (wild := np.abs(np.atleast_1d(floats)) > HUGE).any():
        raise too_large(name, f"position {np.argwhere(wild)[0].tolist()}")
    return floats


def too_large(name: str, where: Any) -> ValueError:
    return ValueError(
        f"{name} is infinite at {where}, or beyond {HUGE:g}; use NaN for a missing value."
    )


def check_coverage(coverage: Any, name: str = "coverage") -> Array:
    """Return the distinct levels in ascending order."""
    levels = check_floats(name, coverage, infinite=True)
    if levels.ndim > 1 or levels.size == 0 or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(
            f"{name} must be one or more numbers strictly between 0 and 1 (0.9 for 90%), "
            f"got {coverage!r}."
        )
    return np.unique(levels)


def as_typed(levels: Any) -> Array:
    """Undo what single precision does to levels, so that 0.02500000037 is 0.025."""
    short = np.round(levels, 5)
    return np.where((np.abs(levels - short) < 1e-7 * short) & (short < 1), short, levels)


def check_per_step(name: str, values: Any, horizon: int) -> Array:
    """Accept one non-negative number, or one for each step."""
    floats = check_floats(name, values)
    if floats.shape not in ((), (horizon,)) or not (floats >= 0).all():
        raise ValueError(
            f"{name} must be a non-negative number, or {horizon} of them (one per step of the "
            f"horizon), got {values!r}."
        )
    return floats


def check_known(kind: str, given: Any, known: set[Any]) -> set[Any]:
    """Accept one of the `known` names to forget, or a list of them."""
    one = not is_list_like(given) or (isinstance(given, Hashable) and given in known)
    names = {given} if one else set(given)
    if unknown := names - known:
        raise ValueError(
            f"There is no {kind} {min(unknown, key=str)!r} to forget, so nothing was forgotten. "
            f"There are {len(known)}, such as {sorted(known, key=str)[:3]}."
        )
    return names


def check_size(what: str, n_floats: int, limit_gib: int, remedy: str) -> None:
    if 8 * n_floats > limit_gib * GIB:
        raise ValueError(
            f"{what} would need {8 * n_floats / GIB:,.1f} GiB of memory, and the limit is "
            f"{limit_gib} GiB. {remedy}"
        )
