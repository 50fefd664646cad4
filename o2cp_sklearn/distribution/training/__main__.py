"""Generate the corpus and train the prior: python -m o2cp_sklearn.distribution.training"""

import argparse
from pathlib import Path

import joblib
import numpy as np

from .. import network
from .corpus import panel_rows

BATCH, RATE, DECAY = 512, 3e-3, 0.03
# Errors are blurred by this many units, so that a quantile lies beyond a value that many share.
BLUR = 0.04


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=20_000, help="panels to generate")
    parser.add_argument("--steps", type=int, default=400_000, help="steps of the optimiser")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2, help="processes; they change no number")
    parser.add_argument("--out", type=Path, default=network.PRIOR)
    options = parser.parse_args(arguments)

    panels = (joblib.delayed(panel_rows)(options.seed, i) for i in range(options.panels))
    parts = joblib.Parallel(options.jobs)(panels)
    features, errors = map(np.concatenate, zip(*parts, strict=True))
    print(f"{len(errors):,} rows from {options.panels:,} panels", flush=True)

    rng = np.random.default_rng(options.seed)
    errors += BLUR * rng.standard_normal(len(errors), np.float32)
    batches = rng.integers(len(errors), size=(options.steps, BATCH), dtype=np.int32)
    weights = network.descend(network.random_weights(rng), features, errors, batches, RATE, DECAY)
    np.save(options.out, weights)
    print(f"{len(weights):,} weights saved to {options.out}")


if __name__ == "__main__":
    main()
