"""Encodes covariates as numbers. A category becomes a hash, so learning needs no list of them."""

from collections.abc import Iterable
from hashlib import blake2b
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .arrays import HUGE, Array

CATEGORY, VALUE = range(2)
GAP = 0.0, np.nan


def check_names(covariates: Any) -> list[Any]:
    """Return the distinct columns that a `covariates` parameter names."""
    names = [covariates] if isinstance(covariates, str) else covariates
    if names is not None and not (isinstance(names, list | tuple | pd.Index)):
        raise ValueError(f"covariates must be a list of column names, got {type(names).__name__}.")
    return list(dict.fromkeys(() if names is None else names))


def encode(name: Any, column: pd.Series) -> Array:
    """Return (n, 2): 0 and the value of a number or flag, a hash and 1 for a category, or `GAP`."""
    if column.dtype.kind in "biuf":
        coded = np.c_[np.zeros(len(column)), column.to_numpy(dtype=float, na_value=np.nan)]
    elif column.dtype.kind in "mMc" or not column.dropna()[:1].map(pd.api.types.is_hashable).all():
        raise ValueError(
            f"The covariate {name!r} must hold numbers, flags or categories, got {column.dtype}."
        )
    else:
        codes, values = pd.factorize(column)
        labels = isinstance(column.dtype, pd.CategoricalDtype)
        coded = np.array([*(_coded(value, labels) for value in values), GAP])[codes]
    if (np.abs(coded[:, VALUE]) > HUGE).any():
        raise ValueError(
            f"The covariate {name!r} is infinite or beyond {HUGE:g}; use NaN for a gap."
        )
    return coded


def encode_array(covariates: Any, shape: tuple[int, ...]) -> Array:
    """Return (*shape, k, 2) for an array of that shape with k more, or with only one covariate."""
    array = covariates if isinstance(covariates, np.ndarray) else np.array(covariates, object)
    array = array[..., None] if array.shape == shape else array
    if array.shape[:-1] != shape:
        sizes = ", ".join(map(str, shape))
        raise ValueError(f"covariates must have shape ({sizes}, k), got {array.shape}.")
    coded = np.empty((*array.shape, 2))
    for k in range(array.shape[-1]):
        coded[..., k, :] = encode(k, pd.Series(array[..., k].ravel()).infer_objects()).reshape(
            *shape, 2
        )
    return coded


def categories_in(columns: Iterable[pd.Series]) -> dict[float, Any]:
    """The label of each hash that `encode` gives to these columns, for reports to show."""
    labels: dict[float, Any] = {}
    for column in (column for column in columns if column.dtype.kind not in "biuf"):
        is_label = isinstance(column.dtype, pd.CategoricalDtype)
        labels |= {_coded(value, is_label)[CATEGORY]: value for value in column.dropna().unique()}
    return {code: label for code, label in labels.items() if code > 0}


def is_known(coded: Array) -> Array:
    """Where covariates (..., 2) are neither a gap nor blank."""
    return ~np.isnan(coded[..., VALUE])


def as_numbers(coded: Array) -> Array:
    """From (..., 2) to what a user's function sees: a number as it was, and a category's hash."""
    return np.where(coded[..., CATEGORY] > 0, coded[..., CATEGORY], coded[..., VALUE])


def _coded(value: Any, label: bool) -> tuple[float, float]:
    if isinstance(value, bool | np.bool_) or (isinstance(value, Number) and not label):
        return 0.0, float(value)  # type: ignore[arg-type]
    return 1.0 + int.from_bytes(blake2b(str(value).encode(), digest_size=6).digest()), 1.0
