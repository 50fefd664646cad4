"""From the metrics per subset and step to the paper's tables."""

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from .experiment import METRICS
from .methods import BASES

EXTRAS = ("Coverage@0.1", "ExcessMisses@0.1", "Capped")


def summarise(details: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the tables by file name."""
    keys = ["dataset", "method", "variant", "subset"]
    by_subset = details.groupby(keys, sort=False)[[*METRICS, *EXTRAS]].mean()
    full, steps = by_subset.xs("full", level="variant"), details[details["variant"] == "full"]
    values = full[list(METRICS)].rename_axis(columns="metric").stack()
    results = values.groupby(["dataset", "method", "metric"], sort=False).agg(["mean", "std"])
    by_step = steps.groupby(["dataset", "method", "step"], sort=False)
    settings = steps.groupby(keys[:2], sort=False).agg({"settings": "first", "Capped": "mean"})
    ablations = by_subset.groupby(keys[:3], sort=False).mean().reset_index()
    return {
        "results": results.reset_index(),
        "pairs": _pairs(values.unstack("method", sort=False)),
        "ablations": ablations[ablations["method"].str.endswith("+")].drop(columns="Capped"),
        "regret_by_step": by_step["SARegret@0.1"].mean().reset_index(),
        "width_change_by_step": _width_change(steps),
        "settings": settings.reset_index(),
    }


def _pairs(values: pd.DataFrame) -> pd.DataFrame:
    """Each "+" against its base: the relative gain, and a one-sided Wilcoxon test on subsets."""
    rows = []
    for (dataset, metric), table in values.groupby(["dataset", "metric"], sort=False):
        for base in BASES:
            plus, alone = table[f"{base}+"], table[base]
            p = wilcoxon(plus, alone, alternative="less").pvalue if (plus != alone).any() else 1.0
            rows.append((dataset, base, metric, 1 - plus.mean() / alone.mean(), p, len(table)))
    return pd.DataFrame(rows, columns=["dataset", "base", "metric", "gain", "p_value", "subsets"])


def _width_change(steps: pd.DataFrame) -> pd.DataFrame:
    """The median over subsets of |width+ - width| / width at 90%."""
    wide = steps.pivot(index=["dataset", "step", "subset"], columns="method", values="Width@0.1")
    change = pd.DataFrame({base: np.abs(wide[f"{base}+"] / wide[base] - 1) for base in BASES})
    medians = change.groupby(["dataset", "step"]).median().loc[steps["dataset"].unique()]
    return medians.reset_index().melt(["dataset", "step"], var_name="method", value_name="change")
