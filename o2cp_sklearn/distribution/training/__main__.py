"""Generate the corpus and train the prior: python -m o2cp_sklearn.distribution.training"""

import argparse
from pathlib import Path

import joblib
import numpy as np

from .. import network
from .corpus import panel_rows, vector_rows

BATCH, RATE, DECAY = 512, 3e-3, 0.04
# Errors are blurred by this many units, so that a quantile lies beyond a value that many share.
BLUR = 0.04


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, help="by default 20,000, or 6,000 of vectors")
    parser.add_argument("--steps", type=int, default=300_000, help="steps of the optimiser")
    parser.add_argument("--seed", type=int, default=0, help="of the optimiser, not the corpus")
    parser.add_argument("--jobs", type=int, default=2, help="processes; they change no number")
    parser.add_argument("--vectors", action="store_true", help="the prior for balls")
    parser.add_argument("--out", type=Path, help="by default, the file that the package reads")
    options = parser.parse_args(arguments)
    out = options.out or (network.VECTOR_PRIOR if options.vectors else network.PRIOR)

    rows, count = (vector_rows, 6_000) if options.vectors else (panel_rows, 20_000)
    count = options.panels or count
    panels = (joblib.delayed(rows)(0, i) for i in range(count))
    parts = joblib.Parallel(options.jobs)(panels)
    features, errors = map(np.concatenate, zip(*parts, strict=True))
    print(f"{len(errors):,} rows from {count:,} panels", flush=True)

    rng = np.random.default_rng(options.seed)
    if not options.vectors:
        errors += BLUR * rng.standard_normal(len(errors), np.float32)
    batches = rng.integers(len(errors), size=(options.steps, BATCH), dtype=np.int32)
    weights = network.descend(network.random_weights(rng), features, errors, batches, RATE, DECAY)
    np.save(out, weights)
    print(f"{len(weights):,} weights saved to {out}")


if __name__ == "__main__":
    main()
