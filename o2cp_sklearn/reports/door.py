"""The reports that all three public classes have in the same form."""

from pathlib import Path

import pandas as pd

from ..calibration.door import Door
from .history import history
from .labelled import Labelled
from .page import page_of


class Reporting(Door):
    def history(self) -> pd.DataFrame:
        """Return what was forecast, shown and observed, for the last `lookback` cutoffs.

        Returns
        -------
        pd.DataFrame
            A row per series, cutoff and `step`. It has the `forecast`, the bounds as they were
            shown (`lo-90`, `hi-90`, `q-10` and so on), the outcome, and `pit`: the share of the
            distribution that lay below the outcome. Near 0 or 1, the outcome was a surprise. It is
            exact at the tracked levels, and interpolated between them. The last two are NaN until
            the outcome has come, and an estimator that is given X has no row until then.

            A table's columns have your names, and a `model`. The others have `cutoff`, `time` and
            `y`. A ball has `radius-90`, and its `pit` is the share that lay nearer to the centre.

        Examples
        --------
        >>> import numpy as np
        >>> from o2cp_sklearn import O2CPCalibrator
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[80] = 9
        >>> calibrator = O2CPCalibrator(horizon=1)
        >>> _ = calibrator.run(y, np.zeros((100, 1)))
        >>> calibrator.history().query("pit > 0.9999")["time"].tolist()
        [80]
        """
        return history(self._fitted_and_labelled())

    def write_report(self, path: str | Path) -> Path:
        """Write one HTML page on how the intervals have done, for readers who are no forecasters.

        It opens with a verdict. Then come the coverage over time and by step, the rivals, the
        models' ranking, and the worst series. It needs no network, and holds those series' values.

        Parameters
        ----------
        path : str or Path
            A file that is there is replaced.

        Returns
        -------
        Path

        Examples
        --------
        >>> import tempfile
        >>> from o2cp_sklearn import TableCalibrator
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     page = TableCalibrator().write_report(f"{folder}/report.html").read_text("utf-8")
        >>> "No outcome is known yet" in page
        True
        """
        file = Path(path)
        file.write_bytes(page_of(self._labelled()).encode(errors="replace"))
        return file

    def _labelled(self) -> Labelled:
        """It has no parts before the first data."""
        raise NotImplementedError

    def _fitted_and_labelled(self) -> Labelled:
        return self._labelled()
