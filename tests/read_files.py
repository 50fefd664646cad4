"""What a user would write to calibrate saved files: python -m tests.read_files Y FORECASTS"""

import sys
from pathlib import Path

import pandas as pd

from o2cp_sklearn import TableCalibrator


def read(path):
    return pd.read_excel(path) if Path(path).suffix.lower() == ".xlsx" else pd.read_csv(path)


def calibrated(y, forecasts):
    """The results, without the columns that only repeat the input."""
    given = read(forecasts)
    result = TableCalibrator().run(read(y), given)
    return result[[name for name in result if not result[name].equals(given.get(name))]]


if __name__ == "__main__":
    print(calibrated(*sys.argv[1:]).round(3).to_csv(index=False, header=False))
