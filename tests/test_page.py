"""The page that `write_report` writes."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.reports.page import page as page_module

from .helpers import covered, last_value, series, tables, walk, walks, wrap

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Page(HTMLParser):
    def __init__(self, model, folder):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), {}
        self.feed(model.write_report(folder / "report.html").read_text("utf-8"))
        self.text = " ".join(
            text for tag, own in self.texts.items() if tag != "style" for text in own
        )

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= dict(attributes).keys()

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data.strip())


def table_of(values, **options):
    y, forecasts = tables(values, 2)
    calibrator = TableCalibrator(**options)
    return calibrator, calibrator.run(y, forecasts)


def test_it_gives_the_verdict_the_ranking_and_the_worst_series_and_ids_stay_text(tmp_path):
    values = walks(12, 80)
    values[3, 68:] += 30 * values[3].std() * np.random.default_rng(0).normal(size=12)
    y, forecasts = tables(values, 2)
    name, model = '<script>alert("é")</script>', "<img src=x>{{ 7 * 7 }}"
    y, forecasts = (
        t.assign(unique_id=t.unique_id.astype(str).replace("3", name)) for t in (y, forecasts)
    )
    calibrator = TableCalibrator(combine=True, quantiles=[0.25])
    result = calibrator.run(y, forecasts.assign(**{model: forecasts.m + 1}))
    page, judged = Page(calibrator, tmp_path), result.dropna()

    assert page.texts["h1"] == ["The intervals are working"]
    share = covered(judged, model="combined").mean()
    assert (
        f"{round(100 * share, 1):g}% of the time, over {len(judged):,} forecasts of 12 series"
        in page.text
    )
    assert page.texts["h2"] == [
        "Coverage over time",
        "Coverage by step",
        "All that is issued",
        "Against the rivals",
        "The models, best first",
        "The worst series",
    ]
    assert name in page.texts["span"]
    assert page.texts["span"].count(": errors have grown") == 1
    assert model in page.texts["td"]
    assert page.tags.count("figure") == 2 + 8
    assert not {"script", "img", "link", "a"} & {*page.tags}
    assert not {"src", "href"} & page.attributes


def test_it_says_when_intervals_have_stopped_covering(tmp_path):
    errors = (
        np.random.default_rng(0).normal(size=(20, 100)) * np.r_[np.ones(88), 2.0 ** np.arange(12)]
    )
    page = Page(table_of(errors)[0], tmp_path)
    assert "too often" in page.texts["h1"][0]
    assert "Over the last 15 dates that was only" in page.text
    assert "20 of 20 series need attention" in page.text


def test_a_few_outcomes_give_no_verdict(tmp_path):
    assert Page(table_of(walks(1, 12))[0], tmp_path).texts["h1"] == ["It is too early to tell"]


def test_before_any_outcome_every_door_says_so(tmp_path):
    y, forecasts = tables(walks(3, 20))
    table, arrays = TableCalibrator(), O2CPCalibrator(2)
    table.run(y, forecasts[forecasts.cutoff == 19])
    arrays.step(1.0, [1.0, 1.0])
    for door in (
        TableCalibrator(),
        O2CPCalibrator(2),
        wrap(),
        table,
        arrays,
        wrap(warmup=0).fit(series()),
    ):
        page = Page(door, tmp_path)
        assert page.texts["h1"] == ["No outcome is known yet"]
        assert "svg" not in page.tags


def test_the_estimator_and_arrays_have_one_too(tmp_path):
    y, arrays = walk(200), O2CPCalibrator(2)
    arrays.run(y, last_value(y, 2))
    assert Page(arrays, tmp_path).texts["h1"] == ["The intervals are working"]
    page = Page(wrap().fit(series(100)), tmp_path)
    assert "147 of the forecasts were made in a backtest" in page.text
    assert "2008-04" in page.texts["span"]


def test_a_large_job_is_sampled_and_the_page_does_not_grow(tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "MOST_SETS", 4000)
    calibrator, result = table_of(walks(300, 20))
    page = Page(calibrator, tmp_path)
    assert "one series in 4" in page.text
    assert f"over {len(result.dropna()):,} forecasts of 300 series" in page.text
    assert (tmp_path / "report.html").stat().st_size < 40_000
    assert not re.search(r"\bnan\b", page.text)


def test_it_says_when_the_rival_has_too_few_errors_to_be_a_fair_one(tmp_path):
    assert "flatters the ratio" in Page(table_of(walks(12, 8))[0], tmp_path).text
    assert "flatters the ratio" not in Page(table_of(walks(12, 30))[0], tmp_path).text
