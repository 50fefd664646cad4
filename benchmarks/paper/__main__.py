"""Rebuild the O2CP paper's table and figures."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from o2cp_sklearn.common.progress import progress

from ..files import DEFAULT_DATA, DataError
from .datasets import DATASETS
from .experiment import METRICS, gaussian_ellipses, run_column
from .figures import draw
from .methods import COLUMNS
from .tables import summarise


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the output")
    parser.add_argument("--quick", action="store_true", help="less data and less tuning")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)

    parallel = Parallel(options.jobs, return_as="generator")
    try:
        loading = parallel(delayed(load)(options.data, options.quick) for load in DATASETS.values())
        tasks = list(progress(loading, len(DATASETS), "Forecasting", None))
    except DataError as error:
        parser.exit(1, f"{error}\n")
    jobs = [delayed(run_column)(task, name, options.quick) for task in tasks for name in COLUMNS]
    tables = summarise(pd.concat(progress(parallel(jobs), len(jobs), "Calibrating", None)))
    sampled = [task for task in tasks if task.cases[0].tests[0].covariance is not None]
    tables["ellipses"] = pd.DataFrame({"dataset": t.name} | gaussian_ellipses(t) for t in sampled)

    for name, table in tables.items():
        table.to_csv(options.out / f"{name}.csv", index=False)
    draw(tables, options.out)
    means = tables["results"].pivot_table("mean", ["dataset", "metric"], "method", sort=False)
    print(means.to_string(float_format="{:.4g}".format))
    for metric in METRICS:
        gains = tables["pairs"].query(f"metric == '{metric}'")["gain"]
        print(f"Layer two lowers {metric} in {(gains > 0).sum()} of {len(gains)} pairs.")


if __name__ == "__main__":
    main()
