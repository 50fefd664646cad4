"""The command line of a benchmark that is made of named parts."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from .files import DEFAULT_DATA, DataError


def run_parts(module: str, description: str, *every: Callable[[Path], pd.DataFrame]) -> None:
    """Print the table of each part that the command line names."""
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(f"python -m benchmarks.{module}", description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts or parts:
        if name not in parts:
            parser.error(f"unknown part {name!r}")
        try:
            print(parts[name](arguments.data).round(3).to_string(), end="\n\n", flush=True)
        except DataError as error:
            parser.exit(1, f"{error}\n")
        except ModuleNotFoundError as error:
            print(f"Skipped {name}: {error}. Install the nixtla extra.", end="\n\n")
