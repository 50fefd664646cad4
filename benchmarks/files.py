"""Reading the benchmarks' data, which are not part of the repository."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from o2cp_sklearn.common.arrays import Array

DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class DataError(Exception):
    """A file is missing or not as described in docs/benchmarks/data.md."""


def read_arrays(path: Path) -> dict[str, Array]:
    """All the arrays of a .npz file, by name."""
    try:
        return dict(np.load(path))
    except (OSError, ValueError) as error:
        raise DataError(
            f"{path.name} cannot be read ({error}). See docs/benchmarks/data.md."
        ) from None


def read(
    path: Path,
    source: str,
    numbers: Sequence[str],
    labels: Sequence[str] = (),
    times: Sequence[str] = (),
) -> pd.DataFrame:
    """Read the named columns of a comma-separated UTF-8 file, guessing nothing."""
    columns = [*labels, *times, *numbers]
    needs = (
        f"It needs the comma-separated columns {', '.join(columns)}, and comes from {source}. "
        "See docs/benchmarks/data.md, and give its folder as --data."
    )
    try:
        # pandas only warns when it drops the surplus cells of a row, as after a decimal comma.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            text = pd.read_csv(path, dtype=str, index_col=False, skipinitialspace=True)
    except FileNotFoundError:
        raise DataError(f"{path} is missing. {needs}") from None
    except (OSError, ValueError, pd.errors.ParserWarning) as error:
        raise DataError(f"{path} cannot be read as UTF-8 CSV ({error}). {needs}") from None
    text = text.rename(columns=lambda name: name.strip().lower()).dropna(how="all")
    if lacking := [name for name in columns if name not in text]:
        raise DataError(f"{path} lacks {', '.join(lacking)}. {needs}")

    table = pd.DataFrame({name: text[name].str.strip() for name in columns})
    for name in columns:
        cells = table[name]
        if name in numbers:
            table[name] = pd.to_numeric(cells, errors="coerce").astype(float)
            bad, wanted = ~np.isfinite(table[name]) & cells.notna(), "a number such as 1234.5"
        elif name in times:
            table[name] = pd.to_datetime(cells, errors="coerce", format="ISO8601")
            bad, wanted = table[name].isna(), "an ISO time such as 2024-01-31T06:00"
        else:
            bad, wanted = cells.isna(), "a label"
        if bad.any():
            row = bad.idxmax()
            raise DataError(f"{path}, row {row + 1}: {name} is {cells[row]!r}, not {wanted}.")
    return table.reset_index(drop=True)
