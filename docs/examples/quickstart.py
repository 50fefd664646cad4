"""Intervals for 31 years of monthly sea temperatures off Peru, one to six months ahead."""

import matplotlib.pyplot as plt
import pandas as pd
from sktime.forecasting.theta import ThetaForecaster
from statsmodels.datasets import elnino

from o2cp_sklearn import ConformalMultiStepForecaster
from o2cp_sklearn.plotting import plot_fan

by_year = elnino.load().data.drop(columns="YEAR")
months = pd.period_range("1950-01", "2010-12", freq="M")
y = pd.Series(by_year.to_numpy().ravel(), months, name="temperature")
train, test = y[:"1979"], y["1980":]

# `fit` also runs a backtest on the training data, to learn how large the model's errors are.
model = ConformalMultiStepForecaster(ThetaForecaster(sp=12), coverage=[0.5, 0.9])
model.fit(train, fh=range(1, 7))

# Each new row judges the intervals that aimed at it, and new ones are issued.
model.update(test)

report = model.calibration_report().query("phase == 'live' and level == 0.9").set_index("step")
print(f"90% intervals over the last {len(test)} months")
print(report[["coverage", "width"]].round(2), end="\n\n")

print("Our interval score over that of split conformal, and of the model's own interval")
comparison = model.compare().query("level == 0.9").set_index("rival")
print(comparison[["ratio", "ratio_low", "ratio_high"]].round(2))

plot_fan(model.predict_interval(coverage=[0.5, 0.9]), y[-36:], model.predict())
plt.savefig("quickstart.png", dpi=120)
print("\nSaved quickstart.png")
