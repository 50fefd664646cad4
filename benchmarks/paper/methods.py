"""The columns of the table, the settings that each may choose from, and the ablations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from o2cp_sklearn import O2CPCalibrator
from o2cp_sklearn.methods import ACI, CPID, DtACI
from o2cp_sklearn.objectives import Pinball

from .acmcp import AcMCP
from .offline import Offline, cf_rnn, copula_cpts
from .task import COVERAGE, Balls, Calibrator, Sequence

Options = dict[str, Any]
BASES = ("ACI", "DtACI", "CPID")
COLUMNS = (*(f"{base}+" for base in BASES), *BASES, "acMCP", "CF-RNN", "CopulaCPTS", "defaults")
ABLATIONS: dict[str, Options] = {
    "no layer two": {"objective": None},
    "frozen layer one": {"pace": 0},
    "penalty 0": {"objective": Pinball(penalty=0)},
    "penalty 0.02": {"objective": Pinball(penalty=0.02)},
}
# `pace` multiplies a method's default step sizes.
LAYER_ONE: dict[str, Callable[[float], Any]] = {
    "ACI": lambda pace: ACI(pace * ACI().step_size),
    "DtACI": lambda pace: DtACI([pace * gamma for gamma in DtACI().step_sizes]),
    "CPID": lambda pace: CPID(pace * CPID().step_size),
}


class Ours:
    def __init__(self, **options: Any) -> None:
        self.options = options

    def warm_up(self, sequences: list[Sequence]) -> None:
        _, horizon, d = sequences[0].forecasts.shape
        self.calibrator = O2CPCalibrator(
            horizon,
            coverage=COVERAGE.tolist(),
            conformity_score="absolute" if d == 1 else "euclidean",
            verbose=False,
            **self.options,
        )
        for sequence in sequences:
            self.new_sequence()
            self.run(sequence)

    def new_sequence(self) -> None:
        self.calibrator.new_sequence()

    def run(self, sequence: Sequence) -> Balls:
        y, forecasts, *_ = sequence
        data = (y[:, 0], forecasts[..., 0]) if y.shape[1] == 1 else (y, forecasts)
        radius = self.calibrator.run(*data).radius
        return Balls(forecasts[:, None], radius, np.isinf(radius))


def search_space(column: str) -> dict[str, tuple[float, ...]]:
    """The values of each setting, the starting one first. One sweep tries eight in all."""
    pace = (1, 0.25, 3, 7)
    if column in BASES:
        return {"pace": pace, "window": (2000, 1000, 500, 200, 100)}
    if column.endswith("+"):
        return {
            "pace": pace,
            "radius": (1, 0.5, 0.25),
            "window": (2000, 200),
            "n_neighbors": (50, 100),
        }
    if column == "acMCP":
        return {"rate": (0.03, 0.001, 0.003, 0.01, 0.1, 0.3), "window": (100, 30, 60)}
    return {} if column == "defaults" else {"share": (1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85)}


def factory(column: str, options: Options, sp: int | None) -> Callable[[], Calibrator]:
    if column == "defaults":
        return partial(Ours, sp=sp)
    if column == "acMCP":
        return partial(AcMCP, **options)
    if column in ("CF-RNN", "CopulaCPTS"):
        return partial(Offline, cf_rnn if column == "CF-RNN" else copula_cpts, **options)
    options = {"objective": "pinball" if column.endswith("+") else None} | options
    method = LAYER_ONE[column.rstrip("+")](options.pop("pace"))
    return partial(Ours, method=method, context="forecast", plain_errors=True, **options)
