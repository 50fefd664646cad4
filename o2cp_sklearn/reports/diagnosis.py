"""`diagnose`: a status for each series and model, worst first."""

import pandas as pd

from ..calibration.diagnosis import worst_first
from .labelled import Labelled, Part, joined


def diagnosis(door: Labelled) -> pd.DataFrame:
    door.check_has_run()
    parts = (part for part in door.parts if part.is_current)
    return worst_first(joined(door.table(part, diagnosis_of(part)) for part in parts))


def diagnosis_of(part: Part) -> pd.DataFrame:
    table = part.report.diagnosis(part.silent[: len(part.calibration.state.keys)])
    return table.assign(series=table.index)
