"""A shop's nightly job, run until its state has stopped growing: time, memory and file size."""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from o2cp_sklearn import TableCalibrator

HORIZON, HISTORY, LEVELS = 28, 400, (0.8, 0.95)
WEEK = np.array([0.9, 0.85, 0.85, 0.9, 1.0, 1.25, 1.25])
LAST_NIGHTS = 16  # whose mean time is given


def nights(series: int, count: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield each night's sales and forecasts. No two forecasts are equal, as with a real model."""
    rng, ids = np.random.default_rng(0), np.arange(series)
    rate, unsent = rng.lognormal(0.5, 1.2, series), []
    for day in range(HISTORY + count):
        rate = rate * rng.lognormal(0, 0.03, series)
        sold = rng.poisson(rate * WEEK[day % 7])
        unsent.append(pd.DataFrame({"unique_id": ids, "ds": day, "y": sold}))
        if day >= HISTORY:
            dates = day + 1 + np.arange(HORIZON)
            made = rate[:, None] * WEEK[dates % 7] * rng.lognormal(0, 0.1, (series, HORIZON))
            keys = {"unique_id": ids.repeat(HORIZON), "ds": np.tile(dates, series)}
            yield pd.concat(unsent), pd.DataFrame(keys | {"m": made.ravel()})
            unsent = []


def settle(series: int, count: int) -> dict[str, float]:
    calibrator, seconds = TableCalibrator(LEVELS, sp=7, support=(0, None), verbose=False), []
    for y, forecasts in nights(series, count):
        began = time.process_time()
        calibrator.run(y, forecasts)
        seconds.append(time.process_time() - began)
    figures = {"seconds a night": float(np.mean(seconds[-LAST_NIGHTS:])), "peak GiB": peak_gib()}
    with tempfile.TemporaryDirectory() as folder:
        file, began = Path(folder, "model.zip"), time.process_time()
        calibrator.save(file).close()
        figures["seconds to save"] = time.process_time() - began
        figures["saved KiB per series"] = file.stat().st_size / 1024 / series
        began = time.process_time()
        page = calibrator.write_report(Path(folder, "report.html"))
        figures["seconds to write the report"] = time.process_time() - began
        figures["its KiB"] = page.stat().st_size / 1024
    figures["peak GiB, with saving"] = peak_gib()
    return figures


def peak_gib() -> float:
    """macOS counts bytes, and Linux KiB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.settled", description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--nights", type=int, default=160)
    options = parser.parse_args(arguments)
    print(pd.Series(settle(options.series, options.nights)).round(3).to_string())


if __name__ == "__main__":
    main()
