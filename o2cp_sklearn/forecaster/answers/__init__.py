"""The frames that the estimator returns."""
