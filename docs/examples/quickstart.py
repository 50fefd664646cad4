"""Intervals for monthly airline passengers, by default and from layer one alone."""

import matplotlib.pyplot as plt
import pandas as pd
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster

from o2cp_sklearn import ConformalMultiStepForecaster
from o2cp_sklearn.plotting import plot_fan

y = load_airline()
train, test = y[:84], y[84:]
steps = range(1, 7)

# A rolling backtest on the training data warms the calibration up.
model = ConformalMultiStepForecaster(NaiveForecaster(sp=12)).fit(train, fh=steps)
print(model.predict_interval(coverage=0.9).round(), end="\n\n")

# Each new row judges the intervals that aimed at it, and new ones are issued.
model.update(test)

# With no objective, the learned distribution is switched off too.
alone = model.clone().set_params(objective=None).fit(train, fh=steps).update(test)
reports = {
    name: each.calibration_report().query("phase == 'live' and level == 0.9").set_index("step")
    for name, each in {"the default": model, "layer one alone": alone}.items()
}
columns = ["coverage", "width", "interval_score"]
print(f"90% intervals over the last {len(test)} months")
print(pd.concat({name: r[columns] for name, r in reports.items()}, axis=1).round(2).to_string())

ax = plot_fan(model.predict_interval(coverage=[0.5, 0.8, 0.9]), y[-24:], model.predict())
ax.set_ylabel("airline passengers (thousands)")
plt.savefig("quickstart.png", dpi=120)
print("\nSaved quickstart.png")
