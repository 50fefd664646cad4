"""Real output of Chronos, which needs the chronos extra and its model."""

import numpy as np
import pytest

from benchmarks.pictures import DOCS, run_page
from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.metrics import interval_score

chronos = pytest.importorskip("chronos", reason="needs the chronos extra")


def test_the_page_on_quantiles_runs_and_mends_the_deciles_of_chronos(tmp_path, monkeypatch):
    try:
        chronos.BaseChronosPipeline.from_pretrained("amazon/chronos-bolt-tiny")
    except (OSError, ValueError) as error:
        pytest.skip(f"amazon/chronos-bolt-tiny cannot be had: {error}")
    monkeypatch.chdir(tmp_path)
    names = run_page(DOCS / "how-to" / "quantiles.md")
    ours, own = (names[name].merge(names["y"]) for name in ("result", "backtest"))
    assert not [name for name in ours if name.startswith("0.1-")]
    np.testing.assert_array_equal(ours["0.9"], ours["predictions-hi-80"])
    ascending = ["lo-98", "lo-80", "q-50", "hi-80", "q-95", "hi-98"]
    assert (np.diff(ours[[f"predictions-{end}" for end in ascending]]) >= 0).all()
    assert ours.target.between(ours["0.1"], ours["0.9"]).mean() == pytest.approx(0.8, abs=0.07)
    scores = [interval_score(t.target, t["0.1"], t["0.9"], 0.8) for t in (ours, own)]
    assert scores[0] < 0.8 * scores[1]

    keys = ["item_id", "cutoff", "timestamp"]
    long = names["backtest"].melt(keys, ["0.1", "0.5", "0.9"], "output_type_id", "value")
    back = TableCalibrator().run(names["y"], long)
    assert back.drop(columns="value").equals(long.drop(columns="value"))
    assert np.isfinite(back.value).all()
    assert (back.value != long.value).mean() > 0.99
