"""Whatever happens from night to night, in whatever order, the design's promises hold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from o2cp_sklearn import TableCalibrator

from .helpers import walks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OPTIONS = [{}, {"whole_path": True}, {"method": "dtaci"}, {"quantiles": [0.25], "method": "aci"}]
CHANGES = [
    *({"pooling": pooling} for pooling in ("global", "local")),
    *({"method": method} for method in ("cpid", "dtaci")),
    *({"whole_path": flag} for flag in (True, False)),
    {"objective": None},
    {"window": 30, "lookback": 30},
]


class Job(RuleBasedStateMachine):
    """Keeps a user's own books. A twin gets the rows in another order, and is never pickled."""

    @initialize(pooling=st.sampled_from(["global", "local"]), options=st.sampled_from(OPTIONS))
    def backtest(self, pooling, options):
        self.values, self.today, self.horizon = walks(40, 600), 12, 2
        self.sent = dict.fromkeys(range(3), -1)  # each running series' last date in y
        self.unused, self.models = iter(range(3, 40)), {"a"}
        self.issued, self.outcomes, self.last = {}, {}, None
        self.calibrator, self.twin = (
            TableCalibrator([0.5, 0.9], pooling=pooling, **options) for _ in range(2)
        )
        self.send(range(6, 13))

    def tables(self, cutoffs):
        rows = [(i, t) for i, last in self.sent.items() for t in range(last + 1, self.today + 1)]
        y = pd.DataFrame(
            [(i, t, self.values[i, t]) for i, t in rows], None, ["unique_id", "ds", "y"]
        )
        steps = range(1, self.horizon + 1)
        plans = [(i, c, c + h) for i in self.sent for c in cutoffs for h in steps]
        plans = pd.DataFrame(plans, columns=["unique_id", "cutoff", "ds"])
        naive = self.values[plans.unique_id, plans.cutoff]
        return y, plans.assign(**{name: naive + ord(name) % 2 for name in sorted(self.models)})

    def send(self, cutoffs):
        y, plans = self.tables(cutoffs)
        result = self.calibrator.run(y, plans)
        assert_frame_equal(self.twin.run(y[::-1], plans[::-1])[::-1], result)
        self.outcomes |= {(i, t): value for i, t, value in y.itertuples(index=False)}
        self.sent, self.last = dict.fromkeys(self.sent, self.today), (y, plans, result)
        for name in self.models:
            ends = result[[f"{name}-{end}" for end in ("lo-90", "lo-50", "hi-50", "hi-90")]]
            assert np.isfinite(ends).all(axis=None)
            assert (np.diff(ends) >= 0).all()
            for (i, cutoff, t), bounds in zip(
                plans.to_numpy()[:, :3], ends.to_numpy(), strict=True
            ):
                self.issued[i, name, cutoff, t] = bounds[[0, -1]]

    @rule(nights=st.integers(1, 8))
    def nights(self, nights):
        for _ in range(nights):
            self.today += 1
            self.send([self.today])

    @rule(nights=st.integers(1, 12), catch_up=st.booleans())
    def skip(self, nights, catch_up):
        self.today += nights
        self.send(range(self.today - (nights - 1) * catch_up, self.today + 1))

    @precondition(lambda self: self.last)
    @rule()
    def rerun(self):
        y, plans, result = self.last
        latest = plans.cutoff == self.today
        for calibrator in (self.calibrator, self.twin):
            assert_frame_equal(calibrator.run(y, plans[latest]), result[latest])

    @rule(age=st.integers(0, 10), by=st.sampled_from([-50.0, 0.5]), which=st.integers(0, 9))
    def correct(self, age, by, which):
        i, t = [*self.sent][which % len(self.sent)], self.today - age
        self.values[i, t] += by
        self.sent[i] = min(self.sent[i], t - 1)
        self.send([self.today])

    @precondition(lambda self: len(self.sent) < 6)
    @rule()
    def new_series(self):
        self.sent[next(self.unused)] = -1
        self.nights(1)

    @precondition(lambda self: len(self.sent) > 1)
    @rule(forget=st.booleans())
    def end_series(self, forget):
        gone, self.last = min(self.sent), None
        del self.sent[gone]
        if forget:
            self.calibrator.forget([gone])
            self.twin.forget(gone)
            self.issued = {key: bounds for key, bounds in self.issued.items() if key[0] != gone}

    @rule(models=st.sets(st.sampled_from("abc"), min_size=1, max_size=2))
    def other_models(self, models):
        self.models = models
        self.nights(1)

    @precondition(lambda self: self.horizon < 4)
    @rule()
    def longer_horizon(self):
        self.horizon += 1
        for calibrator in (self.calibrator, self.twin):
            calibrator.reconfigure(horizon=self.horizon, coverage=[0.5, 0.7, 0.9])
        self.nights(1)

    @rule(change=st.sampled_from(CHANGES))
    def other_settings(self, change):
        for calibrator in (self.calibrator, self.twin):
            calibrator.reconfigure(**change)
        self.nights(1)

    @rule(fault=st.sampled_from(["duplicate", "infinite", "earlier", "horizon"]))
    def refused_call(self, fault):
        before, (y, plans) = pickle.dumps(self.calibrator), self.tables([self.today])
        y = pd.DataFrame({"unique_id": [min(self.sent)], "ds": self.today, "y": 1e3})
        plans = {
            "duplicate": pd.concat([plans, plans[:1]]),
            "infinite": plans.assign(**{max(self.models): np.inf}),
            "earlier": plans.assign(cutoff=plans.cutoff - 1, ds=plans.ds - 1),
            "horizon": plans.assign(ds=plans.ds + 9),
        }[fault]
        with pytest.raises(ValueError, match=fault):
            self.calibrator.run(y, plans)
        assert pickle.dumps(self.calibrator) == before

    @rule()
    def save_and_load(self):
        self.calibrator = pickle.loads(pickle.dumps(self.calibrator))

    def teardown(self):
        """What was issued is judged once, against the latest value that was sent."""
        if not hasattr(self, "twin"):
            return
        report = self.calibrator.calibration_report()
        assert_frame_equal(report, self.twin.calibration_report())
        rows = [
            (i, model, t - cutoff, 1, lower <= self.outcomes[i, t] <= upper, upper - lower)
            for (i, model, cutoff, t), (lower, upper) in self.issued.items()
            if (i, t) in self.outcomes
        ]
        keys, columns = ["unique_id", "model", "step"], ["count", "coverage", "width"]
        books = pd.DataFrame(rows, columns=keys + columns).groupby(keys)
        books = books.mean().assign(count=books.size())
        report = report.query("level == 0.9 and count > 0").set_index(keys).sort_index()
        assert report.index.tolist() == books.index.tolist()
        assert_allclose(report[columns], books)
        assert len(self.calibrator.diagnose()) >= len(self.sent)


TestJob = Job.TestCase
TestJob.settings = settings(max_examples=12, stateful_step_count=16)
